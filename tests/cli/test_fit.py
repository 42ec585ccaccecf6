import json

import h5py
import numpy as np
import pytest
from tenpy.algorithms import dmrg
from tenpy.models.spins import SpinModel
from tenpy.networks.mps import MPS
from tenpy.tools import hdf5_io

import mps_eh as eh

PARAMETERS = {"lattice": "Ladder", "L": 6, "conserve": "Sz"}


@pytest.fixture(scope="module")
def psi():
    model = SpinModel(dict(PARAMETERS))
    state = MPS.from_product_state(model.lat.mps_sites(), ["up", "down"] * 6, unit_cell_width=6)
    dmrg.run(state, model, {"mixer": True, "trunc_params": {"svd_min": 1e-10}})
    return state


def test_bare_mps_with_a_basis_file(psi, cli, tmp_path):
    basis = eh.basis.heisenberg(6, 2, periodic=False)
    (tmp_path / "basis.json").write_text(json.dumps(basis.describe()), encoding="utf-16")
    exact = eh.reconstruct(eh.Ladder(6, np.pi / 4, 1, "open"), solver="ed", basis=basis)
    with h5py.File(tmp_path / "root.h5", "w") as file:
        hdf5_io.save_to_hdf5(file, psi)
    hdf5_io.save({"state": psi}, str(tmp_path / "named.h5"))
    for name, options in (("root.h5", ["--reach 2"]), ("named.h5", ["--basis", tmp_path / "basis.json"])):
        status, out, _ = cli("fit", tmp_path / name, "--subsystem 0:10:6 --json", *options)
        assert status == 0
        np.testing.assert_allclose(json.loads(out)["weights"], exact.weights, atol=1e-6)


def test_each_unusable_file_gets_its_cause(psi, cli, tmp_path):
    parameters = {"model_class": "SpinModel", "model_params": PARAMETERS}
    for name, data in {
        "unfinished.h5": {"psi": psi, "finished_run": False, "simulation_parameters": parameters},
        "empty.h5": {"finished_run": True, "simulation_parameters": parameters},
        "bare.h5": {"psi": psi},
    }.items():
        hdf5_io.save(data, str(tmp_path / name))
    (tmp_path / "cut.h5").write_bytes((tmp_path / "bare.h5").read_bytes()[:5000])
    (tmp_path / "text.h5").write_text("some notes")
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["temperatures"] = [1.0, 2.0]
    for name, message in {
        "unfinished.h5": "unfinished run",
        "empty.h5": "has no psi",
        "bare.h5": "needs a lattice",
        "cut.h5": "cut off",
        "text.h5": "not an HDF5 file",
        "foreign.h5": "TeNPy cannot load",
        "missing.h5": "cannot be read",
    }.items():
        status, _, err = cli("fit", tmp_path / name, "--leg 0")
        assert (status, err.count("\n")) == (2, 1)
        assert message in err
    assert "would overwrite" in cli("fit", tmp_path / "bare.h5", "--leg 0 --output", tmp_path / "bare.h5")[2]
