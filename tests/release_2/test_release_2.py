"""What users wrote and stored with release 2 keeps working. Release 2 itself made every sample here.

Error bars, windows and the verdicts of hard cases may change from release to release, so they are not compared.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from releases import check_program, checkpoint_header, resuming, solved_for_states
from support import DATA
from tenpy.models.spins import SpinModel

import mps_eh as eh

SAMPLES = DATA / "release_2"
RESULTS = {
    "eigenstate": "ladder --length 6 --ratio 4 --tolerance 1e-4",
    "projection": "ladder --boundary infinite --ratio 8 --reach 2 --method projection --tolerance 1e-4",
    "commutator": "chain --boundary infinite --length 4 --delta 3 --tolerance 1e-4",
}
SWEEPS = [
    "ladder --length 6 --ratio 4,8 --solver ed --method projection --max-window 6",
    "ladder --boundary infinite --ratio 20 --reach 2 --method projection",
    "ladder --length 6 --ratio 8 --solver ed --basis auto",
    "ladder --length 6,7 --ratio 8 --delta 2 --solver ed --basis xxz,four-spin --states 16",
    "chain --boundary infinite --length 4 --delta 3",
    "chain --length 4 --boundary open --solver ed --method commutator",
]


def own_model(checkpoint):
    model = SpinModel({"lattice": "Ladder", "L": 4, "Jz": 1.5, "conserve": "Sz"})
    return eh.reconstruct(model, leg=0, basis=eh.basis.xxz(4, 1, periodic=False), checkpoint=checkpoint, fidelity=False)


def long_ring(checkpoint):
    return eh.reconstruct(eh.Ladder(40, ratio=20, reach=2), method="projection", checkpoint=checkpoint, fidelity=False)


def test_a_program_written_for_it_finds_the_same(tmp_path):
    check_program(Path(__file__).with_name("program.py"), SAMPLES / "program.json", tmp_path)


@pytest.mark.parametrize("method", RESULTS)
def test_its_results_load_and_are_found_again(method, cli, tmp_path):
    path = SAMPLES / f"{method}.json"
    stored = eh.load(path)
    assert (stored.method, stored.to_json()) == (method, path.read_text())
    assert cli("show", path)[0] == cli("plot", path, "--output", tmp_path / "figure.png")[0] == 0
    again = json.loads(cli(RESULTS[method], "--json")[1])
    assert set(stored.to_dict()) <= set(again)
    assert stored.input.items() <= again["input"].items()
    assert again["labels"] == stored.labels
    np.testing.assert_allclose(again["weights"], stored.weights, atol=1e-4)
    np.testing.assert_allclose(again["couplings"], stored.couplings, atol=1e-4 * stored.scale)


def test_its_sweep_folder_resumes_with_nothing_redone(tmp_path, cli):
    folder = tmp_path / "scan"
    with resuming(SAMPLES / "sweep", folder) as asked:
        assert [cli("sweep", words, "--output", folder)[0] for words in SWEEPS] == [0, 0, 0, 3, 0, 0]
    points = eh.load_sweep(folder)
    assert (len(points), len(points.failures), asked) == (7, 1, [])


@pytest.mark.parametrize(("run", "field"), [(own_model, "survey"), (long_ring, "bulk_grounds")])
def test_its_checkpoints_need_no_new_states(run, field, tmp_path):
    path = shutil.copy(SAMPLES / f"{run.__name__}.npz", tmp_path)
    header = checkpoint_header(path)
    assert header["format_version"] == 2
    assert header["objects"][header["root"]["object"]][field]
    result, stored = run(path), eh.load(SAMPLES / f"{run.__name__}.json")
    assert not solved_for_states(result)
    assert (result.sound, result.sector) == (True, stored.sector)
    assert result.energy_gap == pytest.approx(stored.energy_gap)
    np.testing.assert_allclose(result.couplings, stored.couplings, atol=1e-4)
