"""TeNPy's files and states: each loads, or the message names the real cause; and every guess is shown."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import yaml
from support import DATA, codes, exact_state
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.spins import SpinModel
from tenpy.networks.mps import MPS
from tenpy.simulations.simulation import run_simulation
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.problems.shape import is_ring

PARAMETERS = {"lattice": "Ladder", "L": 4, "Jz": 1.3, "conserve": "Sz"}
BASIS = eh.basis.xxz(4, 1, periodic=False)
SIMULATION = """
simulation_class: GroundStateSearch
log_params: {to_stdout: null, to_file: null}
model_class: SpinModel
model_params: {lattice: Ladder, L: 4, Jz: 1.3, conserve: Sz}
initial_state_params: {method: lat_product_state, product_state: [[up, down], [down, up]]}
algorithm_params: {mixer: true, trunc_params: {chi_max: 64, svd_min: 1.0e-10}}
connect_measurements: [[mps_eh.tenpy_io, check_hook]]
"""
USERS_MODULE = """
from tenpy.models.spins import SpinModel
from tenpy.networks.site import SpinSite

class MySite(SpinSite):
    pass

class MyModel(SpinModel):
    pass
"""
USERS_SCRIPT = """
import pickle
from tenpy.tools import hdf5_io
import mine

with open("plain.pkl", "rb") as file:
    content = pickle.load(file)
content["simulation_parameters"]["model_class"] = "MyModel"
hdf5_io.save(content, "model.h5")
content["psi"].sites = [mine.MySite(0.5, "Sz")] * 8
for name in ("site.h5", "site.pkl"):
    hdf5_io.save(content, name)
