"""A user's program against release 1: every documented function, class, argument and flag.

Run in an empty folder, it prints what it found as JSON. Do not edit it to suit a later release.
"""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.spins import SpinModel
from tenpy.simulations.simulation import run_simulation

import mps_eh as eh
from mps_eh.cli import main
from mps_eh.models import Chain, Ladder
from mps_eh.pipeline import reconstruct
from mps_eh.result import Result
from mps_eh.solution import Solution

SIMULATION = """
simulation_class: GroundStateSearch
output_filename: ladder.h5
log_params: {to_stdout: null, to_file: null}
model_class: SpinModel
model_params: {lattice: Ladder, L: 4, Jz: 1.3, conserve: Sz}
initial_state_params: {method: lat_product_state, product_state: [[up, down], [down, up]]}
algorithm_params: {mixer: true, trunc_params: {chi_max: 64, svd_min: 1.0e-10}}
post_processing:
  - - mps_eh.tenpy_io
    - post_process
    - {leg: 0, basis: xxz, reach: 1, boundary: open, uniform: true, tolerance: 1.0e-4, output: hook.json,
       results_key: entanglement}
"""
RESULT_KEYS = """format_version input energy energy_per_site labels weights weight_errors correlation_spectrum
correlation_matrix correlation_matrix_imag gram_matrix ansatz_ratio scale scale_error scale_method couplings
coupling_errors entanglement_levels entanglement_level_errors entanglement_sz fidelity converged determined warnings
diagnostics versions"""


def built_in_models(found):
    ladder = Ladder(length=6, theta=1.3, delta=1.0, boundary="periodic", reach=2)
    options = {"solver": "mps", "tolerance": 1e-4, "chi_max": 64, "max_memory": 1, "states": 1, "levels": 4}
    result = reconstruct(ladder, fidelity=True, orthonormalize=False, checkpoint="states.npz", **options)
    assert isinstance(result, Result)
    assert set(RESULT_KEYS.split()) <= set(result.to_dict())
    for key in ("weights", "couplings", "scale", "energy", "entanglement_levels", "correlation_spectrum", "sound"):
        found[key] = getattr(result, key)
    found["fidelity"] = [result.fidelity[key] for key in ("diagonal", "optimal", "thermal", "lower_bound")]
    found["ratio"] = result.ratio("J2", "J1")[0]
    result.save("result.json")
    found["loaded"] = eh.load("result.json").weights
    found["frame"] = result.to_pandas()["coupling"].tolist()
    infinite = eh.Ladder(ratio=4, boundary="infinite")
    found["infinite"] = eh.reconstruct(infinite, reach=2, tolerance=0.01, chi_max=24).weights[0]
    found["chain"] = eh.reconstruct(Chain(length=4, delta=0.5, boundary="open"), states=8, progress=False).couplings
    found["compare"] = eh.compare(eh.Ladder(4, 1.2)).xi_overlap
    found["grown"] = [step.weights[-1] for step in eh.grow_basis(eh.Ladder(8, 1.3), solver="ed")]
    found["components"] = eh.principal_components(result, orthonormalize=True).variances
    found["annihilators"] = eh.annihilators(result).variances
    try:
        eh.Ladder(7, 1.0)
    except eh.InputError as error:
        found["refusal"] = isinstance(error, ValueError)


def bases(found):
    ops = eh.basis
    basis = ops.heisenberg(6, 2, periodic=False) + ops.four_spin(6, periodic=False) + {"mine": [(1.0, [("Sz", 0)])]}
    others = [ops.xxz(6, 1, uniform=False), ops.xyz(None, 1), ops.dzyaloshinskii_moriya(6), ops.three_spin(6)]
    found["labels"] = [label for part in (basis, ops.field(6, "xz"), *others) for label in part]
    guarded = eh.Basis(basis, edge=["mine"])
    found["own basis"] = eh.reconstruct(eh.Ladder(6, 1.3, 1, "open"), basis=guarded, solver="ed", states=16).couplings


