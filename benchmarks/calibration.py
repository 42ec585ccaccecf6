"""Are the error bars honest? MPS against ED, across models and with bond dimensions forced small.

python benchmarks/calibration.py [--output FILE.csv]
"""

import argparse
import math
import sys

import numpy as np

import mps_eh as eh
from mps_eh.common.files import write_text
from mps_eh.output.tables import csv_text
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", help="write a row for each case to this CSV file")
    arguments = parser.parse_args()
    rows, errors, bars = [], [], []
    for model, options in cases():
        exact = eh.reconstruct(model, solver="ed", fidelity=False, states=options.get("states", 1))
        result = eh.reconstruct(model, fidelity=False, **options)
        error = np.abs(result.weights - exact.weights)
        errors.extend(error)
        bars.extend(result.weight_errors)
        rows.append(
            {
                "case": f"{describe_point(result.input)}, {options}",
                "error": float(error.max()),
                "bar": float(result.weight_errors.max()),
                "worst error/bar": float((error / result.weight_errors).max()),
                "scale error/bar": abs(result.scale - exact.scale) / result.scale_error if result.scale else None,
                "converged": result.converged,
                "false claim": result.converged and bool(error.max() > 3 * result.input["tolerance"]),
            }
        )
        print(*(f"{value:.2g}" if isinstance(value, float) else value for value in rows[-1].values()), flush=True)
    shares = np.array(errors) / np.array(bars)
    covered, median = np.mean(shares <= 3), 1 / np.median(shares)
    false_claims = sum(row["false claim"] for row in rows)
    print(f"\n{len(rows)} cases, {len(shares)} weights")
    print(f"within 3 error bars: {covered:.1%} (at least 95%); within 1: {np.mean(shares <= 1):.1%}")
    print(f"largest error over its bar: {shares.max():.2f}")
    print(f"median bar over true error: {median:.1f} (at most 10)")
    print(f"converged but over 3 tolerances off: {false_claims} (none)")
    if arguments.output:
        write_text(arguments.output, csv_text(rows))
    return int(covered < 0.95 or median > 10 or false_claims > 0)


if __name__ == "__main__":
    sys.exit(main())
