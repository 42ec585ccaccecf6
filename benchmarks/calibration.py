"""Are the fit's error bars honest? Across models, and with bond dimensions forced small.

python benchmarks/calibration.py [--long] [--output FILE.csv]

Small systems are set against ED, where psi's truncation leaves most of the error. With --long, where xi's does, long
and infinite ladders are set against runs to a tolerance of 1e-4.
"""

import argparse
import math
import sys
from functools import cache

import numpy as np
from coverage_report import Outcome, calibrate

import mps_eh as eh
from mps_eh.models import fits_exact
from mps_eh.output.views import describe_point

RATIO_4 = math.atan(4)


def cases() -> list[tuple[eh.Ladder | eh.Chain, dict]]:
    """Every angle with every anisotropy, the lengths and caps taken in turn; then other kinds of run."""
    found: list[tuple[eh.Ladder | eh.Chain, dict]] = []
    caps, lengths = (24, 48, 96, 32, 128), (10, 12, 10, 8)
    for theta in (1.5, RATIO_4, 1.15, math.pi / 3, math.pi / 4, 0.45, -0.6, -1.1, 2.0):
        for delta in (1.0, 0.5, 1.6):
            k = len(found)
            found.append((eh.Ladder(lengths[k % 4], theta, delta), {"chi_max": caps[k % 5]}))
    for theta, delta, cap in (
        (RATIO_4, 1, 12),
        (1.0, 1, 24),
        (0.7, 0.6, 48),
        (-0.8, 1, 64),
        (1.2, 2, 32),
        (0.4, 1, 128),
    ):
        found.append((eh.Ladder(12, theta, delta, "open"), {"chi_max": cap}))
    for length, theta, delta, tolerance in (
        (12, RATIO_4, 1, 1e-3),
        (12, RATIO_4, 2, 1e-4),
        (12, 1.2, 1, 1e-3),
        (14, RATIO_4, 1, 1e-4),
        (14, 1.4, 0.3, 1e-3),
        (10, 1.1, -0.5, 1e-3),
    ):
        found.append((eh.Ladder(length, theta, delta), {"tolerance": tolerance}))
    for length, theta, delta in ((12, math.pi / 4, 1), (10, -1.0, 1), (10, 0.6, 1.2), (10, 0.9, 0.7)):
        found.append((eh.Ladder(length, theta, delta), {"chi_max": 320}))  # three states of psi
    found.append((eh.Ladder(10, RATIO_4), {"states": 4}))
    for length, delta, boundary, states, cap in (
        (10, 0, "periodic", 16, 32),
        (11, 0.5, "open", 8, 16),
        (10, 1, "periodic", 1, 96),
        (10, 1, "open", 16, 24),
        (12, -0.5, "periodic", 16, 64),
    ):
        found.append((eh.Chain(length, delta, boundary), {"states": states, "chi_max": cap}))
    return found


def long_cases() -> list[tuple[eh.Ladder | eh.Chain, dict]]:
    """Each with the default options, and with xi starved."""
    points = [(1.5, 1), (RATIO_4, 1), (1.15, 1), (1.0, 1), (1.2, 0.5), (1.1, 1.3), (1.35, 2)]
    found = [(eh.Ladder(None, theta, delta, "infinite"), cap) for theta, delta in points for cap in (24, 44, None)]
    points = [(40, RATIO_4, 1), (33, 1.05, 1), (48, 1.3, 0.4), (36, 1.2, 1.5)]
    found += [(eh.Ladder(*point, "open"), cap) for point in points for cap in (20, 32, None)]
    points = [(24, RATIO_4, 1), (20, 1.45, 0.5), (28, 1.5, 1)]
    found += [(eh.Ladder(*point), cap) for point in points for cap in (48, None)]
    return [(model, {"chi_max": cap}) for model, cap in found]


@cache
def reference(model: eh.Ladder | eh.Chain, states: int) -> eh.Result:
    if fits_exact(model):
        return eh.reconstruct(model, solver="ed", fidelity=False, states=states)
    return eh.reconstruct(model, fidelity=False, tolerance=1e-4)


def judge(model: eh.Ladder | eh.Chain, options: dict) -> Outcome:
    exact = reference(model, options.get("states", 1))
    result = eh.reconstruct(model, fidelity=False, **options)
    error = np.abs(result.weights - exact.weights)
    shares = error / np.hypot(result.weight_errors, 0.0 if fits_exact(model) else exact.weight_errors)
    row = {
        "case": f"{describe_point(result.input)}, {options}",
        "error": float(error.max()),
        "bar": float(result.weight_errors.max()),
        "worst error/bar": float(shares.max()),
        "scale error/bar": abs(result.scale - exact.scale) / result.scale_error if result.scale else None,
        "converged": result.converged,
        "false claim": result.converged and bool(error.max() > 3 * result.input["tolerance"]),
    }
    return Outcome(row, shares)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="ladders beyond ED, against tighter runs")
    parser.add_argument("--output", help="write a row for each case to this CSV file")
    arguments = parser.parse_args()
    return calibrate(judge, long_cases() if arguments.long else cases(), arguments.output, widest=10)


if __name__ == "__main__":
    sys.exit(main())
