"""A user's TeNPy state or model, checked and turned into a problem."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS
from tenpy.networks.site import GroupedSite

from mps_eh.basis import HALF, Basis, BasisChoice, is_names
from mps_eh.common.arrays import Array
from mps_eh.common.charges import ChargeCode
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.unavailable import Unavailable, require
from mps_eh.errors import InputError
from mps_eh.exact import own_model
from mps_eh.exact.density import MAX_DENSE_DIMENSION
from mps_eh.exact.sites import Sites
from mps_eh.exact.state import ExactState
from mps_eh.mps.ground.interval import IntervalSource
from mps_eh.mps.ground.own_infinite import InfiniteModelSource, UnsearchedInfiniteSource
from mps_eh.mps.ground.own_model import ModelSource, UnsearchedSource
from mps_eh.mps.ground.state import FixedSource, Source
from mps_eh.mps.tensors.convert import charge_code, constituents, local_space, odd_states, plain_mps
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.phases import phase_faults
from mps_eh.problems.layout import Layout
from mps_eh.problems.naming import basis_by_name
from mps_eh.problems.problem import Problem
from mps_eh.problems.tenpy_model import check_model, read_hamiltonian, starting_state, total_charges
from mps_eh.problems.tenpy_state import is_purification, read_state

MAX_EXACT_DIMENSION = 1 << 20  # of a whole model, before any charge is used: 20 spins 1/2
MAX_VECTOR_DIMENSION = 1 << 16


def state_layout(
    psi: Any, subsystem: Any, leg: int | None, lattice: Any, split_groups: bool, repeat: bool = True
) -> Layout:
    """Check that psi is a state that we take, and find A in it."""
    if not isinstance(psi, MPS) or psi.bc == "segment":
        kind = "segment of an MPS, whose ends are open" if isinstance(psi, MPS) else type(psi).__name__
        raise InputError(f"psi is a {kind}, which is not supported. Give a finite or infinite TeNPy MPS, or a model.")
    psi = plain_mps(psi)
    mixed = is_purification(psi)
    if mixed and split_groups:
        raise InputError("The groups of a purification cannot be split. Use the groups' own operator names.")
    sites = _single_sites(psi, split_groups)
    if lattice is not None and lattice.N_sites != len(sites):
        raise InputError(f"The lattice has {lattice.N_sites} sites and psi has {len(sites)}. Give psi's own lattice.")
    return Layout.of(sites, subsystem, leg, lattice, psi.finite, psi.unit_cell_width, mixed, repeat)


def state_problem(
    psi: Any, subsystem: Any, leg: int | None, lattice: Any, split_groups: bool, repeat: bool = True
) -> Problem:
    """The problem of a finite or infinite MPS, pure or purified, which is copied and never changed."""
    psi = plain_mps(psi) if isinstance(psi, MPS) else psi
    layout = state_layout(psi, subsystem, leg, lattice, split_groups, repeat)
    raw, state, faults = read_state(psi, split_groups)
    fingerprint = _fingerprint(block for tensor in raw.tensors for block in tensor.values())
    description = {"model": "state", "fingerprint": fingerprint, "split_groups": split_groups}
    sites, code = _single_sites(psi, split_groups), charge_code(psi.sites[0], not psi.finite)
    odd = [np.repeat(own, len(steps) // len(own)) for own, steps in zip(odd_states(sites), state.charges)]
    of_phases = () if psi.finite else phase_faults(state, odd)
    sector = {} if layout.mixed else total_charges(psi)
    faults += ("ungrouped",) if len(sites) > psi.L else ()
    if layout.first is None:
        source = FixedSource(state, layout.cut(state.charges, code), sector, of_phases)
        problem = _problem(description, layout, state.charge if psi.finite else None, source, faults)
        return replace(problem, given_state=psi.copy())
    # The last site of the cell holds the cell's net charge, which the levels of A must not show.
    own_charges = not layout.mixed and all(site.leg.chinfo == psi.sites[0].leg.chinfo for site in sites)
    stretch = _stretch(layout, _site_charges(sites, code) if own_charges else state.charges, code)
    return _interval_problem(description, layout, FixedSource(state, stretch, sector, of_phases), faults)


def model_problem(
    model: Any,
    subsystem: Any,
    leg: int | None,
    initial_state: Any,
    sector: Any,
    search: bool = True,
    repeat: bool = True,
) -> Problem:
    """The problem of a finite or infinite TeNPy model's ground state."""
    check_model(model)
    lattice, sites = model.lat, model.lat.mps_sites()
    finite = lattice.bc_MPS == "finite"
    layout = Layout.of(sites, subsystem, leg, lattice, finite, lattice.mps_unit_cell_width, repeat=repeat)
    start = starting_state(model, initial_state)
    if start is None and not search:
        raise InputError(
            "search False needs a state for DMRG to start from. Give initial_state, or in a YAML file "
            "initial_state_params."
        )
    hamiltonian = read_hamiltonian(model, start, sector)
    description = {
        "model": "model",
        "model_class": type(model).__name__,
        "model_params": plain_values(model.options.as_dict() if hasattr(model, "options") else {}),
        "initial_state": plain_values(initial_state),
        "fingerprint": _fingerprint(model.H_MPO.get_W(n).to_ndarray() for n in range(len(sites))),
    }
    if sector is not None:
        description["sector"] = {name: hamiltonian.fixed[name] for name in sector}
    if start is not None and not search:  # the start then decides which state it is
        tensors = (start.get_B(n, None).to_ndarray() for n in range(start.L))
        description |= {"search": False, "start": _fingerprint(tensors)}
    code, faults = charge_code(sites[0], not finite), () if search else ("no_search",)
    charges = _site_charges(sites, code)
    cut = layout.cut(charges, code) if repeat else _stretch(layout, charges, code)
    if not finite:
        kind = InfiniteModelSource if search else UnsearchedInfiniteSource
        infinite = kind(model, hamiltonian, cut, start, layout.half or not repeat)
        if repeat:
            problem = _problem(description, layout, None, infinite, faults)
        else:
            problem = _interval_problem(description, layout, infinite, faults)
        return replace(
            problem, exact_twin=Unavailable("Exact diagonalisation cannot take an infinite model. Use solver 'mps'.")
        )
    known = int(code.pack(np.array(hamiltonian.sectors[0]))) if len(hamiltonian.sectors) == 1 else None
    source = (ModelSource if search else UnsearchedSource)(model, hamiltonian, cut, start)
    problem = _problem(description, layout, known, source, faults)
    return replace(problem, exact_twin=_exact_twin(hamiltonian, layout, problem))


