"""The Schmidt decompositions of an infinite state, whose cell is right-canonical, and its truncation."""

from dataclasses import replace

import numpy as np

from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Tensor,
    keep_largest,
    left_dimensions,
    left_isometries,
    norm,
    svd,
    times_left,
    times_right,
    transfer,
    unit_matrix,
)
from mps_eh.mps.tensors.fixed_points import left_fixed_point

_SETTLING_SITES = 60  # over which the small Schmidt values follow from the large ones
_MAX_CELLS, _SETTLED = 2000, 1e-11  # of the iteration for the canonical form
_GRAM_CELLS, _GRAM_ACCURACY = 12, 1e-7  # Gram matrices only choose what to keep, so they need not converge fully
_GRAM_FLOOR = 1e-15  # relative eigenvalues below it are rounding


def bond_roots(cell: BlockMps) -> list[BondMatrix]:
    """For the bond before each site, C with psi = sum C[x, a] |x>|a> and orthonormal |x>.

    Its singular values are the Schmidt values. A density matrix would lose those below 1e-8, so QR steps go on from it.
    """
    root = {}
    for charge, density in left_fixed_point(cell).items():
        values, vectors = np.linalg.eigh(density)
        root[charge] = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.conj().T
    roots = [left_isometries(cell.tensors * (_SETTLING_SITES // len(cell.tensors) + 1), root)[1]]
    for tensor in cell.tensors[:-1]:
        roots.append(left_isometries([tensor], roots[-1])[1])
    return [{charge: matrix / norm(root.values()) for charge, matrix in root.items()} for root in roots]


def last_schmidt_value(cell: BlockMps) -> float:
    """The largest, over the bonds, of their smallest Schmidt values."""
    return max(min(float(svd(matrix)[1][-1]) for matrix in root.values()) for root in bond_roots(cell))


def truncated_cell(cell: BlockMps, cutoff: float) -> BlockMps:
    """The state without the Schmidt values below `cutoff`."""
    frames = []
    for root in bond_roots(cell):
        factors = {charge: svd(matrix) for charge, matrix in root.items()}
        floor = min(cutoff, max(values[0] for _, values, _ in factors.values()))
        frames.append({q: rows[values >= floor] for q, (_, values, rows) in factors.items() if values[0] >= floor})
    tensors = [
        times_right(times_left(before, tensor), {charge: rows.conj().T for charge, rows in after.items()})
        for tensor, before, after in zip(cell.tensors, frames, frames[1:] + frames[:1])
    ]
    return right_canonical_cell(replace(cell, tensors=tensors))


def right_canonical_cell(cell: BlockMps) -> BlockMps:
    """By QR steps round the cell, until the remainder repeats itself."""
    mirrored = cell.mirrored()
    carry = unit_matrix(left_dimensions(mirrored.tensors[0]))
    for _ in range(_MAX_CELLS):
        before, (tensors, carry) = carry, left_isometries(mirrored.tensors, carry)
        size = norm(carry.values())
        signs = {charge: np.where(np.diag(matrix).real < 0, -1.0, 1.0) for charge, matrix in carry.items()}
        carry = {charge: signs[charge][:, None] * matrix / size for charge, matrix in carry.items()}
        tensors[-1] = times_right(tensors[-1], {charge: np.diag(sign) for charge, sign in signs.items()})
        alike = {q: m.shape for q, m in carry.items()} == {q: m.shape for q, m in before.items()}
        if alike and norm(carry[charge] - before[charge] for charge in carry) < _SETTLED:
            break
    return replace(mirrored, tensors=tensors).mirrored()


def compressed_cell(cell: BlockMps, guess: BondMatrix, cutoff: float, bond: int) -> tuple[BlockMps, BondMatrix, float]:
    """A nearly left-canonical state, truncated by its Gram matrices. That is cheap, and loses values below 1e-7.

    Returns a nearly right-canonical one, the Schmidt values of its first bond, of which `guess` are rough ones, and
    the weight lost.
    """
    sizes = left_dimensions(cell.tensors[0])
    lefts = _gram_roots(cell.tensors, unit_matrix(sizes))
    rights = _gram_roots(cell.mirrored().tensors, {charge: np.diag(guess[charge] ** 2) for charge in sizes})
    inward, outward, schmidt, lost = [], [], [], 0.0
    for n, left in enumerate(lefts):
        right = rights[-n]
        factors = {charge: svd(left[charge] @ right[charge].T) for charge in left if charge in right}
        values = {charge: singular for charge, (_, singular, _) in factors.items()}
        total = norm(values.values())
        kept = keep_largest(values, bond, cutoff * total)
        inward.append({q: (factors[q][0][:, :k] / values[q][:k]).conj().T @ left[q] for q, k in kept.items()})
        outward.append({q: (factors[q][2][:k].conj() @ right[q]).T for q, k in kept.items()})
        schmidt.append({q: values[q][:k] / total for q, k in kept.items()})
        lost += (norm(sector[kept.get(q, 0) :] for q, sector in values.items()) / total) ** 2
    tensors = []
    for tensor, before, after in zip(cell.tensors, inward, outward[1:] + outward[:1]):
        short = times_right(times_left(before, tensor), after)
        factor = sum(map(len, before.values())) ** 0.5 / norm(short.values())
        tensors.append({key: factor * block for key, block in short.items()})
    return replace(cell, tensors=tensors), schmidt[0], lost


def _gram_roots(tensors: list[Tensor], gram: BondMatrix) -> list[BondMatrix]:
    """For the bond before each tensor, X with X^+ X the Gram matrix of the half-infinite states behind it."""
    for _ in range(_GRAM_CELLS):
        grams = []
        for tensor in tensors:
            grams.append(gram)
            gram = transfer(gram, tensor, tensor)
            size = norm(gram.values())
            gram = {charge: matrix / size for charge, matrix in gram.items()}
        if norm(matrix - grams[0].get(charge, 0) for charge, matrix in gram.items()) < _GRAM_ACCURACY:
            break
    roots = []
    for gram in grams:
        factors = {charge: np.linalg.eigh(matrix) for charge, matrix in gram.items()}
        floor = _GRAM_FLOOR * max(values[-1] for values, _ in factors.values())
        roots.append({
            charge: (vectors[:, values > floor] * np.sqrt(values[values > floor])).conj().T
            for charge, (values, vectors) in factors.items()
            if values[-1] > floor
        })  # fmt: skip
    return roots
