"""The fit, with everything computed by exact diagonalisation."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import eigsh

from mps_eh.basis import Basis, Term
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.eigenstate.evidence import agreement_with_levels
from mps_eh.estimators.eigenstate.moments import Level, Moments
from mps_eh.estimators.eigenstate.multiplets import TopMultiplet, fitted_count
from mps_eh.estimators.eigenstate.spectrum import DEFAULT_LEVELS, EigenstateFit, ambiguity, find_gaps, fit_spectrum
from mps_eh.estimators.protocol import Subsystem
from mps_eh.estimators.survey import Survey
from mps_eh.exact.density import ReducedState
from mps_eh.exact.elements import ExactElements
from mps_eh.exact.spins import configurations, operator_matrix
from mps_eh.exact.state import ExactState
from mps_eh.exact.windows import ExactWindows
from mps_eh.operators import Operators
from mps_eh.options import Options


class ExactSpectrum:
    """The eigenstates of an exact rho_A, measured in one basis. It is a `Spectrum`."""

    def __init__(self, rho: ReducedState, basis: Basis) -> None:
        self.rho, self.levels = rho, rho.levels
        self._matrices = [rho.sites.matrix(terms) for terms in basis.values()]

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
        """The matrix elements of a basis and its commutators between the eigenstates of rho_A."""
        operators = Operators(basis, self.subsystem.spaces)
        return ExactElements(self.ground, operators, list(self.subsystem.depths or ()), options.max_memory)

    def entropy(self) -> float:
        """The von Neumann entropy of rho_A."""
        return self.rho.entropy

    def xi_vector(self) -> Array:
        """The entanglement ground state."""
        return self.rho.eigenvector(TopMultiplet.of(self.rho.levels).members[0])

    def fit_eigenstates(self, basis: Basis, options: Options) -> EigenstateFit:
        """Fit a basis. The errors are those of rounding, as the conditioning of rho_A and G magnifies them."""
        operators, rho = Operators(basis, self.subsystem.spaces), self.rho
        with self.monitor.stage("entanglement_states"):
            spectrum = ExactSpectrum(rho, basis)
        levels, top = spectrum.levels, TopMultiplet.of(spectrum.levels)
        with self.monitor.stage("correlation_matrix"):
            count = fitted_count(levels, options.states)
            fit = fit_spectrum(spectrum, operators, options, count)
            gaps = find_gaps(spectrum, both=not rho.flip)
            agreement = agreement_with_levels(spectrum, fit, operators) if options.states == 1 else None
        first = levels[top.members[0]]
        next_alike = (k for k, level in enumerate(levels) if level.sector == first.sector and k not in top.members)
        separation = min(1.0, next((levels[k].value - first.value for k in next_alike), 1.0))
        state_error = rho.error * np.exp(first.value / 2) / separation
        errors = fit.rounding_errors(state_error)
        return EigenstateFit(
            operators=operators,
            fit=fit,
            errors=errors,
            noise=0.0,
            levels=[_with_psi_error(level) for level in levels[: options.levels or max(DEFAULT_LEVELS, count)]],
            degeneracy=len(top.members),
            ambiguity=ambiguity(spectrum, operators, options, by_parity=False),
            gaps=gaps,
            agreement=agreement,
            gap_error=float(state_error + 10 * errors.max()),
            energy=self.ground.energy,
            diagnostics={"residual": self.ground.residual, "entropy": self.rho.entropy, "states_fitted": count},
        )


def _with_psi_error(level: Level) -> Level:
    """An error of psi moves each sqrt(p) by no more than itself."""
    return level._replace(error=max(level.error, 2 * level.shift * float(np.exp(level.value / 2))))


def ground_state_overlap(first: list[Term], second: list[Term], length: int) -> float:
    """The modulus of the overlap of two Hamiltonians' ground states, at the least |Sz|."""
    sector = configurations(length, length // 2)
    start = np.random.default_rng(0).normal(size=len(sector))
    matrices = (operator_matrix(terms, length)[sector][:, sector] for terms in (first, second))
    return float(abs(np.vdot(*(eigsh(matrix, 1, which="SA", v0=start)[1][:, 0] for matrix in matrices))))
