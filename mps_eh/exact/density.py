"""rho_A, held exactly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.threads import blas_threads
from mps_eh.errors import InputError
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.exact.sites import Sites

_SVD_SIZE = 1000  # above it, diagonalising rho_A is several times faster and loses only levels beyond 30
MAX_DENSE_DIMENSION = 4096
_SVD_FLOOR, _EIGH_FLOOR = 1e-26, 1e-14  # the least eigenvalue of rho_A that each way resolves
_ROUNDING = 1e-14  # of a singular value


class _Eigenvector(NamedTuple):
    level: Level
    key: int
    amplitudes: Array


class ReducedState:
    """rho_A = sum over sectors of F F^+. For spins 1/2, bit i of a configuration is set where spin i is up.

    Args:
        sites: of A.
        factors: for each sector, F, with one row for each of its configurations in ascending order.
        flip: whether sectors of opposite Sz are images of each other.
        purified: whether F is psi itself, in the basis of B that makes the rung singlets the identity.
        error: psi's distance from the exact state.
    """

    def __init__(
        self, sites: Sites, factors: dict[int, Array], flip: bool = False, purified: bool = False, error: float = 0.0
    ) -> None:
        self.sites, self.factors, self.flip, self.purified, self.error = sites, factors, flip, purified, error
        self.length = len(sites.dims)

    @property
    def levels(self) -> list[Level]:
        """Every -ln p_n above rounding noise, ascending, as a record with its `value`, `charge` (Sz) and `error`."""
        return [vector.level for vector in self._eigenvectors]

    @property
    def entanglement_levels(self) -> Array:
        """The values of `levels`, as an array."""
        return np.array([level.value for level in self.levels])

    @property
    def entropy(self) -> float:
        """The von Neumann entropy."""
        return float(sum(level.value * np.exp(-level.value) for level in self.levels))

    @property
    def least_resolved(self) -> float:
        """The eigenvalue below which `levels` may be missing."""
        return _SVD_FLOOR if all(min(factor.shape) <= _SVD_SIZE for factor in self.factors.values()) else _EIGH_FLOOR

    def eigenvector(self, index: int) -> Array:
        """Return the eigenvector of `levels[index]`, on all configurations."""
        _, key, amplitudes = self._eigenvectors[index]
        vector = np.zeros(self.sites.dimension, amplitudes.dtype)
        vector[self.sites.members[key]] = amplitudes
        return vector

    def components(self, vectors: Array) -> Array:
        """Return the amplitudes of some vectors on the eigenvectors of `levels`, as [vector, level]."""
        parts = {key: vectors[:, members] for key, members in self.sites.members.items()}
        return np.array([parts[key] @ amplitudes.conj() for _, key, amplitudes in self._eigenvectors]).T

    @blas_threads()
    def matrix(self) -> Array:
        """Return rho_A as a dense matrix, up to 4096 states (12 spins 1/2)."""
        if self.sites.dimension > MAX_DENSE_DIMENSION:
            raise InputError(f"length {self.length} is too large for a dense rho_A. Use its `factors` instead.")
        rho = np.zeros((self.sites.dimension,) * 2, np.result_type(*self.factors.values()))
        for key, factor in self.factors.items():
            sector = self.sites.members[key]
            rho[np.ix_(sector, sector)] = factor @ factor.conj().T
        return rho

    @cached_property
    @blas_threads()
    def _eigenvectors(self) -> list[_Eigenvector]:
        found = []
        for key, factor in self.factors.items():
            charge = self.sites.sz(key)
            if self.flip and (charge or 0) < 0:
                continue
            if min(factor.shape) <= _SVD_SIZE:
                vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
                weights, floor = values**2, _SVD_FLOOR
            else:
                (weights, vectors), floor = np.linalg.eigh(factor @ factor.conj().T), _EIGH_FLOOR
            for weight, vector in zip(weights.tolist(), vectors.T):
                if weight > floor:
                    level = Level(-float(np.log(weight)), charge, _ROUNDING / weight**0.5, key, self.error)
                    found.append(_Eigenvector(level, key, vector))
                    if self.flip and charge:  # the flip reverses the order of the configurations
                        image = level._replace(charge=-charge, sector=self.length - key)
                        found.append(_Eigenvector(image, image.sector, vector[::-1]))
        return sorted(found, key=lambda vector: vector.level.value)
