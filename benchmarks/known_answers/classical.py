"""The infinite Ising chain H = sum_r J_r Sz_i Sz_(i+r) + h Sz_i, whose thermal state has H_E = H."""

from itertools import product
from typing import NamedTuple

import numpy as np
from known_states import classical
from known_states.drawing import pick
from numpy.random import Generator
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite


class IsingChain(NamedTuple):
    """The couplings J_1, J_2, ... and the field."""

    couplings: tuple[float, ...]
    field: float = 0.0

    @classmethod
    def drawn(cls, rng: Generator) -> "IsingChain":
        """Return a frustrated chain, whose ground state has a period of up to 8 sites."""
        couplings = [*rng.uniform(-2, 3, pick(rng, (1, 1, 2, 3))), rng.uniform(0.5, 3)]
        return cls(tuple(np.round(couplings, 2).tolist()), round(pick(rng, (0, 1)) * rng.uniform(0.2, 2), 2))

    def purification(self, conserve: str | None = "Sz") -> MPS:
        """Return that of exp(-H), in a cell of two sites."""
        terms = [(value, [("Sz", 0), ("Sz", r)]) for r, value in enumerate(self.couplings, 1)]
        return classical.infinite_state([*terms, (self.field, [("Sz", 0)])], SpinHalfSite(conserve)).target

    def renyi(self, order: float) -> float:
        """Return the entropy for each site, from the free energies at the inverse temperatures 1 and `order`."""
        if np.isinf(order):
            return self._log_partition(1.0) + self._energy(self.ground_patterns()[0])
        if order == 1:
            return (self.renyi(1 - 1e-4) + self.renyi(1 + 1e-4)) / 2
        return (self._log_partition(order) - order * self._log_partition(1.0)) / (1 - order)

    def ground_patterns(self) -> list[np.ndarray]:
        """Return all patterns of the least energy, among those with a period of up to 10 sites."""
        patterns = [np.array(own) for n in range(1, 11) for own in product((-0.5, 0.5), repeat=n)]
        energies = np.array([self._energy(pattern) for pattern in patterns])
        return [patterns[k] for k in np.flatnonzero(energies < energies.min() + 1e-12)]

    def cost_of_raising(self, pattern: np.ndarray) -> float:
        """Return the least energy that turning one spin of a pattern up takes; NaN if all are up."""
        fields = sum(value * (np.roll(pattern, r) + np.roll(pattern, -r)) for r, value in enumerate(self.couplings, 1))
        return float(min((fields + self.field)[pattern < 0], default=np.nan))

    def _energy(self, pattern: np.ndarray) -> float:
        fields = sum(value * np.roll(pattern, r) for r, value in enumerate(self.couplings, 1))
        return float(np.mean(pattern * (fields + self.field)))

    def _log_partition(self, beta: float) -> float:
        states = list(product((-0.5, 0.5), repeat=len(self.couplings)))
        transfer = np.zeros((len(states),) * 2)
        for (row, before), spin in product(enumerate(states), (-0.5, 0.5)):
            energy = spin * (np.dot(self.couplings, before[::-1]) + self.field)
            transfer[row, states.index((*before[1:], spin))] = np.exp(-beta * energy)
        return float(np.log(np.abs(np.linalg.eigvals(transfer)).max()))
