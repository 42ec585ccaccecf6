"""Pure states of free fermions, as correlation matrices and as MPS.

Without pairing, H = c^+ h c, and the correlation matrix is G_ij = <c^+_j c_i>. With pairing, which must be real, c is
replaced by the pair (c_i, c^+_i) of each site and H = c^+ h c / 2. In both cases the ground state's G projects on the
negative levels of h, and H_E has the matrix ln(1/G_A - 1) (Peschel, arXiv:cond-mat/0212631).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr
from tenpy.networks.site import FermionSite

from .chains import Chain, Charges, Truncation
from .strings import Strings, expand
from .terms import Terms

FERMION = FermionSite("N")
_LOWER = np.array([[0.0, 1.0], [0.0, 0.0]])
_FIRST, _SECOND = np.kron(_LOWER, np.eye(2)), np.kron(np.diag([1.0, -1.0]), _LOWER)
_XX, _YY = (_FIRST + _FIRST.T) @ (_SECOND + _SECOND.T), (_FIRST - _FIRST.T) @ (_SECOND - _SECOND.T)


def has_pairing(terms: Terms) -> bool:
    """Return whether a quadratic H changes the number of particles."""
    return any([name for name, _ in factors] == ["Cd", "Cd"] for _, factors in terms)


def matrix_of(terms: Terms, length: int, paired: bool) -> np.ndarray:
    """Return the matrix h of a quadratic H."""
    matrix = np.zeros((2 * length, 2 * length), complex)
    for value, factors in terms:
        (first, i), (second, j) = factors if len(factors) == 2 else [("Cd", factors[0][1]), ("C", factors[0][1])]
        row, column = 2 * i + (first == "C"), 2 * j + (second == "Cd")
        matrix[row, column] += value
        matrix[column ^ 1, row ^ 1] -= value
    matrix = matrix if paired else matrix[::2, ::2]
    return matrix if matrix.imag.any() else matrix.real


def strings_of(matrix: np.ndarray, paired: bool) -> Strings:
    """Return the quadratic operator that has a matrix h."""
    width = 1 + paired
    terms = [
        (matrix[i, j] / width, [(("Cd", "C")[i % width], i // width), (("C", "Cd")[j % width], j // width)])
        for i, j in np.argwhere(np.abs(matrix) > 1e-14).tolist()
    ]
    return expand(terms, FERMION)


def modes(sites: Sequence[int], paired: bool) -> np.ndarray:
    """Return the rows of a matrix that belong to some sites."""
    return np.add.outer((1 + paired) * np.asarray(sites), np.arange(1 + paired)).ravel()


class Gaussian(NamedTuple):
    """A state of free fermions, pure or mixed."""

    correlations: np.ndarray
    paired: bool

    @classmethod
    def ground(cls, matrix: np.ndarray, paired: bool) -> "Gaussian":
        """Return the state in which the lower half of the levels of h is filled."""
        orbitals = np.linalg.eigh(matrix)[1][:, : len(matrix) // 2]
        return cls(orbitals @ orbitals.conj().T, paired)

    @property
    def length(self) -> int:
        """The number of sites."""
        return len(self.correlations) // (1 + self.paired)

    def evolved(self, matrix: np.ndarray, time: float) -> "Gaussian":
        """Return the state at a later time, G(t) = exp(-iht) G exp(iht)."""
        levels, orbitals = np.linalg.eigh(matrix)
        unitary = (orbitals * np.exp(-1j * time * levels)) @ orbitals.conj().T
        return Gaussian(unitary @ self.correlations @ unitary.conj().T, self.paired)

    def part(self, sites: Sequence[int]) -> "Gaussian":
        """Return the state of some sites, in the order given."""
        rows = modes(sites, self.paired)
        return Gaussian(self.correlations[np.ix_(rows, rows)], self.paired)

    def logarithm(self) -> np.ndarray:
        """Return the matrix ln(1/G - 1) of -ln rho."""
        occupations, orbitals = np.linalg.eigh(self.correlations)
        return (orbitals * np.log(1 / occupations - 1)) @ orbitals.conj().T

    def entropy(self) -> float:
        """Return the von Neumann entropy."""
        occupations = np.linalg.eigvalsh(self.correlations)
        return float(np.sum(entr(occupations) + entr(1 - occupations)) / (1 + self.paired))

    def discarded(self, cut: int, chi: int) -> float:
        """Return the amplitude that a pure state loses if chi Schmidt values are kept after the first `cut` sites."""
        occupations = np.linalg.eigvalsh(self.part(range(cut)).correlations).clip(0, 1)
        weights = np.ones(1)
        for occupation in occupations[:cut]:
            weights = np.sort(np.outer(weights, [occupation, 1 - occupation]).ravel())[::-1][: 8 * chi]
        return float(np.sqrt(weights[chi:].sum()))

    def chain(self, truncation: Truncation) -> Chain:
        """Return a pure state as an MPS, by the method of Fishman and White, arXiv:1504.07701.

        Gates on neighbouring sites turn a mode that is full or empty into the first site, and so on for the rest.
        Their inverses then make the state from a product state.
        """
        accuracy = max(truncation.smallest / 10, 1e-13)
        occupations: list[int] = []
        gates = list((_paired_gates if self.paired else _hopping_gates)(self.correlations, accuracy, occupations))
        chain = Chain.product([np.eye(2)[n] for n in occupations], Charges(np.arange(2), 2 * self.paired))
        for i, gate in reversed(gates):
            chain.apply_gate(i, gate, Truncation(3 * truncation.chi // 2, accuracy))
        return chain.compressed(truncation)


def _null_vector(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    vector = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])[2][-1].conj()
    return float(np.linalg.norm(matrix @ vector)), vector


def _hopping_gates(
    correlations: np.ndarray, accuracy: float, occupations: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the site and the inverse of each gate, and append the occupation of each site that has been split off."""
    g, length = correlations.copy(), len(correlations)
    for first in range(length):
        for end in range(first + 1, length + 1):
            empty = g[first:, first:end]
            error, mode = min(map(_null_vector, (empty, np.eye(*empty.shape) - empty)), key=lambda found: found[0])
            if error < accuracy:
                break
        for k in reversed(range(end - first - 1)):
            a, b = mode[k : k + 2]
            mode[k] = np.hypot(abs(a), abs(b))
            if b:
                rotation, pair = np.array([[a, -b.conj()], [b, a.conj()]]) / mode[k], slice(first + k, first + k + 2)
                g[pair] = rotation.conj().T @ g[pair]
                g[:, pair] = g[:, pair] @ rotation
                gate = np.eye(4, dtype=g.dtype)
                gate[1:3, 1:3] = rotation[::-1, ::-1]
                yield first + k, gate
            else:
                mode[k] = a
        occupations.append(round(g[first, first].real))


def _paired_gates(
    correlations: np.ndarray, accuracy: float, occupations: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Do the same with pairing, by rotating x = c + c^+ and y = c - c^+ separately. <x_i y_j> is orthogonal."""
    g, length = correlations, len(correlations) // 2
    xy = (g[::2, ::2] + g[::2, 1::2] - g[1::2, ::2] - g[1::2, 1::2]).T.copy()
    for first in range(length):
        for end in range(first + 1, length + 1):
            error, y_mode = _null_vector(xy[end:, first:end]) if end < length else (0.0, np.eye(end - first)[0])
            if error < accuracy:
                break
        x_mode = xy[first:end, first:end] @ y_mode
        for k in reversed(range(end - first - 1)):
            gate, pair = np.eye(4), slice(first + k, first + k + 2)
            for mode, rows, generator in ((x_mode, xy, -_XX), (y_mode, xy.T, _YY)):
                angle = np.arctan2(mode[k + 1], mode[k])
                mode[k] = np.hypot(mode[k], mode[k + 1])
                rows[pair] = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ rows[pair]
                gate = gate @ (np.cos(angle / 2) * np.eye(4) + np.sin(angle / 2) * generator)
            yield first + k, gate
        occupations.append(int(xy[first, first] > 0))
