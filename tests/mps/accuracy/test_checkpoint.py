import shutil

import numpy as np
import pytest
from support import DATA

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
