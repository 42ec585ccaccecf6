"""Error bars from pairs of calculations at two accuracies.

If the error is in proportion to a truncated amplitude that fell by the ratio r, then what is left of it is
r/(1 - r) times the change. Against ED, errors fall somewhat slower than psi's amplitude, and
somewhat faster than xi's. At infinite length they follow xi's discarded weight, the amplitude squared.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.eigenstate.fit import Fit
from mps_eh.estimators.eigenstate.spectrum import weight_change

PERTURBATIVE = 0.05  # a larger change of a weight says nothing of the size of the next one
PSI_EXPONENT = 0.75  # errors fall as this power of psi's amplitude
_MAX_RATIO = 0.75  # a pair that is closer than this is taken as this, so that the error stays finite
_EXTRAPOLATION_SAFETY = 1.5  # the bar of an extrapolated weight, over its correction
_FORETOLD = 0.5  # the share of a change that may come as a surprise in a steady sequence
_RUINOUS = 2.5e-3  # a discarded weight at each bond that leaves nothing of the weights
_STIFFEST = 0.4  # of the softest weight's error, what even the stiffest one is taken to have
_ACCIDENT = 0.5  # no weight's bar is below this share of what conditioning leads one to expect
_DOUBT, _DOUBT_PER_RATIO = 0.1, 2.0  # the share of the correction of G that may be wrong rises with sqrt(g0/g1)


def remaining(ratio: float) -> float:
    """The error left for a unit change, if the truncated amplitude fell by `ratio`."""
    ratio = min(ratio, _MAX_RATIO)
    return ratio / (1 - ratio)


def is_steady(fits: Sequence[Fit], amplitudes: Sequence[float]) -> bool:
    """Whether the first change of three ever better fits foretells the second, if errors follow the amplitudes."""
    first, second = -weight_change(fits[1], fits[0]), weight_change(fits[1], fits[2])
    steps = np.diff(amplitudes)
    foretold = first * steps[1] / steps[0]
    perturbative = np.abs(first).max() < PERTURBATIVE
    return bool(perturbative and np.linalg.norm(second - foretold) < _FORETOLD * np.linalg.norm(second))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What one truncation leaves.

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

    @property
    def worst(self) -> float:
        """The largest error of a weight."""
        return float(self.weights.max())

    def at_least(self, discarded: float, fit: Fit) -> "Uncertainty":
        """No less than a bond's mean discarded weight alone leads to. A pair of poor states can agree by chance."""
        floor = np.minimum(1.0, discarded / _RUINOUS * np.maximum(fit.softness, _STIFFEST))
        return replace(self, weights=np.maximum(self.weights, floor))

    def with_doubt_of_correction(self, fit: Fit) -> "Uncertainty":
        """No less than a share of what taking truncation's part out of G did to the weights."""
        if fit.correction is None:
            return self
        share = min(1.0, _DOUBT + _DOUBT_PER_RATIO * (fit.ansatz_ratio or 0.0))
        return replace(self, weights=np.maximum(self.weights, share * _not_by_accident(fit.correction, fit)))

    @classmethod
    def uniform(cls, size: int, error: float) -> "Uncertainty":
        """The same error in every weight: 0 for no truncation, 1 for one that has not been probed."""
        return cls(np.full(size, error), 0.0, error, np.zeros(size), np.zeros(size))

    @classmethod
    def between(cls, coarse: Fit, fine: Fit, ratio: float, safety: float, extrapolate: bool = False) -> "Uncertainty":
        """The errors of `fine`, whose truncated amplitude is `ratio` times that of `coarse`."""
        change = weight_change(fine, coarse)
        largest, ratio = float(np.abs(change).max()), min(ratio, _MAX_RATIO)
        factor, correction = safety * remaining(ratio), np.zeros(len(change))
        sizes = _not_by_accident(change, fine)
        if largest > PERTURBATIVE:
            factor, sizes = max(factor, min(1.0, 10 * ratio)), np.maximum(sizes, _ACCIDENT * largest)
        elif extrapolate and ratio < _MAX_RATIO:
            factor = remaining(ratio**2)
            correction = factor * change
            factor *= _EXTRAPOLATION_SAFETY * safety
        errors = factor * sizes
        return cls(
            np.minimum(errors, 1.0), factor * abs(fine.modes[0] - coarse.modes[0]), factor, factor * change, correction
        )


def _not_by_accident(change: Array, fit: Fit) -> Array:
    """The size of each weight's change, or what the largest one and the conditioning lead one to expect."""
    return np.maximum(np.abs(change), _ACCIDENT * np.abs(change).max() * np.maximum(fit.softness, _STIFFEST))
