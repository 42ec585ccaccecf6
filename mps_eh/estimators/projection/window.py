"""Matrices on a few sites that conserve a charge: a window's density matrix, its logarithm, and its letters.

A configuration is an integer with one digit for each axis, the first axis most significant. A matrix is one flat
array that holds the block of each charge sector in turn.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.operators import LocalSpace

Charges = tuple[tuple[int, ...], ...]  # of each basis state on each axis

_CACHED_ELEMENTS = 300_000  # index tables of larger windows would take more memory than they save time
_WELL_CONDITIONED = 1e-7  # above this eigenvalue, diagonalising rho loses nothing against the SVD of its factor
_CLEARANCE = 10  # an eigenvalue counts as resolved at this many times its rounding error
_EPSILON = float(np.finfo(float).eps)


class Sectors:
    """Where each element of a charge-conserving matrix lies in the flat array.

    Attributes:
        members: the configurations of each charge, ascending.
        size: the number of elements.
    """

    def __init__(self, charges: Charges, modulus: int, table: "SectorTable") -> None:
        self.charges, self._table = charges, table
        self.dims = [len(axis) for axis in charges]
        self.strides = [math.prod(self.dims[axis + 1 :]) for axis in range(len(charges))]
        self.dimension = math.prod(self.dims)
        self.charge_of = np.zeros(1, np.int64)
        for axis in charges:
            self.charge_of = (self.charge_of[:, None] + np.array(axis)).ravel() % modulus
        self.members = {q: np.flatnonzero(self.charge_of == q) for q in np.unique(self.charge_of).tolist()}
        self._row_start, self._column = np.zeros((2, self.dimension), np.int64)
        self.size = 0
        for members in self.members.values():
            self._column[members] = np.arange(len(members))
            self._row_start[members] = self.size + len(members) * self._column[members]
            self.size += len(members) ** 2
        self._diagonals: dict[int, Array] = {}

    def index(self, rows: Array, columns: Array) -> Array:
        """The places of elements whose row and column have one charge."""
        return self._row_start[rows] + self._column[columns]

    def blocks(self, elements: Array) -> Iterator[Array]:
        """Views of the sectors' blocks, in the order of `members`."""
        start = 0
        for members in self.members.values():
            yield elements[start : start + len(members) ** 2].reshape(len(members), -1)
            start += len(members) ** 2

    def digits(self, axis: int) -> Array:
        """The state on one axis, for every configuration."""
        return np.arange(self.dimension) // self.strides[axis] % self.dims[axis]

    def without(self, axis: int) -> "Sectors":
        """Those of the other axes."""
        return self._table.of(self.charges[:axis] + self.charges[axis + 1 :])

    def without_charges(self) -> "Sectors":
        """Return the one sector of the same axes when nothing is conserved."""
        return self._table.of(tuple((0,) * dim for dim in self.dims))

    def diagonal(self, axis: int) -> Array:
        """The places of the elements that are diagonal on one axis, as [its state, element of the other axes]."""
        if axis in self._diagonals:
            return self._diagonals[axis]
        stride, dim, parts = self.strides[axis], self.dims[axis], []
        for rest in self.without(axis).members.values():
            whole = rest // stride * stride * dim + rest % stride + stride * np.arange(dim)[:, None]
            parts.append(self.index(whole[:, :, None], whole[:, None, :]).reshape(dim, -1))
        places = np.concatenate(parts, axis=1)
        if self.size <= _CACHED_ELEMENTS:
            self._diagonals[axis] = places
        return places


class SectorTable:
    """Gives the `Sectors` of some axes. It keeps the latest ones, since most windows of a subsystem share theirs."""

    def __init__(self, modulus: int) -> None:
        self.of = lru_cache(maxsize=64)(lambda charges: Sectors(charges, modulus, self))


def sector_sizes(charges: Sequence[Sequence[int]], modulus: int) -> Counter[int]:
    """How many configurations have each charge, without listing them."""
    sizes = Counter({0: 1})
    for axis in charges:
        before, sizes = sizes, Counter()
        for charge, count in before.items():
            for step in axis:
                sizes[(charge + step) % modulus] += count
    return sizes


