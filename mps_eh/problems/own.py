"""A user's TeNPy state or model, checked and turned into a problem."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS
from tenpy.networks.site import GroupedSite

from mps_eh.basis import Basis
from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.unavailable import Unavailable, require
from mps_eh.errors import InputError, check_integer
from mps_eh.estimators.protocol import Subsystem
from mps_eh.exact import own_model
from mps_eh.exact.density import MAX_DENSE_DIMENSION
from mps_eh.exact.sites import Sites
from mps_eh.exact.state import ExactState
from mps_eh.mps.ground.own_model import ModelSource
from mps_eh.mps.ground.state import FixedSource, Source
from mps_eh.mps.tensors.blocks import right_canonical
from mps_eh.mps.tensors.convert import charge_code, constituents, from_tenpy, local_space, up_to_date
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.problems.problem import Problem
from mps_eh.problems.tenpy_model import read_hamiltonian, starting_state, total_charges

MAX_EXACT_DIMENSION = 1 << 20  # of a whole model, before any charge is used: 20 spins 1/2
MAX_VECTOR_DIMENSION = 1 << 16


def state_problem(psi: Any, subsystem: Any, leg: int | None, lattice: Any, split_groups: bool) -> Problem:
    """The problem of a finite MPS, which is copied and never changed."""
    psi = up_to_date(psi) if isinstance(psi, MPS) else psi
    if not isinstance(psi, MPS) or psi.bc != "finite" or psi.get_B(0, None).rank != 3:
        kind = f"{psi.bc} {type(psi).__name__}" if isinstance(psi, MPS) else type(psi).__name__
        raise InputError(f"psi is a {kind}, which is not supported. Give a finite, pure TeNPy MPS or a model.")
    sites = [part for site in psi.sites for part in constituents(site)[0]] if split_groups else psi.sites
    if lattice is not None and lattice.N_sites != len(sites):
        raise InputError(f"The lattice has {lattice.N_sites} sites and psi has {len(sites)}. Give psi's own lattice.")
    chosen = resolve_subsystem(subsystem, leg, lattice, len(sites))
    raw = from_tenpy(psi, split_groups)
    elements = [block for tensor in raw.tensors for block in tensor.values()]
    try:
        if not all(np.isfinite(block).all() for block in elements):
            raise ZeroDivisionError
        state = right_canonical(raw, raw.bond)
    except ZeroDivisionError:
        raise InputError("psi is zero, or has elements that are not finite. Give a state with a norm.") from None
    cut = _cut(sites, state.charges, chosen, psi.sites[0])
    description = {"model": "state", "fingerprint": _fingerprint(elements), "split_groups": split_groups}
    source = FixedSource(state, cut, total_charges(psi))
    return _problem(description, sites, chosen, state.charge, source, cut, ("ungrouped",) if len(sites) > psi.L else ())


def model_problem(model: Any, subsystem: Any, leg: int | None, initial_state: Any, sector: Any) -> Problem:
    """The problem of a finite TeNPy model's ground state."""
    if model.lat.bc_MPS != "finite":
        raise InputError(f"The model has bc_MPS {model.lat.bc_MPS!r}, which is not supported. Use 'finite'.")
    sites = model.lat.mps_sites()
    if len(sites) < 3:
        raise InputError(f"The model has {len(sites)} sites, too few for DMRG. Use 3 or more.")
    chosen = resolve_subsystem(subsystem, leg, model.lat, len(sites))
    code = charge_code(sites[0])
    cut = _cut(sites, [tuple(code.pack(site.leg.to_qflat()).tolist()) for site in sites], chosen, sites[0])
    start = starting_state(model, initial_state)
    hamiltonian = read_hamiltonian(model, start, sector)
    parameters = model.options.as_dict() if hasattr(model, "options") else {}
    description = {
        "model": "model",
        "model_class": type(model).__name__,
        "model_params": _plain(parameters),
        "initial_state": _plain(initial_state),
        "fingerprint": _fingerprint(model.H_MPO.get_W(n).to_ndarray() for n in range(len(sites))),
    }
    if sector is not None:
        description["sector"] = {name: hamiltonian.fixed[name] for name in sector}
    known = int(code.pack(np.array(hamiltonian.sectors[0]))) if len(hamiltonian.sectors) == 1 else None
    problem = _problem(description, sites, chosen, known, ModelSource(model, hamiltonian, cut, start), cut, ())
    return replace(problem, exact_twin=_exact_twin(hamiltonian, chosen, problem))


def names_single_sites(psi: Any, basis: Basis) -> bool:
    """Whether psi has grouped sites, and the basis names operators that only their parts have."""
    if not isinstance(psi, MPS) or not any(isinstance(site, GroupedSite) for site in psi.sites):
        return False
    names = {part for terms in basis.values() for _, factors in terms for name, _ in factors for part in name.split()}
    groups = [site for site in psi.sites if isinstance(site, GroupedSite)]
    of_parts = {name for site in groups for part in constituents(site)[0] for name in local_space(part).operators}
    return bool(names & of_parts - set().union(*(site.opnames for site in groups)))


