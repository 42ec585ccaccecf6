"""The three-layer network <bra|W|ket>, which every large contraction of the solver is a case of.

W is psi read as an operator from B to A, or the product of two basis operators. Its blocks are

    (left charge, s, t) -> matrix,    right charge = left + upper[s] - lower[t].

An environment is a dictionary (bra charge, ket charge) -> array with axes (bra, ket, W). Costs below are for
bond dimension m in the bra and ket, and chi in W.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.arrays import Array, single_precision
from mps_eh.mps.tensors.blocks import Layout, Tensor, accumulate, negated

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

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the elements."""
        return np.result_type(float, *{block.dtype for block in self.blocks.values()})

    @cached_property
    def by_left_charge(self) -> dict[int, list[tuple[int, int, Array]]]:
        """(s, t, block) for the blocks of each left charge."""
        found = defaultdict(list)
        for (charge, s, t), block in self.blocks.items():
            found[charge].append((s, t, block))
        return dict(found)

    @cached_property
    def in_single_precision(self) -> "MpoTensor":
        """A copy for rough products."""
        dtype = single_precision(self.dtype)
        return replace(self, blocks={key: block.astype(dtype) for key, block in self.blocks.items()})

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
    ends = np.cumsum(list(heights.values())).tolist()
    rows = {t: slice(end - height, end) for (t, height), end in zip(heights.items(), ends)}
    return rows, {
        s: np.concatenate(
            [group[s, t] if (s, t) in group else np.zeros((height, width)) for t, height in heights.items()]
        )
        for s, width in widths.items()
    }


def adjoint(environment: Environment) -> Environment:
    """The environment of <ket|W^+|bra>."""
    return {(b, a): block.transpose(1, 0, 2).conj().copy() for (a, b), block in environment.items()}


class OpenSite:
    """An environment and the next tensor of W, ready to take kets whose blocks have the given shapes.

     .--------- bra leg left open
     |     |
    env--- W ---
     |     |
     '--- ket --
    """

    def __init__(self, environment: Environment, w: FusedTensor, ket: Layout) -> None:
        self.dtype = np.result_type(w.dtype, *{block.dtype for block in environment.values()})
        by_ket = defaultdict(list)
        for (a, b), block in environment.items():
            matrix = block.transpose(2, 0, 1).reshape(-1, block.shape[1])
            by_ket[b].append((a, block.shape[0], np.ascontiguousarray(matrix)))
        products = defaultdict(list)
        for key, (_, width) in ket.shapes.items():
            for a, height, matrix in by_ket[key[0]]:
                rows, _ = w.sectors.get((a - key[2]) % w.modulus, ({}, None))
                if key[1] in rows:
                    products[a, key[2], height, width].append((matrix, key, rows[key[1]]))
        self._plan = []
        for (a, b, height, width), steps in products.items():
            rows, matrices = w.sectors[(a - b) % w.modulus]
            depth = max(where.stop for where in rows.values())
            allocate = np.empty if len(steps) == len(rows) else np.zeros
            outputs = [((a, s, (a + w.upper[s]) % w.modulus), fused) for s, fused in matrices.items()]
            self._plan.append((b, height, width, depth, allocate, steps, outputs))

    def absorb(self, ket: Tensor) -> Iterator[tuple[tuple[int, int, int], int, Array]]:
        """Yield (bra block, right ket charge, matrix [bra, (ket, W)]), in O(d m^2 chi (m + d chi))."""
        dtype = np.result_type(self.dtype, *{block.dtype for block in ket.values()})
        for b, height, width, depth, allocate, steps, outputs in self._plan:
            buffer = allocate((depth, height * width), dtype)
            for matrix, key, rows in steps:
                np.matmul(matrix, ket[key], out=buffer[rows].reshape(-1, width))
            columns = buffer.T
            for key, fused in outputs:
                yield key, b, (columns @ fused).reshape(height, -1)

    def extend(self, bra: Tensor, ket: Tensor) -> Environment:
        """The environment one site further on, in O(d m^2 chi (m + d chi)).

         .--- bra* --
         |     |
        env--- W ----
         |     |
         '--- ket ---
        """
        widths = {key[2]: block.shape[1] for key, block in ket.items()}
        result: Environment = {}
        for key, b, matrix in self.absorb(ket):
            if key in bra:
                accumulate(result, (key[2], b), bra[key].conj().T @ matrix)
        return {key: block.reshape(len(block), widths[key[1]], -1) for key, block in result.items()}


def extend(environment: Environment, bra: Tensor, w: FusedTensor, ket: Tensor) -> Environment:
    """Absorb one site into an environment; see `OpenSite.extend`."""
    return OpenSite(environment, w, Layout.like(ket)).extend(bra, ket)
