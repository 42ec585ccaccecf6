"""The gaps of a solver's best poles, their errors, and the steps that would lower them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.refinement import ErrorSource, Step
from mps_eh.error_bars.rules import amplitude_ratio, latest_change, remaining_error, truncation_error
from mps_eh.estimators.dispersion.source import Measured, SpectralSource

_RUNS = 3  # of a series that are compared. They give two changes, and so the rate at which those fall


class DispersionAssessment:
    """The dispersion as things stand. It is an `Assessment`.

    Attributes:
        best: the poles.
        reached: at which momenta O(k) xi is clearly not zero. Only those have a gap.
        scale: the largest gap.
        errors: of the gaps, from all sources.
    """

    def __init__(self, source: SpectralSource, tolerance: float) -> None:
        self.source, self.tolerance, self._all_runs = source, tolerance, source.series()
        self._series = self._all_runs[:_RUNS]
        self.best = self._series[0]
        self.structure_factor = _structure_factors(self.best)
        self.reached = np.array([len(poles.levels) > 0 for poles in self.best.poles]) & ~self._fades()
        self.gaps = np.where(self.reached, [poles.gap for poles in self.best.poles], np.nan)
        self.scale = float(np.abs(self.gaps[self.reached]).max(initial=TINY))

        self.from_xi, self.from_psi = self._from_xi(), self._from_psi(source.response())
        # What could not be told from ghosts is lowered by refining the rougher of the two states.
        rougher = self.from_psi if self.best.psi_amplitude > self.best.xi_amplitude else self.from_xi
        rougher[:] = np.hypot(rougher, [poles.gap_error for poles in self.best.poles])
        self.errors = np.where(self.reached, np.hypot(self.from_xi, self.from_psi), np.nan)

    @property
    def meets_tolerance(self) -> bool:
        """Whether the bars are small enough."""
        return self.relative(self.errors) <= self.tolerance

    def due_check(self) -> Step | None:
        """Return the step to a second bond dimension, without which nothing is known of the first one's error."""
        return self.source.growth() if len(self._series) < 2 else None

    def sources(self) -> list[ErrorSource]:
        """Return psi and xi. psi goes first if it matters at all, since the whole series has to be made again."""
        psi, from_psi, from_xi = self.source.psi, self.relative(self.from_psi), self.relative(self.from_xi)
        improve = partial(psi.improve, from_psi, self.tolerance) if psi.can_improve else None
        is_clear = from_xi < factors.SMALL_CHANGE  # the response of a rougher xi says little
        return [
            ErrorSource(from_psi, improve, goes_first=is_clear and from_psi > self.tolerance / 2),
            ErrorSource(from_xi, self.source.growth()),
        ]

    def limit(self) -> str | None:
        """Return the option that holds back the larger of the two errors, if one does."""
        is_xi = self.relative(self.from_xi) > self.relative(self.from_psi)
        return self.source.limit() if is_xi else self.source.psi.facts().limit

    def relative(self, errors: Array) -> float:
        """Return the largest of some errors of the gaps, over the largest gap."""
        return float(errors[self.reached].max(initial=0.0)) / self.scale

    def cost_of_truncation(self) -> Array | None:
        """Return about how far the truncation of a user's psi has moved the gaps, if it may be truncated."""
        pair = self.source.cut_further()
        return None if pair is None else factors.OWN_CUT * np.abs(np.subtract(*self._gaps_of(pair)))

    def _from_xi(self) -> Array:
        """Continue the changes from one bond dimension to the next as a geometric series.

        Their ratio is the slower of two: that of xi's truncated amplitudes, and that of the last two changes. The
        second is needed, since the edge of a continuum converges slowly however exact xi is. Until it is known, the
        ratio is taken as the largest that any rule allows.

        If xi is nearly exact, a step adds only a few sites to the range w of the tangent space. The edge of a continuum
        then converges as 1/w^2, whose ratio goes on rising. So the last change is also continued at the largest ratio.
        """
        best, gaps = self.best, self._gaps_of(self._series)
        floor = factors.GAP_PER_WEIGHT * best.xi_amplitude**2 * self.scale
        if best.whole_space:
            return np.full(len(self.gaps), floor)
        if len(gaps) < 2:
            return np.full(len(self.gaps), self.scale)
        sizes, ratio = np.linalg.norm(np.diff(gaps, axis=0), axis=1), factors.MAX_RATIO
        is_nearly_exact = self._series[1].xi_amplitude < factors.NEARLY_EXACT
        if len(sizes) > 1:
            of_xi = 0.0 if is_nearly_exact else amplitude_ratio(best.xi_amplitude, self._series[1].xi_amplitude)
            ratio = max(of_xi, amplitude_ratio(*sizes))
        change = _at_least_by_chance(latest_change(gaps, ratio))
        left = factors.SAFETY * remaining_error(change, ratio)
        if is_nearly_exact:
            left = np.maximum(left, remaining_error(_at_least_by_chance(np.abs(gaps[0] - gaps[1])), factors.MAX_RATIO))
        return np.maximum(np.maximum(left, self._from_span()), floor)

    def _from_span(self) -> Array:
        """Continue the change since each earlier run with a nearly exact xi, as 1/w^2 in the span w of an excitation.

        The latest steps can stand still, since Schmidt states with no weight add little to the span. So they must not
        undo what the longer way from an earlier run has shown.
        """
        errors, span = np.zeros(len(self.gaps)), self.best.span
        for run in self._all_runs[1:]:
            if span and run.span and run.xi_amplitude < factors.NEARLY_EXACT:
                change = np.subtract(*self._gaps_of([self.best, run]))
                errors = np.maximum(errors, remaining_error(change, min((run.span / span) ** 2, factors.MAX_RATIO)))
        return errors

    def _from_psi(self, response: tuple[Measured, Measured] | None) -> Array:
        """Compare the same xi, adapted to a coarser psi and to the best.

        The two may share an error, so no bar is less than what psi's amplitude on one site can do to a level.
        """
        floor = factors.GAP_PER_WEIGHT * self.best.psi_amplitude**2 * self.scale
        if response is None:
            return np.full(len(self.gaps), floor)
        change = _at_least_by_chance(np.abs(np.subtract(*self._gaps_of(response))))
        coarse, fine = (measured.psi_amplitude for measured in response)
        shared = factors.ANGLE_PER_AMPLITUDE * fine / math.sqrt(self.best.sites)
        return np.maximum(truncation_error(change, fine, coarse, factors.FIT_PSI_EXPONENT), max(floor, shared))

    def _fades(self) -> Array:
        """Say at which momenta the structure factor is small, and falls toward zero as xi gets better."""
        if self.best.whole_space or len(self._series) < 2:
            return np.zeros(len(self.structure_factor), bool)
        is_small = self.structure_factor < factors.SMALL_CHANGE * self.best.full_weight
        return is_small & (self.structure_factor < factors.MAX_RATIO * _structure_factors(self._series[1]))

    def _gaps_of(self, runs: Sequence[Measured]) -> Array:
        """Return the gaps as [run, momentum]. One that a run lacks counts as zero, and so as a large change."""
        gaps = np.array([[poles.gap for poles in run.poles] for run in runs])
        return np.where(self.reached, np.nan_to_num(gaps), 0.0)


def _structure_factors(measured: Measured) -> Array:
    return np.array([poles.structure_factor for poles in measured.poles])


def _at_least_by_chance(changes: Array) -> Array:
    return np.maximum(changes, factors.GAP_CHANCE * changes.max())
