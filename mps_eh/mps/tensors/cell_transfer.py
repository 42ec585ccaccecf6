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

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.mps.tensors.blocks import Layout, Tensor, right_dimensions
from mps_eh.mps.tensors.network import Environment, MpoTensor


class CellTransfer:
    """It takes O(d m^2 chi (m + d chi)) for each site, in single precision if `rough`."""

    def __init__(self, psi: Sequence[MpoTensor], bras: Sequence[Tensor], kets: Sequence[Tensor], rough: bool) -> None:
        blocks = [block for tensor in (*bras, *kets, *(w.blocks for w in psi)) for block in tensor.values()]
        self._double, self.dtype = common_type(blocks), common_type(blocks, rough)
        self._layouts = [environment_layout(w, bras[n - 1], kets[n - 1]) for n, w in enumerate(psi)]
        self._layouts.append(self._layouts[0])
        self._vectors = [np.zeros(layout.size, self.dtype) for layout in self._layouts]
        self._products: list[tuple[Array, Array, Array]] = []
        for n, layers in enumerate(zip(psi, bras, kets)):
            self._plan(*layers, *(self._layouts[k].unpack(self._vectors[k]) for k in (n, n + 1)))

    def pack(self, environment: Environment) -> Array:
        """The flat vector of an environment before the first site."""
        blocks = {key: block.transpose(0, 2, 1) for key, block in environment.items()}
        return self._layouts[0].pack(blocks, self._double).astype(self.dtype)

    def apply(self, vector: Array) -> Array:
        """The vector one cell further on."""
        self._vectors[0][:] = vector
        for first, second, product in self._products:
            first.dot(second, product)
        return self._vectors[-1].copy()

    def environments(self, vector: Array) -> list[Environment]:
        """The environments before each site and after the last, from the vector before the first."""
        self.apply(vector)
        return [
            {key: block.transpose(0, 2, 1) for key, block in layout.unpack(found.astype(self._double)).items()}
            for layout, found in zip(self._layouts, self._vectors)
        ]

    def _plan(self, w: MpoTensor, bra: Tensor, ket: Tensor, before: Environment, after: Environment) -> None:
        bras = {key: np.ascontiguousarray(block.conj(), self.dtype) for key, block in bra.items()}
        middles = {key: block.astype(self.dtype) for key, block in w.blocks.items()}

        # For each block of the result, the matrix [(t, ket), (bra, W)] that its last product starts from.
        targets: dict[tuple[int, int], list[tuple[int, Array]]] = {}
        last_products = []
        for (top, bottom), result in after.items():
            if keys := [key for key in ket if key[2] == bottom]:
                stacked = np.concatenate([ket[key] for key in keys], dtype=self.dtype)
                buffer = np.zeros((len(stacked), result[..., 0].size), self.dtype)
                last_products.append((buffer.T, stacked, result.reshape(-1, result.shape[2])))
                start = 0
                for key in keys:
                    rows, start = buffer[start : start + len(ket[key])], start + len(ket[key])
                    targets.setdefault((top, key[0]), []).append((key[1], rows.reshape(-1, result.shape[1])))

        scratch = np.empty(len(w.upper) * self._largest(before, bra), self.dtype)
        for (top, b), outputs in targets.items():
            if keys := [key for key in bras if key[2] == top and (key[0], b) in before]:
                sources = [before[key[0], b] for key in keys]
                depth, width = sum(source.shape[1] for source in sources), sources[0].shape[2] * bras[keys[0]].shape[1]
                buffer, start = scratch[: depth * width].reshape(depth, width), 0
                for key, source in zip(keys, sources):
                    rows, start = buffer[start : start + source.shape[1]], start + source.shape[1]
                    self._products.append(
                        (source.reshape(len(source), -1).T, bras[key], rows.reshape(-1, bras[key].shape[1]))
                    )
                for t, rows in outputs:
                    places = [((a - b) % w.modulus, s, t) for a, s, _ in keys]
                    parts = [
                        middles[place] if place in middles else np.zeros((source.shape[1], rows.shape[1]), self.dtype)
                        for place, source in zip(places, sources)
                    ]
                    self._products.append((buffer.T, np.concatenate(parts), rows))
        self._products += last_products

    @staticmethod
    def _largest(before: Environment, bra: Tensor) -> int:
        return max(block[0].size for block in before.values()) * max(block.shape[1] for block in bra.values())


def environment_layout(w: MpoTensor, bra: Tensor, ket: Tensor) -> Layout:
    """The blocks (bra, W, ket) that the charges allow after a bra and a ket, and before the next tensor of W."""
    widths = {key[0]: len(block) for key, block in w.blocks.items()}
    sectors = [(a, m, b, n) for a, m in right_dimensions(bra).items() for b, n in right_dimensions(ket).items()]
    return Layout({(a, b): (m, widths[q], n) for a, m, b, n in sectors if (q := (a - b) % w.modulus) in widths})
