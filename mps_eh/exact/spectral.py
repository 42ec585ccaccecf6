"""The spectral function from all eigenstates of an exact rho_A."""

from dataclasses import replace
from typing import Any

import numpy as np

from mps_eh.estimators.dispersion.poles import Poles
from mps_eh.estimators.dispersion.source import Measured, Probe
from mps_eh.estimators.eigenstate.multiplets import LEVEL_ROUNDING, TopMultiplet
from mps_eh.exact.state import ExactState

_LEAST_WEIGHT = 1e-12  # a smaller one, for a unit operator, is rounding
_MIXING = 100  # an eigenvector of rho_A takes in others by this many times what psi's error does to its level


class ExactSpectral:
    """It is a `SpectralSource` with one accuracy."""

    def __init__(self, state: ExactState, probe: Probe) -> None:
        self.psi, rho = state, state.rho
        top = TopMultiplet.of(rho.levels).members
        self.degenerate = len(top) > 1

        xi, positions = rho.eigenvector(top[0]), np.arange(rho.length)
        local = np.array([rho.sites.matrix([(1.0, ((probe.name, x),))]) @ xi for x in positions.tolist()])
        local = local - np.outer(local @ xi.conj(), xi)
        waves = np.exp(1j * np.outer(probe.momenta, positions)) / np.sqrt(rho.length)
        weights, totals = np.abs(waves @ rho.components(local)) ** 2, np.linalg.norm(waves @ local, axis=1) ** 2

        levels = rho.entanglement_levels
        errors = np.array([level.error for level in rho.levels]) + 2 * rho.error * np.exp(levels / 2)
        noise = np.linalg.norm(probe.matrix, 2) ** 2 * max(_LEAST_WEIGHT, (_MIXING * errors[top[0]]) ** 2)
        self._poles = []
        for own, total in zip(weights, totals):
            found = Poles(levels - levels[top[0]], own, float(total)).above(noise).merged(LEVEL_ROUNDING)
            self._poles.append(replace(found, gap_error=float(errors[top[0]] + errors[np.argmax(own > noise)])))

    def series(self) -> list[Measured]:
        """Return the one set of poles that there is."""
        return [Measured(self._poles)]

    def growth(self) -> None:
        """Nothing is left out."""

    def response(self) -> None:
        """Nothing is truncated."""

    def cut_further(self) -> None:
        """Nothing is truncated."""

    def limit(self) -> None:
        """No option holds anything back."""

    def diagnostics(self) -> dict[str, Any]:
        """Return its part of the `diagnostics`."""
        return {}
