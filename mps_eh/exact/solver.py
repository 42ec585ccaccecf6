"""The fit, with everything computed by exact diagonalisation."""

import numpy as np
from scipy.sparse.linalg import eigsh

from ..basis import Basis, Term
from ..estimate import DEFAULT_LEVELS, Outcome, Top, ambiguity, find_gaps, fit_spectrum, fitted_count
from ..models import Ladder, Model, check_exact_size
from ..moments import Array, Moments
from ..monitor import Monitor
from ..operators import Operators
from ..options import Options
from . import ground
from .density import ReducedState
from .spins import configurations, operator_matrix


class ExactSpectrum:
    """The eigenstates of an exact rho_A, measured in one basis. It is a `Spectrum`."""

    def __init__(self, rho: ReducedState, basis: Basis) -> None:
        self.rho, self.levels = rho, rho.levels
        self._matrices = [operator_matrix(terms, rho.length) for terms in basis.values()]

    def means(self, index: int) -> Array:
        """<L_a> in one eigenstate."""
        return self.moments(index).means

    def moments(self, index: int) -> Moments:
        """G as the overlaps of the vectors (L_a - <L_a>) xi, so that no digits cancel."""
        xi = self.rho.eigenvector(index)
        images = np.array([matrix @ xi for matrix in self._matrices])
        means = (images @ xi.conj()).real
        deviations = images - np.outer(means, xi)
        return Moments(self.levels[index], means, deviations.conj() @ deviations.T)


class ExactSolver:
    """One exact ground state and its rho_A, kept between fits."""

    def __init__(self, model: Model, monitor: Monitor) -> None:
        self.monitor = monitor
        length = check_exact_size(model)
        with monitor.stage("exact_ground_state"):
            self.ground = ground.solve(model)
        purified = isinstance(model, Ladder) and model.j_perp > 0
        self.rho = ReducedState(length, self.ground.matrices, flip=True, purified=purified)

    def run(self, operators: Operators, options: Options) -> Outcome:
        """Fit a basis. The errors are those of rounding, as the conditioning of rho_A and G magnifies them."""
        with self.monitor.stage("entanglement_states"):
            spectrum = ExactSpectrum(self.rho, operators.basis)
        levels, top = spectrum.levels, Top.of(spectrum.levels)
        with self.monitor.stage("correlation_matrix"):
            count = fitted_count(levels, options.states)
            fit = fit_spectrum(spectrum, operators, options, count)
            gaps = find_gaps(spectrum, both=False)
        first = levels[top.members[0]]
        next_alike = (k for k, level in enumerate(levels) if level.charge == first.charge and k not in top.members)
        separation = min(1.0, next((levels[k].value - first.value for k in next_alike), 1.0))
        state_error = (self.ground.residual + 1e-15) * np.exp(first.value / 2) / separation
        errors = fit.rounding_errors(state_error)
        return Outcome(
            fit=fit,
            errors=errors,
            noise=0.0,
            levels=levels[: options.levels or max(DEFAULT_LEVELS, count)],
            degeneracy=len(top.members),
            ambiguity=ambiguity(spectrum, operators, options, by_parity=False),
            gaps=gaps,
            gap_error=float(state_error + 10 * errors.max()),
            energy=self.ground.energy,
            diagnostics={"residual": self.ground.residual, "entropy": self.rho.entropy, "states_fitted": count},
        )


def ground_state_overlap(first: list[Term], second: list[Term], length: int) -> float:
    """The modulus of the overlap of two Hamiltonians' ground states, at the least |Sz|."""
    sector = configurations(length, length // 2)
    start = np.random.default_rng(0).normal(size=len(sector))
    matrices = (operator_matrix(terms, length)[sector][:, sector] for terms in (first, second))
    return float(abs(np.vdot(*(eigsh(matrix, 1, which="SA", v0=start)[1][:, 0] for matrix in matrices))))
