"""The eigenstate fit at an accuracy on request: grow xi, and ask for a better psi, until the bars meet it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.eigenstate.spectrum import EigenstateFit
from mps_eh.mps.accuracy.assessment import ROUGH, Assessment
from mps_eh.mps.accuracy.history import History
from mps_eh.mps.accuracy.psi import MIN_GROWTH, PsiRefinement, capped, limiting_option
from mps_eh.mps.eigenstates.schmidt import SchmidtSolver
from mps_eh.mps.eigenstates.sectors import SectorSolver
from mps_eh.mps.eigenstates.snapshot import Eigensolver, Snapshot
from mps_eh.mps.eigenstates.uniform import UniformSolver
from mps_eh.mps.eigenstates.vumps import ARNOLDI_STEPS
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.spectrum import Measurements
from mps_eh.mps.tensors.blocks import BlockMps, right_dimensions
from mps_eh.operators import Operators
from mps_eh.options import Options

Step = Callable[[], None]

FIRST_XI_BOND, FIRST_INFINITE_BOND, FIRST_MILD_BOND = 32, 36, 24
_SMALL_PSI = 20  # the bond dimension of an infinite ladder with strong rungs, at the default tolerance
_SWEEP_ACCURACY, _BEST_SWEEP_ACCURACY = 1e-5, 1e-11  # how still sweeps leave xi: for a unit tolerance, and at best
_DOMINATED = 3  # an error this many times below another is not worth lowering
_DROWNED = 30  # nor is psi's, this many times below xi's, even while xi is cheap to adapt
_HARDER = 0.75  # of the amplitude that xi lost before its last step: losing as much again undoes the step
_UNTRUNCATED = 1e-8  # an amplitude that is the optimisation's, not the truncation's
_SCALE_TOLERANCES = 3  # the relative error of the scale, in tolerances, at which excited states stop growing
_LEAST_GROWTH, _LARGEST_GROWTH = 1.4, 2.0  # of xi's bond dimension in one step
_AIM = 0.7  # a step aims at this share of the error that is allowed
_SCRATCH, _JOINED_SITES = 6, 3  # temporary arrays of the size of an environment, and of one with open sites
_G_SCRATCH = 1.5  # G's peak memory over its largest environment


class XiRefinement:
    """Finds the entanglement eigenstates of one psi and one cut, and keeps them between fits.

    Args:
        psi: the refinement of the ground state, whose states are those of `history`.
        options: `states` and `levels` hold for every fit.
        monitor: for progress and timing.
        history: the states so far.
        save: called after every step.
    """

    def __init__(
        self, psi: PsiRefinement, options: Options, monitor: Monitor, history: History, save: Callable[[], None]
    ) -> None:
        self.psi, self.cut, self.options, self.monitor = psi, psi.source.cut, options, monitor
        self.history, self.save = history, save
        self._third: Snapshot | None = None  # xi adapted to a psi before those of the history's response
        wanted = max(options.states, options.levels or 1)
        self.solver: Eigensolver
        if self.cut.infinite:
            self.solver = UniformSolver(self.cut, monitor)
        elif self.cut.end:
            self.solver = SchmidtSolver(self.cut, wanted)
        else:
            accuracy = max(_BEST_SWEEP_ACCURACY, _SWEEP_ACCURACY * options.tolerance)
            self.solver = SectorSolver(self.cut, wanted, accuracy, psi.survey, monitor)

    def run(self, operators: Operators, options: Options) -> EigenstateFit:
        """Fit a basis, refining the states only as far as its error bars need."""
        self.options = options
        self._begin()
        measurements = Measurements(operators, options, self.cut, self.solver, self.psi.survey, self.monitor)
        while True:
            if self._psi_is_unprobed:  # first, since the probe replaces the xi in which G is measured
                self._probe_psi()
                self.save()
            now = Assessment(self.history, measurements, self._third)
            step = self._probe_that_is_due(now) or self._step_toward_tolerance(now)
            if step is None:
                return now.outcome(self._limit(now))
            step()
            self.save()

    def _begin(self) -> None:
        self.psi.begin(self.options.tolerance)
        if self.history.current is None:
            self._solve(min(self._first_bond, self.options.chi_max // 2 + 1), True)
            self.save()

    @property
    def _psi_is_unprobed(self) -> bool:
        history = self.history
        is_current = history.current is not None and history.current.ground is self.psi.best
        return is_current and history.response is None and not self.psi.source.fixed

    @property
    def _first_bond(self) -> int:
        """Twice this meets the default tolerance for strong rungs, which saves a third stage."""
        cut = self.cut
        if cut.infinite:
            is_mild = cut.isotropic and self.psi.best.state.bond <= _SMALL_PSI
            return FIRST_MILD_BOND if is_mild else FIRST_INFINITE_BOND
        is_open_ladder = cut.flip and list(cut.order) == sorted(cut.order)
        return FIRST_MILD_BOND if is_open_ladder else FIRST_XI_BOND

    def _probe_that_is_due(self, now: Assessment) -> Step | None:
        """What must be done before the error bars mean anything."""
        if now.current.ground is not self.psi.best:
            return partial(self._follow_psi, now)
        xi_unprobed = self.history.growth is None
        too_rough_for_psi = now.xi.worst > ROUGH and now.response_is_stale
        if (xi_unprobed or too_rough_for_psi) and (bond := self._next_xi_bond(now)):
            return partial(self._grow_xi, bond, now)
        if now.response_is_stale:
            return self._probe_psi
        if self.history.response and self._third is None and now.psi.worst > self.options.tolerance / 2:
            earlier = self.psi.before(self.history.response[0].ground)
            return partial(self._probe_third_psi, earlier) if earlier else None
        return None

    def _step_toward_tolerance(self, now: Assessment) -> Step | None:
        """The step that lowers the larger error, unless the tolerance is met or no step would help."""
        if now.errors.max() <= self.options.tolerance and not now.noisy:
            return None
        bond = self._next_xi_bond(now)
        if self._psi_is_next(now, xi_can_grow=bond is not None):
            return partial(self.psi.improve, now.psi.worst, self.options.tolerance)
        if bond and now.xi.worst > now.psi.worst / _DOMINATED:
            return partial(self._grow_xi, bond, now)
        return None

    def _psi_is_next(self, now: Assessment, xi_can_grow: bool) -> bool:
        """psi goes first, while xi is still cheap to adapt to it, unless xi's error would drown the gain."""
        if not self.psi.can_improve:
            return False
        if not xi_can_grow:
            return now.psi.worst > now.xi.worst / _DOMINATED
        hides_lowest_mode = now.psi.noise > max(now.xi.noise, now.fit.stiffness / 6)
        matters = hides_lowest_mode or now.psi.worst > self.options.tolerance / 2
        return matters and now.psi.worst > now.xi.worst / _DROWNED

    def _follow_psi(self, now: Assessment) -> None:
        """Adapt xi to a better psi. If that makes it much harder to hold, its last step says too little."""
        growth = self.history.growth
        top = self._solve(now.current.bond, True).states[0]
        harder = growth and top.amplitude > max(_UNTRUNCATED, _HARDER * growth[0].states[0].amplitude)
        if harder and self._next_xi_bond(now, saturates=False):
            self.history.growth = None

    def _solve(self, bond: int, complete: bool) -> Snapshot:
        history = self.history
        start = history.current
        if complete and start and history.complete and not start.complete:
            start = Snapshot(start.ground, start.bond, (start.states[0], *history.complete.states[1:]))
        with self.monitor.stage("entanglement_states", f"(m = {bond})"):
            history.current = self.solver.solve(self.psi.best, bond, start, complete)
        if complete:
            history.complete = history.current
        return history.current

    def _grow_xi(self, bond: int, now: Assessment) -> None:
        """The excited states come along until they have fixed the scale as well as the weights will be fixed."""
        options, before = self.options, now.current
        asked_for = options.states > 1 or options.levels is not None or self.cut.infinite
        needed = asked_for or now.degeneracy > 1 or now.xi_gap_error > _SCALE_TOLERANCES * options.tolerance
        after = self._solve(bond, needed)
        self.history.growth = (before, after)
        if after.complete:
            self.history.complete_growth = (now.complete, after)

    def _probe_psi(self) -> None:
        """Adapt xi to a coarser psi and to the best. The second is the better for it, and takes xi's place."""
        history = self.history
        assert history.complete is not None
        best, coarse, self._third = self.psi.best, self.psi.coarser(), None
        with self.monitor.stage("entanglement_states", "(response to psi)"):
            history.response = (
                self.solver.respond(coarse, history.complete),
                self.solver.respond(best, history.complete),
            )
        if history.current is history.complete:
            history.current = history.complete = history.response[1]

    def _probe_third_psi(self, earlier: GroundState) -> None:
        """If psi converges steadily, its error bar can be tighter."""
        assert self.history.response is not None
        with self.monitor.stage("entanglement_states", "(response to psi)"):
            self._third = self.solver.respond(earlier, self.history.response[0])

    def _next_xi_bond(self, now: Assessment, saturates: bool = True) -> int | None:
        """The bond dimension that should meet the tolerance, if xi can still grow. Errors fall about as m^-3."""
        current = now.current
        if not self.solver.variational:
            return None
        if saturates and self.history.growth and all(s.xi.bond < current.bond for s in current.states[: now.count]):
            return None  # xi needs no more states than it has
        room = math.sqrt(max(self.options.tolerance**2 - now.psi.worst**2, self.options.tolerance**2 / 2))
        factor = min(_LARGEST_GROWTH, max(_LEAST_GROWTH, (now.xi.worst / (_AIM * room)) ** (1 / 3)))
        bond = capped(round(factor * current.bond), min(self.options.chi_max, self._affordable(now)))
        return bond if bond >= MIN_GROWTH * current.bond else None

    def _affordable(self, now: Assessment) -> int:
        """The bond dimension of xi at which the environments, its own or G's, would fill `max_memory`."""
        psi, vectors = now.current.ground.state, now.current.states[0].vectors
        eta = vectors[0 if self.cut.positive else 1]
        if vectors[0].modulus != psi.modulus or len(vectors[0].tensors) != len(psi.tensors):  # xi has no charges
            dense = {(0, 0, 0): np.empty((0, psi.bond), complex)}
            psi = BlockMps([dense] * len(vectors[0].tensors), vectors[0].charges, 1)
        sizes = []
        for layers in zip(vectors[0].tensors, eta.tensors, psi.tensors):
            bra, ket, middle = map(right_dimensions, layers)
            elements = sum(bra[a] * ket[b] * middle.get((a - b) % psi.modulus, 0) for a in bra for b in ket)
            sizes.append(elements * max(block.itemsize for block in layers[2].values()))
        site_states = max(len(upper) * len(lower) for upper, lower in zip(vectors[0].charges, eta.charges))
        scratch = _SCRATCH + _JOINED_SITES * site_states + (2 * ARNOLDI_STEPS if self.cut.infinite else 0)
        used = max(sum(sizes) + scratch * max(sizes), _G_SCRATCH * now.measurements.peak_bytes)
        return int(vectors[0].bond * math.sqrt(1e9 * self.options.max_memory / used))

    def _limit(self, now: Assessment) -> str | None:
        """Which cap holds back the larger of the two errors."""
        if self.psi.source.fixed and not self.solver.variational:
            return None
        if now.xi.worst > now.psi.worst:
            return limiting_option(now.current.bond, min(self.options.chi_max, self._affordable(now)), self.options)
        return limiting_option(now.current.ground.state.bond, self.psi.cap, self.options)
