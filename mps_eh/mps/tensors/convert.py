"""Between TeNPy's tensors and ours."""

import copy
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS
from tenpy.networks.site import GroupedSite
from tenpy.networks.uniform_mps import UniformMPS

from mps_eh.common.arrays import Array
from mps_eh.common.charges import ChargeCode
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import BlockMps, Tensor, left_dimensions, right_canonical, right_dimensions
from mps_eh.operators import LocalSpace

_SAME_MULTIPLET = 0.9  # of the largest Schmidt value


def charge_code(site: Any, infinite: bool = False) -> ChargeCode:
    """Return the packing of a TeNPy site's charges.

    An infinite state does without those that change from cell to cell, such as a dipole moment.
    """
    info = site.leg.chinfo
    units = np.eye(info.qnumber, dtype=np.int64)
    shifting = (info.shift_charges_horizontal(units.copy(), 1) != units).any(axis=0) if infinite else []
    return ChargeCode(info.mod, info.names, np.flatnonzero(shifting).tolist())


def local_space(site: Any) -> LocalSpace:
    """A TeNPy site's operators, in its own order of basis states."""
    operators = {name: site.get_op(name).to_ndarray() for name in site.opnames}
    return LocalSpace(operators, site.need_JW_string - {"JW"})


def odd_states(sites: Sequence[Any]) -> list[Array]:
    """Return, for each TeNPy site, which of its basis states are fermionic."""
    return [np.asarray(site.JW_exponent).round() % 2 == 1 for site in sites]


def from_tenpy(psi: MPS, split_groups: bool = False) -> BlockMps:
    """A copy of the state in whatever gauge it has. An infinite state comes out right-canonical.

    The basis states of a purification's site are the pairs of a physical state and an ancilla's, in Kronecker order.
    """
    code = charge_code(psi.sites[0], not psi.finite)
    tensors, charges, labels, offset = [], [], [], 0
    for n in range(psi.L):
        source = _with_missing_weights(psi, n) if psi.finite else psi.get_B(n, "B")
        source = source.transpose(["vL", "p", *(["q"] if "q" in source.get_leg_labels() else []), "vR"])
        array = source.to_ndarray().reshape(source.shape[0], -1, source.shape[-1])
        left, *inner, right = (code.pack(leg.to_qflat() * leg.qconj) for leg in source.legs)
        physical = reduce(np.add.outer, inner).ravel() % code.modulus
        if n == 0:
            offset = first_offset = -(
                int(left[0]) if psi.finite else _leading_charge(left, psi.get_SL(0), code.modulus)
            )
        left = (left + offset) % code.modulus
        offset += int(code.pack(source.qtotal))
        pieces = (
            list(_split_group(psi.sites[n], array, left, physical, code)) if split_groups else [(array, left, physical)]
        )
        bonds = [bond for _, bond, _ in pieces[1:]] + [(offset - right) % code.modulus]
        labels += [left, bonds[-1]]
        for (piece, before, own), after in zip(pieces, bonds):
            charges.append(tuple(own.tolist()))
            tensors.append(to_blocks(piece, before, charges[-1], after, code.modulus))
    net = 0 if psi.finite else offset - first_offset
    following = labels[2::2] + ([] if psi.finite else [(labels[0] + net) % code.modulus])
    for n, (right, left) in enumerate(zip(labels[1::2], following)):
        if not np.array_equal(right, left):
            raise InputError(
                f"The charges on the bond after site {n} of psi differ from those that the next tensor has for it. "
                "Give a state that passes psi.test_sanity(), or one that conserves no charges."
            )
    if net:  # taken off the last site, so that the labels repeat
        tensors[-1] = {(a, s, (b - net) % code.modulus): block for (a, s, b), block in tensors[-1].items()}
        charges[-1] = tuple((charge - net) % code.modulus for charge in charges[-1])
    return BlockMps(tensors, charges, code.modulus)


