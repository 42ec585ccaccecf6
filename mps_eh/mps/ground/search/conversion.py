"""States on their way between TeNPy and the search."""

from itertools import pairwise
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.mps.ground.dmrg import quiet
from mps_eh.mps.ground.search.cell_descent import MeasuredCell
from mps_eh.mps.ground.search.descent import LabelledMps

_NO_AMPLITUDE = 1e-12  # TeNPy reads charges off the non-zero elements, so states with less are dropped
_START_BOND = 64  # that a rough run takes over from a given state, since its tensors are dense
_LEAST_VALUE = 1e-6  # of an infinite state. TeNPy's canonical form divides by the Schmidt values


def labelled(psi: MPS, hamiltonian: Hamiltonian) -> LabelledMps:
    """Return a copy of a finite state, with the charges of its bonds read off its elements."""
    psi = psi.copy()
    psi.canonical_form()
    tensors = [psi.get_B(n).transpose(["vL", "p", "vR"]).to_ndarray() for n in range(psi.L)]
    return _with_labels(tensors, np.zeros((1, len(hamiltonian.names)), np.int64), hamiltonian)


def labelled_cell(psi: MPS, hamiltonian: Hamiltonian) -> tuple[LabelledMps, list[Array]]:
    """Return the same for the largest Schmidt states of an infinite one, and their Schmidt values."""
    psi = psi.copy()
    with quiet():
        psi.canonical_form()
    tensors = [psi.get_B(n).transpose(["vL", "p", "vR"]).to_ndarray() for n in range(psi.L)]
    first = psi.get_B(0).get_leg("vL")
    labels = _with_labels(tensors, first.qconj * first.to_qflat().astype(np.int64), hamiltonian).labels
    kept = [np.argsort(-psi.get_SL(n % psi.L), kind="stable")[:_START_BOND] for n in range(psi.L + 1)]
    tensors = [tensor[left][:, :, right] for tensor, (left, right) in zip(tensors, pairwise(kept))]
    cell = LabelledMps(tensors, [own[states] for own, states in zip(labels, kept)])
    return cell, [psi.get_SL(n)[kept[n]] for n in range(psi.L)]


def cell_to_tenpy(cell: MeasuredCell, hamiltonian: Hamiltonian, lattice: Any) -> MPS:
    """Return an infinite state. Its last tensor holds the charges of the cell."""
    sites, (tensors, labels), values = lattice.mps_sites(), (cell.state.tensors, cell.state.labels), cell.values
    kept, legs = [], []
    for own, sizes in zip(labels, values):
        order = hamiltonian.keys(own).argsort(kind="stable")
        kept.append(order[sizes[order] > _LEAST_VALUE])
        legs.append(npc.LegCharge.from_qflat(sites[0].leg.chinfo, own[kept[-1]]).bunch()[1])
    arrays = []
    for n, (site, tensor) in enumerate(zip(sites, tensors)):
        after = (n + 1) % len(sites)
        own_legs = [legs[n], site.leg, legs[after].conj()]
        total = site.leg.chinfo.make_valid(labels[n + 1][0] - labels[after][0])
        block = tensor[kept[n]][:, :, kept[after]]
        arrays.append(npc.Array.from_ndarray(block, own_legs, qtotal=total, labels=["vL", "p", "vR"]))
    values = [own[states] for own, states in zip(values, kept)]
    psi = MPS(sites, arrays, values, "infinite", "B", unit_cell_width=lattice.mps_unit_cell_width)
    with quiet():
        psi.canonical_form()
    return psi


def to_tenpy(state: LabelledMps, hamiltonian: Hamiltonian, lattice: Any) -> MPS:
    """Return a finite state."""
    trimmed = _without_empty_states(_without_empty_states(state, hamiltonian), hamiltonian)
    arrays = [tensor.transpose(1, 0, 2) for tensor in trimmed.tensors]
    return MPS.from_Bflat(lattice.mps_sites(), arrays, permute=False, unit_cell_width=lattice.mps_unit_cell_width)


def _with_labels(tensors: list[Array], first: Array, hamiltonian: Hamiltonian) -> LabelledMps:
    labels = [hamiltonian.reduced(first)]
    for tensor, charges in zip(tensors, hamiltonian.charges):
        left, state = np.divmod(np.abs(tensor).reshape(-1, tensor.shape[2]).argmax(axis=0), len(charges))
        labels.append(hamiltonian.reduced(labels[-1][left] + charges[state]))
    return LabelledMps(tensors, labels)


def _without_empty_states(state: LabelledMps, hamiltonian: Hamiltonian) -> LabelledMps:
    """One pass of SVDs, sector by sector. The state comes out mirrored, so two passes turn it back."""
    tensors, labels, carry = [], [state.labels[0]], np.ones((1, 1))
    for tensor, bond in zip(state.tensors, state.labels[1:]):
        matrix, keys = np.tensordot(carry, tensor, 1).reshape(-1, tensor.shape[2]), hamiltonian.keys(bond)
        matrix = matrix / np.linalg.norm(matrix)
        columns, rows, kept = [], [], []
        for key in np.unique(keys):
            block = matrix * (keys == key)
            left, values, right = np.linalg.svd(block, full_matrices=False)
            count = int(np.sum(values > _NO_AMPLITUDE))
            columns.append(left[:, :count] * block.any(axis=1)[:, None])
            rows.append(values[:count, None] * right[:count] * (keys == key))
            kept += [bond[np.argmax(keys == key)]] * count
        tensors.append(np.hstack(columns).reshape(len(carry), tensor.shape[1], -1))
        labels.append(np.array(kept, np.int64).reshape(len(kept), bond.shape[1]))
        carry = np.vstack(rows)
    return LabelledMps(tensors, labels).mirrored(hamiltonian)
