"""The entanglement eigenstates of a snapshot, measured in one basis."""

from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.eigenstate.moments import Moments
from mps_eh.estimators.survey import Survey
from mps_eh.mps.eigenstates.snapshot import Eigensolver, Snapshot, level_of
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators
from mps_eh.options import Options

_UNTRUNCATED = 1e-14  # a discarded weight that leaves only rounding in G


class MeasuredSpectrum:
    """A snapshot measured in one basis, on demand and once. It is a `Spectrum`."""

    def __init__(
        self,
        snapshot: Snapshot,
        cut: Cut,
        with_images: bool,
        with_tangent: bool,
        psi_error: float,
        evaluator: MomentEvaluator,
        monitor: Monitor,
    ) -> None:
        self._cut, self._evaluator, self._monitor = cut, evaluator, monitor
        self._with_tangent = with_tangent
        self._tangents: dict[int, Array | None] = {}
        entries = []
        for state in snapshot.states:
            entries.append((level_of(state, cut, psi_error), state, False))
            if with_images and state.xi.charge:
                entries.append((level_of(state, cut, psi_error, image=True), state, True))
        entries.sort(key=lambda entry: entry[0].value)
        self.levels = [level for level, _, _ in entries]
        self._states = [(state, image) for _, state, image in entries]
        self._cache: dict[int, tuple[Array, Array | None]] = {}

    def means(self, index: int) -> Array:
        """<L_a> in one eigenstate."""
        return self._measure(index, False)[0]

    def moments(self, index: int) -> Moments:
        """The means and the covariance in one eigenstate."""
        means, covariance = self._measure(index, True)
        assert covariance is not None
        discarded = self._states[index][0].discarded / len(self._cut.sites)
        return Moments(self.levels[index], means, covariance, tangent=self._tangent(index), discarded=discarded)

    def _tangent(self, index: int) -> Array | None:
        state, image = self._states[index]
        if not self._with_tangent or state.discarded < _UNTRUNCATED:
            return None
        if index not in self._tangents:
            with self._monitor.stage("correlation_matrix", f"(m = {state.xi.bond})"):
                self._tangents[index] = self._evaluator.tangent(state.xi.flipped() if image else state.xi)
        return self._tangents[index]

    def _measure(self, index: int, covariance: bool) -> tuple[Array, Array | None]:
        if index not in self._cache or (covariance and self._cache[index][1] is None):
            state, image = self._states[index]
            xi = state.xi.flipped() if image else state.xi
            with self._monitor.stage("correlation_matrix", f"(m = {xi.bond})"):
                self._cache[index] = (
                    self._evaluator.uniform(xi) if self._cut.infinite else self._evaluator.finite(xi, covariance)
                )
        return self._cache[index]


class Measurements:
    """Measures snapshots in one basis, each at most once."""

    def __init__(
        self, operators: Operators, options: Options, cut: Cut, solver: Eigensolver, survey: Survey, monitor: Monitor
    ) -> None:
        self.survey = survey
        self.operators, self.options, self.cut, self.solver, self.monitor = (operators, options, cut, solver, monitor)
        self._evaluator: MomentEvaluator | None = None
        self._measured: dict[Snapshot, MeasuredSpectrum] = {}

    @property
    def peak_bytes(self) -> int:
        """The largest environment that a measurement has needed."""
        return self._evaluator.peak_bytes if self._evaluator else 0

    def spectrum(self, snapshot: Snapshot) -> MeasuredSpectrum:
        """The snapshot's levels and moments."""
        self._evaluator = self._evaluator or MomentEvaluator(
            self.operators, snapshot.states[0].xi, self.options.max_memory, self.monitor
        )
        if snapshot not in self._measured:
            self._measured[snapshot] = MeasuredSpectrum(
                snapshot,
                self.cut,
                self.solver.halves_charges,
                self.solver.variational and self.options.states == 1,
                self.survey.psi_error(snapshot.ground.amplitude),
                self._evaluator,
                self.monitor,
            )
        return self._measured[snapshot]