def _leading_charge(charges: Array, values: Array, modulus: int) -> int:
    """The charge of the largest Schmidt value; or the lowest of a multiplet's, so that rounding does not choose."""
    leading = charges[values > _SAME_MULTIPLET * values.max()]
    return int(leading[np.argmin((leading - leading[0] + modulus // 2) % modulus)])


def _with_missing_weights(psi: MPS, site: int) -> Any:
    """A site's tensor, times the power of the Schmidt values that neither tensor at the bond to its left holds."""
    tensor = psi.get_B(site, None)
    if site == 0 or any(form is None for form in psi.form):
        return tensor
    power = 1 - psi.form[site - 1][1] - psi.form[site][0]
    if power == 0:
        return tensor
    values = psi.get_SL(site)
    if isinstance(values, np.ndarray):
        return tensor.scale_axis(np.where(values > 0, values, 1.0) ** power * (values > 0), "vL")
    matrix = values.transpose(["vL", "vR"])  # as DMRG's mixer leaves it between sweeps
    return npc.tensordot(matrix if power > 0 else npc.pinv(matrix).iset_leg_labels(["vL", "vR"]), tensor, ("vR", "vL"))


def plain_mps(psi: MPS) -> MPS:
    """Return the state as today's `MPS`, from one of VUMPS or from a pickle of TeNPy 1.0. psi is left unchanged."""
    if not hasattr(psi, "unit_cell_width"):
        psi = copy.copy(psi)
        psi.unit_cell_width = len(psi.sites)
        psi._S = psi._S if psi.finite else psi._S[: psi.L]  # it stored the first bond of a cell twice
    return copy.deepcopy(psi).to_MPS(cutoff=0.0) if isinstance(psi, UniformMPS) else psi


def to_blocks(array: Array, left: Array, charges: Sequence[int], right: Array, modulus: int) -> Tensor:
    """The blocks of a dense tensor, given the charge of every index."""
    columns = {charge: np.flatnonzero(right == charge) for charge in np.unique(right).tolist()}
    tensor = {}
    for charge in np.unique(left).tolist():
        rows = array[left == charge]
        for s, step in enumerate(charges):
            if (target := (charge + step) % modulus) in columns:
                tensor[charge, s, target] = np.ascontiguousarray(rows[:, s, columns[target]])
    return tensor


def to_dense(state: BlockMps) -> list[Array]:
    """Return the dense tensors (left, physical, right)."""
    bonds = [left_dimensions(tensor) for tensor in state.tensors] + [right_dimensions(state.tensors[-1])]
    starts = [dict(zip(sorted(bond), np.cumsum([0, *(bond[q] for q in sorted(bond))]))) for bond in bonds]
    arrays = []
    for n, (tensor, charges) in enumerate(zip(state.tensors, state.charges)):
        shape = sum(bonds[n].values()), len(charges), sum(bonds[n + 1].values())
        arrays.append(np.zeros(shape, np.result_type(*{block.dtype for block in tensor.values()})))
        for (left, s, right), block in tensor.items():
            if right in starts[n + 1]:
                top, edge = starts[n][left], starts[n + 1][right]
                arrays[-1][top : top + block.shape[0], s, edge : edge + block.shape[1]] = block
    return arrays


def to_tenpy(state: BlockMps, sites: Sequence[Any]) -> MPS:
    """The TeNPy form of a finite state."""
    trimmed = right_canonical(state, state.bond)  # TeNPy reads charges off the non-zero elements
    arrays = [array.transpose(1, 0, 2) for array in to_dense(trimmed)]
    return MPS.from_Bflat(sites, arrays, permute=False, unit_cell_width=len(sites))


def constituents(site: Any) -> tuple[list[Any], Array]:
    """The single sites in a site that may be grouped, and its basis index for each combination of theirs.

    A group's basis is not in Kronecker order, so the combinations are found by their state labels.
    """
    if not isinstance(site, GroupedSite):
        return [site], np.arange(site.dim)
    names = [{index: name for name, index in part.state_labels.items()} for part in site.sites]
    if any(len(known) < part.dim for known, part in zip(names, site.sites)):
        raise InputError("A grouped site of psi has states without labels. Call psi.group_split() on a copy first.")
    index = np.zeros([part.dim for part in site.sites], int)
    for states in np.ndindex(index.shape):
        label = " ".join(f"{known[state]}_{tag}" for known, state, tag in zip(names, states, site.labels))
        index[states] = site.state_labels[label]
    inner = [constituents(part) for part in site.sites]
    index = index[np.ix_(*(order.ravel() for _, order in inner))]
    parts = [part for group, _ in inner for part in group]
    return parts, index.reshape([part.dim for part in parts])


def _split_group(site: Any, array: Array, left: Array, charges: Array, code: ChargeCode) -> Iterator[tuple]:
    """(tensor, left charges, physical charges) for each single site of a group, exactly."""
    parts, index = constituents(site)
    table, array = charges[index], array[:, index.ravel(), :]
    for part in parts[:-1]:
        own = table.reshape(part.dim, -1)[:, 0] - table.flat[0]
        if part.leg.chinfo == site.leg.chinfo:  # keep the offset, so that Sz of a subsystem comes out right
            own = code.pack(part.leg.to_qflat())
        size = len(left) * part.dim
        yield np.eye(size).reshape(len(left), part.dim, size), left, own % code.modulus
        left, table = (left[:, None] + own).ravel() % code.modulus, table[0] - own[0]
        array = array.reshape(size, -1, array.shape[2])
    yield array, left, table % code.modulus
