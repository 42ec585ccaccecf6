"""rho_A of spins 1/2 with Sz conserved, held exactly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.exact.spins import configurations

_SVD_SIZE = 1000  # above it, diagonalising rho_A is several times faster and loses only levels beyond 30
_DENSE_LENGTH = 12
_SVD_FLOOR, _EIGH_FLOOR = 1e-26, 1e-14  # the least eigenvalue of rho_A that each way resolves
_ROUNDING = 1e-14  # of a singular value


class _Eigenvector(NamedTuple):
    level: Level
    up: int
    amplitudes: Array


class ReducedState:
    """rho_A = sum over sectors of F F^+. Configurations are integers with bit i set where spin i is up.

    Args:
        length: spins in A.
        factors: for each number of up spins, F, with one row for each configuration in ascending order.
        flip: whether sectors of opposite Sz are images of each other.
        purified: whether F is psi itself, in the basis of B that makes the rung singlets the identity.
    """

    def __init__(self, length: int, factors: dict[int, Array], flip: bool = False, purified: bool = False) -> None:
        self.length, self.factors, self.flip, self.purified = length, factors, flip, purified

    @property
    def levels(self) -> list[Level]:
        """Every -ln p_n above rounding noise, ascending, with its Sz."""
        return [vector.level for vector in self._eigenvectors]

    @property
    def entropy(self) -> float:
        """The von Neumann entropy."""
        return float(sum(level.value * np.exp(-level.value) for level in self.levels))

    def eigenvector(self, index: int) -> Array:
        """The eigenvector of `levels[index]`, on all 2^length configurations."""
        _, up, amplitudes = self._eigenvectors[index]
        vector = np.zeros(1 << self.length, amplitudes.dtype)
        vector[configurations(self.length, up)] = amplitudes
        return vector

    def matrix(self) -> Array:
        """rho_A as a dense matrix, up to 12 spins."""
        if self.length > _DENSE_LENGTH:
            raise InputError(f"length {self.length} is too large for a dense rho_A. Use its `factors` instead.")
        rho = np.zeros((1 << self.length,) * 2)
        for up, factor in self.factors.items():
            sector = configurations(self.length, up)
            rho[np.ix_(sector, sector)] = factor @ factor.T
        return rho

    @cached_property
    def _eigenvectors(self) -> list[_Eigenvector]:
        found = []
        for up, factor in self.factors.items():
            charge = up - self.length / 2
            if self.flip and charge < 0:
                continue
            if min(factor.shape) <= _SVD_SIZE:
                vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
                weights, floor = values**2, _SVD_FLOOR
            else:
                (weights, vectors), floor = np.linalg.eigh(factor @ factor.T), _EIGH_FLOOR
            for weight, vector in zip(weights.tolist(), vectors.T):
                if weight > floor:
                    level = Level(-float(np.log(weight)), charge, _ROUNDING / weight**0.5)
                    found.append(_Eigenvector(level, up, vector))
                    if self.flip and charge > 0:  # the flip reverses the order of the configurations
                        found.append(_Eigenvector(level._replace(charge=-charge), self.length - up, vector[::-1]))
        return sorted(found, key=lambda vector: vector.level.value)
