"""A basis written out in orthonormal strings of single-site operators, and the checks that this allows.

A letter (i, j) with i != j is sqrt(d) |i><j|, and (k, k) is the k-th diagonal generator, with (0, 0) the
identity. Letters are orthonormal under Tr(A^+ B)/d and carry a definite charge. A string is a product of
letters other than the identity on ascending sites, so the Hilbert-Schmidt product is a dot product.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from itertools import combinations, product

import numpy as np

from mps_eh.basis import Basis, Factor, Term
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError, quoted

Letter = tuple[int, int]
String = tuple[tuple[int, Letter], ...]
Expansion = dict[String, complex]
_Product = tuple[complex, list[tuple[int, list[tuple[Letter, complex]]]]]

IDENTITY = (0, 0)
_ZERO = 1e-13  # a matrix element, or a relative coefficient, that is rounding
_NEW_DIRECTION = 1e-8  # the least norm of what a diagonal operator adds to those before it
_DEPENDENT = 1e-12  # the squared sine of an operator's angle to the others, at which it depends on them
_INVOLVED = 1e-6  # the least share by which another operator is named in that dependence
_NOT_HERMITIAN = 1e-10  # relative
# A factor such as Sx is two letters, so a product of them grows exponentially.
MAX_STRINGS_IN_TERM = 1024
MAX_LETTERS = 4_000_000  # in all strings of a basis, those of Jordan-Wigner strings included
MAX_INFINITE_SPAN = 64  # positions that one term may cover in an infinite subsystem


class LocalSpace:
    """The Hilbert space of one site, with its named operators.

    Args:
        operators: name -> matrix. Sx and Sy are added if Sp and Sm are there.
        fermionic: the names that need a Jordan-Wigner string, which is the operator "JW".

    Attributes:
        diagonals: row k is the diagonal of the letter (k, k).
        odd: which basis states hold an odd number of fermions.
    """

    def __init__(self, operators: Mapping[str, Array], fermionic: Iterable[str] = ()) -> None:
        self.operators = dict(operators)
        self.fermionic = frozenset(fermionic)
        self.dim = len(self.operators["Id"])
        self.odd = np.diag(self.operators["JW" if self.fermionic else "Id"]).real < 0
        if "Sp" in operators and "Sm" in operators:
            up, down = operators["Sp"], operators["Sm"]
            self.operators = {"Sx": (up + down) / 2, "Sy": (up - down) / 2j, **operators}
        if "Sigmaz" in operators:
            self.operators |= {f"Sigma{axis}": 2 * self.operators["S" + axis] for axis in "xy"}
        # Common diagonal operators come first, so that each of them is a single letter.
        seeds = [np.diag(operators[name]).real for name in ("Id", "JW", "Sz", "N") if name in operators]
        self.diagonals = np.zeros((0, self.dim))
        for seed in [*seeds, *np.eye(self.dim)]:
            rest = seed - self.diagonals.T @ (self.diagonals @ seed) / self.dim
            if np.linalg.norm(rest) > _NEW_DIRECTION:
                self.diagonals = np.vstack([self.diagonals, rest / np.sqrt(np.mean(rest**2))])
        self._expansions: dict[tuple[str, ...], list[tuple[Letter, complex]]] = {}

    def is_like(self, other: "LocalSpace") -> bool:
        """Say whether every name means the same matrix on both."""
        return self is other or (
            self.operators.keys() == other.operators.keys()
            and all(np.array_equal(matrix, other.operators[name]) for name, matrix in self.operators.items())
        )

    def entries(self, letter: Letter) -> list[tuple[int, int, float]]:
        """Return the non-zero elements (row, column, value) of a letter."""
        i, j = letter
        if i != j:
            return [(i, j, self.dim**0.5)]
        return [(k, k, value) for k, value in enumerate(self.diagonals[i].tolist()) if abs(value) > _ZERO]

    def expand(self, names: tuple[str, ...]) -> list[tuple[Letter, complex]]:
        """Return the product of the named operators, as letters with coefficients."""
        if names not in self._expansions:
            self._expansions[names] = self.letters(reduce(np.matmul, (self.operators[name] for name in names)))
        return self._expansions[names]

    def letters(self, matrix: Array) -> list[tuple[Letter, complex]]:
        """Return a matrix as letters with coefficients."""
        values = matrix / self.dim**0.5
        np.fill_diagonal(values, self.diagonals @ np.diag(matrix) / self.dim)
        return [((i, j), complex(values[i, j])) for i, j in np.argwhere(np.abs(values) > _ZERO).tolist()]


@cache
def spin_half() -> LocalSpace:
    """Return a spin 1/2 in the order (down, up), as the built-in models use it."""
    raising, z = np.array([[0.0, 0.0], [1.0, 0.0]]), np.diag([-0.5, 0.5])
    return LocalSpace({"Id": np.eye(2), "Sp": raising, "Sm": raising.T, "Sz": z, "Sigmaz": 2 * z})


class Operators:
    """A basis that is known to be Hermitian and linearly independent on given sites.

    Args:
        basis: the operators.
        spaces: the space at each position of the subsystem; if it is infinite, at each position of its cell.
        order: each position's place along the MPS, if that is not the position itself.
        infinite: whether every operator is to be summed over all shifts by the basis's period.

    Attributes:
        expansions: the traceless part of each operator, with sites in MPS order.
        offsets: Tr(L_a)/Tr(1) (per site when infinite).
        gram: the Hilbert-Schmidt products of the traceless parts (per site when infinite).
    """

    def __init__(
        self, basis: Basis, spaces: Sequence[LocalSpace], order: Sequence[int] | None = None, infinite: bool = False
    ) -> None:
        self.basis, self.infinite = basis, infinite
        self._order = list(range(len(spaces)) if order is None else order)
        self.spaces = [spaces[position] for position in np.argsort(self._order)]
        self.period = basis.period if infinite else 1
        if infinite:
            _check_period(self.period, self.spaces)
        products = {label: self._products(label, terms) for label, terms in basis.items()}
        _check_growth(products)
        self.expansions = [self._expand(found) for found in products.values()]
        self.offsets = np.zeros(len(basis))
        for index, (label, expansion) in enumerate(zip(basis, self.expansions)):
            _check_hermitian(label, expansion)
            self.offsets[index] = expansion.pop((), 0j).real / self.period
        self.gram = inner_products(self.expansions, self.expansions) / self.period
        self._check_independent()

    def space(self, site: int) -> LocalSpace:
        """Return the space at a place along the MPS."""
        return self.spaces[site % len(self.spaces)]

    def conserved_overlap(self, weights: Array) -> tuple[float, str]:
        """Return the Hilbert-Schmidt cosine of H_P with the nearest common conserved quantity, and its name."""
        sites = range(self.period if self.infinite else len(self.spaces))
        candidates: dict[str, list[Term]] = {
            f"total {name}": [(1.0, ((name, i),)) for i in sites] for name in ("Sx", "Sy", "Sz", "N", "Ntot")
        }
        if (
            not self.infinite
            and 2 * max(map(len, self.expansions)) * len(self.expansions) >= len(sites) * (len(sites) - 1) > 0
        ):
            pairs = list(combinations(sites, 2))
            for name, axes in (("total spin", "xyz"), ("square of total Sz", "z")):
                candidates[name] = [(1.0, (("S" + a, i), ("S" + a, j))) for i, j in pairs for a in axes]
        best = (0.0, "")
        for name, terms in candidates.items():
            if all(terms[0][1][0][0] in space.operators for space in self.spaces):
                expansion = self._expand(self._products(name, terms))
                expansion.pop((), None)
                norm = np.sqrt(
                    inner_products([expansion], [expansion])[0, 0] * (weights @ self.gram @ weights) * self.period
                )
                best = max(best, (abs(weights @ inner_products(self.expansions, [expansion])[:, 0]) / norm, name))
        return best

    def _products(self, label: str, terms: Iterable[Term]) -> list[_Product]:
        """Return each term as a product over sites of sums of letters, not yet multiplied out."""
        found = []
        for value, factors in terms:
            by_site = sorted(self._by_site(label, factors).items())
            found.append((value, [(site, self.space(site).expand(tuple(names))) for site, names in by_site]))
        return found

    def _expand(self, products: list[_Product]) -> Expansion:
        total: Expansion = defaultdict(complex)
        for value, by_site in products:
            for choice in product(*(letters for _, letters in by_site)):
                coefficient, string = value, []
                for (site, _), (letter, factor) in zip(by_site, choice):
                    coefficient *= factor
                    if letter != IDENTITY:
                        string.append((site, letter))
                shift = string[0][0] // self.period * self.period if self.infinite and string else 0
                total[tuple((site - shift, letter) for site, letter in string)] += coefficient
        floor = _ZERO * max(map(abs, total.values()), default=0.0)
        return {string: value for string, value in total.items() if abs(value) > floor}

    def _by_site(self, label: str, factors: Sequence[Factor]) -> dict[int, list[str]]:
        """Return the names to multiply on each site, from left to right, with Jordan-Wigner strings."""
        placed = [(name, self._place(label, position)) for name, position in factors]
        names: dict[int, list[str]] = defaultdict(list)
        fermions = 0
        for name, site in placed:
            space = self.space(site)
            for part in name.split() or [name]:
                if part not in space.operators:
                    raise InputError(
                        f"operator {label!r} uses {part!r}, which its site does not have. "
                        f"Use one of: {', '.join(sorted(space.operators))}."
                    )
                if part in space.fermionic:
                    fermions += 1
                    for earlier in range(min(site for _, site in placed), site):
                        names[earlier].append("JW")
                names[site].append(part)
        if fermions % 2:
            raise InputError(f"operator {label!r} has an odd number of fermions in a term. Use even terms.")
        return names

    def _place(self, label: str, position: int) -> int:
        count = MAX_INFINITE_SPAN if self.infinite else len(self._order)
        if not 0 <= position < count:
            raise InputError(
                f"operator {label!r} names site {quoted(position)}, which is not in the subsystem. "
                f"Use positions in the subsystem, from 0 to {count - 1}."
            )
        return position if self.infinite else self._order[position]

    def _check_independent(self) -> None:
        labels, norms = list(self.basis), np.sqrt(np.diag(self.gram))
        for label, norm in zip(labels, norms):
            if norm == 0:
                raise InputError(f"operator {label!r} is zero or a constant, so it has no weight. Drop it.")
        cosines = self.gram / np.outer(norms, norms)
        rest = cosines.copy()
        for k, label in enumerate(labels):
            if rest[k, k] < _DEPENDENT:
                shares = np.linalg.solve(cosines[:k, :k], cosines[:k, k])
                others = ", ".join(repr(labels[i]) for i in np.flatnonzero(np.abs(shares) > _INVOLVED))
                raise InputError(f"operator {label!r} is linearly dependent on {others}. Drop one of them.")
            rest[k:, k:] -= np.outer(rest[k:, k], rest[k, k:]) / rest[k, k]


def adjoint_of(string: String) -> String:
    """Return the Hermitian conjugate of a string."""
    return tuple((site, (j, i)) for site, (i, j) in string)


def _check_period(period: int, spaces: Sequence[LocalSpace]) -> None:
    """Refuse a period unless it is the cell, or a fraction of the cell that leads to sites of the same kind."""
    if len(spaces) % period or not all(space.is_like(spaces[k % period]) for k, space in enumerate(spaces)):
        raise InputError(
            f"period {period} does not fit the {len(spaces)} sites that A has in the unit cell. "
            f"Use Basis(..., period={len(spaces)}), or a state with a longer cell."
        )


def _check_growth(products: Mapping[str, list[_Product]]) -> None:
    letters = 0
    for label, found in products.items():
        for _, by_site in found:
            strings = math.prod(len(choices) for _, choices in by_site)
            letters += strings * len(by_site)
            if strings > MAX_STRINGS_IN_TERM:
                raise InputError(
                    f"operator {label!r} has a term that multiplies out to {strings:.3g} strings, above the limit of "
                    f"{MAX_STRINGS_IN_TERM}. Use fewer factors that change a charge both ways, such as Sx and Sy."
                )
    if letters > MAX_LETTERS:
        raise InputError(
            f"The basis multiplies out to {letters} single-site factors, above the limit of {MAX_LETTERS}. "
            "Use fewer or shorter terms."
        )


def _check_hermitian(label: str, expansion: Expansion) -> None:
    floor = _NOT_HERMITIAN * max(map(abs, expansion.values()), default=0.0)
    for string, value in expansion.items():
        if abs(value.conjugate() - expansion.get(adjoint_of(string), 0.0)) > floor:
            raise InputError(f"operator {label!r} is not Hermitian. Add the Hermitian conjugate of each term.")


def inner_products(left: Sequence[Expansion], right: Sequence[Expansion]) -> Array:
    """Return the Hilbert-Schmidt products of Hermitian operators, as [left, right]."""
    holders = defaultdict(list)
    for column, expansion in enumerate(right):
        for string, value in expansion.items():
            holders[string].append((column, value))
    products = np.zeros((len(left), len(right)))
    for row, expansion in enumerate(left):
        for string, value in expansion.items():
            for column, other in holders.get(string, ()):
                products[row, column] += (value.conjugate() * other).real
    return products
