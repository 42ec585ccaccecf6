"""mps_eh against QuSpin and against DMRG on rho_A as an MPO, as whole processes, one at a time, in one run.

Writes report.md, speed.png and the raw runs.json. Q is QuSpin's time on one thread at L = 14.
"""

import argparse
import compileall
import json
import math
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from processes import Run, markdown, measure, mps_eh, script, with_threads

import mps_eh as eh
from mps_eh.common.files import make_folder, save_figure, write_text

# ED for L = 12 and 14. The others are MPS results at a tighter tolerance, which are themselves good to about 1e-4.
RING_12 = [0.9978997607730843, -0.06461451706999366, 0.003914012762322547, -0.0023900077257804977]
RING_14 = [0.9978928558425438, -0.06472360364362498, 0.00388558448273002, -0.002367619695416212]
RING_32 = [0.99789, -0.06484, 0.00389, -0.00231]
LIMIT = [0.99788, -0.06486, 0.00389, -0.00231]
ISOTROPIC_RING_16 = [0.96724, -0.23798, -0.06961, -0.05457]  # with chi = 900
ISOTROPIC_LIMIT = [0.96543, -0.24507, -0.07113, -0.05313]
INFINITE, PROJECTION = "--boundary infinite", "--boundary infinite --method projection"
# name -> (arguments, reference weights if there are any)
JOBS = {
    "projection, infinite, 1e-6": (f"--ratio 4 {PROJECTION} --tolerance 1e-6", None),
    "projection, infinite, pi/4, 1e-4": (f"--theta 0.25pi {PROJECTION} --tolerance 1e-4", None),
    "ring of 14, 1e-4": ("--ratio 4 --length 14 --tolerance 1e-4", RING_14),
    "ring of 32": ("--ratio 4 --length 32", RING_32),
    "ring of 64": ("--ratio 4 --length 64", LIMIT),
    "ring of 16, pi/4": ("--theta 0.25pi --length 16", ISOTROPIC_RING_16),
    "ring of 32, pi/4": ("--theta 0.25pi --length 32", ISOTROPIC_LIMIT),
    "open 100": ("--ratio 4 --length 100 --boundary open", LIMIT),
    "infinite": (f"--ratio 4 {INFINITE}", LIMIT),
    "infinite, 1e-4": (f"--ratio 4 {INFINITE} --tolerance 1e-4", LIMIT),
    "infinite, pi/4": (f"--theta 0.25pi {INFINITE}", ISOTROPIC_LIMIT),
    "infinite, -0.4 pi": (f"--theta -0.4pi {INFINITE}", None),
    "ED, ring of 12": ("--ratio 4 --length 12 --solver ed", RING_12),
}
DISPERSIONS = {"ring of 32": "--ratio 4 --length 32", "infinite, pi/4": f"--theta 0.25pi {INFINITE}"}
# name -> (length, or 0 if infinite; theta; method)
OWN_LADDERS = {
    "infinite, projection": (0, math.atan(4), "projection"),
    "infinite, pi/4, fit": (0, math.pi / 4, "eigenstate"),
    "open 40, projection": (40, math.atan(4), "projection"),
    "open 40, fit": (40, math.atan(4), "eigenstate"),
}
CRITICAL = {"half": "half", "interval of 16": 16}
ON_TWO_THREADS = ("ring of 32", "ring of 64", "infinite, pi/4", "infinite, -0.4 pi")
SWEEP = f"sweep ladder --theta 0.2pi:0.48pi:12 {PROJECTION} --no-fidelity"
STAGES = {
    "psi": ["ground_state"],
    "xi": ["entanglement_states"],
    "G or windows": ["correlation_matrix", "windows"],
    "scale": ["purification", "dispersion"],
}
BASELINE_SECONDS = 100  # the MPO baseline goes on to twice the length while that should fit in this


class Bench:
    """Runs each command once."""

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}

    def ours(self, arguments: str, threads: int = 1) -> Run:
        return self._run(
            f"ladder {arguments}", mps_eh(f"ladder --no-fidelity --threads {threads} {arguments}"), threads
        )

    def strong_rungs(self, arguments: str) -> Run:
        return self.ours(f"--ratio 4 {arguments}")

    def dispersion(self, arguments: str) -> Run:
        return self._run(f"dispersion {arguments}", mps_eh(f"dispersion ladder --workers 1 {arguments}"), 1)

    def script(self, name: str, *arguments: object, threads: int = 1) -> Run:
        return self._run(" ".join(map(str, (name, *arguments))), script(name, *arguments), threads)

    def _run(self, name: str, command: list[str], threads: int) -> Run:
        key = f"{name} on {threads}"
        if key not in self.runs:
            self.runs[key] = measure(command, threads)
            print(f"{key}: {self.runs[key].seconds} s", flush=True)
        return self.runs[key]


