"""The three-layer network <bra|W|ket>, which every large contraction of the solver is a case of.

W is psi read as an operator from B to A, or the product of two basis operators. Its blocks are

    (left charge, s, t) -> matrix,    right charge = left + upper[s] - lower[t].

An environment is a dictionary (bra charge, ket charge) -> array with axes (bra, ket, W). Costs below are for
bond dimension m in the bra and ket, and chi in W.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.mps.tensors.blocks import Tensor, accumulate, negated, right_dimensions

Environment = dict[tuple[int, int], Array]


class FusedTensor(NamedTuple):
    """One tensor of W, with its left leg and t joined.

    Attributes:
        sectors: by the charge of those two, the rows that each t takes, and the matrix for each s.
    """

    sectors: dict[int, tuple[dict[int, slice], dict[int, Any]]]
    upper: tuple[int, ...]
    modulus: int
    dtype: np.dtype


@dataclass(frozen=True, eq=False)
class MpoTensor:
    """One tensor of W."""

    blocks: dict[tuple[int, int, int], Array]
    upper: tuple[int, ...]
    lower: tuple[int, ...]
    modulus: int

    def right_charge(self, left: int, s: int, t: int) -> int:
        """The charge to the right of a block."""
        return (left + self.upper[s] - self.lower[t]) % self.modulus

    def joined(self, after: "MpoTensor") -> "MpoTensor":
        """Return this site and the next as one, whose indices are pairs in Kronecker order."""
        blocks = {
            (left, s * len(after.upper) + r, t * len(after.lower) + u): block @ following
            for (left, s, t), block in self.blocks.items()
            for r, u, following in after.by_left_charge.get(self.right_charge(left, s, t), ())
        }
        upper, lower = (
            tuple((a + b) % self.modulus for a in first for b in second)
            for first, second in ((self.upper, after.upper), (self.lower, after.lower))
        )
        return MpoTensor(blocks, upper, lower, self.modulus)

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the elements."""
        return common_type(self.blocks.values())

    @cached_property
    def by_left_charge(self) -> dict[int, list[tuple[int, int, Array]]]:
        """(s, t, block) for the blocks of each left charge."""
        found = defaultdict(list)
        for (charge, s, t), block in self.blocks.items():
            found[charge].append((s, t, block))
        return dict(found)

    @cached_property
    def mirrored(self) -> "MpoTensor":
        """The tensor with its left and right legs exchanged."""
        blocks = {(self.right_charge(*key), *key[1:]): block.T for key, block in self.blocks.items()}
        upper, lower = negated([self.upper, self.lower], self.modulus)
        return MpoTensor(blocks, upper, lower, self.modulus)

    @cached_property
    def adjoint(self) -> "MpoTensor":
        """The tensor of W^+."""
        blocks = {(-q % self.modulus, t, s): block.conj() for (q, s, t), block in self.blocks.items()}
        return MpoTensor(blocks, self.lower, self.upper, self.modulus)

    @cached_property
    def fused(self) -> FusedTensor:
        """The tensor with its left leg and t joined."""
        groups: dict[int, dict[tuple[int, int], Any]] = defaultdict(dict)
        for (q, s, t), block in self.blocks.items():
            groups[(q - self.lower[t]) % self.modulus][s, t] = block
        sectors = {charge: _fuse(group) for charge, group in groups.items()}
        return FusedTensor(sectors, self.upper, self.modulus, self.dtype)


def _fuse(group: dict[tuple[int, int], Any]) -> tuple[dict[int, slice], dict[int, Any]]:
    heights = {t: block.shape[0] for (_, t), block in group.items()}
    widths = {s: block.shape[1] for (s, _), block in group.items()}
    dtype = next(iter(group.values())).dtype
    ends = np.cumsum(list(heights.values())).tolist()
    rows = {t: slice(end - height, end) for (t, height), end in zip(heights.items(), ends)}
    return rows, {
        s: np.concatenate(
            [group[s, t] if (s, t) in group else np.zeros((height, width), dtype) for t, height in heights.items()]
        )
        for s, width in widths.items()
    }


def adjoint(environment: Environment) -> Environment:
    """The environment of <ket|W^+|bra>."""
    return {(b, a): block.transpose(1, 0, 2).conj().copy() for (a, b), block in environment.items()}


def absorb(environment: Environment, w: FusedTensor, ket: Tensor) -> Iterator[tuple[tuple[int, int, int], int, Array]]:
    """Yield (bra block, right ket charge, matrix [bra, (ket, W)]), in O(d m^2 chi (m + d chi)).

     .--------- bra leg left open
     |     |
    env--- W ---
     |     |
     '--- ket --
    """
    dtype = np.result_type(w.dtype, *{block.dtype for block in (*environment.values(), *ket.values())})
    by_ket = defaultdict(list)
    for (a, b), block in environment.items():
        matrix = block.transpose(2, 0, 1).reshape(-1, block.shape[1])
        by_ket[b].append((a, block.shape[0], np.ascontiguousarray(matrix)))

    # The products of the environment and the ket, grouped by the block of the result that they go into.
    products = defaultdict(list)
    for (left, t, right), block in ket.items():
        for a, height, matrix in by_ket[left]:
            rows, _ = w.sectors.get((a - right) % w.modulus, ({}, None))
            if t in rows:
                products[a, right, height, block.shape[1]].append((matrix, block, rows[t]))

    for (a, b, height, width), factors in products.items():
        rows, matrices = w.sectors[(a - b) % w.modulus]
        allocate = np.empty if len(factors) == len(rows) else np.zeros
        buffer = allocate((max(where.stop for where in rows.values()), height * width), dtype)
        for matrix, block, where in factors:
            np.matmul(matrix, block, out=buffer[where].reshape(-1, width))
        for s, fused in matrices.items():
            yield (a, s, (a + w.upper[s]) % w.modulus), b, (buffer.T @ fused).reshape(height, -1)


def extend(environment: Environment, bra: Tensor, w: FusedTensor, ket: Tensor) -> Environment:
    """Return the environment one site further on, in O(d m^2 chi (m + d chi)).

     .--- bra* --
     |     |
    env--- W ----
     |     |
     '--- ket ---
    """
    widths = right_dimensions(ket)
    result: Environment = {}
    for key, b, matrix in absorb(environment, w, ket):
        if key in bra:
            accumulate(result, (key[2], b), bra[key].conj().T @ matrix)
    return {key: block.reshape(len(block), widths[key[1]], -1) for key, block in result.items()}