def names_single_sites(psi: Any, basis: BasisChoice | None) -> bool:
    """Whether psi has grouped sites, and the basis names operators that only their parts have."""
    if not isinstance(psi, MPS) or not any(isinstance(site, GroupedSite) for site in psi.sites):
        return False
    if not isinstance(basis, Mapping):
        return is_names(basis)
    factors = (factor for terms in Basis(basis).values() for _, product in terms for factor in product)
    names = {part for name, _ in factors for part in name.split()}
    groups = [site for site in psi.sites if isinstance(site, GroupedSite)]
    of_parts = {name for site in groups for part in constituents(site)[0] for name in local_space(part).operators}
    return bool(names & of_parts - set().union(*(site.opnames for site in groups)))


def _single_sites(psi: MPS, split_groups: bool) -> list[Any]:
    return [part for site in psi.sites for part in constituents(site)[0]] if split_groups else list(psi.sites)


def _site_charges(sites: list[Any], code: ChargeCode) -> list[tuple[int, ...]]:
    return [tuple(code.pack(site.leg.to_qflat()).tolist()) for site in sites]


def _stretch(layout: Layout, cell: list[tuple[int, ...]], code: ChargeCode) -> Cut:
    """Return the cut of the sites of an infinite MPS from A's first to its last, given the charges of one cell."""
    assert layout.first is not None
    return replace(
        layout.cut([cell[(layout.first + n) % len(cell)] for n in range(len(layout.sites))], code), infinite=True
    )


def _interval_problem(
    description: dict[str, Any], layout: Layout, infinite: Source, faults: tuple[str, ...]
) -> Problem:
    """Return the problem of a few sites of an infinite state. The cut of `infinite` is that of their stretch."""
    assert layout.first is not None
    stretch = infinite.cut
    problem = _problem(description, layout, None, infinite, faults)
    source = IntervalSource(infinite, layout.first, stretch)
    where = {"subsystem": [layout.first + n for n in layout.chosen], "repeat": False}
    return replace(problem, description=problem.description | where, source=lambda: source)


def _problem(
    description: dict[str, Any], layout: Layout, charge: int | None, source: Source, faults: tuple[str, ...]
) -> Problem:
    subsystem, cut = layout.subsystem(source.cut, charge), source.cut
    small: Callable[[], Sites] | Unavailable
    if subsystem.dimension <= MAX_VECTOR_DIMENSION:
        small = partial(Sites, subsystem.spaces, [cut.sites[n].upper for n in layout.chosen], cut.code, cut.order)
    else:
        small = Unavailable(f"A has too many states for a vector. Use at most {MAX_VECTOR_DIMENSION}.")
    where = {"length": subsystem.length, "subsystem": HALF if layout.half else layout.chosen}
    return Problem(
        description=description | where | ({} if layout.finite else {"unit_cell": len(layout.sites)}),
        subsystem=subsystem,
        energy_sites=len(layout.sites) if layout.finite else 1,
        source=lambda: source,
        named_basis=partial(basis_by_name, layout),
        sites=small,
        schmidt_vectors=layout.finite and subsystem.depths is not None,
        faults=faults,
        home=layout,
    )


def _exact_twin(hamiltonian: Hamiltonian, layout: Layout, problem: Problem) -> Callable[[], ExactState] | Unavailable:
    for name, size, limit in (
        ("model", math.prod(hamiltonian.dims), MAX_EXACT_DIMENSION),
        ("subsystem", problem.subsystem.dimension, MAX_DENSE_DIMENSION),
    ):
        if size > limit:
            return Unavailable(
                f"The {name} has 2^{math.log2(size):.3g} states, above the limit of exact diagonalisation, "
                f"2^{math.log2(limit):g}. Use solver 'mps'."
            )
    return lambda: own_model.solve(hamiltonian, layout.chosen, require(problem.sites)(), layout.odd)


def _fingerprint(arrays: Iterable[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def plain_values(value: Any) -> Any:
    """Return a value as JSON values, with the name of its type in the place of anything else."""

    def other(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        return str(item) if isinstance(item, complex) else f"<{type(item).__name__}>"

    return json.loads(json.dumps(value, default=other, skipkeys=True), parse_constant=str)
