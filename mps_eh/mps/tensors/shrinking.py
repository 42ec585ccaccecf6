"""A state with one and the same weight taken off every Schmidt state, to show what a truncation of that size does.

    s^2 -> max(s^2 - cutoff^2, 0)

A sharp cut would drop the same states and leave the others alone. But a quantity converges in steps as the bond
dimension grows, since it feels some Schmidt states and not others, and a sharp cut may drop only those that it does not
feel. Here every kind of state loses weight, and none loses more than a dropped one may have.
"""

from dataclasses import replace

from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    left_dimensions,
    left_isometries,
    norm,
    right_canonical,
    svd,
    times_left,
    times_right,
    unit_matrix,
)
from mps_eh.mps.tensors.cells import bond_roots, right_canonical_cell


def shrunk(state: BlockMps, cutoff: float, infinite: bool) -> BlockMps:
    """Return a right-canonical state or cell with the weight `cutoff`^2 off each Schmidt state, in the same form."""
    halves = [_half_filter(root, cutoff) for root in (bond_roots(state) if infinite else _finite_roots(state))]
    tensors = [
        times_right(times_left(before, tensor), {charge: rows.conj().T for charge, rows in after.items()})
        for tensor, before, after in zip(state.tensors, halves, halves[1:] + halves[:1] * infinite)
    ]
    return (right_canonical_cell if infinite else right_canonical)(replace(state, tensors=tensors))


def _finite_roots(state: BlockMps) -> list[BondMatrix]:
    """Return what `bond_roots` does, for every bond of a finite state and for its two ends."""
    roots = [unit_matrix(left_dimensions(state.tensors[0]))]
    for tensor in state.tensors:
        roots.append(left_isometries([tensor], roots[-1])[1])
    return roots


def _half_filter(root: BondMatrix, cutoff: float) -> BondMatrix:
    """Return F such that F^+ F, put on a bond, shrinks its Schmidt values. The largest is always left."""
    factors = {charge: svd(matrix)[1:] for charge, matrix in root.items()}
    every = [values for values, _ in factors.values()]
    cutoff = min(cutoff * norm(every), max(values[0] for values in every) / 2)
    return {
        charge: (1 - (cutoff / values[kept, None]) ** 2) ** 0.25 * vectors[kept]
        for charge, (values, vectors) in factors.items()
        if (kept := values > cutoff).any()
    }
