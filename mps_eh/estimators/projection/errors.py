"""The error bars of the projection: from the window's size, a ring's wrap-around, psi and rounding.

What a window misses is of second order in the terms that reach both its ends. So the changes of the couplings fall
from size to size as the squared norm of those terms does, which is smooth where the changes themselves are not.
"""

import math
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.rules import latest_change, remaining_error, truncation_error
from mps_eh.estimators.projection.line import Line, Windows
from mps_eh.estimators.projection.scan import Scan
from mps_eh.estimators.projection.strings import PlacedStrings

_ROUNDING = 1e-14  # of a coupling, for each site of a window


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of the couplings, by their source, and that of the entropy per site.

    Attributes:
        decay: the factor by which the window's error falls for each further site.
    """

    window: Array
    wrap_around: Array
    stray: Array
    psi: Array
    rounding: Array
    entropy: float
    decay: float

    @property
    def total(self) -> Array:
        """The errors of the couplings from all sources together."""
        return np.linalg.norm([self.window, self.wrap_around, self.stray, self.psi, self.rounding], axis=0)


class ErrorModel:
    """Turns scans into error bars, for one basis on one line."""

    def __init__(self, line: Line, strings: PlacedStrings, inverse_gram: Array) -> None:
        self._line, self._strings = line, strings
        # The change of each coupling when terms of unit norm are added to H_E at every site.
        self._response = np.sqrt(np.diag(inverse_gram) * strings.repeats)
        longest_spans = np.zeros(strings.count)
        np.maximum.at(longest_spans, strings.owners, strings.spans)
        self._exposure = np.clip(longest_spans / factors.WINDOW_LONG_TERM, 2 / factors.WINDOW_LONG_TERM, 1.0) ** 2

    def errors(self, fine: Scan, best: Windows, coarse: tuple[Scan | None, Windows] | None) -> Errors:
        """The errors of a scan of the best psi. `coarse` is a coarser psi, with its scan if it has a logarithm."""
        line, nothing = self._line, np.zeros(self._strings.count)
        from_psi, entropy_error = self._from_psi(fine, best, coarse)
        rounding = self._response * (fine.rounding + _ROUNDING * fine.size)
        if fine.size == line.length:
            return Errors(nothing, nothing, nothing, from_psi, rounding, entropy_error + _ROUNDING, 0.0)

        decay = _decay(fine, noise=fine.rounding + _ROUNDING)
        left = factors.WINDOW_SAFETY * left_after(min(decay, factors.MAX_DECAY), line, fine.size)
        changes = latest_change(fine.couplings, min(decay, factors.MAX_DECAY))
        changes = np.maximum(changes, self._response * factors.WINDOW_SECOND_ORDER * fine.end_to_end[fine.size])
        too_long = self._strings.least_by_operator(self._strings.spans, self._strings.spans > fine.size)
        window = np.hypot(left * changes, self._response * _tail(fine, too_long, decay))

        wrap_around, winding = nothing, 0.0
        if line.periodic:
            long_way = self._strings.least_by_operator(self._strings.long_spans, self._strings.spans > 0)
            wrap_around = self._response * np.hypot(
                _tail(fine, long_way, decay), factors.WINDOW_WINDING * (line.winding or 0.0)
            )
            winding = max(float(_tail(fine, np.array([line.counted_sites]), decay)[0]), (line.winding or 0.0))
        entropy_error += left * float(latest_change(fine.entropies, min(decay, factors.MAX_DECAY))) + winding
        stray = self._response * line.stray_correlation(fine.size)
        return Errors(window, wrap_around, stray, from_psi, rounding, entropy_error + _ROUNDING, decay)

    def _dimension(self, size: int) -> int:
        return math.prod(space.dim for space in self._line.spaces_of(0, size))

    def _from_psi(self, fine: Scan, best: Windows, coarse: tuple[Scan | None, Windows] | None) -> tuple[Array, float]:
        """The errors that psi leaves in the couplings and in the entropy. Both follow its amplitude."""
        if coarse is None or coarse[0] is None:
            moved = min(fine.sensitivity * best.amplitude, math.sqrt(abs(fine.squared_norm)))
            return self._response * moved, best.amplitude
        rough, windows = coarse[0], coarse[1]
        left = truncation_error(1.0, best.amplitude, windows.amplitude)
        changes = np.abs(fine.couplings[0] - rough.couplings[0]) / self._response
        steepness = math.sqrt(fine.sensitivity / 2 / math.sqrt(self._dimension(fine.size)))  # 1 if rho is flat
        least = max(
            factors.WINDOW_CHANCE * left * changes.max(), factors.WINDOW_PSI_FLOOR * steepness * best.site_amplitude
        )
        errors = np.maximum(left * changes, least * self._exposure)
        return self._response * errors, left * abs(fine.entropies[0] - rough.entropies[0]) + best.site_amplitude**2


def left_after(decay: float, line: Line, size: int) -> float:
    """The sum of all further changes after a unit one, until a window would be the whole line."""
    return remaining_error(1.0, decay, (line.length or math.inf) - size)


def _decay(fine: Scan, noise: float) -> float:
    """The factor by which the squared norm from end to end falls for each site, over the last two."""
    steps = min(2, fine.size - min(fine.end_to_end))
    if fine.size - steps < 2:  # a window of one site has no two ends
        return factors.MAX_DECAY
    last, earlier = fine.end_to_end[fine.size], fine.end_to_end[fine.size - steps]
    decay = (max(last - noise**2, 0.0) / (earlier + noise**2)) ** (1 / steps)
    if fine.size - steps == 2:  # the step away from nearest neighbours is steeper than those to come
        decay = math.sqrt(decay)
    return max(factors.LEAST_DECAY, decay)


def _tail(fine: Scan, spans: Array, decay: float) -> Array:
    """The norm of H_E's terms of each span at one site: as measured, or continued beyond the window."""
    measured = np.maximum.accumulate(np.abs(fine.terms.sum(axis=0))[::-1])[::-1]
    within = np.minimum(spans, fine.size)
    return np.sqrt(measured[within.astype(int)] * min(decay, factors.MAX_DECAY) ** (spans - within))