def resolve_subsystem(subsystem: Any, leg: int | None, lattice: Any, count: int) -> list[int]:
    """The MPS sites of a subsystem that is named by MPS sites, by lattice coordinates or by leg."""
    if (subsystem is None) == (leg is None):
        raise InputError(f"subsystem is {subsystem!r:.60} and leg is {leg!r}. Give exactly one of the two.")
    if leg is not None:
        if lattice is None:
            raise InputError(
                f"leg {leg!r} needs a lattice, which a bare MPS does not know. Give the subsystem's sites."
            )
        legs = list(np.ndindex(*lattice.shape[1:]))
        subsystem = [(x, *legs[check_integer("leg", leg, 0, len(legs) - 1)]) for x in range(lattice.shape[0])]
    if isinstance(subsystem, str) or not isinstance(subsystem, Iterable):
        raise InputError(f"subsystem {subsystem!r:.60} is not a list. Give a list of sites, such as [0, 2, 4].")
    places = {} if lattice is None else {tuple(place): n for n, place in enumerate(lattice.order.tolist())}
    chosen = []
    seen: Counter[int] = Counter()
    for entry in subsystem:
        if isinstance(entry, Integral) or not isinstance(entry, Iterable):
            chosen.append(check_integer("subsystem site", entry, 0, count - 1))
        elif tuple(entry) in places:
            chosen.append(places[tuple(entry)])
        else:
            rule = "needs a lattice. Give one, or MPS sites" if lattice is None else (
                f"is not on the lattice. Use coordinates (x, ..., u) below {tuple(map(int, lattice.shape))}"
            )  # fmt: skip
            raise InputError(f"subsystem site {entry!r} {rule}.")
        seen[chosen[-1]] += 1
        if seen[chosen[-1]] > 1:
            raise InputError(f"subsystem names site {entry!r} twice. Name each site once.")
    if not 0 < len(chosen) < count:
        raise InputError(f"subsystem has {len(chosen)} of the {count} sites, so nothing is cut. Use 1 to {count - 1}.")
    return chosen


def _cut(sites: Sequence[Any], charges: list[tuple[int, ...]], chosen: list[int], charged: Any) -> Cut:
    inside, code = set(chosen), charge_code(charged)
    fermions = [n for n, site in enumerate(sites) if site.need_JW_string - {"JW"}]
    ends = [n for n in fermions if n in inside]
    for n in fermions:
        if ends and ends[0] < n < ends[-1] and n not in inside:
            raise InputError(
                f"subsystem leaves out the fermionic site {n} between its own, which needs exchange signs that "
                "are not implemented. Use a block of neighbouring sites."
            )
    parts = tuple(SiteCut.whole(own, n in inside, code.modulus) for n, own in enumerate(charges))
    return Cut(parts, code, tuple(np.argsort(np.argsort(chosen)).tolist()))


def _problem(
    description: dict[str, Any],
    sites: Sequence[Any],
    chosen: list[int],
    charge: int | None,
    source: Source,
    cut: Cut,
    faults: tuple[str, ...],
) -> Problem:
    distinct = {id(sites[n]): sites[n] for n in chosen}
    space_of = {key: local_space(site) for key, site in distinct.items()}
    spaces = [space_of[id(sites[n])] for n in chosen]
    subsystem = Subsystem(spaces, block=max(chosen) - min(chosen) < len(chosen), singular=cut.is_singular(charge))
    small: Callable[[], Sites] | Unavailable = partial(
        Sites, spaces, [cut.sites[n].upper for n in chosen], cut.code, cut.order
    )
    if subsystem.dimension > MAX_VECTOR_DIMENSION:
        small = Unavailable(f"A has too many states for a vector. Use at most {MAX_VECTOR_DIMENSION}.")
    return Problem(
        description=description | {"length": len(chosen), "subsystem": chosen},
        subsystem=subsystem,
        energy_sites=len(sites),
        source=lambda: source,
        sites=small,
        schmidt_vectors=cut.end is not None,
        faults=faults,
    )


def _exact_twin(
    hamiltonian: Hamiltonian, chosen: list[int], problem: Problem
) -> Callable[[], ExactState] | Unavailable:
    for name, size, limit in (
        ("model", math.prod(hamiltonian.dims), MAX_EXACT_DIMENSION),
        ("subsystem", problem.subsystem.dimension, MAX_DENSE_DIMENSION),
    ):
        if size > limit:
            return Unavailable(
                f"The {name} has 2^{math.log2(size):.3g} states, above the limit of exact diagonalisation, "
                f"2^{math.log2(limit):g}. Use solver 'mps'."
            )
    return lambda: own_model.solve(hamiltonian, chosen, require(problem.sites)())


def _fingerprint(arrays: Iterable[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _plain(value: Any) -> Any:
    """As JSON values, with the name of its type in the place of anything else."""

    def other(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        return str(item) if isinstance(item, complex) else f"<{type(item).__name__}>"

    return json.loads(json.dumps(value, default=other, skipkeys=True), parse_constant=str)
