"""psi and xi as TeNPy's states, on lattices that say where each position is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain, Ladder, Lattice
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite

from mps_eh.common.arrays import Array
from mps_eh.common.unavailable import require
from mps_eh.errors import InputError
from mps_eh.models import Model
from mps_eh.mps.ground.lattice import site_order, subsystem_order
from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BlockMps,
    Tensor,
    left_dimensions,
    mirror,
    right_canonical,
    split_qr,
    without_empty_sites,
)
from mps_eh.mps.tensors.cells import bond_roots, cut_bonds
from mps_eh.mps.tensors.convert import charge_code, to_dense
from mps_eh.problems.problem import Problem
from mps_eh.problems.site_record import is_same_site, without_charges


def sites_of_a(problem: Problem) -> list[Any]:
    """Return TeNPy's site at each position of A, or of its cell."""
    home = require(problem.home)
    if isinstance(home, Model):
        return [SpinHalfSite("Sz")] * len(problem.subsystem.spaces)
    sites = [home.sites[n] for n in home.chosen]
    # A charge that depends on the position, such as a dipole moment, holds only on the lattice that it came from.
    return sites if sites[0].leg.chinfo.trivial_shift else without_charges(sites)


def xi_as_mps(problem: Problem, xi: BlockMps, order: Sequence[int]) -> tuple[MPS, Lattice]:
    """Return xi and its lattice. `order` is each position's place along the MPS, as in `parent.to_model`."""
    infinite, sites = problem.subsystem.infinite, sites_of_a(problem)
    xi = xi if infinite else without_empty_sites(xi)
    if infinite:  # xi's cell may be twice psi's
        sites, order = sites * (len(xi.tensors) // len(sites)), range(len(xi.tensors))
    lattice = line_lattice(_fitting(sites, xi.modulus, infinite), order, bool(problem.subsystem.ring), infinite)
    return _as_mps(xi, lattice.mps_sites(), infinite, lattice.mps_unit_cell_width), lattice


def vector_as_mps(problem: Problem, vector: Array, order: Sequence[int]) -> tuple[MPS, Lattice]:
    """Return the same from xi's amplitudes, in which the least significant digit is position 0."""
    if isinstance(problem.home, Model):  # ED has no MPS to follow, and spins can be reordered freely
        order = subsystem_order(problem.home)
    sites = _fitting(sites_of_a(problem), None, False)
    lattice = line_lattice(sites, order, bool(problem.subsystem.ring), False)
    tensor = vector.reshape([site.dim for site in sites], order="F").transpose(np.argsort(order))
    sites, width = lattice.mps_sites(), lattice.mps_unit_cell_width
    if len(sites) == 1:
        return _one_site(tensor, sites[0]), lattice
    legs, labels = [site.leg for site in sites], [f"p{n}" for n in range(len(sites))]
    return MPS.from_full(sites, _in_its_sector(tensor, legs, labels), form="B", unit_cell_width=width), lattice


def psi_as_mps(problem: Problem, psi: BlockMps, infinite: bool) -> tuple[MPS, Lattice]:
    """Return psi and its lattice."""
    home = require(problem.home)
    if isinstance(home, Model):
        lattice = _built_in_lattice(home)
        return _as_mps(_spin_by_spin(home, psi), lattice.mps_sites(), infinite, lattice.mps_unit_cell_width), lattice
    if home.first is not None:
        raise InputError("With repeat False, psi is kept only on the sites of A. Leave that out to get the whole psi.")
    lattice = home.lattice or line_lattice(home.sites, range(len(home.sites)), False, infinite)
    if problem.given_state is not None and len(home.sites) == problem.given_state.L:
        return problem.given_state.copy(), lattice
    return _as_mps(psi, _fitting(home.sites, psi.modulus, infinite), infinite, lattice.mps_unit_cell_width), lattice


def line_lattice(sites: Sequence[Any], order: Sequence[int], ring: bool, infinite: bool) -> Lattice:
    """Return a chain in which (x, 0) is position x. If the sites differ, they are one unit cell, with x at (0, x)."""
    boundaries = {"bc": "periodic" if ring or infinite else "open", "bc_MPS": "infinite" if infinite else "finite"}
    positions = np.argsort(order)
    if all(is_same_site(site, sites[0]) for site in sites):
        lattice = Chain(len(sites), sites[0], **boundaries)
        lattice.order = np.column_stack([positions, 0 * positions])
    else:
        lattice = Lattice([1], list(sites), **boundaries)
        lattice.order = np.column_stack([0 * positions, positions])
    return lattice


def keeps_charges(sites: Sequence[Any], infinite: bool) -> bool:
    """Say whether the sites have the same kinds of charge, and our tensors use them all."""
    info = sites[0].leg.chinfo
    return charge_code(sites[0], infinite).is_complete and all(site.leg.chinfo == info for site in sites)


def _fitting(sites: Sequence[Any], modulus: int | None, infinite: bool) -> list[Any]:
    """Return the sites, without their charges unless a state has them all. `modulus` is that of its tensors."""
    if keeps_charges(sites, infinite) and modulus in (None, charge_code(sites[0], infinite).modulus):
        return list(sites)
    return without_charges(sites)


def _in_its_sector(amplitudes: Array, legs: list[Any], labels: list[str]) -> npc.Array:
    """Return amplitudes as TeNPy's array, with the charges of the largest. Those of other sectors are rounding."""
    largest = np.unravel_index(np.abs(amplitudes).argmax(), amplitudes.shape)
    charge = legs[0].chinfo.make_valid(sum(leg.to_qflat()[s] for leg, s in zip(legs, largest)))
    return npc.Array.from_ndarray(
        amplitudes, legs, qtotal=charge, labels=labels, raise_wrong_sector=False, warn_wrong_sector=False
    )


def _one_site(amplitudes: Array, site: Any) -> MPS:
    """Return the state of a single site, which TeNPy's own constructors do not take."""
    bond = npc.LegCharge.from_trivial(1, site.leg.chinfo)
    normalised = amplitudes.reshape(1, -1, 1) / np.linalg.norm(amplitudes)
    tensor = _in_its_sector(normalised, [bond, site.leg, bond.conj()], ["vL", "p", "vR"])
    return MPS([site], [tensor], [np.ones(1)] * 2, unit_cell_width=1)


def _as_mps(state: BlockMps, sites: Sequence[Any], infinite: bool, width: int) -> MPS:
    """Return a state in TeNPy's canonical form. An infinite one must be right-canonical."""
    if infinite:
        state, values, _ = cut_bonds(state, bond_roots(state), RANK_CUTOFF, state.bond)
        schmidt = [np.concatenate([bond[charge] for charge in sorted(bond)]) for bond in values]
    elif len(sites) == 1:
        return _one_site(to_dense(state)[0], sites[0])
    else:
        state = right_canonical(state, state.bond)
    code, info = charge_code(sites[0], infinite), sites[0].leg.chinfo
    bonds = [left_dimensions(tensor) for tensor in state.tensors]
    bonds.append(bonds[0] if infinite else {next(iter(state.tensors[-1]))[2]: 1})
    labels = [[code.unpack(charge) for charge in sorted(bond) for _ in range(bond[charge])] for bond in bonds]
    legs = [npc.LegCharge.from_qflat(info, np.array(own, np.int64)).bunch()[1] for own in labels]
    tensors = []
    for n, (array, site, charges) in enumerate(zip(to_dense(state), sites, state.charges)):
        net = info.make_valid(site.leg.to_qflat()[0] - code.unpack(charges[0]))  # as our labels repeat with the cell
        own_legs = [legs[n], site.leg, legs[n + 1].conj()]
        tensors.append(npc.Array.from_ndarray(array, own_legs, qtotal=net, labels=["vL", "p", "vR"]))
    if infinite:
        return MPS(sites, tensors, [own / np.linalg.norm(own) for own in schmidt], "infinite", unit_cell_width=width)
    psi = MPS(sites, tensors, [np.ones(leg.ind_len) for leg in legs], "finite", form=None, unit_cell_width=width)
    psi.canonical_form()
    return psi


def _built_in_lattice(model: Model) -> Lattice:
    geometry, site = model.geometry(), SpinHalfSite("Sz")
    infinite = geometry.length is None
    boundaries = {
        "bc": "periodic" if geometry.periodic or infinite else "open",
        "bc_MPS": "infinite" if infinite else "finite",
    }
    lattice = (Ladder if geometry.legs == 2 else Chain)(geometry.sites, site, **boundaries)
    lattice.order = np.array([(x, leg) for x in site_order(model) for leg in range(geometry.legs)])
    return lattice


def _spin_by_spin(model: Model, psi: BlockMps) -> BlockMps:
    """Return a built-in psi with one site for each spin, and without the signs that made it positive."""
    geometry, tensors = model.geometry(), []
    spin = tuple(charge_code(SpinHalfSite("Sz")).pack(np.array([[-1], [1]])).tolist())
    for x, tensor in zip(site_order(model), psi.tensors):
        parts = _split_rung(tensor, spin, psi.modulus) if geometry.legs == 2 else [tensor]
        for leg, part in enumerate(parts):
            down = geometry.sign(leg * (geometry.sites + (geometry.length is None)) + x)
            tensors.append({key: block if key[1] else down * block for key, block in part.items()})
    return replace(psi, tensors=tensors, charges=[spin] * len(tensors))


def _split_rung(rung: Tensor, spin: tuple[int, ...], modulus: int) -> list[Tensor]:
    """Split a rung's tensor exactly. Both parts are right isometries if it is one."""
    heights: dict[int, dict[tuple[int, int], int]] = {}
    for (left, p, _), block in rung.items():
        heights.setdefault((left + spin[p // 2]) % modulus, {})[left, p // 2] = len(block)
    second: Tensor = {}
    for (left, p, right), block in rung.items():
        middle = (left + spin[p // 2]) % modulus
        whole = second.setdefault((middle, p % 2, right), np.zeros((sum(heights[middle].values()), block.shape[1])))
        whole[_rows(heights[middle], (left, p // 2))] = block
    isometry, remainder = split_qr(mirror(second))
    first = {(*key, q): remainder[q].T[_rows(own, key)] for q, own in heights.items() for key in own}
    return [first, mirror(isometry)]


def _rows(heights: dict[tuple[int, int], int], key: tuple[int, int]) -> slice:
    start = sum(list(heights.values())[: list(heights).index(key)])
    return slice(start, start + heights[key])
