"""What one truncation leaves in the weights, from a pair of fits at two accuracies."""

from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.rules import remaining_error
from mps_eh.estimators.eigenstate.fit import Fit


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The errors from one truncation.

    Attributes:
        weights: the error of each weight.
        noise: that of the fit's lowest mode.
        factor: the error left in any quantity, for a unit change of it between the pair.
        drift: that error of the weights, with its signs.
        correction: to add to the weights, where the pair allows an extrapolation.
    """

    weights: Array
    noise: float
    factor: float
    drift: Array
    correction: Array

    @classmethod
    def uniform(cls, fit: Fit, error: float) -> "Uncertainty":
        """Return the same error in every weight: 0 for no truncation, 1 for one that has not been probed."""
        zeros = np.zeros(len(fit.weights))
        return cls(zeros + error, 0.0, error, zeros, zeros)

    @classmethod
    def between(cls, coarse: Fit, fine: Fit, ratio: float, safety: float, extrapolate: bool = False) -> "Uncertainty":
        """Return the errors of `fine`, whose truncated amplitude is `ratio` times that of `coarse`.

        An infinite xi is critical, and its bias follows the discarded weight, the amplitude squared. With
        `extrapolate`, the weights are corrected by that law, and their bars are a multiple of the correction.
        """
        change = fine.change_from(coarse)
        largest, sizes = float(np.abs(change).max()), _sizes_with_floor(change, fine)
        factor, correction = safety * remaining_error(1.0, ratio), np.zeros(len(change))
        if largest > factors.SMALL_CHANGE:  # all of it may be left, unless the amplitude fell more than tenfold
            factor, sizes = max(factor, min(1.0, 10 * ratio)), np.maximum(sizes, factors.FIT_CHANCE * largest)
        elif extrapolate and ratio < factors.MAX_RATIO:
            correction = remaining_error(1.0, ratio**2) * change
            factor = factors.SAFETY * safety * remaining_error(1.0, ratio**2)
        noise = factor * abs(fine.modes[0] - coarse.modes[0])
        return cls(np.minimum(factor * sizes, 1.0), noise, factor, factor * change, correction)

    @property
    def worst(self) -> float:
        """The largest error of a weight."""
        return float(self.weights.max())

    def at_least(self, *floors: Array) -> "Uncertainty":
        """Return the same with errors of the weights that are no smaller than any of `floors`."""
        return replace(self, weights=np.max([self.weights, *floors], axis=0))


def floor_from_discarded(discarded: float, fit: Fit) -> Array:
    """Return the errors that a bond's mean discarded weight alone leads to."""
    return np.minimum(1.0, discarded / factors.FIT_FATAL_WEIGHT * np.maximum(fit.softness, factors.FIT_LEAST_SOFTNESS))


def floor_from_correction(fit: Fit) -> Array:
    """Return the share that may be wrong of what taking truncation's part out of G did to the weights."""
    if fit.correction is None:
        return np.zeros(len(fit.weights))
    share = min(1.0, factors.FIT_CORRECTION + factors.FIT_CORRECTION_PER_RATIO * (fit.ansatz_ratio or 0.0))
    return share * _sizes_with_floor(fit.correction, fit)


def _sizes_with_floor(change: Array, fit: Fit) -> Array:
    """Return the size of each weight's change, or what the largest one and the conditioning lead one to expect."""
    expected = np.abs(change).max() * np.maximum(fit.softness, factors.FIT_LEAST_SOFTNESS)
    return np.maximum(np.abs(change), factors.FIT_CHANCE * expected)