@dataclass(frozen=True, eq=False)
class Density:
    """The density matrix of a window.

    Attributes:
        offsets: for each axis, how far its site lies from the window's start.
        factors: for each sector, F with rho = F F^+, where the solver has it. Its SVD resolves eigenvalues down to
            the square of what rho itself does.
    """

    sectors: Sectors
    offsets: tuple[int, ...]
    elements: Array
    factors: Sequence[Array] | None = None

    def without_last(self) -> "Density":
        """The window that ends one site earlier."""
        return self._traced(len(self.offsets) - 1)

    def without_first(self) -> "Density":
        """The window that starts one site later."""
        shorter = self._traced(0)
        return replace(shorter, offsets=tuple(offset - 1 for offset in shorter.offsets))

    @cached_property
    def spectrum(self) -> "DensitySpectrum":
        """The eigenvalues and eigenvectors."""
        pairs = [np.linalg.eigh(block) for block in self.sectors.blocks(self.elements)]
        values, vectors = [p for p, _ in pairs], [v for _, v in pairs]
        largest = max(float(p[-1]) for p in values)
        if self.factors is None or min(p[0] for p in values) > _WELL_CONDITIONED:
            return DensitySpectrum(values, vectors, [np.full(len(p), _EPSILON * largest) for p in values])
        values, vectors = [], []
        for factor in self.factors:
            left, singular, _ = np.linalg.svd(factor, full_matrices=factor.shape[1] < len(factor))
            values.append(np.pad(singular**2, (0, len(factor) - len(singular))))
            vectors.append(left)
        rounding = _EPSILON * math.sqrt(largest)
        return DensitySpectrum(values, vectors, [rounding * (2 * np.sqrt(p) + rounding) for p in values])

    def letters(self, spaces: Sequence[LocalSpace]) -> Array:
        """The coefficient of every string of letters in -ln rho, given the space at each offset.

        The letters (i, j) of a string, read as the digits of a row and a column, are its place in the flat array.
        So the change of basis works in place, one axis at a time, in O(l) passes over the elements.
        """
        coefficients = np.empty_like(self.elements)
        spectrum = self.spectrum
        for block, p, vectors in zip(self.sectors.blocks(coefficients), spectrum.values, spectrum.vectors):
            block[:] = (vectors * -np.log(p)) @ vectors.conj().T
        for axis, offset in enumerate(self.offsets):
            places, space = self.sectors.diagonal(axis), spaces[offset]
            coefficients[places] = (space.diagonals / math.sqrt(space.dim)) @ coefficients[places]
        coefficients /= math.sqrt(self.sectors.dimension)
        return coefficients

    def read_as_letters(self, spaces: Sequence[LocalSpace]) -> Array:
        """The matrix whose strings have `elements` as their coefficients: the way back from `letters`."""
        matrix = self.elements * math.sqrt(self.sectors.dimension)
        for axis, offset in enumerate(self.offsets):
            places, space = self.sectors.diagonal(axis), spaces[offset]
            matrix[places] = (space.diagonals.T / math.sqrt(space.dim)) @ matrix[places]
        return matrix

    def without_charges(self) -> "Density":
        """The same matrix as one block."""
        matrix = np.zeros((self.sectors.dimension,) * 2, self.elements.dtype)
        for members, block in zip(self.sectors.members.values(), self.sectors.blocks(self.elements)):
            matrix[np.ix_(members, members)] = block
        return Density(self.sectors.without_charges(), self.offsets, matrix.ravel())

    def weight_by_support(self, letters: Array) -> tuple[Array, Array]:
        """Return the sum of the squared coefficients on each set of sites, and that of the diagonal strings alone.

        Both are indexed so that bit k is offset k.
        """
        occupied = sum((self.sectors.digits(axis) > 0) << offset for axis, offset in enumerate(self.offsets))
        weights, diagonal = np.zeros((2, 1 << len(self.offsets)))
        for members, block in zip(self.sectors.members.values(), self.sectors.blocks(letters)):
            sites = np.asarray(occupied)[members]
            weights += np.bincount((sites[:, None] | sites).ravel(), np.abs(block.ravel()) ** 2, len(weights))
            diagonal += np.bincount(sites, np.abs(block.diagonal()) ** 2, len(weights))
        return weights, diagonal

    def on_single_sites(self, letters: Array, largest: int) -> Array:
        """Return the coefficients of the letters that stand alone, as [offset, row, column] of the `largest` size."""
        sectors, found = self.sectors, np.zeros((len(self.offsets), largest, largest), complex)
        for offset, dim, stride in zip(self.offsets, sectors.dims, sectors.strides):
            charges = sectors.charge_of[stride * np.arange(dim)]
            rows, columns = np.nonzero(np.equal.outer(charges, charges))
            found[offset, rows, columns] = letters[sectors.index(stride * rows, stride * columns)]
        found[:, 0, 0] = 0.0
        return found

    def _traced(self, offset: int) -> "Density":
        axis = self.offsets.index(offset)
        elements = self.elements[self.sectors.diagonal(axis)].sum(axis=0)
        return Density(self.sectors.without(axis), self.offsets[:axis] + self.offsets[axis + 1 :], elements)


@dataclass(frozen=True, eq=False)
class DensitySpectrum:
    """For each sector of a density matrix: its eigenvalues, eigenvectors, and the rounding error of the former."""

    values: list[Array]
    vectors: list[Array]
    rounding: list[Array]

    @property
    def least(self) -> float:
        """The smallest eigenvalue."""
        return min(float(p.min()) for p in self.values)

    @property
    def resolved(self) -> bool:
        """Whether every eigenvalue stands clear of rounding, so that its logarithm means something."""
        return all(np.all(p > _CLEARANCE * error) for p, error in zip(self.values, self.rounding))

    @property
    def entropy(self) -> float:
        """The von Neumann entropy, to which eigenvalues that are rounding add nothing."""
        p = np.concatenate(self.values)
        return float(-p[p > 0] @ np.log(p[p > 0]))

    @property
    def logarithm_rounding(self) -> float:
        """The Hilbert-Schmidt norm of what rounding leaves in the logarithm."""
        return float(np.sqrt(np.mean((np.concatenate(self.rounding) / np.concatenate(self.values)) ** 2)))

    @property
    def sensitivity(self) -> float:
        """The same for a unit error of psi, at worst: it moves each sqrt(p) by no more than itself."""
        return 2 * float(np.sqrt(np.mean(1 / np.concatenate(self.values))))
