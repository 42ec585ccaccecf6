"""What users wrote and stored with release 1 keeps working. Release 1 itself made every sample here."""

import shutil
from pathlib import Path

import numpy as np
from releases import check_program, checkpoint_header, resuming, solved_for_states
from support import DATA

import mps_eh as eh
from mps_eh.mps.tensors.expectation import MomentEvaluator


def test_a_program_written_for_it_finds_the_same(tmp_path):
    check_program(Path(__file__).with_name("program.py"), DATA / "program_v1.json", tmp_path)


def test_its_sweep_folder_resumes_with_nothing_redone(tmp_path, cli):
    folder = tmp_path / "scan"
    with resuming(DATA / "sweep_v1", folder) as asked:
        assert cli("sweep ladder --length 6,7 --theta 0.3pi:0.4pi:3 --solver ed --output", folder)[0] == 3
        assert cli("sweep ladder --boundary infinite --ratio 20 --reach 2 --tolerance 0.01 --output", folder)[0] == 0
        basis = eh.basis.heisenberg(4, 1, periodic=False, uniform=False)
        assert eh.sweep("chain", folder, length=4, states=8, basis=basis).sound
    points = eh.load_sweep(folder)
    assert (len(points), len(points.failures), asked) == (5, 3, [])


def test_its_infinite_checkpoint_needs_no_new_states(tmp_path, monkeypatch):
    path = shutil.copy(DATA / "checkpoint_v1_infinite.npz", tmp_path)
    model = eh.Ladder(ratio=20, boundary="infinite", reach=2)
    result = eh.reconstruct(model, tolerance=0.01, chi_max=24, checkpoint=path, fidelity=False)
    assert not solved_for_states(result)
    released = [0.9999135344745554, -0.013150040859336814]
    assert np.all(np.abs(result.weights - released) < result.weight_errors)

    # Release 1 left truncation's part in G. With that, the stored states give its weights to rounding.
    monkeypatch.setattr(MomentEvaluator, "tangent", lambda self, xi: None)
    result = eh.reconstruct(model, tolerance=0.01, chi_max=24, checkpoint=path, fidelity=False)
    np.testing.assert_allclose(result.weights, released, atol=1e-9)


def test_a_new_checkpoint_has_its_tags(tmp_path):
    def tags(path):
        return {record["kind"]: set(record) for record in checkpoint_header(path)["objects"]}

    eh.reconstruct(eh.Ladder(6, ratio=4, boundary="open"), checkpoint=tmp_path / "new.npz", fidelity=False)
    assert tags(tmp_path / "new.npz") == tags(DATA / "checkpoint_v1.npz")
