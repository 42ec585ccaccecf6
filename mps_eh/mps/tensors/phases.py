"""What an infinite state is, if its transfer matrix has a second eigenvalue of modulus 1.

In a sum of phases, that eigenvector changes local expectation values. In a topological state it does not: it is an edge
mode of one far end that is entangled with the other's, or the parity of a Majorana pair, which no even operator sees.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.convert import to_dense
from mps_eh.mps.tensors.spectra import is_superposition

_SITES = 600  # after which only the eigenvalues of modulus 1 are left. One that lingers counts as a second phase
_WINDOW_DIMENSION = 64  # of the sites on which the eigenvector is looked for, and two of them at least
_VISIBLE = 1e-2  # the change of a density matrix, relative to the eigenvector, that is more than truncation's


def phase_faults(cell: BlockMps, odd: Sequence[Array]) -> tuple[str, ...]:
    """Return the warning that a right-canonical cell earns, if any. `odd` marks each site's fermionic states."""
    if not is_superposition(cell):
        return ()
    tensors, rng = to_dense(cell), np.random.default_rng(0)
    boundaries = rng.normal(size=(2, len(tensors[0]), 2)) @ [1, 1j]  # a real state's eigenvector can be imaginary
    first, second = (_far_from(boundary, tensors) for boundary in boundaries)
    difference = first - second
    size, visible = np.linalg.norm(difference, "nuc"), 0.0
    for start, tensor in enumerate(tensors):
        visible = max(visible, _seen_by_even_operators(difference, tensors, odd, start))
        difference = _carried(difference, tensor)
    return ("superposition",) if visible > _VISIBLE * size else ("topological",)


def _far_from(boundary: Array, tensors: list[Array]) -> Array:
    """Return the density matrix of a bond, far to the right of an end at which the state has the given vector."""
    density = np.outer(boundary.conj(), boundary) / np.vdot(boundary, boundary)
    return reduce(_carried, tensors * -(-_SITES // len(tensors)), density)


def _carried(density: Array, tensor: Array) -> Array:
    return np.tensordot(tensor.conj(), np.tensordot(density, tensor, 1), ((0, 1), (0, 1)))


def _seen_by_even_operators(density: Array, tensors: list[Array], odd: Sequence[Array], start: int) -> float:
    """Return the trace norm of what a matrix on a bond adds to the state of the next few sites, in even operators."""
    block, is_odd, site = tensors[start], odd[start], start + 1
    while site < start + 2 or len(is_odd) * len(odd[site % len(odd)]) <= _WINDOW_DIMENSION:
        block = np.tensordot(block, tensors[site % len(odd)], 1)
        is_odd = np.logical_xor.outer(is_odd, odd[site % len(odd)]).ravel()
        block, site = block.reshape(len(density), len(is_odd), -1), site + 1
    window = np.tensordot(block.conj(), np.tensordot(density, block, 1), ((0, 2), (0, 2)))
    return float(np.linalg.norm(window * np.equal.outer(is_odd, is_odd), "nuc"))
