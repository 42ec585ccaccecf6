"""The Schmidt values of a state's bonds, and the spectrum of its transfer matrix."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    Layout,
    accumulate,
    left_dimensions,
    right_dimensions,
    split_svd,
    times_left,
    unit_matrix,
)

_DENSE_SIZE = 50  # below it, all eigenvalues of a transfer matrix are found at once
_ACCURACY = 1e-3  # of the second of them


def schmidt_values(state: BlockMps) -> Iterator[Array]:
    """Those of the bond after each site of a finite, right-canonical state."""
    carry = unit_matrix(left_dimensions(state.tensors[0]))
    for tensor in state.tensors:
        _, carry, _ = split_svd(times_left(carry, tensor), state.bond, 0.0)
        yield np.concatenate([np.linalg.norm(matrix, axis=1) for matrix in carry.values()])


def smallest_kept_value(state: BlockMps) -> float:
    """The Schmidt value at which a finite state was truncated, if it was; else zero.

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


def correlation_decay(cell: BlockMps) -> float:
    """exp(-1/xi) for the longest correlation length xi of an infinite state, in any charge sector."""
    from scipy.sparse.linalg import LinearOperator, eigs

    sizes = left_dimensions(cell.tensors[0])
    layout = Layout({(a, b): (m, n) for a, m in sizes.items() for b, n in sizes.items()})

    def apply(vector: Array) -> Array:
        matrix = layout.unpack(vector)
        for tensor in cell.tensors:
            following: dict[tuple[int, int], Array] = {}
            for (a, s, after_a), bra in tensor.items():
                for (b, t, after_b), ket in tensor.items():
                    if s == t and (a, b) in matrix:
                        accumulate(following, (after_a, after_b), bra.conj().T @ matrix[a, b] @ ket)
            matrix = following
        return layout.pack(matrix, vector.dtype)

    dtype = np.result_type(*(block for tensor in cell.tensors for block in tensor.values()))
    if layout.size < _DENSE_SIZE:
        values = np.linalg.eigvals([apply(unit) for unit in np.eye(layout.size, dtype=dtype)])
    else:
        start = np.random.default_rng(0).normal(size=layout.size)
        operator = LinearOperator((layout.size, layout.size), apply, dtype=dtype)
        values = eigs(operator, 2, v0=start, tol=_ACCURACY, return_eigenvectors=False)
    moduli = np.sort(np.abs(values))
    return float(moduli[-2] / moduli[-1]) ** (1 / len(cell.tensors)) if len(moduli) > 1 else 0.0
