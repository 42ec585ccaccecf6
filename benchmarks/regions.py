"""Where the default options meet their tolerance, and at what cost: python benchmarks/regions.py FOLDER [SHAPE ...].

Each shape is a sweep on all cores into the folder, so a point that is there already is not computed again.
"""

import math
import sys

from processes import markdown

import mps_eh as eh

ANGLES = (-0.47, -0.4, -0.25, -0.1, 0.05, 0.1, 0.17, 0.2, 0.25, 0.33, 0.42, 0.48)  # over pi
SHAPES = {
    "projection": {"boundary": "infinite", "method": "projection"},
    "infinite": {"boundary": "infinite"},
    "ring": {"length": 16},
}


def row(result: eh.Result) -> dict:
    found = result.diagnostics
    if result.method == "projection":
        of_method = {"window": found["window"], "captured share": f"{result.captured_share:.4f}"}
    else:
        of_method = {"$m$": found["xi_bond"], r"$\sqrt{g_0/g_1}$": f"{result.ansatz_ratio:.2g}"}
    return {
        r"$\theta/\pi$": f"{result.input['theta'] / math.pi:g}",
        "largest error": f"{result.weight_errors.max():.1e}",
        "converged": "yes" if result.converged else "no",
        r"$\chi$": found["psi_bond"],
        **of_method,
        "seconds": f"{sum(found['seconds'].values()):.0f}",
    }


def main(folder: str, shapes: list[str]) -> None:
    for shape in shapes:
        points = eh.sweep(eh.Ladder, folder, theta=[angle * math.pi for angle in ANGLES], **SHAPES[shape])
        print(f"\n{shape}\n\n{markdown([row(point) for point in points])}")
        for failure in points.failures:
            print(f"theta = {failure.input['theta'] / math.pi:g} pi failed: {failure.message}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or list(SHAPES))
