"""Block-sparse matrix product states, and their factorisations.

A charge is one integer modulo `modulus` (see `charges.py`). A tensor is a dictionary

    (left charge, physical index, right charge) -> matrix,    right = left + charges[physical index].

Algorithms run from left to right only; `mirrored` turns a state round for the way back. Plain NumPy blocks,
laid out so that every contraction is a matrix product with no transposition, are what makes the sweep fast.

For canonical forms and truncation, see Schollwoeck, Ann. Phys. 326, 96 (2011).
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from mps_eh.common.arrays import TINY, Array

Tensor = dict[tuple[int, int, int], Array]
BondMatrix = dict[int, Array]
Dimensions = dict[int, int]

_SQUARES_RESOLVE = 1e-6  # a singular value whose square, relative to the norm, still has four digits
RANK_CUTOFF = 1e-13  # singular values below this, relative to the norm, are rounding noise


@dataclass(frozen=True, eq=False)
class BlockMps:
    """A finite state, or the unit cell of an infinite one. `charges[n][s]` is that of state s on site n."""

    tensors: list[Tensor]
    charges: list[tuple[int, ...]]
    modulus: int

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(sum(right_dimensions(tensor).values()) for tensor in self.tensors)

    @property
    def charge(self) -> int:
        """The total charge."""
        return (next(iter(self.tensors[-1]))[2] - next(iter(self.tensors[0]))[0]) % self.modulus

    def mirrored(self) -> "BlockMps":
        """The same state, read from right to left."""
        tensors = [mirror(tensor) for tensor in reversed(self.tensors)]
        return BlockMps(tensors, negated(self.charges[::-1], self.modulus), self.modulus)

    def contiguous(self) -> "BlockMps":
        """A copy in a checkpoint's memory order. Single precision would magnify the rounding of any other."""
        return replace(self, tensors=[{key: block.copy() for key, block in tensor.items()} for tensor in self.tensors])

    def flipped(self) -> "BlockMps":
        """The state with every spin reversed, which reverses the order of each site's basis."""
        tensors = []
        shift = 0
        for tensor, charges in zip(self.tensors, self.charges):
            last, before = len(charges) - 1, shift
            shift += charges[0] + charges[last]
            tensors.append({
                ((before - left) % self.modulus, last - s, (shift - right) % self.modulus): block
                for (left, s, right), block in tensor.items()
            })  # fmt: skip
        return replace(self, tensors=tensors)


def negated(charges: Iterable[tuple[int, ...]], modulus: int) -> list[tuple[int, ...]]:
    """The opposite of every charge on every site."""
    return [tuple(-charge % modulus for charge in site) for site in charges]


def mirror(tensor: Tensor) -> Tensor:
    """The tensor with its left and right legs exchanged."""
    return {(right, s, left): block.T for (left, s, right), block in tensor.items()}


def left_dimensions(tensor: Tensor) -> Dimensions:
    """The size of each charge sector of the left leg."""
    return {key[0]: block.shape[0] for key, block in tensor.items()}


def right_dimensions(tensor: Tensor) -> Dimensions:
    """The size of each charge sector of the right leg."""
    return {key[2]: block.shape[1] for key, block in tensor.items()}


def norm(blocks: Iterable[Array]) -> float:
    """The Frobenius norm of all the blocks together."""
    vectors = (block.ravel("K") for block in blocks)  # with no copy of a transposed block
    return math.sqrt(sum(float(np.vdot(vector, vector).real) for vector in vectors))


def accumulate(target: dict, key: object, block: Array) -> None:
    """Add a block to a block-sparse tensor, which may not have it yet."""
    target[key] = target[key] + block if key in target else block


def times_left(matrix: BondMatrix, tensor: Tensor) -> Tensor:
    """Multiply a bond matrix into a tensor's left leg."""
    return {key: matrix[key[0]] @ block for key, block in tensor.items() if key[0] in matrix}


def times_right(tensor: Tensor, matrix: BondMatrix) -> Tensor:
    """Multiply a bond matrix into a tensor's right leg."""
    return {key: block @ matrix[key[2]] for key, block in tensor.items() if key[2] in matrix}


def transfer(matrix: BondMatrix, bra: Tensor, ket: Tensor) -> BondMatrix:
    """Absorb one site into the overlap <bra|ket>, in O(d m^3).

       .---- bra* --
    matrix    |
       '---- ket ---
    """
    result: BondMatrix = {}
    for key, block in ket.items():
        if key in bra and key[0] in matrix:
            accumulate(result, key[2], bra[key].conj().T @ (matrix[key[0]] @ block))
    return result


