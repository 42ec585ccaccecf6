"""An MPO times an MPS, finite or infinite, by the zip-up of Stoudenmire and White, New J. Phys. 12, 055026 (2010).

Both must be right-canonical, the MPO as a state of pairs of spins. What lies to the right of a bond is then nearly
orthonormal, so a first, generous truncation can go by the left side alone. A second one goes by both.
"""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Tensor,
    accumulate,
    norm,
    right_dimensions,
    times_right,
    truncated,
)
from mps_eh.mps.tensors.cells import bond_roots, cut_bonds, qr_iteration
from mps_eh.mps.tensors.growth import split_two_site
from mps_eh.mps.tensors.network import Environment, MpoTensor, absorb

_MAX_CELLS = 12  # the zip-up goes round an infinite cell at most this often
_SETTLED = 0.02  # the relative change of the values that it keeps, at which it stops


def apply_operator(operator: list[MpoTensor], state: BlockMps, cutoff: float, bond: int) -> tuple[BlockMps, float]:
    """The normalised product with a finite state, and the weight lost, in O(d L m^3 D)."""
    tensors, _, lost = zip_up({(0, 0): np.ones((1, 1, 1))}, operator, state.tensors, cutoff, bond)
    short, dropped = truncated(replace(state, tensors=tensors).mirrored(), bond, cutoff)
    return short.mirrored(), lost + dropped


def apply_to_cell(
    operator: list[MpoTensor], cell: BlockMps, values: BondMatrix, cutoff: float, bond: int
) -> tuple[BlockMps, BondMatrix, float]:
    """Return the product with an infinite state, the Schmidt values of its first bond, and the weight lost.

    `values` are those of `cell`, and the operator's first channel must be its strongest. The zip-up only chooses which
    states to keep. If it or the canonical form has not settled, what that costs is part of the weight lost.
    """
    channels = next(len(block) for key, block in operator[0].blocks.items() if key[0] == 0)
    after = {(q, q): np.multiply.outer(np.diag(sector), np.eye(channels)[0]) for q, sector in values.items()}
    for count in range(_MAX_CELLS):  # the first remainder lacks the other channels, however alike its values are
        before = after
        tensors, after, lost = zip_up(before, operator, cell.tensors, cutoff, bond)
        if settled := count > 0 and _alike(before, after, cutoff):
            break
    link, outside = _link(after, before)
    tensors[-1] = times_right(tensors[-1], link)

    # The tensors are nearly left isometries, so one matrix is the guess for both the gauge and the Schmidt values.
    mirrored = replace(cell, tensors=tensors).mirrored()
    guess = {charge: np.diag(sector) for charge, sector in _row_norms(before).items()}
    isometries, gauge, mismatch = qr_iteration(mirrored.tensors, guess, cutoff)
    product = replace(mirrored, tensors=isometries).mirrored()
    roots = bond_roots(product, {charge: matrix.T for charge, matrix in gauge.items()}, cutoff)
    short, schmidt_values, dropped = cut_bonds(product, roots, cutoff, bond)
    shortfall = mismatch**2 + (0.0 if settled else outside)
    return short, schmidt_values[0], lost + dropped + shortfall


def zip_up(
    remainder: Environment, operator: list[MpoTensor], kets: list[Tensor], cutoff: float, bond: int
) -> tuple[list[Tensor], Environment, float]:
    """Solve remainder . operator . kets ~ isometries . remainder. Return those two, and the weight lost."""
    tensors, lost = [], 0.0
    for w, ket in zip(operator, kets):
        products = absorb(remainder, w.fused, ket)
        pair = {(key, (b, 0, key[2])): matrix for key, b, matrix in products}
        isometry, rest, dropped = split_two_site(pair, 2 * bond, cutoff / 2)
        widths = right_dimensions(ket)
        remainder = {(a, b): matrix.reshape(len(matrix), widths[b], -1) for (a, _, b), matrix in rest.items()}
        tensors.append(isometry)
        lost += dropped
    return tensors, remainder, lost


def _link(after: Environment, before: Environment) -> tuple[BondMatrix, float]:
    """Solve after ~ link . before, where the rows of `before` are orthogonal. Also return the weight left over."""
    overlaps: BondMatrix = {}
    for key in before.keys() & after.keys():
        accumulate(overlaps, key[0], np.tensordot(after[key], before[key].conj(), ((1, 2), (1, 2))))
    norms = _row_norms(before)
    inside = norm(matrix / norms[q] for q, matrix in overlaps.items()) ** 2
    return {q: matrix / norms[q] ** 2 for q, matrix in overlaps.items()}, max(0.0, 1 - inside)


def _row_norms(remainder: Environment) -> BondMatrix:
    squares: BondMatrix = {}
    for (charge, _), block in remainder.items():
        accumulate(squares, charge, np.sum(np.abs(block) ** 2, axis=(1, 2)))
    return {charge: np.sqrt(sector) for charge, sector in squares.items()}


def _alike(first: Environment, second: Environment, cutoff: float) -> bool:
    """Whether two remainders have about the same singular values."""
    spectra = (np.sort(np.concatenate([*_row_norms(x).values()]))[::-1] for x in (first, second))
    return all(abs(old - new) <= cutoff + _SETTLED * new for old, new in zip_longest(*spectra, fillvalue=0.0))
