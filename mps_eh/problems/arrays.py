"""A state from another program, given as a vector or as tensors, as a TeNPy MPS."""

import copy
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS
from tenpy.networks.site import GroupedSite, Site

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError, check_choice, quoted
from mps_eh.mps.tensors.blocks import RANK_CUTOFF, BlockMps, right_canonical, svd
from mps_eh.mps.tensors.cells import bond_roots, cut_bonds, right_canonical_cell
from mps_eh.mps.tensors.convert import constituents, to_dense

MAX_AMPLITUDES = 1 << 24
_STRAY_AMPLITUDE = 1e-7  # of other charge sectors. Less is an eigensolver's noise, and is dropped
_ZERO = "The state is zero. Give one with a norm."
_IN_ORDER = "Give each as [left, physical, right]. For quimb's, call permute_arrays('lpr') first."

Order = Sequence[str] | Sequence[Sequence[str]]


def from_vector(vector: Any, sites: Site | Sequence[Site], *, order: Order | None = None) -> MPS:
    """Return the MPS of a state vector, normalised, and with nothing but rounding cut off.

    A fermionic basis state has its creation operators in the order of the sites, and up before down on a site.

    Args:
        vector: the amplitudes of the whole Hilbert space, up to 2^24 of them. The first site is the most significant
            digit of the index. On a site, spins count from the highest Sz down, and particles from the empty site up
            (empty, up, down, full), whatever the site conserves.
        sites: TeNPy's. If they conserve charges, the state must have definite ones. If one is given for all, their
            number follows from the vector's length, so one in a symmetry sector may pass for that of fewer sites.
        order: the state labels of a site in the order that the vector uses, such as ["down", "up"]; or one such list
            for each site.

    Returns:
        A finite MPS in canonical form.

    Example:
        >>> from tenpy.networks.site import SpinHalfSite
        >>> psi = eh.tenpy_io.from_vector([0, 1, 0, 0], [SpinHalfSite("Sz")] * 2)
        >>> psi.expectation_value("Sz").tolist()
        [0.5, -0.5]
    """
    if isinstance(vector, np.ndarray) and vector.size > MAX_AMPLITUDES:
        raise _too_long(vector.size)
    amplitudes = _numbers("vector", vector)
    count = max(1, round(math.log(max(amplitudes.size, 1), max(sites.dim, 2)))) if isinstance(sites, Site) else None
    listed = _checked_sites(sites, count)
    dims = [site.dim for site in listed]
    if math.prod(dims) > MAX_AMPLITUDES:
        raise _too_long(math.prod(dims))
    if amplitudes.squeeze().shape not in ((math.prod(dims),), tuple(dims)):
        raise InputError(
            f"vector has the shape {amplitudes.shape}, and {len(dims)} sites have {math.prod(dims)} states. Give one "
            "amplitude for each: a vector in a symmetry sector must be expanded to the whole space first."
        )
    builder = _FiniteBuilder(listed, _local_indices(listed, order))
    rest = _scaled(amplitudes).reshape(1, -1)
    for dim in dims:
        rest = builder.split_off(rest.reshape(len(rest), dim, -1))
    return builder.state(rest)


def from_tensors(
    arrays: Iterable[Any], sites: Site | Sequence[Site], *, bc: str = "finite", order: Order | None = None
) -> MPS:
    """Return the MPS whose amplitudes are the products of some tensors, in any gauge and with any norm.

    Args:
        arrays: one for each site, as [left, physical, right]. Schmidt values that are kept apart must be multiplied
            in. The outer bonds of a finite state have dimension 1, or are left out.
        sites: TeNPy's, or one for all. Their states count as for `from_vector`. If they conserve charges, a finite
            state must have definite ones. An infinite state gets copies of the sites that conserve none.
        bc: "finite"; or "infinite", for the tensors of one unit cell.
        order: as for `from_vector`.

    Returns:
        An MPS in canonical form.
    """
    finite = check_choice("bc", bc, ("finite", "infinite")) == "finite"
    if not isinstance(arrays, Iterable) or not (given := list(arrays)):
        raise InputError(f"arrays {quoted(arrays)} is not a list of tensors. Give one for each site.")
    listed = _checked_sites(sites, len(given))
    given = [_numbers(f"tensor {n}", array) for n, array in enumerate(given)]
    tensors = _checked_tensors(list(given), listed, finite)
    if finite and given[0].ndim == given[-1].ndim == 2 and all(len(set(array.shape)) == 1 for array in given):
        warnings.warn(
            "Every bond has the dimension of a site, so the shapes cannot show the order of the axes. They were taken "
            "as [left, physical, right]: for quimb's, call permute_arrays('lpr') first. To confirm the order, give "
            "the end tensors their outer bonds of dimension 1.",
            stacklevel=2,
        )
    indices = _local_indices(listed, order)
    try:
        if not finite:
            return _infinite_state([t[:, np.argsort(index)] for t, index in zip(tensors, indices)], listed)
        tensors = to_dense(right_canonical(_without_charges(tensors)))
    except ZeroDivisionError:
        raise InputError(_ZERO) from None
    builder, rest = _FiniteBuilder(listed, indices), np.ones((1, 1))
    for tensor in tensors:
        rest = builder.split_off(np.tensordot(rest, tensor, 1))
    return builder.state(rest)


