"""Correlations of two sites at any distance, and the terms of H_E that they imply. They see what no window holds.

A correlation need not mean a term, as it may be handed on through the sites between. The inverse of the matrix of all
correlations takes that part out, and leaves the direct correlation function of Ornstein and Zernike. For a classical
chain it vanishes wherever H_E has no term. For fermionic operators the logarithm of that matrix takes the place of the
inverse, which is exact for free fermions (Peschel, J. Phys. A 36, L205 (2003)).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.operators import LocalSpace

Strengths = dict[tuple[int, int], float]  # for pairs of sites i < j, a Hilbert-Schmidt norm

_MAX_OPERATORS = 2400  # in one matrix. A longer A is taken in overlapping stretches
_MARGIN = 10  # sites at each end of a stretch of an infinite A, whose terms feel those ends
_SINGULAR = 1e-12  # the least eigenvalue of a matrix of correlations that is not rounding


class FarTerms(NamedTuple):
    """For each distance along a line, the strongest pair of sites.

    Attributes:
        correlations: the norm of rho_ij - rho_i rho_j.
        terms: the norm of the term of H_E that the correlations imply.
        fields: the norm of what that term leaves on one of its sites, if the other is replaced by its mean.
        fermionic: the norm of its part in two fermionic operators, which is exact for free fermions.
    """

    correlations: Array
    terms: Array
    fields: Array
    fermionic: Array


@dataclass(frozen=True, eq=False)
class Correlations:
    """Those of the sites of A, which are numbered along the MPS.

    Attributes:
        spaces: of each site; of one period if A is infinite.
        singles: the density matrix of each of those.
        pairs: rho_ij - rho_i rho_j as [ket i, ket j, bra i, bra j], with the Jordan-Wigner string between them where
            both operators are fermionic. Faded pairs are left out. If A is infinite, i is in the first period.
    """

    spaces: Sequence[LocalSpace]
    singles: Sequence[Array]
    pairs: Mapping[tuple[int, int], Array]
    infinite: bool = False

    def strengths(self) -> Strengths:
        """Return the norm of each pair's correlation, as that of the term of H_E that it would imply by itself."""
        return {key: float(np.sqrt(pair[..., 0, 0].size) * np.linalg.norm(pair)) for key, pair in self.pairs.items()}

    def polarisation(self) -> float:
        """Return the largest norm of the expectation values on one site."""
        return max(float(np.linalg.norm(len(rho) * rho - np.eye(len(rho))) / len(rho) ** 0.5) for rho in self.singles)

    def implied_terms(self) -> dict[tuple[int, int], Array]:
        """Return the four values of `FarTerms` for each pair. One that no stretch holds goes by its correlation."""
        count, unheld = len(self.spaces), np.array([1.0, 1.0, self.polarisation(), 0.0])
        terms = {key: norm * unheld for key, norm in self.strengths().items()}
        width = max(4, _MAX_OPERATORS // max(space.dim for space in self.spaces) ** 2)
        if self.infinite:
            size = min(width, max((j - i for i, j in terms), default=0) + count + 2 * _MARGIN)
            stretches = [(range(size), range((size - count) // 2, (size + count) // 2))]
        elif count <= width:
            stretches = [(range(count), range(count))]
        else:
            middles = [range(start, start + width // 2) for start in range(0, count, width // 2)]
            stretches = [(range(max(0, m.start - width // 4), min(count, m.stop + width // 4)), m) for m in middles]
        for sites, middle in stretches:
            norms = self._terms_within(sites)
            for i, j in zip(*np.triu_indices(len(sites), 1)):
                if (key := self._key(sites[i], sites[j])) in terms and (sites[i] + sites[j]) // 2 in middle:
                    terms[key][1:] = norms[:, i, j]
        return terms

    def _key(self, i: int, j: int) -> tuple[int, int]:
        shift = i - i % len(self.spaces)
        return i - shift, j - shift

    def _terms_within(self, sites: range) -> Array:
        """Return the `terms`, the `fields` and the `fermionic` parts between some sites, as three matrices."""
        squares, fields = [], np.zeros((len(sites), len(sites)))
        for odd in (False, True):
            matrix, means, owners = self._matrix(sites, odd)
            values, vectors = np.linalg.eigh(matrix if odd else matrix.real)
            values = np.maximum(values, _SINGULAR)
            terms = (vectors * np.log(values) @ vectors.conj().T).imag if odd else vectors / values @ vectors.T
            on_site = np.eye(len(sites))[owners]
            squares.append(on_site.T @ terms**2 @ on_site)
            fields += on_site.T @ (terms * means @ on_site) ** 2
        return np.sqrt(np.stack([squares[0] + squares[1], np.maximum(fields, fields.T), squares[1]]))

    def _matrix(self, sites: range, odd: bool) -> tuple[Array, Array, Array]:
        """Return <O_a O_b> - <O_a><O_b> for all even or all odd operators on some sites, <O_a>, and each one's site."""
        by_space = {space: _hermitian_operators(space, odd) for space in set(self.spaces)}
        spaces = [self.spaces[site % len(self.spaces)] for site in sites]
        ends = np.cumsum([0, *(len(by_space[space]) for space in spaces)])
        matrix, means = np.zeros((ends[-1], ends[-1]), complex), np.zeros(ends[-1])
        for i, space in enumerate(spaces if ends[-1] else []):
            own, rho, rows = by_space[space], self.singles[sites[i] % len(self.spaces)], slice(ends[i], ends[i + 1])
            means[rows] = np.einsum("st,ats->a", rho, own).real
            matrix[rows, rows] = np.einsum("st,atu,bus->ab", rho, own, own) - np.outer(means[rows], means[rows])
            first = own * np.where(space.odd & odd, -1, 1)  # the string of the second operator starts on this site
            for j in range(i + 1, len(sites)):
                if (pair := self.pairs.get(self._key(sites[i], sites[j]))) is not None:
                    block = np.einsum("atv,bvt->ab", np.einsum("stuv,aus->atv", pair, first), by_space[spaces[j]])
                    matrix[rows, ends[j] : ends[j + 1]], matrix[ends[j] : ends[j + 1], rows] = block, block.conj().T
        return matrix, means, np.repeat(np.arange(len(sites)), np.diff(ends))


def _hermitian_operators(space: LocalSpace, odd: bool) -> Array:
    """Return an orthonormal basis of a site's traceless operators that are fermionic, or of those that are not."""
    found = [] if odd else [np.diag(diagonal) for diagonal in space.diagonals[1:]]
    for s, t in zip(*np.triu_indices(space.dim, 1)):
        if (space.odd[s] != space.odd[t]) == odd:
            step = np.sqrt(space.dim / 2) * np.outer(np.eye(space.dim)[s], np.eye(space.dim)[t])
            found += [step + step.T, 1j * (step - step.T)]
    return np.array(found, complex).reshape(-1, space.dim, space.dim)
