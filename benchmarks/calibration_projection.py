"""Are the projection's error bars honest? MPS against ED, starved of window and of bond dimension.

python benchmarks/calibration_projection.py [--output FILE.csv]
"""

import argparse
import math
import sys
from functools import cache

import numpy as np
from coverage_report import Outcome, calibrate

import mps_eh as eh
from mps_eh.output.views import describe_point

RATIO_4 = math.atan(4)
ANGLES = (1.5, RATIO_4, 1.1, math.pi / 4, 0.55, 0.3, -0.7, -1.2, 2.1)
DELTAS = (1.0, 0.5, 1.6, 1.0, -0.4)
REFERENCE_TOLERANCE = 1e-6  # an infinite ladder has no ED, so it is set against a run that is not starved


def cases() -> list[tuple[eh.Ladder | eh.Chain, dict]]:
    """Every angle in every geometry, with the anisotropies, lengths, caps and tolerances taken in turn."""
    found: list[tuple[eh.Ladder | eh.Chain, dict]] = []

    def turn(*choices: object) -> object:
        return choices[len(found) % len(choices)]

    def ladder(length: int | None, theta: float, boundary: str) -> eh.Ladder:
        delta = turn(*DELTAS)
        return eh.Ladder(length, theta, abs(delta) if theta < 0 else delta, boundary)

    for theta in ANGLES:
        found.append((ladder(turn(8, 10), theta, "periodic"), {"chi_max": turn(24, 48, 96, 128)}))
        found.append((ladder(turn(10, 9, 8), theta, "open"), {"chi_max": turn(12, 24, 48)}))
        found.append((ladder(12, theta, "open"), {"max_window": turn(5, 6, 8, 7), "chi_max": 96}))
        found.append((ladder(12, theta, "open"), {"max_window": turn(6, 9, 7), "chi_max": turn(16, 32)}))
        found.append((ladder(12, theta, "periodic"), {"max_window": turn(6, 8, 10), "chi_max": turn(64, 32)}))
        found.append((ladder(10, theta, "periodic"), {"max_window": turn(8, 5, 7), "chi_max": 64}))
        found.append((ladder(turn(10, 12), theta, "periodic"), {"max_window": turn(6, 8, 9), "solver": "ed"}))
    for theta in (RATIO_4, 1.1, 0.9):
        for starved in ({"max_window": 5}, {"max_window": 7}, {"chi_max": 12}, {"chi_max": 28, "max_window": 8}):
            found.append((eh.Ladder(None, theta, 1.0 if theta != 1.1 else 0.6, "infinite"), starved))
    found += [(eh.Ladder(14, RATIO_4), {}), (eh.Chain(4, 0.5), {}), (eh.Chain(3, 1.0, "open"), {})]
    return [(model, starved | {"tolerance": (1e-3, 1e-5)[k % 2]}) for k, (model, starved) in enumerate(found)]


@cache
def reference(model: eh.Ladder | eh.Chain) -> eh.Result:
    options = {"solver": "ed"} if model.length else {"tolerance": REFERENCE_TOLERANCE, "chi_max": 128}
    return eh.reconstruct(model, method="projection", fidelity=False, **options)


def judge(model: eh.Ladder | eh.Chain, options: dict) -> Outcome | None:
    try:
        exact = reference(model)
        result = eh.reconstruct(model, method="projection", fidelity=False, **options)
    except eh.InputError as refusal:
        print(describe_point(model.describe()), options, "is refused:", refusal, flush=True)
        return None
    error = np.abs(result.couplings - exact.couplings)
    shares = error / np.hypot(result.coupling_errors, exact.coupling_errors)
    entropy_error = abs(result.entropy_per_site - exact.entropy_per_site)
    row = {
        "case": f"{describe_point(result.input)}, {options}",
        "error": float(error.max()),
        "bar": float(result.coupling_errors.max()),
        "worst error/bar": float(shares.max()),
        "median error/bar": float(np.median(shares)),
        "entropy error/bar": entropy_error / result.diagnostics["entropy_per_site_error"],
        "converged": result.converged,
        "false claim": result.sound and bool(np.abs(result.weights - exact.weights).max() > 3 * options["tolerance"]),
    }
    return Outcome(row, shares)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", help="write a row for each case to this CSV file")
    arguments = parser.parse_args()
    return calibrate(judge, cases(), arguments.output, widest=10)


if __name__ == "__main__":
    sys.exit(main())