class _FiniteBuilder:
    """Splits sites off a state from the left, by one SVD for each charge of the sites so far."""

    def __init__(self, sites: list[Site], indices: list[Array]) -> None:
        if len(sites) < 2:
            raise InputError("The state has one site, so nothing can be cut. Give two or more.")
        self._sites, self._indices, self._info = sites, indices, sites[0].leg.chinfo
        self._tensors: list[Array] = []
        self._bonds = [np.zeros((1, self._info.qnumber), np.int64)]

    def split_off(self, state: Array) -> Array:
        """Take the next site off a state [left, physical, rest], and return what remains, as [bond, rest]."""
        site, index = self._sites[len(self._tensors)], self._indices[len(self._tensors)]
        matrix = state[:, np.argsort(index)].reshape(-1, state.shape[2])
        sums = (self._bonds[-1][:, None] + site.leg.to_qflat()).reshape(len(matrix), self._info.qnumber)
        charges, sectors = np.unique(self._info.make_valid(sums), axis=0, return_inverse=True)
        floor = RANK_CUTOFF * np.linalg.norm(matrix)
        columns, remainders, labels = [], [], []
        for sector, charge in enumerate(charges):
            rows = sectors.ravel() == sector
            left, values, right = svd(matrix[rows])
            kept = values > floor
            columns.append(np.zeros((len(matrix), kept.sum()), left.dtype))
            columns[-1][rows] = left[:, kept]
            remainders.append(values[kept, None] * right[kept])
            labels.append(np.tile(charge, (kept.sum(), 1)))
        self._tensors.append(np.hstack(columns).reshape(len(state), site.dim, -1))
        self._bonds.append(np.vstack(labels))
        return np.vstack(remainders)

    def state(self, rest: Array) -> MPS:
        """Return the MPS, given what the last site left: the amplitude of each total charge."""
        amplitudes = rest[:, 0] / np.linalg.norm(rest)
        main = int(np.abs(amplitudes).argmax())
        if (stray := np.linalg.norm(np.delete(amplitudes, main))) > _STRAY_AMPLITUDE:
            raise InputError(
                f"The {len(self._sites)} sites conserve {', '.join(self._info.names)}, but the state has a weight of "
                f"{stray**2:.2g} outside its main sector. Check the number of sites and the order of the local states, "
                "or use sites with conserve=None."
            )
        tensors = [*self._tensors[:-1], self._tensors[-1][:, :, [main]] * amplitudes[main]]
        bonds = [*self._bonds[:-1], self._bonds[-1][[main]]]
        legs = [npc.LegCharge.from_qflat(self._info, bond).bunch()[1] for bond in bonds]
        blocks = [
            npc.Array.from_ndarray(tensor, [left, site.leg, right.conj()], cutoff=0.0, labels=["vL", "p", "vR"])
            for tensor, site, left, right in zip(tensors, self._sites, legs, legs[1:])
        ]
        values = [np.ones(len(bond)) for bond in bonds]
        psi = MPS(self._sites, blocks, values, form=None, unit_cell_width=len(blocks))
        psi.canonical_form_finite(cutoff=RANK_CUTOFF)
        return psi


def _infinite_state(tensors: list[Array], sites: list[Site]) -> MPS:
    """Return the state of a unit cell. Tensors in an arbitrary gauge do not show the charges of their bonds."""
    cell = right_canonical_cell(_without_charges(tensors))
    cell, values, _ = cut_bonds(cell, bond_roots(cell), RANK_CUTOFF, cell.bond)
    plain = {id(site): copy.deepcopy(site) for site in sites}
    for site in plain.values():
        site.change_charge()
    blocks = [npc.Array.from_ndarray_trivial(array, labels=["vL", "p", "vR"]) for array in to_dense(cell)]
    for block in blocks:
        block.legs[2] = block.legs[2].conj()
    schmidt_values = [bond[0] for bond in [*values, values[0]]]
    return MPS([plain[id(site)] for site in sites], blocks, schmidt_values, "infinite", unit_cell_width=len(sites))


