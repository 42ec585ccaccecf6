"""States whose H_E is known: is any result sound and wrong, and is any flagged that was within reach?

python benchmarks/calibration_known.py [--seed S] [--projections N] [--commutators N] [--cache DIR] [--output FILE.csv]

The states and their references come from the package `known_states` beside this file. A coupling is covered if

    |result - exact| <= 3 bars + the reference's uncertainty + `basis_bias`, which only the commutator method has.

It is wrong if it is not covered, and is also off by more than the tolerance times the norm of the exact couplings.
"""

import argparse
import csv
import os
import pickle
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import known_states
import numpy as np
from coverage_report import beside_aim
from known_states import Case

import mps_eh as eh

COVERED, SOUND_WITHIN_REACH = 0.97, 0.8
EXTRAS = ("entropy_per_site", "captured_share")


class Row(NamedTuple):
    """What became of one case. An error here is what is left beyond the reference's uncertainty."""

    method: str
    index: int
    family: str
    name: str
    within_reach: bool | None
    build_seconds: float
    seconds: float
    outcome: str = "result"  # or "refused" or "crashed"
    message: str = ""
    sound: bool = False
    warnings: str = ""
    window: int | None = None
    couplings: int = 0
    covered: int = 0
    wrong: bool = False
    error_over_bar: float | None = None
    error_over_tolerance: float | None = None
    bar_over_error: float | None = None
    entropy_per_site_over_bar: float | None = None
    captured_share_over_bar: float | None = None

    @property
    def silently_wrong(self) -> bool:
        return self.wrong and self.sound and not self.warnings

    def line(self) -> str:
        start = f"{self.method[0]}{self.index} {self.family}: {self.name}"
        if self.outcome != "result":
            return f"{start} | {self.outcome} | {self.message}"
        verdict = ("sound" if self.sound else "unsound") + (", WRONG" if self.silently_wrong else "")
        errors = f"{self.error_over_bar:.2g} bars | {self.error_over_tolerance:.2g} tolerances"
        return f"{start} | {verdict} | {self.warnings or '-'} | {self.window or '-'} | {errors} | {self.seconds:.1f} s"


def allowed_error(case: Case) -> float:
    """Return the tolerance times the norm of the exact couplings."""
    return case.keywords["tolerance"] * float(np.linalg.norm(case.couplings))


def with_window_error(case: Case) -> Case:
    """Fill in the error on the longest window, where the reference lacks it, from a run that is never satisfied."""
    if case.window_error is not None or case.keywords["method"] != "projection":
        return case
    try:
        return replace(case, window_error=float(np.abs(case.run(tolerance=1e-12).couplings - case.couplings).max()))
    except eh.InputError:
        return replace(case, window_error=np.inf)


def prepared(seed: int, index: int, method: str, cache: Path | None) -> Case:
    """Return a case, from the cache if it is there."""
    path = cache and cache / f"{method}_{seed}_{index}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    case = with_window_error(known_states.draw(seed, index, method))
    if path:
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(pickle.dumps(case))
        unfinished.replace(path)
    return case


def in_bars(errors: np.ndarray, bars: np.ndarray) -> float:
    """Return the largest ratio of an error to its bar, which may be zero."""
    return float(np.max(errors / np.maximum(bars, 1e-30)))


def compared(case: Case, result: eh.Result) -> dict:
    """Return the fields of a row that set a result against the reference."""
    order = [result.labels.index(label) for label in case.basis]
    bias = np.broadcast_to(result.diagnostics.get("basis_bias", 0.0), len(order)).astype(float)[order]
    bars = np.asarray(result.coupling_errors, float)[order]
    differences = np.abs(result.couplings[order] - case.couplings)
    errors = np.maximum(differences - case.uncertainty, 0)
    covered, resolved = errors <= 3 * bars + bias, errors > case.uncertainty
    fields = {
        "sound": result.sound,
        "warnings": " ".join(warning["code"] for warning in result.warnings if warning["code"] != "own_state"),
        "window": result.diagnostics.get("window"),
        "couplings": len(order),
        "covered": int(covered.sum()),
        "wrong": bool(np.any(~covered & ~(errors <= allowed_error(case)))),
        "error_over_bar": in_bars(errors, bars + bias / 3),
        "error_over_tolerance": float(errors.max() / allowed_error(case)),
        "bar_over_error": float(np.median((bars + bias)[resolved] / differences[resolved])) if resolved.any() else None,
    }
    for key in EXTRAS:
        exact, found, bar = getattr(case, key), getattr(result, key), result.diagnostics.get(f"{key}_error")
        if None not in (exact, found, bar):
            uncertainty = case.uncertainty
            if key == "captured_share":  # The share is a ratio of squared norms, so its error is a relative one.
                uncertainty *= 2 / np.linalg.norm(case.couplings)
            fields[f"{key}_over_bar"] = in_bars(max(abs(found - exact) - uncertainty, 0), bar)
    return fields


