"""Matrix product states as plain arrays with a charge on every index, and their conversion to TeNPy's.

A tensor has the axes (left, physical, right), and is zero unless the left and the physical charge add up to the right.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import Site


class Truncation(NamedTuple):
    """Keep at most `chi` Schmidt values, and none below `smallest`."""

    chi: int = 96
    smallest: float = 1e-8


class Charges(NamedTuple):
    """The charges of the physical states, and their modulus, which is 0 for U(1)."""

    physical: np.ndarray
    modulus: int

    @classmethod
    def of(cls, site: Site, purified: bool = False) -> "Charges":
        """Return the charges of a site with one conserved charge or none, or of the site and its ancilla."""
        if site.leg.chinfo.qnumber:
            values, modulus = site.leg.to_qflat()[:, 0], int(site.leg.chinfo.mod[0])
        else:
            values, modulus = np.zeros(site.dim, int), 1
        return cls(np.subtract.outer(values, values).ravel() if purified else values, 0 if modulus == 1 else modulus)

    def add(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the charges of two indices that are joined into one."""
        total = np.add.outer(first, second).ravel()
        return total % self.modulus if self.modulus else total

    def rows(self, left: np.ndarray) -> np.ndarray:
        """Return the charges of a tensor's left and physical index together."""
        return self.add(left, self.physical)

    def columns(self, right: np.ndarray) -> np.ndarray:
        """Return the charges of a tensor's physical and right index together."""
        return self.add(-self.physical, right)