def error(run: Run, reference: list[float] | None) -> str:
    return "" if reference is None else f"{np.abs(np.array(run.answer['weights'][:4]) - reference).max():.0e}"


def times(bench: Bench) -> str:
    unit = bench.script("quspin_peer.py", 14).seconds
    peers = {"QuSpin, ring of 14": (14, RING_14), "QuSpin, ring of 12": (12, RING_12)}
    runs = {name: (bench.script("quspin_peer.py", length), weights) for name, (length, weights) in peers.items()}
    runs |= {name: (bench.ours(arguments), weights) for name, (arguments, weights) in JOBS.items()}
    return markdown(
        [
            {"job": name, "seconds": f"{run.seconds:.1f}", "share of Q": f"{run.seconds / unit:.3f}"}
            | {
                "GB": f"{run.gigabytes:.2f}",
                "converged": {True: "yes", False: "no"}.get(run.answer.get("converged"), ""),
            }
            | {"error": error(run, weights)}
            for name, (run, weights) in runs.items()
        ]
    )


def stages(bench: Bench) -> str:
    rows = []
    for name, (arguments, _) in JOBS.items():
        run = bench.ours(arguments)
        found = run.answer["diagnostics"]
        seconds = {key.removeprefix("exact_"): value for key, value in found["seconds"].items()}
        totals = {stage: sum(seconds.get(key, 0) for key in keys) for stage, keys in STAGES.items()}
        rows.append(
            {"job": name, "chi": found.get("psi_bond") or "", "m": found.get("xi_bond") or ""}
            | {stage: f"{total:.1f}" if total else "" for stage, total in totals.items()}
            | {"imports and the rest": f"{run.seconds - sum(totals.values()):.1f}"}
        )
    return markdown(rows)


def dispersions(bench: Bench) -> str:
    unit, rows = bench.script("quspin_peer.py", 14).seconds, []
    for name, arguments in DISPERSIONS.items():
        run = bench.dispersion(arguments)
        found = run.answer["diagnostics"]
        rows.append(
            {"job": name, "seconds": f"{run.seconds:.0f}", "share of Q": f"{run.seconds / unit:.2f}"}
            | {"GB": f"{run.gigabytes:.2f}", "converged": "yes" if run.answer["converged"] else "no"}
            | {"chi": found["psi_bond"], "m": found["xi_bond"], "poles (s)": f"{found['seconds']['dispersion']:.0f}"}
        )
    return markdown(rows)


def own_models(bench: Bench) -> str:
    """Users' models, each beside the job that it is measured against."""
    pairs = {}
    for name, (length, theta, method) in OWN_LADDERS.items():
        where = f"--length {length} --boundary open" if length else INFINITE
        built_in = bench.ours(f"--theta {theta} {where} --method {method}")
        pairs[name] = bench.script("own_models.py", "ladder", length, theta, method), "built-in", built_in
    long, short = (bench.script("own_models.py", "ladder", n, math.atan(4), "projection") for n in (200, 20))
    pairs["open 200, projection"] = long, "open 20", short
    pairs["t-J chain of 16"] = (
        bench.script("own_models.py", "tj", "search"),
        "no search",
        bench.script("own_models.py", "tj", "plain"),
    )
    rows = []
    for name, (run, other_name, other) in pairs.items():
        seconds = run.answer["diagnostics"]["seconds"]
        parts = {"search": "search", "psi": "ground_state", "xi": "entanglement_states"}
        rows.append(
            {"job": name, "seconds": f"{run.seconds:.0f}"}
            | {part: f"{seconds[key]:.0f}" if key in seconds else "" for part, key in parts.items()}
            | {"converged": "yes" if run.answer["converged"] else "no", "against": other_name}
            | {"its seconds": f"{other.seconds:.0f}", "ratio": f"{run.seconds / other.seconds:.1f}"}
        )
    return markdown(rows)


def critical(bench: Bench) -> str:
    """The infinite critical Ising chain at the tolerance 0.03. Its half is to take under a quarter of Q."""
    unit, rows = bench.script("quspin_peer.py", 14).seconds, []
    for name, sites in CRITICAL.items():
        run = bench.script("critical_chain.py", sites)
        rows.append(
            {"critical Ising chain": name, "seconds": f"{run.seconds:.1f}", "share of Q": f"{run.seconds / unit:.2f}"}
            | {"converged": "yes" if run.answer["converged"] else "no", "chi": run.answer["diagnostics"]["psi_bond"]}
        )
    return markdown(rows)


