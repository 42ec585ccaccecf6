"""A user's program against release 2: the functions, arguments and flags that it added.

Run in an empty folder, it prints what it found as JSON. Do not edit it to suit a later release.
"""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.simulations.simulation import run_simulation
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.cli import main

SIMULATION = """
simulation_class: GroundStateSearch
output_filename: infinite.h5
log_params: {to_stdout: null, to_file: null}
connect_measurements: [[mps_eh.tenpy_io, check_hook]]
model_class: TFIChain
model_params: {L: 2, g: 1.5, bc_MPS: infinite, conserve: null}
initial_state_params: {method: lat_product_state, product_state: [[up]]}
algorithm_params: {max_E_err: 1.0e-12, trunc_params: {chi_max: 16, svd_min: 1.0e-10}}
post_processing:
  - [mps_eh.tenpy_io, post_process, {subsystem: half, basis: "ising,field-z", depth: 3, results_key: entanglement}]
"""
RESULT_KEYS = "method projected_couplings projected_coupling_errors captured_share entropy_per_site sector energy_gap"


def methods(found):
    solution = eh.solve(eh.Ladder(8, ratio=8, reach=2), solver="ed", tolerance=1e-4)
    fit, own = solution.fit(), solution.fit(method="projection")
    assert set(RESULT_KEYS.split()) <= set(fit.to_dict())
    assert {"per_site", "per_site_error"} <= set(fit.fidelity)
    found["beside the fit"] = [*fit.projected_couplings, fit.captured_share, fit.entropy_per_site]
    found["projection"] = own.couplings
    infinite = eh.Ladder(ratio=8, boundary="infinite", reach=2)
    windows = eh.reconstruct(infinite, method="projection", max_window=6, tolerance=1e-4)
    found["windows"] = [*windows.couplings, windows.captured_share, windows.entropy_per_site]
    auto = eh.reconstruct(eh.Ladder(6, ratio=8), basis="auto", solver="ed")
    found["auto"] = [auto.labels[0], auto.input["auto_basis"]]
    found["auto's largest"] = auto.couplings[0]
    half = eh.reconstruct(eh.Chain(4, delta=3, boundary="infinite"), method="commutator", tolerance=1e-4)
    found["commutator"] = half.weights
    found["distances"] = half.diagnostics["distances"]
    found["slope"] = eh.theory.bisognano_wichmann_slope(3)
    results = fit, own, windows, auto, half
    found["methods"] = [result.method for result in results]
    found["sound"] = [result.sound for result in (fit, own, auto)]

    deltas = eh.sweep(eh.Ladder, length=6, ratio=8, delta=[0.5, 2], method="projection", solver="ed", workers=1)
    found["sweep"] = [result.couplings for result in deltas]
    for draw in (
        lambda ax: eh.plots.weights(fit, ax, quantity="projected", labels=["J2"]),
        lambda ax: eh.plots.terms(own, ax),
        lambda ax: eh.plots.bisognano_wichmann(half, ax, slope=2.5),
        lambda ax: eh.plots.couplings_vs_delta(deltas, ax, quantity="couplings", labels=["Jxy1"]),
    ):
        ax = Figure().subplots()
        assert draw(ax) is ax


def bases(found):
    ops = eh.basis
    cylinder = SpinModel({"lattice": "Square", "Lx": 1, "Ly": 4, "bc_y": "cylinder", "bc_MPS": "infinite"}).lat
    built = [
        ops.hopping(4, 1, "spinful", periodic=False, uniform=False),
        ops.current(6, 2) + ops.density(6, 1, "bosons") + ops.number(6) + ops.pairing(6) + ops.hubbard_u(6),
        ops.ising(None, 2, "z") + ops.single_ion(None) + ops.biquadratic(None),
        ops.lattice_bonds(cylinder, "half", rings=2),
        ops.lattice_bonds(cylinder, rings=2, terms=[(1.0, "Sz", "Sz")], pairs="next_nearest_neighbors", name="K"),
    ]
    found["terms"] = {label: len(terms) for basis in built for label, terms in basis.items()}
    dimers = eh.Basis({"even": [(1.0, [("Sz", 0), ("Sz", 1)])]}, period=2)
    found["period"] = (dimers + ops.field(None)).period


def tenpy_models_and_states(found):
    fermions = FermionChain({"L": 6, "V": 0.5, "conserve": "N"})
    basis = eh.basis.hopping(3, 1, periodic=False) + eh.basis.number(3)
    options = {"subsystem": [0, 2, 4], "basis": basis, "method": "projection", "sector": {"N": 3}}
    result = eh.reconstruct(fermions, solver="ed", **options)
    found["sector"] = result.sector
    found["energies"] = [result.energy, result.energy_gap]

    chain = SpinChain({"L": 4, "Jz": 1.5, "conserve": "Sz"})
    thermal = PurificationMPS.from_infiniteT(chain.lat.mps_sites(), unit_cell_width=4)
    PurificationTEBD(thermal, chain, {"dt": 0.025, "trunc_params": {"svd_min": 1e-10}}).run_imaginary(0.25)
    xxz = eh.basis.xxz(4, 1, periodic=False)
    found["purification"] = eh.reconstruct_state(thermal, range(4), xxz, method="projection").couplings

    found["hook"] = run_simulation(**yaml.safe_load(SIMULATION))["entanglement"]["weights"]
    state = eh.tenpy_io.load_state("infinite.h5", key="psi", imports=["json"])
    assert isinstance(state, eh.tenpy_io.SavedState)
    assert (state.which, state.no_lattice) == (None, None)
    near_cut = eh.basis.ising(3, periodic=False, uniform=False) + eh.basis.field(3, uniform=False)
    found["half"] = eh.reconstruct_state(state.psi, "half", near_cut).weights
    every_other = eh.reconstruct_state(state.psi, [0], eh.basis.field(None), method="projection", tolerance=1e-4)
    found["infinite state"] = every_other.couplings

    singlets = MPS.from_singlets(thermal.sites[0], 4, [(0, 1), (2, 3)], unit_cell_width=4)
    hdf5_io.save({"psi": singlets, "others": [thermal]}, "two.h5")
    found["key"] = type(eh.tenpy_io.load_state("two.h5", key="others/0").psi).__name__


def command_line(found):
    def run(command):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            found.setdefault("statuses", []).append(main(command.split()))
        return printed.getvalue()

    for command in (
        "ladder --length 6 --ratio 8 --solver ed --method projection --max-window 6 --output own.json",
        "fit two.h5 --state others/0 --import json --subsystem 0:3:4 --basis xxz --reach 1 --method projection",
        "fit infinite.h5 --subsystem half --depth 3 --basis ising,field-z --method commutator --output half.json",
    ):
        found[command] = json.loads(run(f"{command} --json"))["weights"]
    run("ladder --length 6 --ratio 8 --solver ed --basis auto --output auto.csv")
    run("show auto.csv")
    run("sweep ladder --length 6 --ratio 8 --delta 0.5,2 --basis xxz --reach 1 --solver ed --output scan --workers 1")
    run("plot scan --against delta --quantity projected --labels Jzz1 --output scan.png")
    run("plot own.json --quantity terms --output terms.svg")
    run("plot half.json --output half.png")
    run("ladder --length 6 --ratio 8 --method commutator")
    found["files"] = sorted(path.name for path in Path().iterdir())


if __name__ == "__main__":
    answers = {}
    for part in (methods, bases, tenpy_models_and_states, command_line):
        part(answers)
    print(json.dumps(answers, default=lambda value: np.asarray(value).tolist(), indent=0))
