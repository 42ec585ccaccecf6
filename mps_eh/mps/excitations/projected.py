"""An MPO between two tangent spaces, applied to many vectors at once.

  .-- A* -- A* --    --.          A pass from the left carries the sum of all terms in which the ket's X stands
  |   |     |     |    |          before the open site, and one from the right the others. At infinite length,
 env- W --- W --- W --env         what a pass brings into the cell is a geometric series of its transfer matrix.
  |   |     |     |    |          That is the quasiparticle ansatz for an MPO: Haegeman and Verstraete,
  '-- X --- B --- B ---'          Annu. Rev. Condens. Matter Phys. 8, 355 (2017).

The carried blocks have the axes (bra, vector, ket, W). Each site costs O(d m^2 chi (m + d chi)) for each vector.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array, common_type, no_false_alarms, single_precision
from mps_eh.mps.excitations.environments import Network, scaled
from mps_eh.mps.excitations.space import Batch, pack_rows, unpack_rows
from mps_eh.mps.tensors.blocks import Layout, Tensor, accumulate, left_dimensions, mirror, right_dimensions
from mps_eh.mps.tensors.krylov import geometric_series
from mps_eh.mps.tensors.local import Key
from mps_eh.mps.tensors.network import Environment, MpoTensor, absorb, extend

Carried = dict[tuple[int, int], Array]


class Bloch(NamedTuple):
    """For each vector of an infinite state: its phase from cell to cell, and the accuracy of its geometric series."""

    phases: Array
    accuracies: Array


class _Site(NamedTuple):
    """One site as a pass meets it. The bra's tensor lies before its X, and the ket's lies after its own."""

    bra: Tensor
    w: MpoTensor
    ket: Tensor
    factor: complex
    behind: Environment
    ahead: Environment
    bra_centre: Tensor
    ket_centre: Tensor

    def in_single_precision(self) -> "_Site":
        """Return the same with the parts that a finite pass uses rounded."""

        def rounded(blocks: dict) -> dict:
            return {key: _single(block) for key, block in blocks.items()}

        return self._replace(
            bra=rounded(self.bra),
            w=replace(self.w, blocks=rounded(self.w.blocks)),
            ket=rounded(self.ket),
            factor=np.asarray(self.factor).item(),  # a NumPy scalar would bring its own precision
            behind=rounded(self.behind),
            ahead=rounded(self.ahead),
        )


class ProjectedOperator:
    """P_bra W P_ket / <bra|W|ket>, where P projects on a tangent space. If `rough`, it works in single precision.

    Attributes:
        dtype: of its elements.
        stored_bytes: the memory of its environments.
        carried_elements: the most that a pass carries for each vector.
    """

    def __init__(self, network: Network, rough: bool = False) -> None:
        bra, ket = self.bra, self.ket = network.bra, network.ket
        layers = network.operator, network.factors, network.lefts, network.rights
        forward, backward, self._opened = [], [], []
        for n, (w, factor, left, right) in enumerate(zip(*layers)):
            centres = bra.centres[n], ket.centres[n]
            ket_left = scaled(ket.strung_left[n], factor)
            forward.append(_Site(bra.strung_left[n], w, scaled(ket.right[n], factor), factor, left, right, *centres))
            turned = mirror(bra.right[n]), w.mirrored, mirror(ket_left)
            backward.append(_Site(*turned, factor, right, left, *map(mirror, centres)))
            self._opened.append(list(absorb(left, w.fused, ket_left)))
        parts = [part for site in forward for part in (site.bra, site.w.blocks, site.ket, site.behind, site.ahead)]
        self.dtype = common_type((block for part in parts for block in part.values()), rough)
        if rough:
            forward, backward = ([site.in_single_precision() for site in sites] for sites in (forward, backward))
            self._opened = [[(key, b, _single(x)) for key, b, x in own] for own in self._opened]
        has_fixed_point = bra.shift == 0 and bra.string is None
        self._forward, self._backward = _Pass(forward, has_fixed_point), _Pass(backward[::-1], has_fixed_point)
        environments = [block for site in forward for side in (site.behind, site.ahead) for block in side.values()]
        self.stored_bytes = sum(x.nbytes for x in (*environments, *(x for own in self._opened for *_, x in own)))
        self.carried_elements = max(sum(block.size for block in left.values()) for left in network.lefts)

    @no_false_alarms
    def apply(self, vectors: Array, bloch: Bloch | None = None) -> Array:
        """Return the images of flat vectors, which are the rows of an array."""
        rows = _as_rows(vectors, self.dtype)
        batches = self.ket.batches(rows)
        turned = [{key[::-1]: np.ascontiguousarray(x.T) for key, x in batch.items()} for batch in reversed(batches)]
        from_left: Carried = {}
        from_right: Carried = {}
        if bloch is not None:
            from_left = self._forward.inflow(batches, bloch._replace(phases=bloch.phases.conj()), self.dtype)
            from_right = self._backward.inflow(turned, bloch, self.dtype)

        images: list[Batch] = [{} for _ in batches]
        for site, batch, image in zip(self._forward.sites, batches, images):
            from_left = _advance(from_left, site, batch, image)
        for site, batch, image, opened in zip(self._backward.sites, turned, images[::-1], self._opened[::-1]):
            for key, b, matrix in opened:
                if (block := from_right.get((key[2], b))) is not None:
                    product = matrix @ block.reshape(-1, matrix.shape[1]).T
                    accumulate(image, key, product.reshape(len(matrix), len(block), -1).swapaxes(1, 2))
            from_right = _advance(from_right, site, batch)
        return _from_rows(self.bra.vectors(images, len(rows), common_type([rows])), len(vectors))


class _Pass:
    """The sites in one direction. If the transfer matrix `has_fixed_point`, that is left out of its series."""

    def __init__(self, sites: Sequence[_Site], has_fixed_point: bool) -> None:
        self.sites, self._has_fixed_point = sites, has_fixed_point

    def inflow(self, batches: Sequence[Batch], bloch: Bloch, dtype: np.dtype) -> Carried:
        """Return z (1 + z E + z^2 E^2 + ...) y, where y is what one cell adds, and E is its transfer matrix."""
        count, carried = len(bloch.phases), self._through({}, batches)
        if not carried:
            return {}
        rows = next(iter(carried.values())).shape[1]
        added = _from_rows(pack_rows(self._layout, carried, rows, common_type(carried.values())), count)
        total = geometric_series(self._transfer(dtype), added, bloch.phases, bloch.accuracies)
        return unpack_rows(self._layout, _as_rows(bloch.phases[:, None] * total, dtype))

    def _through(self, carried: Carried, batches: Sequence[Batch]) -> Carried:
        for site, batch in zip(self.sites, batches):
            carried = _advance(carried, site, batch)
        return carried

    def _transfer(self, dtype: np.dtype) -> Callable[[Array], Array]:
        def apply(vectors: Array) -> Array:
            rows = _as_rows(vectors, dtype)
            carried = self._through(unpack_rows(self._layout, rows), [{}] * len(self.sites))
            images = pack_rows(self._layout, carried, len(rows), rows.dtype)
            if self._has_fixed_point:
                fixed, dual = self._fixed_point
                images -= np.outer(rows @ dual, fixed)
            return _from_rows(images, len(vectors))

        return apply

    @cached_property
    def _layout(self) -> Layout:
        """Of what is carried from cell to cell."""
        first, last = self.sites[0], self.sites[-1]
        depths = {key[0]: len(block) for key, block in first.w.blocks.items()}
        bras = left_dimensions(first.bra) | right_dimensions(last.bra)
        kets = left_dimensions(first.ket) | right_dimensions(last.ket)
        pairs = [(a, b, (a - b) % first.w.modulus) for a in bras for b in kets]
        return Layout({(a, b): (bras[a], kets[b], depths[q]) for a, b, q in pairs if q in depths})

    @cached_property
    def _fixed_point(self) -> tuple[Array, Array]:
        """The eigenvector of the eigenvalue 1, which stands for the state itself, and its dual."""
        first, last = self.sites[0], self.sites[-1]
        fixed = extend(last.behind, last.bra, last.w.fused, scaled(last.ket_centre, last.factor))
        dual = extend(first.ahead, mirror(first.bra_centre), first.w.mirrored.fused, mirror(first.ket))
        return self._layout.pack(fixed), self._layout.pack(dual)


def _advance(carried: Carried, site: _Site, batch: Batch, image: Batch | None = None) -> Carried:
    """Return what is carried past one more site. Add to `image` the terms in which that is the open site."""
    following: Carried = {}
    for key, b, block in _with_open_bra(carried, site, batch):
        height, count = block.shape[:2]
        if key in site.bra:
            product = (site.bra[key].conj().T @ block.reshape(height, -1)).reshape(-1, *block.shape[1:])
            if (key[2], b) in following:
                following[key[2], b] += product
            else:
                following[key[2], b] = product
        if image is not None and (ahead := site.ahead.get((key[2], b))) is not None:
            closed = block.reshape(height * count, -1) @ ahead.reshape(len(ahead), -1).T
            accumulate(image, key, closed.reshape(height, count, -1))
    return following


def _with_open_bra(carried: Carried, site: _Site, batch: Batch) -> Iterator[tuple[Key, int, Array]]:
    """Yield (bra block, right ket charge, array) of (carried . B + environment . X) . W, as `network.absorb` does."""
    w, products = site.w.fused, defaultdict(list)
    for environment, tensor in ((carried, site.ket), (site.behind, scaled(batch, site.factor))):
        by_ket = defaultdict(list)
        for (a, b), block in environment.items() if tensor else ():
            w_first = np.ascontiguousarray(block.reshape(-1, block.shape[-1]).T)
            by_ket[b].append((a, block.shape[:-2], w_first.reshape(-1, block.shape[-2])))
        for (left, t, right), block in tensor.items():
            for a, outer, matrix in by_ket[left]:
                if t in w.sectors.get((a - right) % w.modulus, ((),))[0]:
                    products[a, right, (*outer, *block.shape[1:])].append((t, matrix, block.reshape(len(block), -1)))

    for (a, b, shape), factors in products.items():
        rows, matrices = w.sectors[(a - b) % w.modulus]
        dtype = np.result_type(*(array.dtype for _, *pair in factors for array in pair))
        buffer = np.empty((max(where.stop for where in rows.values()), shape[0] * shape[1] * shape[2]), dtype)
        empty = set(rows)
        for t, matrix, block in factors:
            target = buffer[rows[t]].reshape(len(matrix), -1)
            if t in empty:
                np.matmul(matrix, block, out=target)
                empty.remove(t)
            else:
                target += matrix @ block
        for t in empty:
            buffer[rows[t]] = 0.0
        for s, fused in matrices.items():
            yield (a, s, (a + w.upper[s]) % w.modulus), b, (buffer.T @ fused).reshape(*shape, -1)


def _single(array: Array) -> Array:
    return array.astype(single_precision(array.dtype))


def _as_rows(vectors: Array, dtype: np.dtype) -> Array:
    """Return vectors in the type of an operator. A real one takes the real and imaginary parts as separate rows."""
    if np.iscomplexobj(vectors) and dtype.kind != "c":
        return np.concatenate([vectors.real, vectors.imag], dtype=dtype)
    return vectors.astype(dtype, copy=False)


def _from_rows(rows: Array, count: int) -> Array:
    """Return the `count` vectors that `_as_rows` has made these rows of."""
    if len(rows) == count:
        return rows
    vectors = np.empty((count, rows.shape[1]), np.result_type(rows, 1j))
    vectors.real, vectors.imag = rows[:count], rows[count:]
    return vectors