def second_core(bench: Bench) -> str:
    """A second BLAS thread for one point, and a second worker for a sweep."""
    seconds = {name: [bench.ours(JOBS[name][0], threads).seconds for threads in (1, 2)] for name in ON_TWO_THREADS}
    seconds["projection, infinite, a sweep of 12 angles"] = [sweep(workers) for workers in (1, 2)]
    return markdown(
        [{"job": name, "one core (s)": f"{one:.1f}", "two (s)": f"{two:.1f}"} for name, (one, two) in seconds.items()]
    )


def sweep(workers: int) -> float:
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mps_eh", *SWEEP.split(), "--workers", str(workers), "--output", folder]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=with_threads(1))
        return time.perf_counter() - start


def scaling(bench: Bench) -> str:
    short, long = (bench.strong_rungs(f"--boundary open --length {length} --chi-max 32") for length in (40, 400))
    bonds = [[run.answer["diagnostics"][key] for key in ("psi_bond", "xi_bond")] for run in (short, long)]
    return (
        f"The open ladder at L = 400 takes {long.seconds / short.seconds:.1f} times the time of L = 40 and "
        f"{long.gigabytes / short.gigabytes:.1f} times the memory, at (chi, m) = {bonds[1]} and {bonds[0]}."
    )


def baseline(bench: Bench) -> tuple[str, list[int]]:
    lengths, rows = [], []
    while not lengths or 2.5 * bench.script("mpo_baseline.py", lengths[-1]).seconds < BASELINE_SECONDS:
        lengths.append(2 * lengths[-1] if lengths else 24)
        peer, ours = (
            bench.script("mpo_baseline.py", lengths[-1]),
            bench.strong_rungs(f"--length {lengths[-1]} --boundary open"),
        )
        rows.append(
            {
                "open ladder, L": lengths[-1],
                "MPO baseline (s)": f"{peer.seconds:.0f}",
                "its GB": f"{peer.gigabytes:.2f}",
            }
            | {"mps_eh (s)": f"{ours.seconds:.1f}", "GB": f"{ours.gigabytes:.2f}"}
            | {"difference in J1..J4": error(peer, ours.answer["weights"][:4])}
        )
    return markdown(rows), lengths


def rate(bench: Bench) -> str:
    found = bench.script("sweep_rate.py").answer
    shares = ", ".join(f"{value / found['dgemm']:.0%} at m = {bond}" for bond, value in found["sweep"].items())
    return f"DGEMM runs at {found['dgemm'] / 1e9:.0f} GFLOP/s. The xi sweep of the ring of 32 reaches {shares}."


def growth(bench: Bench, open_lengths: list[int]) -> Figure:
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    for label, style, lengths, run in (
        ("QuSpin, ring", "ks--", (10, 12, 14), lambda n: bench.script("quspin_peer.py", n)),
        ("mps_eh ED, ring", "C2s-", (10, 12, 14), lambda n: bench.strong_rungs(f"--length {n} --solver ed")),
        ("mps_eh, ring, 1e-3", "C0o-", (10, 14, 20, 32, 48, 64), lambda n: bench.strong_rungs(f"--length {n}")),
        (r"$\rho_A$ as an MPO, open", "k^:", open_lengths, lambda n: bench.script("mpo_baseline.py", n)),
        (
            "mps_eh, open, 1e-3",
            "C1^-",
            [*open_lengths, 100],
            lambda n: bench.strong_rungs(f"--length {n} --boundary open"),
        ),
    ):
        ax.loglog(lengths, [run(n).seconds for n in lengths], style, label=label)
    ticks = [10, 12, 16, 24, 32, 48, 64, 96]
    ax.set(xlabel="L (the ladder has 2L spins)", ylabel="seconds, one thread", xticks=ticks, xticklabels=ticks)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.legend(loc="lower right")
    return figure


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, Python {platform.python_version()}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", required=True, help="a folder")
    parser.add_argument("--main-tables", action="store_true", help="leave out the further cores, baseline and figure")
    arguments, bench = parser.parse_args(), Bench()
    folder = make_folder(arguments.output)
    compileall.compile_dir(Path(eh.__file__).parent, quiet=1)  # as an installed copy is
    for command in (script("quspin_peer.py", 10), mps_eh("ladder --length 8 --ratio 4")):
        measure(command)  # so that no timed run compiles or reads modules for the first time
    sections = [hardware(), times(bench), stages(bench), dispersions(bench), own_models(bench), critical(bench)]
    if not arguments.main_tables:
        table, open_lengths = baseline(bench)
        sections += [second_core(bench), scaling(bench), rate(bench), table]
        save_figure(growth(bench, open_lengths), folder / "speed.png")
    report = "\n\n".join(sections) + "\n"
    write_text(folder / "report.md", report)
    write_text(folder / "runs.json", json.dumps({name: run._asdict() for name, run in bench.runs.items()}))
    print(report)


if __name__ == "__main__":
    main()
