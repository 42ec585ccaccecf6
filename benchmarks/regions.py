"""Where the default settings meet the tolerance, and at what cost: python benchmarks/regions.py FOLDER [ring|infinite].

Each point is a whole `mps-eh` process on one thread. Its result is kept in the folder, and not computed twice.
"""

import json
import sys
from pathlib import Path

from processes import measure, mps_eh

import mps_eh as eh
from mps_eh.files import make_folder, write_text

ANGLES = ["-0.4pi", "-0.25pi", "-0.1pi", "0.05pi", "0.1pi", "0.17pi", "0.25pi", "0.33pi", "0.42pi", "0.48pi"]
SHAPES = {"ring": "--length 16", "infinite": "--boundary infinite"}


def main(folder: Path, shapes: list[str]) -> None:
    for shape in shapes:
        print(
            f"\n{shape}\n\n| theta | largest error | converged | chi | m | sqrt(g0/g1) | seconds | GB |\n"
            + "| --- " * 8
            + "|"
        )
        for angle in ANGLES:
            file = folder / f"{shape}_{angle}.json"
            if not file.exists():
                run = measure(mps_eh(f"ladder {SHAPES[shape]} --theta {angle} --no-fidelity"))
                run.answer["diagnostics"] |= {"process_seconds": run.seconds, "process_gigabytes": run.gigabytes}
                write_text(file, json.dumps(run.answer) + "\n")
            result = eh.load(file)
            found = result.diagnostics
            print(
                f"| {angle} | {result.weight_errors.max():.1e} | {'yes' if result.converged else 'no'} | {found['psi_bond']} "
                f"| {found['xi_bond']} | {result.ansatz_ratio:.2g} | {found['process_seconds']:.0f} | {found['process_gigabytes']:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(make_folder(sys.argv[1]), sys.argv[2:] or list(SHAPES))
