"""psi at rising accuracy, for any estimator: the next better state, and a coarser one to compare it with."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import BUILT_IN_SURVEY, PsiFacts, Survey
from mps_eh.mps.ground.criticality import Scaling
from mps_eh.mps.ground.interval import IntervalSource
from mps_eh.mps.ground.state import COARSE_BOND, COARSE_FACTOR, LOST_PER_KEPT, FixedSource, GroundState, Source
from mps_eh.options import Options

SECOND_BOND = 160  # at most, in the first state after the coarse one
MIN_CUTOFF = 1e-12
MIN_GROWTH = 1.25  # a smaller step in a bond dimension does not reveal the error that is left
_BYTES = 60  # for each site and chi^2: DMRG's environments, and the states that are kept
_LOOSEST_TOLERANCE = 0.01  # a looser one does not make the first psi any rougher
_TOLERANCE_PER_CUTOFF = 500  # about the error of a weight for a unit cutoff, with a margin
_LEAST_STEP, _LARGEST_STEP = 1 / 4, 1 / 100  # factors on the cutoff, from one state to the next
_AIM = 5  # a step aims at an error this many times below the tolerance
_FURTHER_CUT = 4  # times the smallest Schmidt value that it kept
_LARGEST_CUT = 0.1  # but never more than this, so that a state is left
_NEAR_JITTER = 1e-7  # edge modes keep an amplitude above about 1e-8, so a wide state below this is not worth refining
_NEAR_DRIFT = 1.2e-4  # twice the amplitude by which a critical state still drifts when the sweeps of iDMRG run out
_HOPELESS = {"unstable", "oscillating"}  # faults that no accuracy mends
_CLEARLY_MORE = 4  # a coarser state must have lost this many times the weight
_COMPARED = 3  # times the amplitude that a state has lost: the cutoff of one that shows whether it is critical


class PsiRefinement:
    """The states that one source has given so far. It is a `Psi`.

    Args:
        source: of psi.
        options: for the caps on the bond dimension.
        monitor: for progress and timing.
        grounds: the states of an earlier run. New ones are appended to this list.
        on_new: called after each new state.
        survey: what is known of psi's gap and truncation.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        monitor: Monitor,
        grounds: list[GroundState],
        on_new: Callable[[], None],
        survey: Survey = BUILT_IN_SURVEY,
    ) -> None:
        self.source, self.grounds, self.survey = source, grounds, survey
        self._options, self._monitor, self._on_new = options, monitor, on_new
        self._scaling = cache(Scaling)
        if isinstance(source, IntervalSource):
            source.max_memory = options.max_memory
        if len(grounds) > 1 and source.cut.infinite and "critical" not in self.best.faults:
            self._judge(may_compute=False)  # earlier releases stored their states with no such check

    @property
    def best(self) -> GroundState:
        """The most accurate state."""
        return self.grounds[-1]

    @property
    def cap(self) -> int:
        """The largest bond dimension that the options allow."""
        affordable = math.sqrt(1e9 * self._options.max_memory / (_BYTES * len(self.source.cut.sites)))
        return min(self._options.chi_max, max(2, int(affordable)))

    @property
    def can_improve(self) -> bool:
        """Whether a more accurate state is to be had."""
        best = self.best
        jitters = "topological" in best.faults and best.amplitude < _NEAR_JITTER and best.state.bond > COARSE_BOND
        drifts = "critical" in best.faults and best.amplitude < _NEAR_DRIFT
        is_stuck = self._is_hopeless(best) or jitters or drifts
        return best.cutoff > MIN_CUTOFF and best.state.bond < self.cap and not is_stuck

    def facts(self) -> PsiFacts:
        """Return what is to be reported of the best state."""
        best = self.best
        limit = None if self.source.fixed else limiting_option(best.state.bond, self.cap, self._options)
        return PsiFacts(best.energy, best.faults, limit, best.diagnostics())

    def begin(self, tolerance: float, leniency: float = 1.0) -> None:
        """Make sure of two states, the second as accurate as the tolerance usually needs; or of the only one.

        `leniency` is how many times less a quantity feels the cutoff than a weight does.

        A critical state costs far more for each digit, and what is measured in it feels the cutoff less. So if the
        first state is found to be critical, it becomes the second, and `improve` adds what a tolerance needs.
        """
        cutoff = leniency * min(tolerance, _LOOSEST_TOLERANCE) / _TOLERANCE_PER_CUTOFF * self.source.signal
        cutoff = max(MIN_CUTOFF, cutoff)
        coarse = COARSE_FACTOR * cutoff, min(COARSE_BOND, self.cap // 2 + 1)
        fine = cutoff, min(SECOND_BOND, self.cap)
        if not self.grounds:
            self._add(*coarse)
        if len(self.grounds) == 1 and not self.source.fixed:
            self._add(*fine)

    def improve(self, error: float, tolerance: float) -> None:
        """Add a state that should bring psi's part of the error, now `error`, below the tolerance."""
        step = min(_LEAST_STEP, max(_LARGEST_STEP, tolerance / _AIM / (error or math.inf)))
        if "critical" in self.best.faults:  # one step too far would cost more than all the steps before it
            step = _LEAST_STEP
        bond = capped(max(SECOND_BOND, 2 * self.best.state.bond), self.cap)
        self._add(max(MIN_CUTOFF, step * self.best.cutoff), bond)

    def coarser(self) -> GroundState:
        """A state that has lost clearly more than the best one.

        A looser cutoff alone may fall in a gap of the Schmidt values and change nothing. Then the bond is cut.
        """
        best = self.best
        coarse = self.before(best) or self.grounds[0]
        while coarse.discarded <= _CLEARLY_MORE * best.amplitude**2 and coarse.state.bond > 2:
            with self._monitor.stage("ground_state", "(a coarser one)"):
                coarse = self.source.ground(best.cutoff, max(2, 2 * coarse.state.bond // 3), coarse, self._monitor)
        return coarse

    def before(self, later: GroundState) -> GroundState | None:
        """Return the best of the states so far that has lost clearly more than `later`, if there is one."""
        enough = _CLEARLY_MORE * later.amplitude**2
        return next((ground for ground in reversed(self.grounds) if ground.discarded > enough), None)

    def cut_further(self) -> GroundState:
        """Return a user's psi with more of it cut off. It shows what its own truncation did, if it has one."""
        assert isinstance(self.source, FixedSource | IntervalSource)
        lost = _FURTHER_CUT * self.survey.truncation
        state = self.source.truncated(min(lost / LOST_PER_KEPT, _LARGEST_CUT))
        return replace(self.best, state=state, discarded=lost**2)

    def _add(self, cutoff: float, bond: int) -> None:
        previous = self.best if self.grounds else None
        with self._monitor.stage("ground_state", f"(cutoff {cutoff:.0e})"):
            self.grounds.append(self.source.ground(cutoff, bond, previous, self._monitor))
            is_held_back = (self.best.whole or self.best).state.bond == bond < COARSE_BOND
            if previous is not None or not is_held_back:  # else the second state, which has the whole cap, decides
                self._judge(may_compute=True)
        self._on_new()

    def _judge(self, may_compute: bool) -> None:
        """Give the best state the fault "critical" if it is. That verdict stands until a state shows the limit."""
        best = self.best
        if not self.source.may_be_critical or self._is_hopeless(best) or self._scaling(best).is_resolved:
            return
        was_critical = any("critical" in ground.faults for ground in self.grounds[-2:-1])
        if was_critical or self._outgrows_a_coarser_state(may_compute):
            best.set_faults((*best.faults, "critical"))

    def _outgrows_a_coarser_state(self, may_compute: bool) -> bool:
        """Compare the best state with one that has lost clearly more.

        Two states can agree by chance, so if they do, or there is no such state yet, another is computed. A first state
        that proves to be critical keeps that one for its error bars.
        """
        best, fine = self.best, self._scaling(self.best)
        known = [g for g in self.grounds[:-1] if (self.source.cut.infinite or g.whole) and not self._is_hopeless(g)]
        clearly_coarser = [g for g in known if self._scaling(g).amplitude ** 2 > _CLEARLY_MORE * fine.amplitude**2]
        if any(fine.has_no_limit(self._scaling(ground)) for ground in clearly_coarser[-1:] or known[:1]):
            return True
        if not may_compute or (fine.links_far_ends and (clearly_coarser or len(self.grounds) == 1)):
            return False
        cutoff, bond = min(_COMPARED * fine.amplitude, _LARGEST_CUT), max(best.state.bond, fine.bond)
        coarse = self.source.ground(cutoff, bond, best, self._monitor)
        outgrows = not self._is_hopeless(coarse) and fine.has_no_limit(self._scaling(coarse))
        if outgrows and len(self.grounds) == 1:
            self.grounds.insert(0, coarse)
        return outgrows

    def _is_hopeless(self, ground: GroundState) -> bool:
        return not _HOPELESS.isdisjoint([*self.survey.faults, *ground.faults])


def capped(bond: int, cap: int) -> int:
    """`bond`, or the cap if too little would be left for another step."""
    return bond if MIN_GROWTH * bond <= cap else cap


def limiting_option(bond: int, cap: int, options: Options) -> str | None:
    """The name of the option that keeps a bond dimension from growing, if one does."""
    if MIN_GROWTH * bond <= cap:
        return None
    return "chi_max" if cap == options.chi_max else "max_memory"
