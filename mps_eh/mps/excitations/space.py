"""The tangent space of an MPS: the states in which one tensor is replaced.

    sum_n   A -- A -- X_n -- B -- B        A is a left isometry, and B a right one. X_n is orthogonal to A_n, so the
            |    |     |     |    |        terms are orthogonal, and the norm is that of the elements of all X_n.

X_n may carry a charge, which shifts the labels of all bonds to its right. An infinite state has one X_n for each site
of its cell, with a Bloch phase from cell to cell. See Vanderstraeten, Haegeman and Verstraete, SciPost Phys. Lect.
Notes 7 (2019).

A *batch* holds one tensor for each of several vectors. Its blocks have the axes (left, vector, right).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.window import sector_sizes
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Dimensions,
    Layout,
    Tensor,
    accumulate,
    left_dimensions,
    left_isometries,
    right_canonical,
    right_dimensions,
    times_left,
    unit_matrix,
)
from mps_eh.mps.tensors.cells import left_canonical_cell
from mps_eh.mps.tensors.local import Joined

Batch = Tensor


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """The tensors that span it.

    Attributes:
        state: as right isometries.
        left: its left isometries.
        centres: for each site, the tensor that joins the left isometries to the right ones.
        bonds: the left leg of each left isometry.
        shift: the charge that X_n carries.
        string: for each site, the signs of a Jordan-Wigner string to the left of X_n, if there is one.
    """

    state: BlockMps
    left: list[Tensor]
    centres: list[Tensor]
    bonds: list[Dimensions]
    infinite: bool
    shift: int = 0
    string: Sequence[Array] | None = None

    @classmethod
    def of(cls, state: BlockMps, infinite: bool) -> "TangentSpace":
        """Return that of a finite state in any gauge, or of a right-canonical cell."""
        if infinite:
            left, matrix = left_canonical_cell(state)
        else:
            state = right_canonical(state, state.bond)
            matrix = unit_matrix(left_dimensions(state.tensors[0]))
            left = left_isometries(state.tensors, matrix)[0]
        centres = []
        for isometry, tensor in zip(left, state.tensors):
            centres.append(times_left(matrix, tensor))
            matrix = _overlap(isometry, centres[-1])
        return cls(state, left, centres, [left_dimensions(tensor) for tensor in left], infinite)

    def with_charge(self, shift: int, string: Sequence[Array] | None = None) -> "TangentSpace":
        """Return the space of the states that have `shift` more charge, and perhaps a string."""
        return replace(self, shift=shift, string=string)

    def widened_to(self, bond: int) -> "TangentSpace":
        """Return the space in which X_n replaces as many sites as keep its left leg within `bond`.

        A state that needs few Schmidt vectors has a small tangent space, though its excitations may need a large one.
        """
        space = self
        for _ in range(bond):
            wider = space._one_site_wider()
            if space.is_whole or max(sum(sizes.values()) for sizes in wider.bonds) > bond:
                break
            space = wider
        return space

    @cached_property
    def strung_left(self) -> list[Tensor]:
        """The left isometries with the string."""
        if self.string is None:
            return self.left
        pairs = zip(self.left, self.string)
        return [{key: signs[key[1]] * block for key, block in tensor.items()} for tensor, signs in pairs]

    @cached_property
    def right(self) -> list[Tensor]:
        """The right isometries, with their labels shifted."""
        shift, modulus = self.shift, self.state.modulus
        return [
            {((a + shift) % modulus, s, (b + shift) % modulus): block for (a, s, b), block in tensor.items()}
            for tensor in self.state.tensors
        ]

    @cached_property
    def layouts(self) -> list[Layout]:
        """The blocks that the charges allow in each X_n."""
        return [
            Joined(bond, charges, self.state.modulus).layout(right_dimensions(tensor))
            for bond, charges, tensor in zip(self.bonds, self.state.charges, self.right)
        ]

    @property
    def size(self) -> int:
        """The length of a flat vector."""
        return sum(layout.size for layout in self.layouts)

    @property
    def dimension(self) -> int:
        """The number of independent states; for each cell, if there is no end to them."""
        taken = 0
        for isometry, tensor in zip(self.left, self.right):
            widths = right_dimensions(tensor)
            taken += sum(size * widths.get(charge, 0) for charge, size in right_dimensions(isometry).items())
        return self.size - taken

    @property
    def states_of_legs(self) -> int:
        """The product of the two bonds beside X_n, summed over sites. It grows with the sites that X_n spans."""
        sides = zip(self.bonds, map(right_dimensions, self.right))
        return sum(sum(left.values()) * sum(right.values()) for left, right in sides)

    @property
    def is_whole(self) -> bool:
        """Whether it holds every state of its charge, but for the state itself."""
        if self.infinite:
            return False
        state = self.state
        states = sector_sizes(state.charges, state.modulus)[(state.charge + self.shift) % state.modulus]
        return self.dimension == states - (self.shift == 0)

    def batches(self, vectors: Array) -> list[Batch]:
        """Return the X_n of flat vectors, which are the rows of an array."""
        edges = np.cumsum([layout.size for layout in self.layouts])[:-1]
        return [unpack_rows(layout, rows) for layout, rows in zip(self.layouts, np.split(vectors, edges, axis=1))]

    def vectors(self, batches: Sequence[Batch], count: int, dtype: np.dtype) -> Array:
        """Return the flat vectors of the parts of `batches` that are orthogonal to the left isometries."""
        parts = zip(self.layouts, batches, self.strung_left)
        return np.hstack([pack_rows(layout, _across(batch, left), count, dtype) for layout, batch, left in parts])

    def _one_site_wider(self) -> "TangentSpace":
        """Take as the left leg of each site the left and physical legs of the site before."""
        count, modulus = len(self.left), self.state.modulus
        joined = [Joined(bond, charges, modulus) for bond, charges in zip(self.bonds, self.state.charges)]
        left, centres, bonds = [], [], []
        for n in range(count):
            if n or self.infinite:
                embedding, bond = joined[n - 1].stack(self.left[n - 1], rough=False), joined[n - 1].sizes
            else:
                embedding, bond = unit_matrix(self.bonds[0]), self.bonds[0]
            is_last = n == count - 1 and not self.infinite
            left.append(times_left(embedding, self.left[n] if is_last else _joining(joined[n])))
            centres.append(times_left(embedding, self.centres[n]))
            bonds.append(bond)
        return replace(self, left=left, centres=centres, bonds=bonds)


def pack_rows(layout: Layout, blocks: dict, count: int, dtype: np.dtype) -> Array:
    """Return one flat row for each vector, from blocks whose second axis counts the vectors."""
    rows, start = np.zeros((count, layout.size), dtype), 0
    for key, shape in layout.shapes.items():
        stop = start + int(np.prod(shape))
        if key in blocks:
            rows[:, start:stop].reshape(count, *shape)[:] = blocks[key].swapaxes(0, 1)
        start = stop
    return rows


def unpack_rows(layout: Layout, rows: Array) -> dict:
    """Return the blocks that `pack_rows` takes."""
    blocks, start = {}, 0
    for key, shape in layout.shapes.items():
        stop = start + int(np.prod(shape))
        blocks[key] = np.ascontiguousarray(rows[:, start:stop].reshape(len(rows), *shape).swapaxes(0, 1))
        start = stop
    return blocks


def _joining(joined: Joined) -> Tensor:
    """Return the unitary tensor whose right leg is its left and physical legs as one."""
    return {
        key: np.eye(joined.sizes[charge])[rows] for charge, keys in joined.places.items() for key, rows in keys.items()
    }


def _overlap(isometry: Tensor, tensor: Tensor) -> BondMatrix:
    """Return isometry^+ . tensor. The tensor's further axes are joined with its right leg."""
    matrix: BondMatrix = {}
    for key in isometry.keys() & tensor.keys():
        accumulate(matrix, key[2], isometry[key].conj().T @ tensor[key].reshape(len(tensor[key]), -1))
    return matrix


def _across(batch: Batch, isometry: Tensor) -> Batch:
    """Return (1 - A A^+) X."""
    along, rest = _overlap(isometry, batch), dict(batch)
    shapes = {key[2]: block.shape[1:] for key, block in batch.items()}
    for key, block in isometry.items():
        if key[2] in along:
            accumulate(rest, key, -(block @ along[key[2]]).reshape(len(block), *shapes[key[2]]))
    return rest
