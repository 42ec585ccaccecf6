"""What the transfer matrix of an infinite state leaves unchanged, and sums over all its powers."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Layout,
    accumulate,
    left_dimensions,
    transfer_through,
    unit_matrix,
)
from mps_eh.mps.tensors.network import Environment

_SOLVE_ACCURACY, _SOLVE_ITERATIONS = 1e-11, 200


def left_fixed_point(cell: BlockMps) -> BondMatrix:
    """The density matrix, of trace 1, that a right-canonical cell leaves unchanged."""
    identity = unit_matrix(left_dimensions(cell.tensors[0]))
    layout = Layout.like(identity)
    trace = layout.pack(identity, next(iter(cell.tensors[0].values())).dtype)

    def operator(vector: Array) -> Array:
        matrix = transfer_through(layout.unpack(vector), cell.tensors, cell.tensors)
        return vector - layout.pack(matrix) + (trace @ vector) / (trace @ trace) * trace

    return layout.unpack(_solve(operator, trace / (trace @ trace)))


def geometric_sum(
    cell: BlockMps, ends: tuple[BondMatrix, BondMatrix], before: Environment, after: Environment
) -> Environment:
    """The limit of x -> T x + y, given two successive values, where T is the cell's transfer matrix.

    `ends` are the fixed points of T on this side and on the far one. What grows along the first is left out.
    """
    near, far = ends
    before, after = ({key: block.transpose(2, 0, 1) for key, block in x.items()} for x in (before, after))
    layout = Layout.like(after)

    def carried(matrices: dict) -> Array:
        shares = sum(np.tensordot(matrices[q, q], far[q]) for q in far if (q, q) in matrices)
        steady = {(q, q): np.multiply.outer(shares, near[q]) for q in near if (q, q) in matrices}
        return layout.pack(carry_through(cell, matrices)) - layout.pack(steady)

    inflow = layout.pack(after) - carried(before)
    total = layout.unpack(_solve(lambda vector: vector - carried(layout.unpack(vector)), inflow))
    return {key: block.transpose(1, 2, 0) for key, block in total.items()}


def carry_through(cell: BlockMps, matrices: dict[tuple[int, int], Array]) -> dict[tuple[int, int], Array]:
    """The cell's transfer matrix on blocks [..., bra, ket] between any two charges, in O(d m^3) for each."""
    for tensor, charges in zip(cell.tensors, cell.charges):
        following: dict[tuple[int, int], Array] = {}
        for (a, b), block in matrices.items():
            for s, step in enumerate(charges):
                ends = (a + step) % cell.modulus, (b + step) % cell.modulus
                bra, ket = tensor.get((a, s, ends[0])), tensor.get((b, s, ends[1]))
                if bra is not None and ket is not None:
                    accumulate(following, ends, bra.conj().T @ (block @ ket))
        matrices = following
    return matrices


def _solve(operator: Callable[[Array], Array], target: Array) -> Array:
    linear = LinearOperator((len(target), len(target)), operator, dtype=target.dtype)
    solution, failed = gcrotmk(linear, target, rtol=_SOLVE_ACCURACY, atol=0.0, maxiter=_SOLVE_ITERATIONS)
    if failed:
        raise InputError(
            "The infinite entanglement ground state has no decaying correlations, so G for each site is "
            "not defined. Use a finite length."
        )
    return solution
