"""psi's windows at a rising accuracy, for the projection."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.projection.correlations import FarTerms
from mps_eh.estimators.projection.layout import PairTerms
from mps_eh.estimators.projection.line import Line
from mps_eh.estimators.projection.window import Density
from mps_eh.estimators.protocol import Subsystem
from mps_eh.estimators.survey import PsiFacts
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.windows import WindowContractor
from mps_eh.mps.tensors.spectra import correlation_decay

_KEPT_ELEMENTS = 5_000_000  # of windows, so that a check need not contract them again
_SAME_ENERGY = 1e-8  # what is left of a correlation round a ring, below which its energy is the infinite one's


class StateWindows:
    """The windows of one psi. It is a `Windows`."""

    def __init__(self, ground: GroundState, source: "MpsWindows") -> None:
        self._source, self.contractor = source, WindowContractor(ground.state, source.cut)
        self.amplitude = ground.amplitude + source.psi.survey.admixture(ground.amplitude)
        self.site_amplitude = self.amplitude / math.sqrt(len(source.cut.order) or len(source.cut.sites))
        self._kept: dict[tuple[int, int], Density] = {}
        self._room = _KEPT_ELEMENTS

    def density(self, start: int, size: int) -> Density:
        """The density matrix of one window."""
        if (start, size) in self._kept:
            return self._kept[start, size]
        density = self.contractor.density(self._source.places(start, size))
        self._source.monitor.step()
        if density.sectors.size <= self._room:
            self._kept[start, size] = density
            self._room -= density.sectors.size
        return density

    def bytes_needed(self, size: int) -> int:
        """The peak memory of a window of that size, where psi's bond is widest."""
        starts = self._source.line.starts(size)
        sample = {starts[k * (len(starts) - 1) // 8] for k in range(9)}
        return max(self.contractor.bytes_needed(self._source.places(start, size)) for start in sample)


class MpsWindows:
    """It is a `WindowSource`.

    Args:
        psi: the refinement of the state. For a finite A it may be that of the infinite system, if A is a long ring.
        subsystem: the sites of A.
        monitor: for progress.
    """

    exact = False

    def __init__(self, psi: PsiRefinement, subsystem: Subsystem, monitor: Monitor) -> None:
        self.psi, self.cut, self.subsystem, self.monitor = psi, psi.source.cut, subsystem, monitor
        self._windows: dict[GroundState, StateWindows] = {}
        self._coarser: tuple[GroundState, GroundState] | None = None  # the best, and the one to compare it with

    @cached_property
    def line(self) -> Line:
        """As the positions run, unless psi's correlations show a better way or a ring."""
        spaces, cut = self.subsystem.spaces, self.cut
        if self.subsystem.infinite:
            return Line(spaces, range(len(spaces)), infinite=True, period=len(spaces))
        if cut.infinite:
            winding = correlation_decay(self.psi.best.state) ** len(spaces)
            return Line(spaces, range(len(spaces)), periodic=True, period=len(cut.sites), winding=winding)
        return self._pair_terms.best_line()

    @cached_property
    def far_terms(self) -> FarTerms:
        """What the correlations of two sites show at any distance along the line."""
        return self._pair_terms.along(self.line)

    def places(self, start: int, size: int) -> Sequence[int]:
        """For each site of a window, its place among A's sites along the MPS."""
        if self.cut.infinite:
            return range(start, start + size)
        return [self._place_of_site[site] for site in self.line.sites(start, size)]

    @property
    def best(self) -> StateWindows:
        """Those of the most accurate psi so far."""
        return self._of(self.psi.best)

    def coarser(self) -> StateWindows | None:
        """Those of a psi that has lost clearly more than the best."""
        if self.psi.source.fixed:
            return None
        if self._coarser is None or self._coarser[0] is not self.psi.best:
            self._coarser = self.psi.best, self.psi.coarser()
            self._windows = {ground: kept for ground, kept in self._windows.items() if ground in self._coarser}
        return self._of(self._coarser[1])

    def cut_further(self) -> StateWindows | None:
        """Those of a user's psi with more of it cut off, if it may be truncated."""
        return self._of(self.psi.cut_further()) if self.psi.survey.truncation else None

    def facts(self) -> PsiFacts:
        """What is to be reported of the best psi."""
        facts, length = self.psi.facts(), self.subsystem.length
        if not (self.cut.infinite and length):
            return facts
        energy = length * facts.energy if facts.energy and (self.line.winding or 0.0) < _SAME_ENERGY else None
        return replace(facts, energy=energy, diagnostics=facts.diagnostics | {"windows_from": "the infinite system"})

    @cached_property
    def _pair_terms(self) -> PairTerms:
        order = range(sum(len(site.upper) > 1 for site in self.cut.sites)) if self.cut.infinite else self.cut.order
        spaces = [self.subsystem.spaces[position] for position in np.argsort(order)]
        return PairTerms(self.best.contractor.correlations(spaces), order)

    @cached_property
    def _place_of_site(self) -> list[int]:
        return [self.cut.order[position] for position in np.argsort(self.line.order)]

    def _of(self, ground: GroundState) -> StateWindows:
        if ground not in self._windows:
            self._windows[ground] = StateWindows(ground, self)
        return self._windows[ground]
