"""Operators as lists of terms, in the format of a user's basis: (coefficient, [(operator name, position), ...])."""

from collections.abc import Iterable, Mapping, Sequence

Terms = list[tuple[complex, list[tuple[str, int]]]]
Operators = dict[str, Terms]
Places = list[tuple[int, ...]]

# Each kind of operator is a sum of products. The n-th name of a product acts on the n-th site of a place.
KINDS: dict[str, list[tuple[complex, str]]] = {
    "J": [(0.5, "Sp Sm"), (0.5, "Sm Sp"), (1.0, "Sz Sz")],
    "Jxy": [(0.5, "Sp Sm"), (0.5, "Sm Sp")],
    "Jzz": [(1.0, "Sz Sz")],
    "Jxx": [(0.25, "Sp Sm"), (0.25, "Sm Sp"), (0.25, "Sp Sp"), (0.25, "Sm Sm")],
    "XX": [(1.0, "Sigmax Sigmax")],
    "D": [(0.5j, "Sp Sm"), (-0.5j, "Sm Sp")],
    "Jzzz": [(1.0, "Sz Sz Sz")],
    "hz": [(1.0, "Sz")],
    "Z": [(1.0, "Sigmaz")],
    "Dz": [(1.0, "Sz*Sz")],
    "t": [(1.0, "Cd C"), (-1.0, "C Cd")],
    "I": [(1j, "Cd C"), (1j, "C Cd")],
    "P": [(1.0, "Cd Cd"), (-1.0, "C C")],
    "V": [(1.0, "N N")],
    "n": [(1.0, "N")],
    "b": [(1.0, "Bd B"), (1.0, "B Bd")],
    "NN": [(1.0, "NN")],
}


def on(kind: str, places: Iterable[Sequence[int]]) -> Terms:
    """Return the sum of one kind of operator over some places."""
    return [
        (value, [(name, site) for names, site in zip(product.split(), place) for name in names.split("*")])
        for place in places
        for value, product in KINDS[kind]
    ]


def pairs(length: int | None, distance: int, ring: bool = False) -> Places:
    """Return the pairs of sites at a distance. An infinite chain, of length None, has one that stands for all."""
    if length is None:
        return [(0, distance)]
    return [(i, (i + distance) % length) for i in range(length if ring else length - distance)]


def singles(length: int | None) -> Places:
    """Return every site as a place of its own."""
    return [(i,) for i in range(length or 1)]


def uniform(kinds: str, length: int | None, distances: Iterable[int], ring: bool = False) -> Operators:
    """Return one operator for each kind and distance, summed along the chain."""
    return {f"{kind}{r}": on(kind, pairs(length, r, ring)) for r in distances for kind in kinds.split()}


def onsite(kinds: str, length: int | None) -> Operators:
    """Return one operator for each kind, summed over the sites."""
    return {kind: on(kind, singles(length)) for kind in kinds.split()}


def each(kind: str, places: Places) -> Operators:
    """Return one operator for each place. `t3_0` is the hopping from site 0 to site 3, and `n_0` a density."""
    return {f"{kind}{place[-1] - place[0] or ''}_{place[0]}": on(kind, [place]) for place in places}


def strip(columns: int, width: int, cylinder: bool = False) -> tuple[Places, Places]:
    """Return the bonds along and across a square lattice whose sites are numbered column by column."""
    across = [(x * width + i, x * width + j) for x in range(columns) for i, j in pairs(width, 1, cylinder)]
    return pairs(columns * width, width), across


def combine(operators: Operators, couplings: Mapping[str, float]) -> Terms:
    """Return the sum of the operators that have a coupling, each multiplied by it."""
    return [(coupling * value, factors) for label, coupling in couplings.items() for value, factors in operators[label]]


def moved(terms: Terms, positions: Sequence[int]) -> Terms:
    """Return the terms with site i moved to `positions[i]`."""
    return [(value, [(name, positions[site]) for name, site in factors]) for value, factors in terms]


def folded(length: int) -> list[int]:
    """Return the position of each site of a ring in the order 0, L - 1, 1, L - 2, ..."""
    return [2 * i if 2 * i < length else 2 * (length - i) - 1 for i in range(length)]
