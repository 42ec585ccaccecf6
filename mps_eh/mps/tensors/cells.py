"""The canonical form of an infinite state, and its truncation.

Everything is done by QR decompositions round the unit cell, as in Vanderstraeten, Haegeman and Verstraete, SciPost
Phys. Lect. Notes 7 (2019). They keep Schmidt values down to rounding, where a density matrix loses those below 1e-8.
TeNPy's `canonical_form_infinite2` is the same algorithm, but it does not end on a sum of two phases.
"""

import math
from dataclasses import replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Layout,
    Tensor,
    keep_largest,
    left_dimensions,
    left_isometries,
    norm,
    svd,
    times_left,
    times_right,
    transfer_through,
    unit_matrix,
)
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.mps.tensors.krylov import dominant_eigenvector
from mps_eh.mps.tensors.spectra import is_superposition

_QR_SITES = 60  # QR steps go on for about this many sites: enough where correlations die out within a few sites
_ACCURACY = 1e-11  # of the canonical form
_MAX_RESTARTS, _ARNOLDI_STEPS = 100, 40  # where correlations reach further


def right_canonical_cell(cell: BlockMps) -> BlockMps:
    """Return the same state as right isometries.

    A sum of phases has no unique canonical form. It is returned with all its phases, for the caller to flag.

    Raises:
        InputError: if the iteration does not converge for any other state.
    """
    mirrored = cell.mirrored()
    return replace(mirrored, tensors=left_canonical_cell(mirrored)[0]).mirrored()


def left_canonical_cell(cell: BlockMps) -> tuple[list[Tensor], BondMatrix]:
    """Solve gauge . cell = isometries . gauge, for left isometries and a gauge matrix of norm 1."""
    gauge = unit_matrix(left_dimensions(cell.tensors[0]))
    for restart in range(_MAX_RESTARTS):
        isometries, gauge, mismatch = qr_iteration(cell.tensors, gauge, _ACCURACY)
        if mismatch < _ACCURACY or (restart == 0 and is_superposition(replace(cell, tensors=isometries).mirrored())):
            return isometries, gauge
        gauge = _extrapolated(gauge, isometries, cell.tensors)
    raise InputError(
        f"The infinite state has no canonical form: it is still off by {mismatch:.0e}, as its correlations hardly "
        "decay. Use a smaller bond dimension, a unit cell that holds its pattern, or a finite length."
    )


def qr_iteration(tensors: list[Tensor], gauge: BondMatrix, accuracy: float) -> tuple[list[Tensor], BondMatrix, float]:
    """Solve gauge . tensors = isometries . gauge for left isometries, from a guess of the gauge matrix.

    Returns the isometries, the gauge matrix of norm 1, and by how much the last round changed it. That mismatch is
    the error of the isometries' state, and it is above `accuracy` if the iteration ran out.
    """
    for _ in range(_QR_SITES // len(tensors) + 2):
        before = gauge
        isometries, remainder = left_isometries(tensors, before)
        # A positive diagonal makes the QR decomposition unique.
        signs = {q: np.diag(np.where(np.diag(matrix).real < 0, -1.0, 1.0)) for q, matrix in remainder.items()}
        isometries[-1] = times_right(isometries[-1], signs)
        gauge = _normalised({q: signs[q] @ matrix for q, matrix in remainder.items()})
        same_shapes = Layout.like(gauge).shapes == Layout.like(before).shapes
        mismatch = norm(gauge[q] - before[q] for q in gauge) if same_shapes else math.inf
        if mismatch < accuracy:
            break
    return isometries, gauge, mismatch


def _extrapolated(gauge: BondMatrix, isometries: list[Tensor], tensors: list[Tensor]) -> BondMatrix:
    """Return a better gauge matrix: the dominant eigenvector of the transfer matrix <isometries|tensors>."""
    layout = Layout.like(gauge)

    def apply(vector: Array) -> Array:
        return layout.pack(transfer_through(layout.unpack(vector), isometries, tensors))

    return layout.unpack(dominant_eigenvector(apply, layout.pack(gauge), _ARNOLDI_STEPS, _ACCURACY / 10))


def bond_roots(cell: BlockMps, guess: BondMatrix | None = None, accuracy: float = 0.0) -> list[BondMatrix]:
    """Return, for the bond before each site of a right-canonical cell, C in psi = sum C[x, a] |x>|a>.

    The |x> are orthonormal, so the singular values of C are the Schmidt values. Without a `guess` of the first C, it
    starts as the root of the density matrix. That gives each squared value to about 1e-11, and a fixed number of QR
    steps then derive the small values from the large ones.
    """
    if guess is None:
        guess = {}
        for charge, density in left_fixed_point(cell).items():
            values, vectors = np.linalg.eigh(density)
            guess[charge] = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.conj().T
    roots = [qr_iteration(cell.tensors, guess, accuracy)[1]]
    for tensor in cell.tensors[:-1]:
        roots.append(_normalised(left_isometries([tensor], roots[-1])[1]))
    return roots


def last_schmidt_value(cell: BlockMps) -> float:
    """Return the largest, over the bonds, of their smallest Schmidt values."""
    return max(min(float(svd(matrix)[1][-1]) for matrix in root.values()) for root in bond_roots(cell))


def cut_bonds(
    cell: BlockMps, roots: list[BondMatrix], cutoff: float, bond: int
) -> tuple[BlockMps, list[BondMatrix], float]:
    """Project each bond of a right-canonical cell on at most `bond` Schmidt vectors, with values above `cutoff`.

    Returns the cell, which is right-canonical but for what it lost, the Schmidt values before each site, and the
    weight lost. `roots` are those of `bond_roots`.
    """
    projectors, schmidt_values, lost = [], [], 0.0
    for root in roots:
        factors = {charge: svd(matrix) for charge, matrix in root.items()}
        values = {charge: singular for charge, (_, singular, _) in factors.items()}
        kept = keep_largest(values, bond, cutoff) or keep_largest(values, 1, 0.0)
        projectors.append({charge: factors[charge][2][:count] for charge, count in kept.items()})
        schmidt_values.append({charge: values[charge][:count] for charge, count in kept.items()})
        lost += norm(sector[kept.get(charge, 0) :] for charge, sector in values.items()) ** 2
    tensors = [
        times_right(times_left(before, tensor), {charge: rows.conj().T for charge, rows in after.items()})
        for tensor, before, after in zip(cell.tensors, projectors, projectors[1:] + projectors[:1])
    ]
    return replace(cell, tensors=tensors), schmidt_values, lost


def truncated_cell(cell: BlockMps, cutoff: float) -> BlockMps:
    """Return a right-canonical cell without its Schmidt values below `cutoff`, right-canonical again."""
    return right_canonical_cell(cut_bonds(cell, bond_roots(cell), cutoff, cell.bond)[0])


def _normalised(matrix: BondMatrix) -> BondMatrix:
    size = norm(matrix.values())
    return {charge: block / size for charge, block in matrix.items()}
