"""An MPO times an MPS, finite or infinite, truncated as it is zipped up from the left.

Both must be right-canonical, the MPO as a state of pairs of spins. What lies to the right of a bond is then nearly
orthonormal, so a first, generous truncation can go by the left side alone. A second one goes by both.
"""

from dataclasses import replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Layout,
    Tensor,
    accumulate,
    right_dimensions,
    times_right,
    truncated,
)
from mps_eh.mps.tensors.cells import compressed_cell
from mps_eh.mps.tensors.growth import split_two_site
from mps_eh.mps.tensors.network import Environment, MpoTensor, OpenSite

_MAX_CELLS = 12  # the zip-up of an infinite state only chooses what to keep, so it need not converge fully
_SETTLED = 0.02  # the relative change of the values that it keeps, at which it stops


def apply_operator(operator: list[MpoTensor], state: BlockMps, cutoff: float, bond: int) -> tuple[BlockMps, float]:
    """The normalised product with a finite state, and the weight lost, in O(d L m^3 D)."""
    tensors, _, lost = _zip_up({(0, 0): np.ones((1, 1, 1))}, operator, state, cutoff, bond)
    short, dropped = truncated(replace(state, tensors=tensors).mirrored(), bond, cutoff)
    return short.mirrored(), lost + dropped


def apply_to_cell(
    operator: list[MpoTensor], cell: BlockMps, values: BondMatrix, cutoff: float, bond: int
) -> tuple[BlockMps, BondMatrix, float]:
    """The same for an infinite state, which comes and goes with the Schmidt values of its first bond.

    The operator's first channel must be its strongest.
    """
    channels = next(len(block) for key, block in operator[0].blocks.items() if key[0] == 0)
    after = {(q, q): np.multiply.outer(np.diag(sector), np.eye(channels)[0]) for q, sector in values.items()}
    for _ in range(_MAX_CELLS):
        before, (tensors, after, lost) = after, _zip_up(after, operator, cell, cutoff, bond)
        if _alike(_row_norms(before), _row_norms(after), cutoff):
            break
    # The rows of a remainder are orthogonal, so this inverts the first one.
    link: BondMatrix = {}
    for key in before.keys() & after.keys():
        accumulate(link, key[0], np.tensordot(after[key], before[key].conj(), ((1, 2), (1, 2))))
    norms = _row_norms(before)
    tensors[-1] = times_right(tensors[-1], {q: matrix / norms[q] ** 2 for q, matrix in link.items()})
    short, values, dropped = compressed_cell(replace(cell, tensors=tensors), norms, cutoff, bond)
    return short, values, lost + dropped


def _zip_up(
    remainder: Environment, operator: list[MpoTensor], state: BlockMps, cutoff: float, bond: int
) -> tuple[list[Tensor], Environment, float]:
    """remainder . operator . state ~ isometries . remainder, and the weight lost."""
    tensors, lost = [], 0.0
    for w, ket in zip(operator, state.tensors):
        products = OpenSite(remainder, w.fused, Layout.like(ket)).absorb(ket)
        pair = {(key, (b, 0, key[2])): matrix for key, b, matrix in products}
        isometry, rest, dropped = split_two_site(pair, 2 * bond, cutoff / 2)
        widths = right_dimensions(ket)
        remainder = {(a, b): matrix.reshape(len(matrix), widths[b], -1) for (a, _, b), matrix in rest.items()}
        tensors.append(isometry)
        lost += dropped
    return tensors, remainder, lost


def _row_norms(remainder: Environment) -> BondMatrix:
    squares: BondMatrix = {}
    for (charge, _), block in remainder.items():
        accumulate(squares, charge, np.sum(np.abs(block) ** 2, axis=(1, 2)))
    return {charge: np.sqrt(sector) for charge, sector in squares.items()}


def _alike(first: BondMatrix, second: BondMatrix, cutoff: float) -> bool:
    def descending(values: BondMatrix, size: int) -> Array:
        joined = np.sort(np.concatenate(list(values.values())))[::-1]
        return np.pad(joined, (0, size - len(joined)))

    size = max(sum(map(len, values.values())) for values in (first, second))
    return np.allclose(descending(first, size), descending(second, size), _SETTLED, cutoff)