def transfer_through(matrix: BondMatrix, bras: Sequence[Tensor], kets: Sequence[Tensor]) -> BondMatrix:
    """Absorb several sites into the overlap <bra|ket>."""
    for bra, ket in zip(bras, kets):
        matrix = transfer(matrix, bra, ket)
    return matrix


def unit_matrix(dimensions: Dimensions) -> BondMatrix:
    """The identity on a bond."""
    return {charge: np.eye(size) for charge, size in dimensions.items()}


def overlap(bra: BlockMps, ket: BlockMps) -> complex:
    """<bra|ket> of two finite states."""
    matrix = transfer_through(unit_matrix(left_dimensions(ket.tensors[0])), bra.tensors, ket.tensors)
    return complex(sum(block.sum() for block in matrix.values()))


class Stack:
    """A tensor as one matrix for each right charge, with the left and physical legs joined as its rows."""

    def __init__(self, tensor: Tensor, dtype: np.dtype | None = None) -> None:
        self._rows: dict[int, list[tuple[tuple[int, int, int], int]]] = defaultdict(list)
        for key, block in tensor.items():
            self._rows[key[2]].append((key, len(block)))
        self.matrices = {q: np.concatenate([tensor[k] for k, _ in rows], dtype=dtype) for q, rows in self._rows.items()}

    def unstack(self, matrices: BondMatrix) -> Tensor:
        """The tensor of other matrices that have the same rows."""
        tensor = {}
        for charge, matrix in matrices.items():
            start = 0
            for key, size in self._rows[charge]:
                tensor[key] = np.ascontiguousarray(matrix[start : start + size])
                start += size
        return tensor


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower LAPACK driver where the fast one fails to converge."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _svd_by_squares(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD of a wide matrix from the eigenvectors of M M^+. It is much faster, and loses half the digits."""
    if len(matrix) > matrix.shape[1]:
        return svd(matrix)
    left = np.linalg.eigh(matrix @ matrix.conj().T)[1][:, ::-1]
    right = left.conj().T @ matrix
    values = np.linalg.norm(right, axis=1)
    return left, values, right / (values[:, None] + TINY)


def keep_largest(values: BondMatrix, count: int, floor: float) -> Dimensions:
    """How many of each sector's values are above `floor` and among the `count` largest of all."""
    sectors = [charge for charge, sector in values.items() for _ in sector]
    joined = np.concatenate([np.zeros(0), *values.values()])
    kept: Dimensions = defaultdict(int)
    for index in np.argsort(-joined, kind="stable")[: min(count, int(np.sum(joined > floor)))]:
        kept[sectors[index]] += 1
    return dict(kept)


def split_qr(tensor: Tensor) -> tuple[Tensor, BondMatrix]:
    """Split a tensor exactly, as isometry . remainder."""
    stack = Stack(tensor)
    factors = {charge: np.linalg.qr(matrix) for charge, matrix in stack.matrices.items()}
    return stack.unstack({c: q for c, (q, _) in factors.items()}), {c: r for c, (_, r) in factors.items()}


def left_isometries(tensors: Sequence[Tensor], carry: BondMatrix) -> tuple[list[Tensor], BondMatrix]:
    """Solve carry . tensors = isometries . remainder exactly, by one QR decomposition for each site."""
    isometries = []
    for tensor in tensors:
        isometry, carry = split_qr(times_left(carry, tensor))
        isometries.append(isometry)
    return isometries, carry


def split_svd(tensor: Tensor, bond: int, cutoff: float = RANK_CUTOFF) -> tuple[Tensor, BondMatrix, float]:
    """Split a tensor as isometry . remainder with at most `bond` states between. Also return the discarded weight.

    The remainder is normalised, and its rows are orthogonal.
    """
    stack = Stack(tensor)
    decompose = _svd_by_squares if cutoff > _SQUARES_RESOLVE else svd
    factors = {charge: decompose(matrix) for charge, matrix in stack.matrices.items()}
    values = {charge: s for charge, (_, s, _) in factors.items()}
    total = norm(values.values())
    kept = keep_largest(values, bond, cutoff * total)
    lost = norm(s[kept.get(charge, 0) :] for charge, s in values.items())
    size = np.sqrt(total**2 - lost**2)
    isometry = stack.unstack({q: factors[q][0][:, :k] for q, k in kept.items()})
    remainder = {q: values[q][:k, None] / size * factors[q][2][:k] for q, k in kept.items()}
    return isometry, remainder, (lost / total) ** 2


