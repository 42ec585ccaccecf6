"""A basis by the names of its builders, on a subsystem of a TeNPy model or state."""

from collections.abc import Collection, Sequence
from typing import Any

from mps_eh.basis import HALF, Basis, lattice_bonds, named_basis
from mps_eh.basis.bonds import DEFAULT_RINGS
from mps_eh.basis.named import BONDS, named_on_pairs, split_names
from mps_eh.errors import InputError, check_choice, check_integer
from mps_eh.estimators.protocol import MAX_DEPTH
from mps_eh.models import MAX_REACH
from mps_eh.mps.tensors.convert import constituents
from mps_eh.problems.layout import Layout
from mps_eh.problems.problem import NamedBasis
from mps_eh.problems.shape import is_ring

_HALF_DEPTH = 6


def basis_by_name(
    layout: Layout,
    names: str | Sequence[str],
    reach: int | None = None,
    boundary: str | None = None,
    uniform: bool = True,
    depth: int | None = None,
) -> NamedBasis:
    """Build the named operators.

    They wrap round if `boundary` is "periodic"; by default, if A is a ring on its lattice. For half of an infinite
    state, there is one for each place up to `depth` sites, or rings, from the cut. With the name "bonds" among
    others, distances are those of the lattice.
    """
    names = split_names(names)
    if depth is not None and not layout.half and BONDS not in names:
        raise InputError(f"depth {depth!r} belongs to subsystem 'half' or basis 'bonds'. Leave it out.")
    if boundary is not None and not layout.finite:
        raise InputError(f"boundary {boundary!r} was given for an infinite state. Leave it out.")
    operators = constituents(layout.sites[layout.chosen[0]])[0][0].opnames
    if BONDS in names:
        if layout.on_lattice(1) is None:
            raise InputError("basis 'bonds' needs the run's lattice. Give it as lattice=, or use a basis file.")
        if others := [name for name in names if name != BONDS]:
            return _on_neighbours(layout, others, reach, uniform, depth, operators)
        if layout.first is not None or not (layout.finite or layout.half):
            raise InputError(
                "basis 'bonds' by itself is for a cut through one bond, and this A has more. Use 'heisenberg,bonds', "
                "which sums over all neighbours within A."
            )
        return NamedBasis(lattice_bonds(layout.lattice, HALF if layout.half else layout.chosen, depth))
    if layout.half:
        length = _HALF_DEPTH if depth is None else check_integer("depth", depth, 2, MAX_DEPTH)
        assumed = f"the basis covers {length} sites from the cut (see `depth`)" if depth is None else None
        return NamedBasis(named_basis(names, length, reach or 1, False, False, operators), assumed=assumed)
    if not layout.finite:
        basis = named_basis(names, None, reach, False, True, operators)
        return NamedBasis(basis if uniform else _for_each_site(basis, len(layout.chosen)))
    assumed = None
    if boundary is None and layout.first is not None:
        boundary = "open"
    elif boundary is None:
        boundary, assumed = _guess_boundary(layout.lattice, layout.chosen)
    periodic = check_choice("boundary", boundary, ("periodic", "open")) == "periodic"
    return NamedBasis(named_basis(names, len(layout.chosen), reach, periodic, uniform, operators), boundary, assumed)


def _on_neighbours(
    layout: Layout, names: list[str], reach: int | None, uniform: bool, depth: int | None, operators: Collection[str]
) -> NamedBasis:
    """Build the named operators on the `reach` shortest distances that the sites of A have on their lattice."""
    reach = 1 if reach is None else check_integer("reach", reach, 1, MAX_REACH)
    length, assumed = len(layout.chosen), None
    if layout.half:
        rings = DEFAULT_RINGS if depth is None else check_integer("depth", depth, 1, MAX_DEPTH // layout.ring_size)
        length, uniform = rings * layout.ring_size, False
        assumed = f"the basis covers {rings} rings from the cut (see `depth`)" if depth is None else None
    elif depth is not None:
        raise InputError(f"depth {depth!r} belongs to subsystem 'half', or to basis 'bonds' by itself. Leave it out.")
    repeats = not (layout.finite or layout.half)
    sites = layout.on_lattice(length * (reach + 2) if repeats else length)
    assert sites is not None
    neighbours = sites.neighbours(reach, length)
    if len(neighbours) < reach:
        remedy = f"Use reach {len(neighbours)} or less" if neighbours else "Leave out 'bonds'"
        raise InputError(f"reach {reach} is too long: the sites of A are at {len(neighbours)} distances. {remedy}.")
    basis = named_on_pairs(names, neighbours, length, uniform, operators)
    return NamedBasis(Basis(basis, period=length if repeats else 1), assumed=assumed)


def _guess_boundary(lattice: Any, sites: Sequence[int]) -> tuple[str, str]:
    if is_ring(lattice, sites):
        return "periodic", "A is periodic, as its sites form a ring (see `boundary`)"
    reason = "no lattice is known" if lattice is None else "its sites form no ring"
    return "open", f"A is open, as {reason} (see `boundary`)"


def _for_each_site(basis: Basis, cell: int) -> Basis:
    """Return the basis of an infinite leg with one operator for each site of the cell."""
    operators = {
        f"{label}_{start}": [(value, [(name, start + n) for name, n in factors]) for value, factors in terms]
        for label, terms in basis.items()
        for start in range(cell)
    }
    placed = Basis(operators, period=cell)
    placed._built_for = basis._built_for
    return placed