"""


@pytest.fixture(scope="module")
def exact():
    return eh.reconstruct(eh.Ladder(4, np.pi / 4, 1.3, "open"), solver="ed", basis=BASIS).weights


@pytest.fixture(scope="module")
def content():
    parameters = {"model_class": "SpinModel", "model_params": PARAMETERS}
    return {"psi": exact_state(SpinModel(dict(PARAMETERS))), "simulation_parameters": parameters}


def test_a_pickle_of_an_older_tenpy(exact, cli):
    status, out, _ = cli("fit", DATA / "tenpy_1.0.6.pkl", "--leg 0 --basis xxz --reach 1 --json")
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["weights"], exact, atol=1e-7)
    psi = pickle.loads((DATA / "tenpy_1.0.6.pkl").read_bytes())["psi"]
    np.testing.assert_allclose(eh.reconstruct_state(psi, [0, 2, 4, 6], BASIS).weights, exact, atol=1e-7)
    assert not hasattr(psi, "unit_cell_width")


def test_a_state_between_sweeps_with_the_mixer_on():
    model = SpinModel(PARAMETERS | {"L": 6})
    psi = MPS.from_product_state(model.lat.mps_sites(), ["up", "down"] * 6, unit_cell_width=6)
    engine = TwoSiteDMRGEngine(psi, model, {"mixer": True, "trunc_params": {"chi_max": 20}})
    engine.mixer_activate()
    for _ in range(3):
        engine.sweep()
    assert any(values.ndim == 2 for values in psi._S)
    during = eh.reconstruct_state(psi, range(0, 8, 2), BASIS, fidelity=False)
    engine.mixer_cleanup()
    np.testing.assert_allclose(during.weights, eh.reconstruct_state(psi, range(0, 8, 2), BASIS).weights, atol=1e-8)


@pytest.mark.slow
def test_classes_of_the_users_own(content, exact, tmp_path):
    def fit(*words):
        command = [sys.executable, "-P", "-m", "mps_eh", "fit", *words, "--leg=0", "--basis=xxz", "--reach=1", "--json"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    (tmp_path / "mine.py").write_text(USERS_MODULE)
    hdf5_io.save(content, str(tmp_path / "plain.pkl"))
    subprocess.run([sys.executable, "-c", USERS_SCRIPT], cwd=tmp_path, check=True)
    for name, missing in (("model.h5", "MyModel"), ("site.h5", "MySite"), ("site.pkl", "MySite")):
        refusal = fit(name)
        assert refusal.returncode == 2
        assert missing in refusal.stderr
        assert "--import" in refusal.stderr
    for name, module in (("site.h5", "mine"), ("site.pkl", "mine.py")):
        np.testing.assert_allclose(json.loads(fit(name, "--import", module).stdout)["weights"], exact, atol=1e-7)


def test_rings_on_a_lattice():
    cylinder = SpinModel({"lattice": "Square", "Lx": 2, "Ly": 6, "bc_y": "periodic"}).lat
    ring = SpinModel({"lattice": "Ladder", "L": 6, "bc_x": "periodic"}).lat
    assert is_ring(cylinder, range(6))
    assert is_ring(ring, range(0, 12, 2))
    assert is_ring(ring, [0, 1, 3, 2])
    assert not is_ring(cylinder, range(5))
    assert not is_ring(ring, range(6))  # as many sites as a leg has, but three rungs


def test_the_boundary_and_the_sites_are_shown(content, cli, tmp_path):
    parameters = {"lattice": "Square", "Lx": 2, "Ly": 4, "bc_y": "periodic", "conserve": "Sz"}
    run = {"model_class": "SpinModel", "model_params": parameters}
    hdf5_io.save(
        {"psi": exact_state(SpinModel(dict(parameters))), "simulation_parameters": run}, str(tmp_path / "a.h5")
    )
    _, out, _ = cli("fit", tmp_path / "a.h5", "--subsystem 0,1,2,3 --output", tmp_path / "a.json")
    assert "A is periodic" in out
    assert len(eh.load(tmp_path / "a.json").input["basis"]["J1"]) == 4 * 3
    assert "MPS sites of A     0, 6\n" in cli("fit", tmp_path / "a.h5", "--subsystem 0:6:2")[1]
    assert "sites [0, 6]" in cli("fit", tmp_path / "a.h5", "--subsystem 0:6:2 --reach 2")[2]


def test_which_state_of_a_file_is_said(content, cli, tmp_path):
    triplet = exact_state(SpinModel(dict(PARAMETERS)), ["up", "down"] * 3 + ["up", "up"])
    more = {"psi": triplet, "excitations": [content["psi"], triplet], "excitation_energies": [0.0, 0.6]}
    hdf5_io.save(content | more, str(tmp_path / "a.h5"))
    assert "the last excitation" in cli("fit", tmp_path / "a.h5", "--leg 0")[1]
    cli("fit", tmp_path / "a.h5", "--leg 0 --state excitations/0 --output", tmp_path / "a.json")
    result = eh.load(tmp_path / "a.json")
    assert (result.sector, "chosen_state" in codes(result)) == ({"2*Sz": 0}, True)
    assert "excitations/1" in cli("fit", tmp_path / "a.h5", "--leg 0 --state phi")[2]


def test_the_hook_reads_yamls_numbers(exact):
    hook = "post_processing: [[mps_eh.tenpy_io, post_process, {leg: 0, basis: xxz, reach: 1, tolerance: 1e-4}]]"
    found = run_simulation(**yaml.safe_load(SIMULATION + hook))["post_process"]
    assert found["input"]["tolerance"] == 1e-4
    np.testing.assert_allclose(found["weights"], exact, atol=1e-4)


@pytest.mark.parametrize("options", ["leg: 2", "leg: 0, tolerence: 1e-3", "leg: 0, basis: {a: [[1, [[Sq, 0]]]]}"])
def test_a_bad_hook_is_refused_before_dmrg(options, monkeypatch):
    monkeypatch.setattr(TwoSiteDMRGEngine, "sweep", lambda *_, **__: pytest.fail("DMRG has started"))
    hook = f"post_processing: [[mps_eh.tenpy_io, post_process, {{{options}}}]]"
    with pytest.raises(SystemExit, match="would fail"):
        run_simulation(**yaml.safe_load(SIMULATION + hook))
