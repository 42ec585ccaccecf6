"""mps_eh against QuSpin and against DMRG on rho_A as an MPO, as whole processes, one at a time, in one run.

Writes report.md, speed.png and the raw runs.json. Q is QuSpin's time on one thread at L = 14.
"""

import argparse
import json
import os
import platform
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from processes import Run, markdown, measure, mps_eh, script

from mps_eh.common.files import make_folder, save_figure, write_text

# ED for L = 12 and 14. The others are tighter MPS results, so their own errors, up to 1e-4, are in the comparison.
RING_12 = [0.9978997607730843, -0.06461451706999366, 0.003914012762322547, -0.0023900077257804977]
RING_14 = [0.9978928558425438, -0.06472360364362498, 0.00388558448273002, -0.002367619695416212]
RING_32 = [0.99789, -0.06484, 0.00389, -0.00231]
LIMIT = [0.99788, -0.0649, 0.0039, -0.0023]
# name -> (arguments, target as a share of Q or None for QuSpin's time at L = 12, reference weights)
JOBS = {
    "ring, L = 14, 1e-4": ("--length 14 --tolerance 1e-4", 1 / 25, RING_14),
    "ring, L = 32, 1e-3": ("--length 32", 1 / 4, RING_32),
    "ring, L = 64, 1e-3": ("--length 64", 3, LIMIT),
    "open, L = 100, 1e-3": ("--length 100 --boundary open", 1, LIMIT),
    "infinite, 1e-3": ("--boundary infinite", 1 / 8, LIMIT),
    "infinite, 1e-4": ("--boundary infinite --tolerance 1e-4", 2, LIMIT),
    "ED, L = 12": ("--length 12 --solver ed", None, RING_12),
}
BASELINE_SECONDS = 300  # the MPO baseline goes on to twice the length while that should fit in this


class Bench:
    """Runs each command once."""

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}

    def ours(self, arguments: str, threads: int = 1) -> Run:
        return self._run(f"ladder {arguments}", mps_eh(f"ladder --ratio 4 --no-fidelity {arguments}"), threads)

    def script(self, name: str, *arguments: int, threads: int = 1) -> Run:
        return self._run(" ".join(map(str, (name, *arguments))), script(name, *arguments), threads)

    def _run(self, name: str, command: list[str], threads: int) -> Run:
        key = f"{name} on {threads}"
        if key not in self.runs:
            self.runs[key] = measure(command, threads)
            print(f"{key}: {self.runs[key].seconds} s", flush=True)
        return self.runs[key]


def error(run: Run, reference: list[float]) -> str:
    return f"{np.abs(np.array(run.answer['weights'][:4]) - reference).max():.0e}"


def targets(bench: Bench) -> str:
    rows = []
    unit = bench.script("quspin_peer.py", 14).seconds
    for length, reference in ((14, RING_14), (12, RING_12)):
        one, two = (bench.script("quspin_peer.py", length, threads=n) for n in (1, 2))
        rows.append((f"QuSpin, L = {length}", one, two, "", "", reference))
    for name, (arguments, share, reference) in JOBS.items():
        one, two = bench.ours(arguments), bench.ours(arguments, 2)
        allowed = bench.script("quspin_peer.py", 12).seconds if share is None else share * unit
        met = one.seconds <= allowed and one.answer["converged"] and one.gigabytes < 4
        rows.append((name, one, two, f"{allowed:.1f}", "yes" if met else "no", reference))
    return markdown(
        [
            {"job": name, "seconds": f"{one.seconds:.1f}", "share of Q": f"{one.seconds / unit:.3f}"}
            | {"target (s)": allowed, "met": met, "two threads (s)": f"{two.seconds:.1f}"}
            | {"GB": f"{one.gigabytes:.2f}", "error": error(one, reference)}
            for name, one, two, allowed, met, reference in rows
        ]
    )


def stages(bench: Bench) -> str:
    rows = []
    for name, (arguments, _, _) in JOBS.items():
        run = bench.ours(arguments)
        found = run.answer["diagnostics"]
        seconds = {key.removeprefix("exact_"): value for key, value in found["seconds"].items()}
        names = {"psi": "ground_state", "xi": "entanglement_states", "G": "correlation_matrix", "scale": "purification"}
        rows.append(
            {"job": name, "chi": found.get("psi_bond", ""), "m": found.get("xi_bond", "")}
            | {short: f"{seconds[key]:.1f}" if key in seconds else "" for short, key in names.items()}
            | {"imports and the rest": f"{run.seconds - sum(seconds.values()):.1f}"}
        )
    return markdown(rows)


def scaling(bench: Bench) -> str:
    short, long = (bench.ours(f"--boundary open --length {length} --chi-max 32") for length in (40, 400))
    bonds = [[run.answer["diagnostics"][key] for key in ("psi_bond", "xi_bond")] for run in (short, long)]
    return (
        f"The open ladder at L = 400 takes {long.seconds / short.seconds:.1f} times the time of L = 40 and "
        f"{long.gigabytes / short.gigabytes:.1f} times the memory, at (chi, m) = {bonds[1]} and {bonds[0]}."
    )


def baseline(bench: Bench) -> tuple[str, list[int]]:
    lengths, rows = [], []
    while not lengths or 2.5 * bench.script("mpo_baseline.py", lengths[-1]).seconds < BASELINE_SECONDS:
        lengths.append(2 * lengths[-1] if lengths else 24)
        peer, ours = bench.script("mpo_baseline.py", lengths[-1]), bench.ours(f"--boundary open --length {lengths[-1]}")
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
        ("mps_eh ED, ring", "C2s-", (10, 12, 14), lambda n: bench.ours(f"--length {n} --solver ed")),
        ("mps_eh, ring, 1e-3", "C0o-", (10, 14, 20, 32, 48, 64), lambda n: bench.ours(f"--length {n}")),
        ("rho_A as an MPO, open", "k^:", open_lengths, lambda n: bench.script("mpo_baseline.py", n)),
        ("mps_eh, open, 1e-3", "C1^-", open_lengths, lambda n: bench.ours(f"--boundary open --length {n}")),
    ):
        ax.loglog(lengths, [run(n).seconds for n in lengths], style, label=label)
    ticks = [10, 12, 16, 24, 32, 48, 64, 96]
    ax.set(xlabel="L (the ladder has 2L spins)", ylabel="seconds, one thread", xticks=ticks, xticklabels=ticks)
    ax.tick_params(axis="x", which="minor", labelbottom=False, bottom=False)
    ax.legend()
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
    folder, bench = make_folder(parser.parse_args().output), Bench()
    for command in (script("quspin_peer.py", 10), mps_eh("ladder --length 8 --ratio 4")):
        measure(command)  # so that no timed run compiles or reads modules for the first time
    sections = [hardware(), targets(bench), stages(bench), scaling(bench), rate(bench)]
    table, open_lengths = baseline(bench)
    report = "\n\n".join([*sections, table]) + "\n"
    write_text(folder / "report.md", report)
    save_figure(growth(bench, open_lengths), folder / "speed.png")
    write_text(folder / "runs.json", json.dumps({name: run._asdict() for name, run in bench.runs.items()}))
    print(report)


if __name__ == "__main__":
    main()