def _without_charges(tensors: list[Array]) -> BlockMps:
    blocks = [{(0, s, 0): tensor[:, s] for s in range(tensor.shape[1])} for tensor in tensors]
    return BlockMps(blocks, [(0,) * tensor.shape[1] for tensor in tensors], 1)


def _local_indices(sites: list[Site], order: Any) -> list[Array]:
    """Return, for each site, TeNPy's index of each of the user's states."""
    if order is None:
        return [_usual_order(site) for site in sites]
    lists = list(order) if isinstance(order, Iterable) and not isinstance(order, str) else [order]
    lists = [lists] * len(sites) if all(isinstance(label, str) for label in lists) else lists
    if len(lists) != len(sites) or not all(isinstance(labels, Iterable) for labels in lists):
        raise InputError(f"order {quoted(order)} does not fit {len(sites)} sites. Give state labels, or a list a site.")
    found = []
    for site, labels in zip(sites, lists):
        found.append(np.array([site.state_labels.get(str(label), -1) for label in labels]))
        if sorted(found[-1]) != list(range(site.dim)):
            raise InputError(
                f"order {quoted(labels)} does not name each of a site's {site.dim} states once. "
                f"Use its labels: {', '.join(site.state_labels):.200}."
            )
    return found


def _usual_order(site: Site) -> Array:
    """Order the states by rising particle number, then by falling Sz, and then as the site was defined."""
    if isinstance(site, GroupedSite):
        parts, index = constituents(site)
        return index[np.ix_(*map(_usual_order, parts))].ravel()
    keys = [np.asarray(site.perm)]
    for name, sign in (("Sz", -1), ("N", 1), ("Ntot", 1)):
        if name in site.opnames:
            keys.append(sign * np.diag(site.get_op(name).to_ndarray()).real.round(9))
    return np.lexsort(keys)


def _checked_sites(sites: Any, count: int | None) -> list[Site]:
    listed = [sites] * (count or 1) if isinstance(sites, Site) else list(sites) if isinstance(sites, Iterable) else []
    if not listed or not all(isinstance(site, Site) for site in listed):
        raise InputError(f"sites {quoted(sites)} are not TeNPy's. Give a list such as [SpinHalfSite()] * 8.")
    if count not in (None, len(listed)):
        raise InputError(f"There are {count} tensors and {len(listed)} sites. Give one site for each tensor.")
    if any(site.leg.chinfo != listed[0].leg.chinfo for site in listed):
        raise InputError("The sites conserve different charges. Call TeNPy's set_common_charges on them first.")
    return listed


def _checked_tensors(tensors: list[Array], sites: list[Site], finite: bool) -> list[Array]:
    if finite and tensors[0].ndim == 2:
        tensors[0] = tensors[0][None]
    if finite and tensors[-1].ndim == 2:
        tensors[-1] = tensors[-1][:, :, None]
    for n, (tensor, site) in enumerate(zip(tensors, sites)):
        if tensor.ndim != 3 or tensor.shape[1] != site.dim:
            raise InputError(
                f"tensor {n} has the shape {tensor.shape}, and its site has {site.dim} states. {_IN_ORDER}"
            )
    if finite and (ends := (len(tensors[0]), tensors[-1].shape[2])) != (1, 1):
        if ends[0] != ends[1]:
            raise InputError(f"The outer bonds have the dimensions {ends}. Those of a finite state are 1. {_IN_ORDER}")
        raise InputError(
            f"The outer bonds have the dimension {ends[0]}, and those of a finite state are 1. If this is a cyclic "
            "MPS, whose amplitudes are traces, contract it (quimb's to_dense()) and use from_vector. Only if it is "
            "the unit cell of an endless chain, which is another state, use bc='infinite'."
        )
    for n, (tensor, following) in enumerate(zip(tensors, tensors[1:] + tensors[:1])):
        if tensor.shape[2] != len(following):
            raise InputError(
                f"tensor {n} has a right bond of {tensor.shape[2]}, and the next a left bond of {len(following)}. "
                + _IN_ORDER
            )
    kind = np.result_type(*{tensor.dtype for tensor in tensors})
    return [_scaled(tensor).astype(kind) for tensor in tensors]


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError(f"{name} {quoted(values)} is not an array of finite numbers. Give a dense NumPy array.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _scaled(array: Array) -> Array:
    """Return the array with a largest element of 1, so that no norm overflows."""
    if not array.any():
        raise InputError(_ZERO)
    return array / np.abs(array).max()


def _too_long(size: int) -> InputError:
    return InputError(f"The vector has 2^{math.log2(size):.3g} amplitudes, above the limit of 2^24. Use from_tensors.")
