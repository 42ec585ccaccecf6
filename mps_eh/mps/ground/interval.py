"""The source of psi for a few sites of an infinite state or model."""

import sys
from dataclasses import replace

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.state import FixedSource, GroundState, Source
from mps_eh.mps.tensors.blocks import RANK_CUTOFF, BlockMps
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.interval import IntervalCut, interval_state
from mps_eh.options import MAX_MEMORY

_FAR_BELOW = 1e-3  # of what a user's psi has lost: the interval keeps Schmidt values down to this
_BELOW_CUTOFF = 0.03  # the same for a critical model, as a share of the cutoff of its infinite state


class IntervalSource:
    """It is a `Source`, which turns each state of an infinite one into a finite state.

    Args:
        infinite: the source of the unit cell.
        first: the site at which A starts.
        stretch: the cut of the sites from there to A's last.

    Attributes:
        max_memory: the most, in GB, that making one finite state may take.
    """

    signal = 1.0

    def __init__(self, infinite: Source, first: int, stretch: Cut) -> None:
        self._infinite, self._first, self._stretch = infinite, first, stretch
        self.cut: Cut = IntervalCut.of(stretch)
        self.fixed, self._least_value = infinite.fixed, RANK_CUTOFF
        self.may_be_critical, self.max_memory = infinite.may_be_critical, MAX_MEMORY

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Return that of the infinite state."""
        survey = self._infinite.survey(known, chi_max, monitor)
        if survey.looks_truncated:
            self._least_value = max(RANK_CUTOFF, _FAR_BELOW * survey.truncation)
        return survey

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, as the sources of infinite states do."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Return the finite state. It has no energy, since a few sites of an infinite system have no total."""
        whole = self._infinite.ground(cutoff, bond, previous, monitor)
        if previous is not None and "critical" in previous.faults:  # its smallest values would fill any bond
            self._least_value = _BELOW_CUTOFF * cutoff
        state, lost = self._of(whole.state, sys.maxsize if self.fixed else bond)
        discarded = whole.discarded + (0.0 if self.fixed else lost)
        return replace(whole, state=state, energy=None, discarded=discarded, whole=whole)

    def truncated(self, cutoff: float) -> BlockMps:
        """Return the finite state of a user's psi that has lost its own Schmidt values below `cutoff`."""
        assert isinstance(self._infinite, FixedSource)
        return self._of(self._infinite.truncated(cutoff), sys.maxsize)[0]

    def _of(self, cell: BlockMps, bond: int) -> tuple[BlockMps, float]:
        return interval_state(cell, self._first, self._stretch, bond, self._least_value, self.max_memory)
