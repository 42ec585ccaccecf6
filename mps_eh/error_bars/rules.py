"""From a few calculations at rising accuracy to the error of the last one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars import factors


def remaining_error(change: Any, ratio: float, steps: float = math.inf) -> Any:
    """Return the error that is left after a refinement moved the answer by `change`.

    If each of the `steps` refinements that are still possible would move it by r = `ratio` times the one before, then

        error = |change| (r + r^2 + ... + r^steps) = |change| r (1 - r^steps) / (1 - r).

    With no end to the steps, that is exact if the error is proportional to an amplitude that fell by the factor r. It
    fails where the answer moves in steps.
    """
    return np.abs(change) * ratio * (1 - ratio**steps) / (1 - ratio)


def amplitude_ratio(fine: float, coarse: float, exponent: float = 1.0) -> float:
    """Return the factor r = (fine/coarse)^exponent by which an error fell, if it follows that power of an amplitude."""
    return min((fine / (coarse + TINY)) ** exponent, factors.MAX_RATIO)


def truncation_error(change: Any, fine: float, coarse: float, exponent: float = 1.0) -> Any:
    """Return the bar of an answer that moved by `change` as the truncated amplitude fell from `coarse` to `fine`."""
    return factors.SAFETY * remaining_error(change, amplitude_ratio(fine, coarse, exponent))


def latest_change(estimates: Array, ratio: float) -> Any:
    """Return the size of the last change of a sequence, whose best estimate comes first.

    One change can be small by chance. So each earlier one is continued to the present, and the largest counts:

        change = max over n of |x_n - x_(n+1)| r^n.
    """
    return np.max([change * ratio**age for age, change in enumerate(np.abs(np.diff(estimates, axis=0)))], axis=0)


def block_ratio(sizes: Array, period: int, earlier: int) -> float:
    """Return the sum of the latest `period` sizes, which come first, over that of the `earlier` ones before them."""
    return float(sizes[:period].sum() / (sizes[period : period + earlier].sum() + TINY))


def lasting_ratio(sizes: Array, period: int) -> float:
    """Return the factor by which three blocks of sizes, the latest first, fell at least twice in a row.

    That shows a slow drift which a comparison with the large first changes would hide. It is zero if a block is
    much larger than the one before, as after a step.
    """
    latest, middle, earliest = np.reshape(sizes[: 3 * period], (3, period)).sum(axis=1) + TINY
    ratios = latest / middle, middle / earliest
    return float(min(ratios)) if max(ratios) < factors.STEP_RISE else 0.0


def remaining_in_steps(estimates: Array, period: int, ratio: float, steps: float = math.inf) -> Any:
    """Return the error of a sequence that may stand still for `period` - 1 refinements and then take a step.

    The best estimate comes first. The changes of one whole period count as one change, which falls by `ratio` from
    period to period. For a geometric sequence that gives the same as `remaining_error` of the last change.
    """
    change = np.abs(np.diff(estimates[: period + 1], axis=0)).sum(axis=0)
    return remaining_error(change, ratio, np.ceil(steps / period))


def is_steady(answers: Sequence[Array], amplitudes: Sequence[float]) -> bool:
    """Say whether three ever better answers lie on one line, at distances in proportion to their amplitudes."""
    (first, second), steps = np.diff(answers, axis=0), np.diff(amplitudes)
    surprise = np.linalg.norm(second - first * steps[1] / steps[0])
    return bool(np.abs(first).max() < factors.SMALL_CHANGE and surprise < factors.STEADY * np.linalg.norm(second))


def weight_errors(couplings: Array, errors: Array) -> Array:
    """Return the errors of the weights w = J/|J|, at most 1, from independent errors e of the couplings J.

    error_a = sqrt(sum_b (delta_ab - w_a w_b)^2 e_b^2) / |J| + |w_a| |e|^2 / (2 |J|^2).
    """
    scale = np.linalg.norm(couplings) + TINY
    weights = couplings / scale
    turning = np.eye(len(weights)) - np.outer(weights, weights)
    relative = np.minimum(errors, scale) / scale
    second_order = np.abs(weights) * (relative @ relative) / 2
    return np.minimum(np.sqrt(turning**2 @ relative**2) + second_order, 1.0)
