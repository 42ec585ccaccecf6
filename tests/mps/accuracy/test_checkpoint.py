import shutil

import numpy as np
import pytest
from support import DATA
from tenpy.models.spins import SpinModel

import mps_eh as eh
from mps_eh.mps.accuracy.checkpoint import Checkpoint

MODEL = eh.Ladder(8, ratio=4)


@pytest.mark.parametrize(
    "model",
    [MODEL, eh.Chain(8, 0.5), eh.Ladder(theta=1.4, boundary="infinite"), eh.Ladder(12, 1.3, 2, "open")],
    ids=str,
)
def test_a_run_killed_after_any_step_resumes_to_the_same_result(model, tmp_path, monkeypatch):
    options = {"fidelity": False, "tolerance": 5e-3 if model.length is None else 1e-3}
    whole, save = eh.reconstruct(model, **options), Checkpoint.save

    def save_and_die(self, history):
        save(self, history)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_die)
    kills = 0
    while kills < 30:
        try:
            resumed = eh.reconstruct(model, checkpoint=tmp_path / "states.npz", **options)
            break
        except KeyboardInterrupt:
            kills += 1
    assert kills >= 4
    assert resumed.diagnostics["psi_cutoff"] == whole.diagnostics["psi_cutoff"]
    np.testing.assert_allclose(resumed.weights, whole.weights, atol=1e-7)
    np.testing.assert_allclose(resumed.weight_errors, whole.weight_errors, atol=1e-7)


def test_format_1_opens_and_takes_another_basis_with_no_new_states(tmp_path):
    path = shutil.copy(DATA / "checkpoint_v1.npz", tmp_path)
    model, basis = eh.Ladder(6, ratio=4, boundary="open"), eh.basis.heisenberg(6, 2, periodic=False)
    result = eh.reconstruct(model, basis=basis, checkpoint=path, fidelity=False)
    assert set(result.diagnostics["seconds"]) == {"correlation_matrix"}
    np.testing.assert_allclose(result.weights, eh.reconstruct(model, basis=basis, solver="ed").weights, atol=1e-4)


def test_foreign_and_damaged_checkpoints_are_refused_and_kept(tmp_path):
    whole = (DATA / "checkpoint_v1.npz").read_bytes()
    path = tmp_path / "states.npz"
    for content, message in ((whole, "made with length 6"), (whole[:2000], "damaged"), (b"notes", "damaged")):
        path.write_bytes(content)
        with pytest.raises(eh.InputError, match=message):
            eh.reconstruct(MODEL, checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("params", "subsystem", "difference"),
    [
        ({"Jz": 1.501}, [0, 2, 4, 6], "model_params.Jz 1.5, not 1.501"),
        ({"Jz": 1.5 + 1e-12}, [0, 2, 4, 6], "model_params.Jz 1.5, not 1.500000000001"),
        ({"hz": np.arange(4)}, [0, 2, 4, 6], "model_params.hz 0.0, not [0, 1, 2, 3]"),
        ({}, [0, 2, 4, 7], "subsystem[3] 6, not 7"),
        ({}, [0, 2, 4], "length 4, not 3; 4 entries in subsystem, not 3"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_with_the_difference(params, subsystem, difference, tmp_path):
    path = shutil.copy(DATA / "release_2" / "own_model.npz", tmp_path)
    model = SpinModel({"lattice": "Ladder", "L": 4, "Jz": 1.5, "conserve": "Sz"} | params)
    with pytest.raises(eh.InputError) as refusal:
        eh.reconstruct(model, subsystem=subsystem, basis="xxz", checkpoint=path)
    assert f"was made with {difference}. Choose" in str(refusal.value)
