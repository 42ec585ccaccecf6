"""The three-layer transfer matrix of a unit cell, laid out once for the many products of an Arnoldi iteration.

    .--- bra* -- bra* --
    |     |       |
    x --- W ----- W ----
    |     |       |
    '--- ket --- ket ---

A block of x has the axes (bra, W, ket). Each matrix product contracts the first axis and appends the new one, so after
three of them the order is restored with no transposition. All write into buffers that are allocated once.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.mps.tensors.blocks import Layout, Tensor, right_dimensions
from mps_eh.mps.tensors.network import Environment, MpoTensor

Product = tuple[Array, Array, Array]  # two matrices, and the buffer that takes their product
Inputs = dict[tuple[int, int], list[tuple[int, Array]]]  # (new bra charge, old ket charge) -> [(t, rows to be filled)]


class CellTransfer:
    """A list of matrix products that takes O(d m^2 chi (m + d chi)) for each site, in single precision if `rough`."""

    def __init__(self, psi: Sequence[MpoTensor], bras: Sequence[Tensor], kets: Sequence[Tensor], rough: bool) -> None:
        blocks = [block for tensor in (*bras, *kets, *(w.blocks for w in psi)) for block in tensor.values()]
        self._double, self.dtype = common_type(blocks), common_type(blocks, rough)
        self._layouts = [environment_layout(w, bras[n - 1], kets[n - 1]) for n, w in enumerate(psi)]
        self._layouts.append(self._layouts[0])
        self._vectors = [np.zeros(layout.size, self.dtype) for layout in self._layouts]
        self._products: list[Product] = []
        for n, (w, bra, ket) in enumerate(zip(psi, bras, kets)):
            before, after = (self._layouts[k].unpack(self._vectors[k]) for k in (n, n + 1))
            ket_products, ket_inputs = self._plan_ket(ket, after)
            self._products += self._plan_bra_and_w(bra, w, before, ket_inputs) + ket_products

    def pack(self, environment: Environment) -> Array:
        """Return the flat vector of an environment before the first site."""
        blocks = {key: block.transpose(0, 2, 1) for key, block in environment.items()}
        return self._layouts[0].pack(blocks, self._double).astype(self.dtype)

    def apply(self, vector: Array) -> Array:
        """Return the vector one cell further on."""
        self._vectors[0][:] = vector
        for first, second, product in self._products:
            first.dot(second, product)
        return self._vectors[-1].copy()

    def environments(self, vector: Array) -> list[Environment]:
        """Return the environments before each site and after the last, from the vector before the first."""
        self.apply(vector)
        return [
            {key: block.transpose(0, 2, 1) for key, block in layout.unpack(found.astype(self._double)).items()}
            for layout, found in zip(self._layouts, self._vectors)
        ]

    def _plan_ket(self, ket: Tensor, after: Environment) -> tuple[list[Product], Inputs]:
        """Plan the last product for each block of `after`, which starts from a matrix [(t, ket), (bra, W)]."""
        products: list[Product] = []
        inputs: Inputs = {}
        for (top, bottom), result in after.items():
            if keys := [key for key in ket if key[2] == bottom]:
                stacked = np.concatenate([ket[key] for key in keys], dtype=self.dtype)
                buffer = np.zeros((len(stacked), result[..., 0].size), self.dtype)
                products.append((buffer.T, stacked, result.reshape(-1, result.shape[2])))
                for (left, t, _), rows in zip(keys, _row_blocks(buffer, [len(ket[key]) for key in keys])):
                    inputs.setdefault((top, left), []).append((t, rows.reshape(-1, result.shape[1])))
        return products, inputs

    def _plan_bra_and_w(self, bra: Tensor, w: MpoTensor, before: Environment, ket_inputs: Inputs) -> list[Product]:
        """Plan the products that absorb the bra and then W into `before`, and so fill `ket_inputs`."""
        bras = {key: np.ascontiguousarray(block.conj(), self.dtype) for key, block in bra.items()}
        largest = max(block[0].size for block in before.values()) * max(block.shape[1] for block in bra.values())
        scratch = np.empty(len(w.upper) * largest, self.dtype)
        products: list[Product] = []
        for (top, b), outputs in ket_inputs.items():
            if keys := [key for key in bras if key[2] == top and (key[0], b) in before]:
                sources = [before[key[0], b] for key in keys]
                depths, columns = [source.shape[1] for source in sources], bras[keys[0]].shape[1]
                buffer = scratch[: sum(depths) * sources[0].shape[2] * columns].reshape(sum(depths), -1)
                for key, source, rows in zip(keys, sources, _row_blocks(buffer, depths)):
                    products.append((source.reshape(len(source), -1).T, bras[key], rows.reshape(-1, columns)))
                for t, rows in outputs:
                    parts = [
                        w.blocks.get(((a - b) % w.modulus, s, t), np.zeros((depth, rows.shape[1])))
                        for (a, s, _), depth in zip(keys, depths)
                    ]
                    products.append((buffer.T, np.concatenate(parts, dtype=self.dtype), rows))
        return products


def _row_blocks(matrix: Array, heights: list[int]) -> list[Array]:
    """Return views of consecutive rows of a matrix."""
    return [matrix[end - height : end] for height, end in zip(heights, accumulate(heights))]


def environment_layout(w: MpoTensor, bra: Tensor, ket: Tensor) -> Layout:
    """Return the blocks (bra, W, ket) that the charges allow after a bra and a ket, and before the next tensor of W."""
    widths = {key[0]: len(block) for key, block in w.blocks.items()}
    sectors = [(a, m, b, n) for a, m in right_dimensions(bra).items() for b, n in right_dimensions(ket).items()]
    return Layout({(a, b): (m, widths[q], n) for a, m, b, n in sectors if (q := (a - b) % w.modulus) in widths})
