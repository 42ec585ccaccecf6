"""The three-layer network with one site left open, for the many products of a local eigenproblem.

The environment and W are contracted once, and each leg of the bra and ket is joined with its physical leg. A product
is then two matrix products for each pair of charges. Costs are for bond dimension m in the bra and ket, and chi in W.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy

import numpy as np

from mps_eh.common.arrays import Array, common_type, single_precision
from mps_eh.mps.tensors.blocks import BondMatrix, Dimensions, Layout, Stack, Tensor, accumulate, right_dimensions
from mps_eh.mps.tensors.network import Environment, MpoTensor

Key = tuple[int, int, int]
TwoSite = dict[tuple[Key, Key], Array]  # the second key is that of the mirrored tensor


class Joined:
    """A left leg and a physical leg as one.

    Attributes:
        sizes: of its charge sectors.
        places: for each of those, the rows that each block of a tensor takes.
    """

    def __init__(self, left: Dimensions, charges: Sequence[int], modulus: int) -> None:
        self.sizes: Dimensions = {}
        self.places: dict[int, dict[Key, slice]] = {}
        for charge, size in left.items():
            for s, step in enumerate(charges):
                right = (charge + step) % modulus
                start = self.sizes.get(right, 0)
                self.places.setdefault(right, {})[charge, s, right] = slice(start, start + size)
                self.sizes[right] = start + size

    def stack(self, tensor: Tensor, rough: bool) -> BondMatrix:
        """Return the tensor as one matrix for each right charge, with zeros for the blocks that it lacks."""
        complete = {
            key: tensor[key] if key in tensor else np.zeros((rows.stop - rows.start, width))
            for charge, width in right_dimensions(tensor).items()
            for key, rows in self.places.get(charge, {}).items()
        }
        return Stack(complete, common_type(tensor.values(), rough)).matrices

    def layout(self, right: Dimensions) -> Layout:
        """Return the layout of every block that the charges allow, in the order of those matrices."""
        places = {key: rows for charge in self.places if charge in right for key, rows in self.places[charge].items()}
        return Layout({key: (rows.stop - rows.start, right[key[2]]) for key, rows in places.items()})

    def matrix_layout(self, right: Dimensions) -> Layout:
        """Return the layout that reads the same flat vector as those matrices."""
        return Layout({charge: (size, right[charge]) for charge, size in self.sizes.items() if charge in right})


class JoinedSite:
    """An environment with the next tensor of W, in O(d^2 m^2 chi^2). Its blocks have the axes (bra, W, ket).

    If `rough`, it and its products are in single precision.

     .--------- bra
     |     |
    env--- W ---
     |     |
     '--------- ket
    """

    def __init__(
        self, environment: Environment, w: MpoTensor, bra: Dimensions, ket: Dimensions, rough: bool = False
    ) -> None:
        self.bra, self.ket = Joined(bra, w.upper, w.modulus), Joined(ket, w.lower, w.modulus)
        self.blocks: Environment = {}
        self.rough, self.dtype = rough, common_type([*w.blocks.values(), *environment.values()], rough)
        for (a, b), block in environment.items():
            if a not in bra or b not in ket:
                continue
            source = np.ascontiguousarray(block.transpose(0, 2, 1), self.dtype)
            for s, t, matrix in w.by_left_charge.get((a - b) % w.modulus, ()):
                top, bottom = ends = (a + w.upper[s]) % w.modulus, (b + w.lower[t]) % w.modulus
                if ends not in self.blocks:
                    shape = self.bra.sizes[top], matrix.shape[1], self.ket.sizes[bottom]
                    self.blocks[ends] = np.zeros(shape, self.dtype)
                rows, columns = self.bra.places[top][a, s, top], self.ket.places[bottom][b, t, bottom]
                np.matmul(matrix.astype(self.dtype, copy=False).T, source, out=self.blocks[ends][rows, :, columns])

    def adjoint(self) -> "JoinedSite":
        """Return the same site of the network for W^+."""
        other = copy(self)
        other.bra, other.ket = self.ket, self.bra
        other.blocks = {(b, a): np.ascontiguousarray(block.T.conj()) for (a, b), block in self.blocks.items()}
        return other

    def absorb(self, ket: Tensor) -> Iterator[tuple[int, int, Array]]:
        """Yield (bra charge, ket charge, matrix [bra, (W, ket)]), in O(d^2 m^3 chi)."""
        kets = self.ket.stack(ket, self.rough)
        for (a, b), block in self.blocks.items():
            if b in kets:
                yield a, b, (block.reshape(-1, block.shape[2]) @ kets[b]).reshape(len(block), -1)

    def extend(self, bra: Tensor, ket: Tensor) -> Environment:
        """Return what `network.extend` does, but faster, since W is already contracted. It takes O(d^2 m^3 chi)."""
        bras = self.bra.stack(bra, self.rough)
        products = {(a, b): bras[a].conj().T @ matrix for a, b, matrix in self.absorb(ket) if a in bras}
        return {
            key: matrix.reshape(len(matrix), self.blocks[key].shape[1], -1).transpose(0, 2, 1)
            for key, matrix in products.items()
        }

    def closed(self, right: Environment, bra: Dimensions, ket: Dimensions) -> Callable[[Array], Array]:
        """W between two environments, as a map of flat tensors with these right legs. It takes O(d^2 m^3 chi).

         .---     ---.
         |     |     |
        env--- W ---right
         |     |     |
         '--- ket ---'
        """
        source, target = self.ket.matrix_layout(ket), self.bra.matrix_layout(bra)
        dtype = np.result_type(self.dtype, common_type(right.values(), self.rough))
        steps = []
        for (a, b), block in self.blocks.items():
            if (a, b) in right and a in bra and b in ket:
                before = block.reshape(-1, block.shape[2]).astype(dtype, copy=False)
                after = right[a, b].transpose(0, 2, 1).reshape(bra[a], -1).astype(dtype, copy=False)
                steps.append((a, b, before, after.T))

        def apply(vector: Array) -> Array:
            factors = vector.astype(single_precision(vector.dtype)) if self.rough else vector
            image = np.zeros(target.size, np.result_type(dtype, vector))
            kets, bras = source.unpack(factors), target.unpack(image)
            for a, b, before, after in steps:
                bras[a] += before.dot(kets[b]).reshape(-1, len(after)).dot(after)
            return image

        return apply


def apply_two_site(left: JoinedSite, first: Tensor, right: JoinedSite, second: Tensor) -> TwoSite:
    """W applied to the ket on two sites, in O(d^2 m^3 chi). `right` and `second` are mirrored.

      .---              ---.
      |     |        |     |
    left--- W ------ W ---right
      |     |        |     |
      '-- first -- second -'
    """
    halves = {(a, b): matrix for a, b, matrix in right.absorb(second)}
    images: BondMatrix = {}
    for a, b, matrix in left.absorb(first):
        if (a, b) in halves:
            product = matrix @ halves[a, b].T
            accumulate(images, a, product.astype(common_type([product]), copy=False))
    return {
        (key, other): image[rows, columns]
        for charge, image in images.items()
        for key, rows in left.bra.places[charge].items()
        for other, columns in right.bra.places[charge].items()
    }
