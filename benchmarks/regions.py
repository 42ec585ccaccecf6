"""Where the default tolerance is met, and at what cost: python benchmarks/regions.py FOLDER [SHAPE ...].

Each point is a whole `mps-eh` process on one thread. Its result is kept in the folder, and not computed twice.
"""

import json
import sys
from pathlib import Path

from processes import markdown, measure, mps_eh

import mps_eh as eh
from mps_eh.common.files import make_folder, write_text

ANGLES = ["-0.4pi", "-0.25pi", "-0.1pi", "0.05pi", "0.1pi", "0.17pi", "0.2pi", "0.25pi", "0.33pi", "0.42pi", "0.48pi"]
SHAPES = {
    "projection": "--boundary infinite --method projection",
    "ring": "--length 16",
    "infinite": "--boundary infinite",
}


def own_columns(result: eh.Result) -> dict:
    if result.method == "projection":
        return {"window": result.diagnostics["window"], "captured share": f"{result.captured_share:.4f}"}
    return {"m": result.diagnostics["xi_bond"], "sqrt(g0/g1)": f"{result.ansatz_ratio:.2g}"}


def main(folder: Path, shapes: list[str]) -> None:
    for shape in shapes:
        rows = []
        for angle in ANGLES:
            file = folder / f"{shape}_{angle}.json"
            if not file.exists():
                run = measure(mps_eh(f"ladder {SHAPES[shape]} --theta {angle} --no-fidelity"))
                run.answer["diagnostics"] |= {"process_seconds": run.seconds, "process_gigabytes": run.gigabytes}
                write_text(file, json.dumps(run.answer) + "\n")
            result = eh.load(file)
            found = result.diagnostics
            rows.append(
                {
                    "theta": angle,
                    "largest error": f"{result.weight_errors.max():.1e}",
                    "converged": "yes" if result.converged else "no",
                    "chi": found["psi_bond"],
                    **own_columns(result),
                    "seconds": round(found["process_seconds"]),
                    "GB": f"{found['process_gigabytes']:.1f}",
                }
            )
        print(f"\n{shape}\n\n{markdown(rows)}")


if __name__ == "__main__":
    main(make_folder(sys.argv[1]), sys.argv[2:] or list(SHAPES))