def truncated(state: BlockMps, bond: int | None, cutoff: float = RANK_CUTOFF) -> tuple[BlockMps, float]:
    """The normalised state as left isometries, and the weight lost. To be cut, it must be right-canonical.

    Raises:
        ZeroDivisionError: if the state is zero.
    """
    tensors, lost = [], 0.0
    carry = unit_matrix(left_dimensions(state.tensors[0]))
    for tensor in state.tensors:
        tensor = times_left(carry, tensor)
        factor = 1 / norm(tensor.values())
        if bond is None:
            isometry, carry = split_qr(tensor)
            carry = {charge: factor * matrix for charge, matrix in carry.items()}
        else:
            isometry, carry, dropped = split_svd(tensor, bond, cutoff)
            lost += dropped
        tensors.append(isometry)
    tensors[-1] = times_right(tensors[-1], carry)
    return replace(state, tensors=tensors), lost


def left_canonical(state: BlockMps) -> BlockMps:
    """The normalised state as left isometries."""
    return truncated(state, None)[0]


def right_canonical(state: BlockMps, bond: int | None = None, cutoff: float = RANK_CUTOFF) -> BlockMps:
    """The normalised state as right isometries, truncated to `bond` if that is given."""
    if bond is not None:
        state = left_canonical(state)
    return truncated(state.mirrored(), bond, cutoff)[0].mirrored()


def superpose(states: Sequence[BlockMps], amplitudes: Sequence[complex]) -> BlockMps:
    """The sum of finite states of one charge, whose bond dimensions add."""
    tensors = []
    last = len(states[0].tensors) - 1
    for site in range(last + 1):
        parts = [state.tensors[site] for state in states]
        if site == 0:
            parts = [{key: a * block for key, block in part.items()} for part, a in zip(parts, amplitudes)]
        rows = [_bond_dimensions(state, site) for state in states]
        columns = [_bond_dimensions(state, site + 1) for state in states]
        dtype = np.result_type(*(block for part in parts for block in part.values()))
        tensor: Tensor = {}
        for k, part in enumerate(parts):
            for key, block in part.items():
                top, height = _place(rows, k, key[0]) if site > 0 else (0, 1)
                left, width = _place(columns, k, key[2]) if site < last else (0, 1)
                joined = tensor.setdefault(key, np.zeros((height, width), dtype))
                joined[top : top + block.shape[0], left : left + block.shape[1]] += block
        tensors.append(tensor)
    return replace(states[0], tensors=tensors)


def _bond_dimensions(state: BlockMps, bond: int) -> Dimensions:
    before = right_dimensions(state.tensors[bond - 1]) if bond else {}
    return before | (left_dimensions(state.tensors[bond]) if bond < len(state.tensors) else {})


def _place(dimensions: list[Dimensions], index: int, charge: int) -> tuple[int, int]:
    sizes = [sectors.get(charge, 0) for sectors in dimensions]
    return sum(sizes[:index]), sum(sizes)


def product_state(
    configuration: Sequence[int], charges: list[tuple[int, ...]], modulus: int, left: int = 0
) -> BlockMps:
    """The state with site n in its basis state `configuration[n]`. `left` labels its first bond."""
    tensors = []
    for s, site in zip(configuration, charges):
        right = (left + site[s]) % modulus
        tensors.append({(left, s, right): np.ones((1, 1))})
        left = right
    return BlockMps(tensors, charges, modulus)


def without_empty_sites(state: BlockMps) -> BlockMps:
    """The same state on the sites of dimension above 1 alone."""
    tensors: list[Tensor] = []
    carry = unit_matrix(left_dimensions(state.tensors[0]))
    for tensor, charges in zip(state.tensors, state.charges):
        tensor = times_left(carry, tensor) if carry else tensor
        if len(charges) > 1:
            tensors.append(tensor)
            carry = {}
        else:
            carry = {key[0]: block for key, block in tensor.items()}
    if carry:
        tensors[-1] = times_right(tensors[-1], carry)
    return BlockMps(tensors, [charges for charges in state.charges if len(charges) > 1], state.modulus)


class Layout:
    """Where each block of a tensor lies in one flat vector, for Krylov solvers."""

    def __init__(self, shapes: dict) -> None:
        self.shapes = shapes
        self.size = 0
        self._slices = {}
        for key, shape in shapes.items():
            count = math.prod(shape)
            self._slices[key] = slice(self.size, self.size + count)
            self.size += count

    @classmethod
    def like(cls, blocks: dict) -> "Layout":
        """The layout of the given blocks."""
        return cls({key: block.shape for key, block in blocks.items()})

    def pack(self, blocks: dict, dtype: type | np.dtype = float) -> Array:
        """The flat vector, with zeros for missing blocks."""
        vector = np.zeros(self.size, np.result_type(dtype, *{block.dtype for block in blocks.values()}))
        for key, block in blocks.items():
            if key in self._slices:
                vector[self._slices[key]] = block.ravel()
        return vector

    def unpack(self, vector: Array) -> dict:
        """The blocks, as views of the vector."""
        return {key: vector[where].reshape(self.shapes[key]) for key, where in self._slices.items()}
