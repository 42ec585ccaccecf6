"""A basis and its commutators between the eigenstates of an exact rho_A."""

import numpy as np

from mps_eh.estimators.commutator.elements import Elements, affordable_states
from mps_eh.exact.state import ExactState
from mps_eh.operators import Operators


class ExactElements:
    """It is an `ElementSource` with one accuracy."""

    def __init__(self, state: ExactState, operators: Operators, depths: list[int], max_memory: float) -> None:
        self.psi, self.operators, self.depths, self._max_memory = state, operators, depths, max_memory

    def best(self) -> Elements:
        """From the vectors L_c |a>."""
        rho, basis = self.psi.rho, self.operators.basis
        levels = rho.levels[: affordable_states(len(basis), self._max_memory)]
        vectors = np.array([rho.eigenvector(k) for k in range(len(levels))]).T
        images = [rho.sites.matrix(terms) @ vectors for terms in basis.values()]
        products = np.array([[left.conj().T @ right for left in images] for right in images])
        singles = np.array([vectors.conj().T @ image for image in images])
        values = np.array([level.value for level in levels])
        return Elements(values, singles, products - products.transpose(1, 0, 2, 3), rho.error)

    def coarser(self) -> None:
        """Nothing is truncated."""