class Split(NamedTuple):
    """A truncated SVD, with the charges of the new index and the relative amplitude that was discarded."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    charges: np.ndarray
    discarded: float


def split(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, truncation: Truncation) -> Split:
    """Decompose a matrix that joins only rows and columns of equal charge."""
    blocks = []
    for charge in sorted(set(rows.tolist()) & set(columns.tolist())):
        i, j = np.flatnonzero(rows == charge), np.flatnonzero(columns == charge)
        block = matrix[i[:, None], j]
        try:
            blocks.append((charge, i, j, *np.linalg.svd(block, full_matrices=False)))
        except np.linalg.LinAlgError:
            blocks.append((charge, i, j, *scipy.linalg.svd(block, full_matrices=False, lapack_driver="gesvd")))
    spectrum = np.sort(np.concatenate([block[4] for block in blocks]))[::-1]
    norm = np.linalg.norm(spectrum)
    threshold = truncation.smallest * norm
    if len(spectrum) > truncation.chi:  # The margin keeps a multiplet from being cut in two.
        threshold = max(threshold, spectrum[truncation.chi] * (1 + 1e-6))
    size = int(np.sum(spectrum > threshold))
    left, right = np.zeros((len(rows), size), matrix.dtype), np.zeros((size, len(columns)), matrix.dtype)
    values, charges, start = np.zeros(size), np.zeros(size, int), 0
    for charge, i, j, u, s, v in blocks:
        count = int(np.sum(s > threshold))
        new = slice(start, start + count)
        left[i, new], values[new], right[new, j], charges[new] = u[:, :count], s[:count], v[:count], charge
        start += count
    return Split(left, values, right, charges, float(np.linalg.norm(spectrum[size:]) / norm))


@dataclass
class Chain:
    """A finite chain of tensors, times a number.

    Attributes:
        tensors: one for each site.
        bonds: the charges on each of the L + 1 bonds.
        charges: those of the physical index.
        values: the Schmidt values of each bond if the tensors are right-canonical, and otherwise None.
        norm: the number that multiplies the tensors.
        discarded: the largest amplitude that one truncation has discarded.
    """

    tensors: list[np.ndarray]
    bonds: list[np.ndarray]
    charges: Charges
    values: list[np.ndarray] | None = None
    norm: float = 1.0
    discarded: float = 0.0

    @classmethod
    def product(cls, vectors: list[np.ndarray], charges: Charges) -> "Chain":
        """Return the product of unit vectors, each of which has a definite charge."""
        bonds = [np.zeros(1, int)]
        for vector in vectors:
            bonds.append(charges.rows(bonds[-1])[[np.abs(vector).argmax()]])
        return cls([vector.reshape(1, -1, 1) for vector in vectors], bonds, charges, [np.ones(1)] * len(bonds))

    @classmethod
    def from_vector(cls, vector: np.ndarray, charges: Charges, total: int, truncation: Truncation) -> "Chain":
        """Return the canonical form of an array that has an axis for each site, and a total charge."""
        size = len(charges.physical)
        before = [np.zeros(1, int)]
        for _ in range(vector.ndim - 1):
            before.append(charges.rows(before[-1]))
        tensors, bonds, discarded = [], [np.array([total])], 0.0
        for rows in reversed(before):
            parts = split(vector.reshape(len(rows), -1), rows, charges.columns(bonds[0]), truncation)
            tensors.insert(0, parts.right.reshape(len(parts.values), size, -1))
            bonds.insert(0, parts.charges)
            vector, discarded = parts.left * parts.values, max(discarded, parts.discarded)
        return cls(tensors, bonds, charges, discarded=discarded).compressed(truncation)

    def vector(self) -> np.ndarray:
        """Return the product of the tensors, with an axis for each site."""
        vector = np.ones(1)
        for tensor in self.tensors:
            vector = np.tensordot(vector, tensor, 1)
        return vector[..., 0]

    def compressed(self, truncation: Truncation) -> "Chain":
        """Return the right-canonical form, after one sweep of truncations."""
        tensors, bonds, size = list(self.tensors), list(self.bonds), len(self.charges.physical)
        for i in range(len(tensors) - 1):
            matrix = tensors[i].reshape(-1, len(bonds[i + 1]))
            parts = split(matrix, self.charges.rows(bonds[i]), bonds[i + 1], Truncation(len(matrix), 1e-15))
            tensors[i], bonds[i + 1] = parts.left.reshape(len(bonds[i]), size, -1), parts.charges
            tensors[i + 1] = np.tensordot(parts.values[:, None] * parts.right, tensors[i + 1], 1)
        values, rest, discarded = [np.ones(1)], np.ones((1, 1)), self.discarded
        for i in reversed(range(len(tensors))):
            matrix = (tensors[i] @ rest).reshape(len(bonds[i]), -1)
            parts = split(matrix, bonds[i], self.charges.columns(bonds[i + 1]), truncation)
            tensors[i], bonds[i] = parts.right.reshape(len(parts.values), size, -1), parts.charges
            values.insert(0, parts.values / np.linalg.norm(parts.values))
            rest, discarded = parts.left * parts.values, max(discarded, parts.discarded)
        norm = float(abs(rest[0, 0]))
        tensors[0] = tensors[0] * (rest[0, 0] / norm)
        return Chain(tensors, bonds, self.charges, values, self.norm * norm, discarded)

    def apply_gate(self, i: int, gate: np.ndarray, truncation: Truncation) -> None:
        """Apply a unitary to the sites i and i + 1 of a canonical chain, without dividing by a Schmidt value."""
        left, size, _ = self.tensors[i].shape
        both = gate @ np.tensordot(self.tensors[i], self.tensors[i + 1], 1).reshape(left, size**2, -1)
        matrix = (self.values[i][:, None, None] * both).reshape(left * size, -1)
        parts = split(matrix, self.charges.rows(self.bonds[i]), self.charges.columns(self.bonds[i + 2]), truncation)
        self.tensors[i] = (both.reshape(left * size, -1) @ parts.right.conj().T).reshape(left, size, -1)
        self.tensors[i + 1] = parts.right.reshape(len(parts.values), size, -1)
        self.values[i + 1], self.bonds[i + 1] = parts.values, parts.charges
        self.discarded = max(self.discarded, parts.discarded)

    def cell(self, start: int, size: int, charge: int) -> "Chain":
        """Return the unit cell that the middle of a long, uniform and canonical chain repeats.

        The Schmidt vectors of the bonds `start + size` and `start` span the same space, and their charges differ by
        `charge`. The matrix between them is the fixed point of the transfer matrix of the chain and its shifted copy.
        """
        end = len(self.tensors)
        overlap = np.equal.outer(self.bonds[end], self.charges.add(self.bonds[end - size], np.array([charge]))) * 1.0
        for i in reversed(range(start, end - size)):
            overlap = np.tensordot(self.tensors[i + size] @ overlap, self.tensors[i].conj(), ((1, 2), (1, 2)))
        overlap /= np.linalg.norm(self.values[start + size][:, None] * overlap)
        tensors = [*self.tensors[start : start + size - 1], self.tensors[start + size - 1] @ overlap]
        bonds = [*self.bonds[start : start + size], self.bonds[start]]
        return replace(self, tensors=tensors, bonds=bonds, values=self.values[start : start + size + 1])

    def to_tenpy(self, site: Site, bc: str = "finite") -> MPS:
        """Return a canonical chain as an MPS, or as a PurificationMPS if its physical index includes an ancilla."""
        purified, info = len(self.charges.physical) > site.dim, site.leg.chinfo
        physical = {"p": site.leg, "q": site.leg.conj()} if purified else {"p": site.leg}
        legs = [npc.LegCharge.from_qflat(info, bond[:, None][:, : info.qnumber]).bunch()[1] for bond in self.bonds]
        arrays = [
            npc.Array.from_ndarray(
                tensor.reshape(len(tensor), *[site.dim] * len(physical), -1),
                [left, *physical.values(), right.conj()],
                labels=["vL", *physical, "vR"],
                cutoff=0.0,
            )
            for tensor, left, right in zip(self.tensors, legs, legs[1:])
        ]
        kind = PurificationMPS if purified else MPS
        return kind([site] * len(arrays), arrays, self.values, bc, "B", unit_cell_width=len(arrays))


def add(chains: list[Chain]) -> Chain:
    """Return the sum of chains of equal total charge. Its bond dimensions are the sums of theirs."""
    tensors = []
    for parts in zip(*(chain.tensors for chain in chains)):
        blocks = [scipy.linalg.block_diag(*(part[:, p] for part in parts)) for p in range(parts[0].shape[1])]
        tensors.append(np.stack(blocks, axis=1))
    tensors[0] = np.tensordot([[chain.norm for chain in chains]], tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    bonds = [np.concatenate(parts) for parts in zip(*(chain.bonds for chain in chains))]
    return Chain(tensors, [bonds[0][:1], *bonds[1:-1], bonds[-1][:1]], chains[0].charges)
