"""What users wrote and stored with release 3 keeps working. Release 3 itself made every sample here."""

import json
import runpy
import shutil
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from releases import check_program, checkpoint_header, resuming, solved_for_states
from support import DATA
from tenpy.models.tf_ising import TFIModel

import mps_eh as eh
from mps_eh.mps.accuracy import spectral

SAMPLES = DATA / "release_3"
DISPERSION = "dispersion ladder --length 6 --ratio 4 --tolerance 1e-4"
COMPARISONS = "compare ladder --length 4,6 --ratio 4"
SAME_BYTECODE = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest of code is of one Python version")


def ring(checkpoint):
    return [eh.dispersion(eh.Ladder(6, ratio=4), checkpoint=checkpoint)]


def own_infinite(checkpoint):
    model = TFIModel({"lattice": "Ladder", "L": 2, "g": 6.0, "bc_MPS": "infinite", "conserve": "parity"})
    solution = eh.solve(model, leg=0, checkpoint=checkpoint, tolerance=0.01, fidelity=False)
    basis = eh.basis.field(None) + eh.basis.ising(None, 1, "x") + eh.basis.ising(None, 1, "y")
    return [solution.fit(basis), solution.dispersion(operator="Sigmax", momenta=[0, np.pi])]


def test_a_program_written_for_it_finds_the_same(tmp_path):
    check_program(Path(__file__).with_name("program.py"), SAMPLES / "program.json", tmp_path)


def test_its_dispersion_loads_and_is_found_again(cli, tmp_path):
    path = SAMPLES / "dispersion.json"
    stored = eh.load(path)
    assert stored.to_json() == path.read_text()
    assert cli("show", path)[0] == cli("plot", path, "--output", tmp_path / "figure.png")[0] == 0
    again = json.loads(cli(DISPERSION, "--json")[1])
    assert set(stored.to_dict()) <= set(again)
    assert stored.input.items() <= again["input"].items()
    np.testing.assert_allclose([again["momenta"], again["gaps"]], [stored.momenta, stored.gaps], atol=1e-4)


def test_its_comparisons_load_and_are_found_again(cli):
    path = SAMPLES / "comparisons.json"
    stored, again = json.loads(path.read_text()), json.loads(cli(COMPARISONS, "--json")[1])
    assert [result.to_dict() for result in eh.load_sweep(path)] == stored["results"]
    assert "xi overlap" in cli("show", path)[1]
    assert set(stored) <= set(again)
    assert set(stored["rows"][0]) <= set(again["rows"][0])
    for old, new in zip(stored["results"], again["results"], strict=True):
        np.testing.assert_allclose(new["weights"], old["weights"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "count"), [("of_a_class", 2), ("of_a_file", 2), pytest.param("of_own_code", 6, marks=SAME_BYTECODE)]
)
def test_its_sweep_folders_resume_with_nothing_redone(name, count, tmp_path):
    sweep = runpy.run_path(str(Path(__file__).with_name("sweeps.py")))[name]
    with resuming(SAMPLES / f"sweep_{name}", tmp_path / "scan"):
        sweep(tmp_path / "scan")
    assert len(eh.load_sweep(tmp_path / "scan")) == count


@pytest.mark.parametrize("run", [ring, own_infinite])
def test_its_checkpoints_need_no_new_states(run, tmp_path, monkeypatch):
    path = shutil.copy(SAMPLES / f"{run.__name__}.npz", tmp_path)
    assert checkpoint_header(path)["format_version"] == 3
    monkeypatch.setattr(spectral, "find_poles", searches := Mock(wraps=spectral.find_poles))
    *fits, levels = run(path)
    for fit in fits:
        assert fit.sound
        assert not solved_for_states(fit)
        np.testing.assert_allclose(fit.couplings, eh.load(SAMPLES / f"{run.__name__}_fit.json").couplings, atol=1e-4)
    assert levels.sound
    assert "ground_state" not in levels.diagnostics["seconds"]
    assert searches.call_count <= 1  # for the coarser psi, whose xi no checkpoint holds
    np.testing.assert_allclose(levels.gaps, eh.load(SAMPLES / f"{run.__name__}_dispersion.json").gaps, atol=1e-4)