def validation_and_plots(found):
    ladder, checks, plots = eh.Ladder(8, 1.3), eh.validation, eh.plots
    solution = eh.solve(ladder, solver="ed")
    assert isinstance(solution, Solution)
    result = solution.fit(tolerance=1e-6, fidelity=True, orthonormalize=False)
    eigenbases = solution.eigenbases(result)
    spectra = checks.resolved_spectra(eigenbases)
    found["validation"] = [
        np.trace(solution.rho.matrix()),
        np.abs(solution.xi_vector()).max(),
        solution.leg_overlap(result),
        checks.fidelities(eigenbases)["thermal"],
        checks.thermal_fidelity(eigenbases, 0.5),
        checks.optimal_weights(eigenbases)[1],
        checks.ipr(eigenbases)[1][0],
        checks.linear_fit(eigenbases).slope,
        checks.dispersion_velocity(spectra[0]),
    ]
    chain = eh.Chain(4, 0.0)
    found["theory"] = [
        *eh.theory.chain_envelope(chain),
        *eh.theory.conformal_couplings(chain),
        *eh.theory.paper_parabola(4),
        *eh.theory.perturbative_couplings(ladder).values(),
    ]
    rings = eh.sweep(eh.Ladder, "rings", length=[6, 8, 10], ratio=4, reach=2, solver="ed", workers=1)
    limit = eh.extrapolate(eh.load_sweep("rings"))
    found["sweep"] = [*rings[0].weights, len(rings.failures), *rings.to_pandas()["J2"], *limit.weights, limit.scale]
    angles = eh.sweep([eh.Ladder(6, 1.2), eh.Ladder(6, 1.4)], basis=eh.basis.heisenberg(6, 2), solver="ed", workers=1)
    for draw in (
        lambda ax: plots.weights(result, ax, quantity="couplings"),
        lambda ax: plots.couplings_vs_theta(angles, ax, quantity="ratios", labels=["J2"]),
        lambda ax: plots.couplings_vs_length(rings, ax),
        lambda ax: plots.extrapolation(limit, ax, labels=["J2"]),
        lambda ax: plots.chain_envelope([eh.reconstruct(chain, solver="ed", states=8)], ax),
        lambda ax: plots.fidelity_vs_theta(angles, ax),
        lambda ax: plots.overlap_vs_theta([1.2, 1.4], [0.9, 1.0], ax),
        lambda ax: plots.ratio_vs_perturbation(angles, ax),
        lambda ax: plots.spectrum_vs_parent(eigenbases, ax, smallest=1e-6, label="ring"),
        lambda ax: plots.spectrum_by_sz(eigenbases, ax),
        lambda ax: plots.ipr(eigenbases, result.scale, ax, label="ring"),
        lambda ax: plots.momentum_spectrum(spectra[1], ax, height=1.5),
    ):
        ax = Figure().subplots()
        assert draw(ax) is ax


def tenpy_models_and_states(found):
    found["hook"] = run_simulation(**yaml.safe_load(SIMULATION))["entanglement"]["weights"]
    psi, lattice = eh.tenpy_io.load_state("ladder.h5")
    basis = eh.basis.xxz(4, 1, periodic=False)
    found["state"] = eh.reconstruct_state(psi, subsystem=[0, 2, 4, 6], basis=basis).couplings
    found["state by leg"] = eh.reconstruct_state(psi, basis=basis, leg=1, lattice=lattice).couplings
    grouped = psi.copy()
    grouped.group_sites(2)
    found["grouped"] = eh.solve(grouped, subsystem=[0, 2, 4, 6], split_groups=True).fit(basis).couplings
    model = SpinModel({"lattice": "Ladder", "L": 4, "Jz": 1.5, "conserve": "Sz"})
    found["model"] = eh.reconstruct(model, subsystem=[(x, 1) for x in range(4)], basis=basis).weights
    hopping = {f"t{n}": [(1.0, [("Cd", n), ("C", n + 1)]), (1.0, [("Cd", n + 1), ("C", n)])] for n in range(2)}
    fermions = FermionChain({"L": 8, "V": 0.5, "conserve": "N"})
    start = ["full", "empty"] * 4
    found["fermions"] = eh.reconstruct(fermions, subsystem=range(3), basis=hopping, initial_state=start).energy


def command_line(found):
    def run(command):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            found.setdefault("statuses", []).append(main(command.split()))
        return printed.getvalue()

    Path("basis.json").write_text(json.dumps({"zz": [[1.0, [["Sz", 0], ["Sz", 1]]]], **eh.basis.field(4).describe()}))
    flags = "--tolerance 1e-4 --chi-max 64 --max-memory 1 --states 1 --levels 4 --orthonormalize --fidelity"
    for command in (
        f"ladder --length 6 --theta 75deg --delta 1.2 --boundary periodic --reach 1 {flags} --checkpoint ring.npz",
        "ladder --length 6 --ratio 4 --boundary open --basis heisenberg,four-spin --states 16 --solver ed",
        "chain --length 4 --delta 0 --boundary open --states 8 --no-fidelity --output chain.json",
        "fit ladder.h5 --leg 0 --basis xxz --reach 1 --boundary open",
        "fit ladder.h5 --subsystem 0,2,4,6 --per-bond --reach 1 --states 8",
        "show chain.json",
    ):
        found[command] = json.loads(run(f"{command} --json"))["weights"]
    run("fit ladder.h5 --leg 0 --basis basis.json")
    run("ladder --length 6 --theta -0.3pi --basis xyz,dm,three-spin,field-x,field-y,field-z --solver ed --states 16")
    found["compared"] = json.loads(run("compare chain --length 4 --states 8 --json"))["xi_overlap"]
    run("sweep ladder --length 6 --theta 0.3pi:0.4pi:2 --delta 1,2 --solver ed --workers 1 --output scan")
    found["columns"] = {"theta", "J1", "J1_error", "coupling_J1"} <= set(
        run("show scan --csv").split("\n")[0].split(",")
    )
    run("plot scan --against theta --quantity ratios --labels J2 --output scan.png")
    run("plot rings --against length --extrapolate --output rings.pdf")
    run("ladder --length 7 --theta pi/4")
    found["files"] = sorted(path.name for path in Path().iterdir())


if __name__ == "__main__":
    answers = {}
    for part in (built_in_models, bases, validation_and_plots, tenpy_models_and_states, command_line):
        part(answers)
    print(json.dumps(answers, default=lambda value: value.tolist(), indent=0))
