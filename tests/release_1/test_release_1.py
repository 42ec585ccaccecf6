"""What users wrote and stored with release 1 keeps working. Release 1 itself made every sample here."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import DATA

import mps_eh as eh
from mps_eh.mps.tensors.expectation import MomentEvaluator


def test_a_program_written_for_it_finds_the_same(tmp_path):
    program = Path(__file__).with_name("program.py")
    run = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    found, expected = json.loads(run.stdout), json.loads((DATA / "program_v1.json").read_text())
    assert list(found) == list(expected)
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(found[name], value, atol=1e-4, err_msg=name)  # the program's tolerance
        else:
            assert found[name] == value, name


def test_its_sweep_folder_resumes_with_nothing_redone(tmp_path, cli, monkeypatch):
    folder = Path(shutil.copytree(DATA / "sweep_v1", tmp_path / "scan"))
    before = {file.name: file.read_bytes() for file in folder.iterdir()}

    def no_worker(*arguments, **keywords):
        pytest.fail("a point was computed again")

    monkeypatch.setattr(subprocess, "Popen", no_worker)
    assert cli("sweep ladder --length 6,7 --theta 0.3pi:0.4pi:3 --solver ed --output", folder)[0] == 3
    assert cli("sweep ladder --boundary infinite --ratio 20 --reach 2 --tolerance 0.01 --output", folder)[0] == 0
    basis = eh.basis.heisenberg(4, 1, periodic=False, uniform=False)
    assert eh.sweep("chain", folder, length=4, states=8, basis=basis).sound
    assert {file.name for file in folder.iterdir()} == set(before)
    points = eh.load_sweep(folder)
    assert (len(points), len(points.failures)) == (5, 3)
    results = {name: content for name, content in before.items() if b'"failure"' not in content}
    assert all((folder / name).read_bytes() == content for name, content in results.items())
    assert sorted(result.to_json().encode() for result in points) == sorted(results.values())


def test_its_infinite_checkpoint_needs_no_new_states(tmp_path, monkeypatch):
    path = shutil.copy(DATA / "checkpoint_v1_infinite.npz", tmp_path)
    model = eh.Ladder(ratio=20, boundary="infinite", reach=2)
    result = eh.reconstruct(model, tolerance=0.01, chi_max=24, checkpoint=path, fidelity=False)
    assert not {"ground_state", "entanglement_states"} & set(result.diagnostics["seconds"])
    released = [0.9999135344745554, -0.013150040859336814]
    assert np.all(np.abs(result.weights - released) < result.weight_errors)

    # Release 1 left truncation's part in G. With that, the stored states give its weights to rounding.
    monkeypatch.setattr(MomentEvaluator, "tangent", lambda self, xi: None)
    result = eh.reconstruct(model, tolerance=0.01, chi_max=24, checkpoint=path, fidelity=False)
    np.testing.assert_allclose(result.weights, released, atol=1e-9)


def test_a_new_checkpoint_has_its_tags(tmp_path):
    def tags(path):
        with np.load(path) as archive:
            records = json.loads(archive["header"].tobytes())["objects"]
        return {record["kind"]: set(record) for record in records}

    eh.reconstruct(eh.Ladder(6, ratio=4, boundary="open"), checkpoint=tmp_path / "new.npz", fidelity=False)
    assert tags(tmp_path / "new.npz") == tags(DATA / "checkpoint_v1.npz")
