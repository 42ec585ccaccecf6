"""A basis from a TeNPy lattice's own bonds, grouped by their distance from a cut across it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from mps_eh.basis.core import Basis, Term
from mps_eh.basis.spins import exchange
from mps_eh.errors import InputError, check_choice, check_integer

HALF = "half"
DEFAULT_RINGS = 3
_MAX_RINGS = 64


def lattice_bonds(
    lattice: Any,
    subsystem: Iterable[int] | str = HALF,
    rings: int | None = None,
    *,
    terms: Sequence[tuple[complex, str, str]] | None = None,
    pairs: str = "nearest_neighbors",
    name: str = "J",
) -> Basis:
    """Return the bonds within A, summed over those whose middles lie equally far from the cut.

    The label is `name` and that distance in lattice units: J0.5 is the ring next to the cut, J1 the bonds from it to
    the second ring, and so on.

    Args:
        lattice: TeNPy's, such as a cylinder.
        subsystem: "half" for an infinite lattice; or the MPS sites of whole rings at one end of a finite one.
        rings: how many rings from the cut to take; by default 3 for "half", and otherwise all of A.
        terms: (coefficient, operator, operator) for each part of a bond; by default S . S.
        pairs: which of the lattice's `pairs`.
        name: of the couplings.

    Returns:
        The operators, the nearest to the cut first.

    Example:
        >>> from tenpy.models.spins import SpinModel
        >>> model = SpinModel({"lattice": "Square", "Lx": 1, "Ly": 4, "bc_y": "cylinder", "bc_MPS": "infinite"})
        >>> eh.basis.lattice_bonds(model.lat, "half", rings=2)
        Basis(J0.5, J1, J1.5)
    """
    check_choice("pairs", pairs, list(lattice.pairs))
    if is_helical(lattice):
        lattice = lattice.regular_lattice  # the same MPS order, in a cell of whole rings
    depth = _depths(lattice, subsystem, rings)
    position = {site: n for n, site in enumerate(depth)}
    count = lattice.N_sites
    operators: dict[float, list[Term]] = defaultdict(list)
    cells = range(-2, max(depth) // count + 3) if lattice.bc_MPS == "infinite" else (0,)
    for pair in lattice.pairs[pairs]:
        for first, second in zip(*(sites.tolist() for sites in lattice.possible_couplings(*pair)[:2])):
            for i, j in ((first + cell * count, second + cell * count) for cell in cells):
                near, far = depth.get(i), depth.get(j)
                if near is not None and far is not None:
                    operators[(near + far + 1) / 2] += _bond(position[i], position[j], terms)
    if not operators:
        raise InputError(f"A has no {pairs} within {rings} rings of the cut. Use more rings.")
    return Basis({f"{name}{distance:g}": operators[distance] for distance in sorted(operators)})


def is_helical(lattice: Any) -> bool:
    """Say whether the MPS winds round a cylinder as a helix, whose unit cell need not hold whole rings."""
    from tenpy.models.lattice import HelicalLattice

    return isinstance(lattice, HelicalLattice)


def _depths(lattice: Any, subsystem: Iterable[int] | str, rings: int | None) -> dict[int, int | None]:
    """Return for each MPS site of A, in order, the number of rings between it and the cut; None beyond `rings`."""
    rings = None if rings is None else check_integer("rings", rings, 1, _MAX_RINGS)
    count, width = lattice.N_sites, lattice.shape[0]
    if isinstance(subsystem, str) != (lattice.bc_MPS == "infinite"):
        raise InputError(
            f"subsystem {subsystem!r:.40} does not suit a lattice with bc_MPS {lattice.bc_MPS!r}. "
            "Use 'half' for an infinite one, and a list of sites for a finite one."
        )
    if isinstance(subsystem, str):
        check_choice("subsystem", subsystem, (HALF,))
        rings = rings or DEFAULT_RINGS
        sites = list(range(-(-rings // width) * count))
    else:
        sites = [check_integer("subsystem site", site, 0, count - 1) for site in subsystem]
    along = [int(lattice.order[site % count, 0]) + site // count * width for site in sites]
    if isinstance(subsystem, str) or (along and min(along) > 0 and max(along) == width - 1):
        depths = [x - min(along) for x in along]
    elif along and min(along) == 0 and max(along) < width - 1:
        depths = [max(along) - x for x in along]
    else:
        raise InputError(
            "A is not at one end of the lattice, so it has no one cut. Use whole rings at one end, or the names "
            "'heisenberg,bonds', which sum over all neighbours within A."
        )
    return {site: depth if depth < (rings or width) else None for site, depth in zip(sites, depths)}


def _bond(i: int, j: int, terms: Sequence[tuple[complex, str, str]] | None) -> list[Term]:
    return exchange(i, j) if terms is None else [(value, ((first, i), (second, j))) for value, first, second in terms]
