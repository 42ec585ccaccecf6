"""The problem of a built-in model."""

from collections.abc import Callable
from functools import partial

from mps_eh.basis import Term, default_basis, named_for_model, xxz
from mps_eh.common.geometry import CELL, Geometry
from mps_eh.common.unavailable import Unavailable
from mps_eh.errors import InputError
from mps_eh.estimators.protocol import WEAK_PURIFICATION, Subsystem
from mps_eh.exact import ground
from mps_eh.exact.sites import Sites
from mps_eh.exact.spins import Spins
from mps_eh.exact.state import ExactState
from mps_eh.models import Model, check_exact_size, endless
from mps_eh.mps.ground.built_in import BuiltInSource
from mps_eh.operators import spin_half
from mps_eh.problems.problem import NO_LEG, NO_PURIFICATION, NamedBasis, Problem

MAX_VECTOR_LENGTH = 16
_NO_TRANSLATION = Unavailable(
    "A has ends, so rho_A is not invariant under translation and has no momenta. Use a periodic or infinite ladder."
)


def built_in_problem(model: Model) -> Problem:
    """Return the problem of a built-in model, which follows from its geometry."""
    geometry = model.geometry()
    length, two_legs = geometry.length, geometry.legs == 2
    edge_spins = two_legs and length is not None and not geometry.periodic and geometry.neel_sites > 0
    if length is None:
        subsystem = Subsystem([spin_half()] * CELL, infinite=True) if two_legs else Subsystem.half_of([spin_half()])
    elif two_legs:
        subsystem = Subsystem([spin_half()] * length, ring=geometry.periodic)
    else:  # a ring has two cuts, which its folded MPS makes one bond
        subsystem = Subsystem([spin_half()] * length, block=True, depths=_depths(length, geometry.periodic), ring=False)
    return Problem(
        description=model.describe(),
        subsystem=subsystem,
        energy_sites=geometry.legs * (geometry.sites if length else 1),
        source=partial(BuiltInSource, model),
        bulk=partial(BuiltInSource, endless(model)) if two_legs and geometry.periodic else None,
        default_basis=partial(default_basis, model),
        named_basis=lambda names: NamedBasis(named_for_model(names, model)),
        exact_twin=_exact_twin(model),
        cheap_twin=True,
        sites=_sites(length),
        schmidt_vectors=not two_legs,
        purification=model if geometry.rung_singlets else WEAK_PURIFICATION if two_legs else NO_PURIFICATION,
        leg=(model, partial(_leg_terms, geometry)) if two_legs and length else NO_LEG,
        faults=("edge_states",) if edge_spins else (),
        invariant=True if two_legs and (geometry.periodic or length is None) else _NO_TRANSLATION,
        home=model,
    )


def _depths(length: int, periodic: bool) -> list[int]:
    return [min(n, length - 1 - n) if periodic else length - 1 - n for n in range(length)]


def _exact_twin(model: Model) -> Callable[[], ExactState] | Unavailable:
    try:
        check_exact_size(model)
    except InputError as error:
        return Unavailable(str(error))
    return lambda: ground.solve(model)


def _sites(length: int | None) -> Callable[[], Sites] | Unavailable:
    if length is not None and length <= MAX_VECTOR_LENGTH:
        return partial(Spins, length)
    return Unavailable(f"length {length or 'infinite'} is too large for a vector. Use {MAX_VECTOR_LENGTH} or less.")


def _leg_terms(geometry: Geometry) -> list[Term]:
    bonds = xxz(geometry.length, 1, periodic=geometry.periodic)
    return bonds.combine([geometry.j_par, geometry.j_par * geometry.delta])
