"""The Schmidt values of a state's bonds, and the spectrum of its transfer matrix."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    Layout,
    left_dimensions,
    right_dimensions,
    split_svd,
    times_left,
    unit_matrix,
)
from mps_eh.mps.tensors.fixed_points import carry_through, left_fixed_point
from mps_eh.mps.tensors.krylov import spectral_radius

_ACCURACY = 1e-3  # of the transfer matrix's second eigenvalue
_NEAR_ONE, _FINE_ACCURACY = 0.95, 1e-8  # an eigenvalue above the first is found again, to the second
_LONGEST_CORRELATION = 1e5  # sites: no single phase reaches this correlation length at a finite bond dimension


def schmidt_values(state: BlockMps) -> Iterator[Array]:
    """Yield the Schmidt values of the bond after each site of a finite, right-canonical state."""
    carry = unit_matrix(left_dimensions(state.tensors[0]))
    for tensor in state.tensors:
        _, carry, _ = split_svd(times_left(carry, tensor), state.bond, 0.0)
        yield np.concatenate([np.linalg.norm(matrix, axis=1) for matrix in carry.values()])


def smallest_kept_value(state: BlockMps) -> float:
    """Return the Schmidt value at which a finite state was truncated, or zero if it was not.

    It is the largest of the last values of the bonds that have room for more.
    """
    found = 0.0
    for n, values in zip(range(len(state.tensors) - 1), schmidt_values(state)):
        from_left: Counter[int] = Counter()
        from_right: Counter[int] = Counter()
        for charge, size in left_dimensions(state.tensors[n]).items():
            for step in state.charges[n]:
                from_left[(charge + step) % state.modulus] += size
        for charge, size in right_dimensions(state.tensors[n + 1]).items():
            for step in state.charges[n + 1]:
                from_right[(charge - step) % state.modulus] += size
        if len(values) < (from_left & from_right).total():
            found = max(found, float(values.min()))
    return found


def is_superposition(cell: BlockMps) -> bool:
    """Whether an infinite state is a sum of phases: its transfer matrix then has two eigenvalues of modulus 1."""
    return fine_correlation_decay(cell) > 1 - 1 / _LONGEST_CORRELATION


def fine_correlation_decay(cell: BlockMps) -> float:
    """Return `correlation_decay`, accurately enough to give even a long correlation length."""
    decay = correlation_decay(cell)
    return decay if decay < _NEAR_ONE else correlation_decay(cell, _FINE_ACCURACY)


def correlation_decay(cell: BlockMps, accuracy: float = _ACCURACY) -> float:
    """Return exp(-1/xi) for the longest correlation length xi of a right-canonical cell, in any charge sector."""
    sizes = left_dimensions(cell.tensors[0])
    layout = Layout({(a, b): (m, n) for a, m in sizes.items() for b, n in sizes.items()})

    # The leading pair is known, and is taken out: Arnoldi iteration would not see a second eigenvalue equal to it.
    left = layout.pack({(q, q): matrix for q, matrix in left_fixed_point(cell).items()})
    trace = layout.pack({(q, q): np.eye(size) for q, size in sizes.items()})

    def deflated(vector: Array) -> Array:
        return layout.pack(carry_through(cell, layout.unpack(vector)), vector.dtype) - (trace @ vector) * left

    dtype = common_type(block for tensor in cell.tensors for block in tensor.values())
    start = np.random.default_rng(0).normal(size=layout.size).astype(dtype)
    return min(1.0, spectral_radius(deflated, start, accuracy)) ** (1 / len(cell.tensors))