def judge(seed: int, cache: Path | None, method: str, index: int) -> Row:
    """Run one case, and set it against its reference."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = prepared(seed, index, method, cache)
        built = time.process_time()
        try:
            fields = compared(case, case.run())
        except eh.InputError as error:
            fields = {"outcome": "refused", "message": str(error)}
        except Exception as error:
            traceback.print_exc()
            fields = {"outcome": "crashed", "message": repr(error)}
    within_reach = None if case.window_error is None else case.window_error < allowed_error(case) / 3
    return Row(
        method, index, case.family, case.name, within_reach, built - start, time.process_time() - built, **fields
    )


def judge_all(seed: int, cache: Path | None, jobs: list[tuple[str, int]]) -> list[Row]:
    """Run the cases that share one state."""
    return [judge(seed, cache, *job) for job in jobs]


def share(label: str, count: int, total: int, least: float) -> bool:
    """Print a share beside the least that passes, and return whether it does."""
    if total:
        verdict = "" if count >= least * total else " FAILED"
        print(f"  {label}: {count} of {total}, {count / total:.1%} (at least {least:.0%}){verdict}")
    return count >= least * total


def none_of(label: str, rows: list[Row]) -> bool:
    """Print the cases of a kind that must not occur, and return whether there are none."""
    families = ", ".join(f"{family} {count}" for family, count in Counter(row.family for row in rows).most_common())
    cases = ",".join(f"{row.method[0]}{row.index}" for row in rows)
    print(f"  {label}: {len(rows)} (none)" + (f" FAILED in {families}; --cases {cases}" if rows else ""))
    return not rows


def summarise(method: str, rows: list[Row]) -> bool:
    """Print the figures of one method, and return whether its bars are safe."""
    sound, refused = [row for row in rows if row.sound], sum(row.outcome == "refused" for row in rows)
    unwarned = sum(not row.warnings for row in sound)
    print(f"\n{method}: {len(rows)} cases, {len(sound)} sound, {unwarned} of those unwarned, {refused} refused")
    met = [
        none_of("crashed", [row for row in rows if row.outcome == "crashed"]),
        none_of("sound, unwarned and wrong", [row for row in rows if row.silently_wrong]),
    ]
    print(f"  sound and wrong, with a warning: {sum(row.wrong and bool(row.warnings) for row in sound)}")
    for name, group in (("all", rows), ("sound", sound)):
        covered, total = sum(row.covered for row in group), sum(row.couplings for row in group)
        met.append(share(f"couplings within 3 bars, {name} results", covered, total, COVERED))
        for key in EXTRAS:
            ratios = [ratio for row in group if (ratio := getattr(row, f"{key}_over_bar")) is not None]
            met.append(share(f"{key} within 3 bars, {name} results", sum(r <= 3 for r in ratios), len(ratios), COVERED))
        if ratios := [row.bar_over_error for row in group if row.bar_over_error is not None]:
            print(f"  median bar over error, {name} results: {np.median(ratios):.2g}")
    if easy := [row.sound for row in rows if row.within_reach]:
        figure = f"sound, of those within reach: {sum(easy)} of {len(easy)}, {np.mean(easy):.1%}"
        print(f"  {beside_aim(figure, f'at least {SOUND_WITHIN_REACH:.0%}', np.mean(easy) >= SOUND_WITHIN_REACH)}")
    build, run = np.mean([(row.build_seconds, row.seconds) for row in rows], axis=0)
    print(f"  CPU time for a case: {build:.2f} s to prepare it, {run:.2f} s in the package")
    return all(met)


def parse() -> argparse.Namespace:
    families = sorted({family.__name__ for listed in known_states.FAMILIES.values() for family in listed})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--projections", type=int, default=400, metavar="N")
    parser.add_argument("--commutators", type=int, default=150, metavar="N")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--only", choices=families, metavar="FAMILY", help=f"one of {', '.join(families)}")
    parser.add_argument(
        "--cases", type=lambda text: text.split(","), help="indices, as in 3,17; p3 or c3 names one method's case"
    )
    parser.add_argument("--cache", type=Path, help="keep the cases here as pickles; empty it if known_states changes")
    parser.add_argument("--output", help="write a row for each case to this CSV file")
    return parser.parse_args()


def main() -> int:
    arguments = parse()
    counts = {"projection": arguments.projections, "commutator": arguments.commutators}
    jobs = [
        (method, index)
        for method, count in counts.items()
        for index in range(count)
        if arguments.only in (None, known_states.family_of(index, method))
        and (arguments.cases is None or {str(index), f"{method[0]}{index}"} & set(arguments.cases))
    ]
    if not jobs:
        sys.exit("No case is left to run. Raise --projections or --commutators, or drop --only or --cases.")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    groups = [list(g) for _, g in groupby(jobs, lambda job: (job[0], job[1] // known_states.CASES_PER_STATE[job[0]]))]
    rows: list[Row] = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for group in pool.map(partial(judge_all, arguments.seed, arguments.cache), groups):
            print(*(row.line() for row in group), sep="\n", flush=True)
            rows += group
    if arguments.output:
        with open(arguments.output, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([Row._fields, *rows])
    met = [summarise(method, list(group)) for method, group in groupby(rows, lambda row: row.method)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
