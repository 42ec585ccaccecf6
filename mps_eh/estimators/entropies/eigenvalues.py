"""The entropy of a density matrix whose eigenvalues are all at hand, and what psi's truncation leaves in it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars.factors import ANGLE_PER_AMPLITUDE
from mps_eh.error_bars.rules import truncation_error
from mps_eh.estimators.eigenstate.spectrum import DEFAULT_LEVELS
from mps_eh.estimators.protocol import Weights

ROUNDING = 1e-13
_NEAR_ONE = 1e-6  # an order that is taken as 1, where the formula would cancel its digits


class Entropy(NamedTuple):
    """A value and its error."""

    value: float
    error: float


def entropy_of(values: Array, order: float) -> float:
    """Return the Renyi entropy of some eigenvalues, which need not be normalised."""
    p = values[values > 0] / values[values > 0].sum()
    if abs(order - 1) < _NEAR_ONE:
        return float(-p @ np.log(p))
    if math.isinf(order):
        return -math.log(p.max())
    return float((order * math.log(p.max()) + math.log(np.sum((p / p.max()) ** order))) / (1 - order))


def with_lost_weight(weights: Weights, order: float) -> Entropy:
    """Return the entropy. Its error is what psi's lost weight would change, if all eigenvalues shared it."""
    value = entropy_of(weights.values, order)
    share = (ANGLE_PER_AMPLITUDE * weights.amplitude) ** 2 / len(weights.values) + weights.rounding
    return Entropy(value, abs(entropy_of(np.maximum(weights.values, 0.0) + share, order) - value) + ROUNDING)


def left_by_psi(change: Any, fine: float, coarse: float, order: float = 1.0) -> Any:
    """Return the error that is left after psi's amplitude fell from `coarse` to `fine`, and made that change.

    At a small order, the weight w that is cut off counts as w^order.
    """
    return truncation_error(change, fine, coarse, min(1.0, 2 * order))


def from_spectra(spectra: Sequence[Weights], order: float) -> Entropy:
    """Return the whole entropy, from the eigenvalues for the best psi and perhaps for a coarser one."""
    best = with_lost_weight(spectra[0], order)
    error = best.error
    for coarser in spectra[1:]:
        change = best.value - entropy_of(coarser.values, order)
        error += float(left_by_psi(change, spectra[0].amplitude, coarser.amplitude, order))
    return Entropy(best.value, error)


def lowest_levels(spectra: Sequence[Weights]) -> tuple[Array, Array]:
    """Return the lowest -ln p_n and their errors, from the same."""
    best, *coarser = (-np.log(np.sort(own.values)[::-1][:DEFAULT_LEVELS]) for own in spectra)
    errors = 2 * spectra[0].amplitude * np.exp(best / 2) + ROUNDING  # sqrt(p) moves no more than psi does
    for levels in coarser:
        shared = min(len(best), len(levels))
        errors[:shared] += left_by_psi(best[:shared] - levels[:shared], spectra[0].amplitude, spectra[1].amplitude)
    return best, errors
