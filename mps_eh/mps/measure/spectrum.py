"""The entanglement eigenstates of a snapshot, measured in one basis."""

import math

from mps_eh.common.arrays import Array
from mps_eh.estimators.eigenstate.moments import Moments
from mps_eh.estimators.eigenstate.source import Truncation
from mps_eh.estimators.survey import Survey
from mps_eh.mps.eigenstates.snapshot import Eigensolver, Snapshot, level_of
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.expectation import MomentEvaluator

_UNTRUNCATED = 1e-14  # a discarded weight that leaves only rounding in G
_ROUNDING = 1e-12  # the error of a state, or of a level, that no truncation touches


class MeasuredSpectrum:
    """A snapshot measured in one basis, on demand and once. It is a `Spectrum`.

    `with_tangent` asks for the part of G in the tangent space too, wherever xi is truncated.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        cut: Cut,
        solver: Eigensolver,
        survey: Survey,
        evaluator: MomentEvaluator,
        with_tangent: bool,
    ) -> None:
        self._infinite, self._evaluator, self._with_tangent = cut.infinite, evaluator, with_tangent
        ground, top = snapshot.ground, snapshot.states[0]
        psi_error = survey.psi_error(ground.amplitude)
        entries = [
            (level_of(state, cut, psi_error, image), state, image)
            for state in snapshot.states
            for image in ((False, True) if solver.halves_charges and state.xi.charge else (False,))
        ]
        entries.sort(key=lambda entry: entry[0].value)
        self.levels = [level._replace(error=max(level.error, _ROUNDING)) for level, _, _ in entries]
        self._states = [(state, image) for _, state, image in entries]
        self._means: dict[int, Array] = {}
        self._moments: dict[int, Moments] = {}
        # Discarded weights are counted for the shortest cell of an infinite xi, however many of those its own has.
        self._cells = len(top.xi.tensors) // math.lcm(2, len(cut.order)) if cut.infinite else 1
        self.truncation = Truncation(
            psi_amplitude=ground.amplitude,
            psi_discarded=ground.discarded,
            admixture=survey.admixture(ground.amplitude),
            xi_bond=snapshot.bond,
            xi_amplitudes=[state.amplitude * math.exp((top.level - state.level) / 2) for state in snapshot.states],
            xi_discarded=top.discarded / self._cells,
            xi_residual=top.drift + _ROUNDING,
            bonds=len(cut.sites if cut.infinite else top.xi.tensors),
            frontier=snapshot.frontier,
        )

    def means(self, index: int) -> Array:
        """Return <L_a> in one eigenstate."""
        if index not in self._means:
            self._measure(index, covariance=False)
        return self._means[index]

    def moments(self, index: int) -> Moments:
        """Return the means and the covariance in one eigenstate."""
        if index not in self._moments:
            self._measure(index, covariance=True)
        return self._moments[index]

    def _measure(self, index: int, covariance: bool) -> None:
        state, image = self._states[index]
        evaluator, xi, discarded = self._evaluator, state.xi.flipped() if image else state.xi, state.discarded
        with evaluator.monitor.stage("correlation_matrix", f"(m = {xi.bond})"):
            means, matrix = evaluator.uniform(xi) if self._infinite else evaluator.finite(xi, covariance)
            self._means[index] = means
            if matrix is not None:
                tangent = evaluator.tangent(xi) if self._with_tangent and discarded >= _UNTRUNCATED else None
                per_bond = discarded / self._cells / self.truncation.bonds
                self._moments[index] = Moments(self.levels[index], means, matrix, None, tangent, per_bond)
