"""Run a calibration's cases on all cores, and sum up how its error bars cover the true errors."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.files import write_text
from mps_eh.output.tables import csv_text

LEAST_COVERED = 0.95  # the share of errors within three bars

Case = tuple[Any, dict]  # a model, and the options of its run


class Outcome(NamedTuple):
    """What a case gave: a `row` to print, which has the key "false claim", and each error as a share of its bar."""

    row: dict
    shares: np.ndarray


def calibrate(judge: Callable[..., Outcome | None], cases: Sequence[Case], output: str | None, widest: float) -> int:
    """Print `judge(model, options)` for each case, and then the `report`. The judge returns None for a refused case.

    Cases in a row that share a model go to one worker, which can then keep that model's reference.
    """
    groups = [list(group) for _, group in groupby(cases, lambda case: case[0])]
    outcomes: list[Outcome] = []
    with ProcessPoolExecutor() as pool:
        for found in pool.map(partial(_judge_all, judge), groups):
            for row, _ in found:
                print(*(f"{value:.2g}" if isinstance(value, float) else value for value in row.values()), flush=True)
            outcomes += found
    rows = [outcome.row for outcome in outcomes]
    if output:
        write_text(output, csv_text(rows))
    if len(rows) < len(cases):
        print(f"\n{len(cases) - len(rows)} cases were refused")
    shares = [share for outcome in outcomes for share in outcome.shares]
    return report(shares, len(rows), sum(row["false claim"] for row in rows), widest)


def _judge_all(judge: Callable[..., Outcome | None], cases: list[Case]) -> list[Outcome]:
    outcomes = [judge(model, options) for model, options in cases]
    return [outcome for outcome in outcomes if outcome is not None]


def report(shares: Sequence[float], cases: int, false_claims: int, widest: float = math.inf) -> int:
    """Print how the errors, as `shares` of their bars, are covered. The exit status says whether a bar is unsafe.

    `widest` is the aim for the median bar over the true error. A miss of it is on the safe side, and is only reported.
    """
    found = np.array(shares)
    covered, median = np.mean(found <= 3), 1 / np.median(found)
    print(f"\n{cases} cases, {len(found)} numbers")
    print(f"within 3 error bars: {covered:.1%} (at least {LEAST_COVERED:.0%}); within 1: {np.mean(found <= 1):.1%}")
    print(f"largest error over its bar: {found.max():.2f}")
    tightness = f"median bar over true error: {median:.1f}"
    print(beside_aim(tightness, f"at most {widest:g}", median <= widest) if widest < math.inf else tightness)
    print(f"converged but over 3 tolerances off: {false_claims} (none)")
    return int(covered < LEAST_COVERED or false_claims > 0)


def beside_aim(figure: str, aim: str, is_met: bool) -> str:
    """Return a line for a figure that cannot fail the calibration, since a miss of its aim misleads nobody."""
    return f"{figure} (the aim is {aim}{'' if is_met else ', and is missed'})"
