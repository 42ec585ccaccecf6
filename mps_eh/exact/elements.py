"""Strings between the eigenstates of an exact rho_A."""

from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.commutator.elements import MAX_STATES
from mps_eh.exact.state import ExactState
from mps_eh.operators import Operators, String


class ExactElements:
    """It is an `ElementSource` with one accuracy, and its own `SchmidtVectors`."""

    def __init__(self, state: ExactState, operators: Operators, depths: Sequence[int]) -> None:
        self.psi, self.operators, self.amplitude = state, operators, state.rho.error
        self._positions = np.argsort(state.rho.sites.order)
        self.depths = [depths[position] for position in self._positions]
        self.levels = state.rho.entanglement_levels[:MAX_STATES]

    def best(self) -> "ExactElements":
        """Return the exact eigenstates."""
        return self

    def coarser(self) -> None:
        """Return nothing, as nothing is truncated."""

    def elements(self, strings: Sequence[String], bras: Array, kets: Array) -> Array:
        """Return <a|S|b> as [string, pair]. A string takes each configuration to one other, or to zero."""
        sites = self.psi.rho.sites
        vectors = np.array([self.psi.rho.eigenvector(k) for k in range(max(bras.max(), kets.max()) + 1)]).T
        strides, found = np.cumprod([1, *sites.dims]), []
        for string in strings:
            values, shift = np.ones(sites.dimension), 0
            for site, (row, column) in string:
                position, by_state = self._positions[site], np.zeros(self.operators.spaces[site].dim)
                for _, state, value in self.operators.spaces[site].entries((row, column)):
                    by_state[state] = value
                values, shift = values * by_state[sites.digits[position]], shift + (row - column) * strides[position]
            sources = np.flatnonzero(values)
            found.append((vectors[sources + shift].conj().T @ (values[sources, None] * vectors[sources]))[bras, kets])
        return np.array(found)
