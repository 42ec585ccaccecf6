"""Exact diagonalisation as the estimators see it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from mps_eh.basis import Basis, Term
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.dispersion.source import Probe
from mps_eh.estimators.eigenstate.moments import Moments
from mps_eh.estimators.eigenstate.multiplets import TopMultiplet
from mps_eh.estimators.eigenstate.source import Spectra, Truncation
from mps_eh.estimators.projection.correlations import Correlations
from mps_eh.estimators.protocol import Subsystem, TopLevel, Weights
from mps_eh.estimators.survey import Survey
from mps_eh.exact.density import ReducedState
from mps_eh.exact.elements import ExactElements
from mps_eh.exact.spectral import ExactSpectral
from mps_eh.exact.spins import configurations, operator_matrix
from mps_eh.exact.state import ExactState
from mps_eh.exact.windows import ExactWindows
from mps_eh.operators import Operators
from mps_eh.options import Options


class ExactSpectrum:
    """The eigenstates of an exact rho_A, measured in one basis. It is a `Spectrum`, and its own `EigenstateSource`."""

    xi = None

    def __init__(self, state: ExactState, operators: Operators) -> None:
        self.psi, self.operators, self.rho = state, operators, state.rho
        self.levels, self.spin_flip = self.rho.levels, self.rho.flip
        self._matrices = [self.rho.sites.matrix(terms) for terms in operators.basis.values()]

        # psi's rounding mixes xi with the next state of its sector, in inverse proportion to their distance.
        top = TopMultiplet.of(self.levels).members
        first = self.levels[top[0]]
        others = (level.value for k, level in enumerate(self.levels) if level.sector == first.sector and k not in top)
        admixture = self.rho.error * float(np.exp(first.value / 2))
        distance = min(1.0, next(others, np.inf) - first.value)
        self.truncation = Truncation(admixture=admixture, xi_residual=admixture / distance)

    def spectra(self) -> Spectra:
        """Return the one spectrum that there is."""
        return Spectra(self, self)

    def diagnostics(self) -> dict[str, Any]:
        """Return its part of a result's `diagnostics`."""
        return {"entropy": self.rho.entropy}

    def means(self, index: int) -> Array:
        """<L_a> in one eigenstate."""
        xi = self.rho.eigenvector(index)
        return np.array([np.vdot(xi, matrix @ xi).real for matrix in self._matrices])

    def moments(self, index: int) -> Moments:
        """G as the overlaps of the vectors (L_a - <L_a>) xi, so that no digits cancel."""
        xi = self.rho.eigenvector(index)
        images = np.array([matrix @ xi for matrix in self._matrices])
        means = (images @ xi.conj()).real
        deviations = images - np.outer(means, xi)
        root = np.asarray(np.linalg.qr(np.hstack([deviations.real, deviations.imag]).T, mode="r"))
        return Moments(self.levels[index], means, deviations.conj() @ deviations.T, root)


class ExactSolver:
    """One exact ground state and its rho_A, kept between fits. It is a `Solver`."""

    purify = Unavailable("exact diagonalisation has no purification")

    def __init__(self, subsystem: Subsystem, solve: Callable[[], ExactState], monitor: Monitor) -> None:
        self.subsystem, self._solve, self.monitor = subsystem, solve, monitor

    @cached_property
    def ground(self) -> ExactState:
        """The ground state."""
        with self.monitor.stage("exact_ground_state"):
            return self._solve()

    @property
    def psi(self) -> ExactState:
        """The same, as a state that cannot be improved."""
        return self.ground

    @property
    def rho(self) -> ReducedState:
        """rho_A."""
        return self.ground.rho

    @property
    def survey(self) -> Survey:
        """psi's charges and gap."""
        return self.ground.survey

    def windows(self, options: Options, cheap: bool = False) -> ExactWindows:
        """rho_A as one window, or as shorter ones."""
        return ExactWindows(self.ground)

    def schmidt_elements(self, basis: Basis, options: Options) -> ExactElements:
        """Return the eigenstates of rho_A for a cut through one bond, to take matrix elements between."""
        Operators(basis, self.subsystem.spaces)  # refused before any work
        operators = Operators(basis, self.subsystem.spaces, self.rho.sites.order)
        return ExactElements(self.ground, operators, self.subsystem.depths or ())

    def entropy(self) -> float:
        """The von Neumann entropy of rho_A."""
        return self.rho.entropy

    def correlations(self, tolerance: float) -> tuple[Correlations, Sequence[int], float]:
        """Return those of A's sites, each position's place among them, and psi's error."""
        return ExactWindows(self.ground).correlations, self.rho.sites.order, self.rho.error

    def spectral(self, probe: Probe, options: Options, workers: int, asymmetry: float) -> ExactSpectral:
        """Return the spectral function of a probe."""
        state = self.ground
        with self.monitor.stage("dispersion"):
            return ExactSpectral(state, probe)

    def spectra_of_rho(self, tolerance: float) -> list[Weights]:
        """Return all eigenvalues of rho_A."""
        resolved, rho = np.exp(-self.rho.entanglement_levels), self.rho
        values = np.pad(resolved, (0, rho.sites.dimension - len(resolved)))
        return [Weights(values, rho.error, rho.least_resolved)]

    def top_level(self, tolerance: float) -> TopLevel:
        """Return -ln p_0 for each site of A."""
        top, length = self.rho.levels[0], self.rho.length
        from_psi = 2 * self.rho.error * float(np.exp(top.value / 2))
        return TopLevel(top.value / length, top.error / length, from_psi / length)

    def xi_vector(self) -> Array:
        """The entanglement ground state."""
        return self.rho.eigenvector(TopMultiplet.of(self.rho.levels).members[0])

    def eigenstates(self, basis: Basis, options: Options) -> ExactSpectrum:
        """Return all eigenstates of rho_A, measured in a basis."""
        operators, state = Operators(basis, self.subsystem.spaces), self.ground
        with self.monitor.stage("entanglement_states"):
            return ExactSpectrum(state, operators)


def ground_state_overlap(first: list[Term], second: list[Term], length: int) -> float:
    """The modulus of the overlap of two Hamiltonians' ground states, at the least |Sz|."""
    sector = configurations(length, length // 2)
    start = np.random.default_rng(0).normal(size=len(sector))
    matrices = (operator_matrix(terms, length)[sector][:, sector] for terms in (first, second))
    return float(abs(np.vdot(*(eigsh(matrix, 1, which="SA", v0=start)[1][:, 0] for matrix in matrices))))
