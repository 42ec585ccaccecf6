"""The summary that every calibration ends with."""

import math
from collections.abc import Sequence

import numpy as np

LEAST_COVERED = 0.95  # the share of errors within three bars


def report(shares: Sequence[float], cases: int, false_claims: int, widest: float = math.inf) -> int:
    """Print how the errors, as `shares` of their bars, are covered. Return the exit status.

    `widest` is the most that the median bar may be, over the true error.
    """
    found = np.array(shares)
    covered, median = np.mean(found <= 3), 1 / np.median(found)
    print(f"\n{cases} cases, {len(found)} numbers")
    print(f"within 3 error bars: {covered:.1%} (at least {LEAST_COVERED:.0%}); within 1: {np.mean(found <= 1):.1%}")
    print(f"largest error over its bar: {found.max():.2f}")
    print(f"median bar over true error: {median:.1f}" + (f" (at most {widest:g})" if widest < math.inf else ""))
    print(f"converged but over 3 tolerances off: {false_claims} (none)")
    return int(covered < LEAST_COVERED or median > widest or false_claims > 0)
