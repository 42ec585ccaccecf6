import csv
import io
import json
import os

import numpy as np
import pytest
from support import DATA

import mps_eh as eh
from mps_eh.comparison import Comparison, Comparisons
from mps_eh.sweeps import Sweep

SAMPLE = DATA / "result_v1.json"


def test_save_and_load(ring, tmp_path):
    ring.save(tmp_path / "ring.json")
    loaded = eh.load(tmp_path / "ring.json")
    assert loaded.to_dict() == ring.to_dict()
    assert isinstance(loaded.weights, np.ndarray)
    np.testing.assert_allclose(loaded.couplings, loaded.scale * loaded.weights)


def test_format_1_opens_whole():
    assert eh.load(SAMPLE).to_dict() == json.loads(SAMPLE.read_text())
    np.testing.assert_allclose(eh.load(SAMPLE).weights, [0.9979, -0.0642, 0.0041, -0.0024], atol=1e-4)


def test_format_1_gets_the_defaults_of_later_keys():
    result = eh.load(SAMPLE)
    assert (result.method, result.projected_couplings, result.fidelity["per_site"]) == ("eigenstate", None, None)


@pytest.mark.parametrize("name", ["result_v2.json", "result_v2_projection.json"])
def test_format_2_opens_whole(name):
    assert eh.load(DATA / name).to_json() == (DATA / name).read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings_and_line_ends(encoding, tmp_path):
    (tmp_path / "copy.json").write_bytes(SAMPLE.read_text().replace("\n", "\r\n").encode(encoding))
    assert eh.load(tmp_path / "copy.json").to_dict() == eh.load(SAMPLE).to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:900], "damaged or cut off"),
        (lambda text: "", "damaged or cut off"),
        (lambda text: "[1, 2]", "not an mps_eh result"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "version 99, newer"),
        (lambda text: text.replace('"weights": [', '"weights": [1, '), "'weights' has a wrong value"),
        (lambda text: text.replace('"weights": [', '"weights": [NaN, '), "damaged"),
        (lambda text: text.replace('"converged": true', '"converged": "no"'), "'converged' has a wrong value"),
        (lambda text: text.replace('"scale":', '"scael":'), "'scale' is missing"),
    ],
)
def test_damaged_and_newer_files(change, message, tmp_path):
    (tmp_path / "bad.json").write_text(change(SAMPLE.read_text()))
    with pytest.raises(eh.InputError, match=message):
        eh.load(tmp_path / "bad.json")


def test_a_failed_write_keeps_the_old_file(ring, tmp_path, monkeypatch):
    (tmp_path / "ring.json").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        ring.save(tmp_path / "ring.json")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("ring.json", "old")]


def test_users_labels_stay_text(tmp_path):
    labels = ["=SUM(A1)", "<b>$\\bad{$", "energy"]
    result = eh.reconstruct(eh.Ladder(8, 1.3), solver="ed", basis=dict(zip(labels, eh.basis.heisenberg(8, 3).values())))
    row = next(csv.DictReader(io.StringIO(Sweep([result]).to_csv())))
    assert float(row["'=SUM(A1)"]) == result.weights[0]
    assert (float(row["energy"]), float(row["operator_energy"])) == (result.energy, result.weights[2])
    assert "&lt;b&gt;$" in result._repr_html_()
    assert list(result.to_pandas().index) == labels
    for ax in (eh.plots.weights(result), eh.plots.couplings_vs_theta([result])):
        ax.figure.savefig(tmp_path / "labels.png")  # would fail if the label were read as mathematics


@pytest.mark.parametrize("sample", ["result_v2.json", "dispersion_v1.json"])
@pytest.mark.parametrize("name", ["saved.csv", "saved.CSV"])
def test_json_under_the_name_of_a_table_is_warned_of(sample, name, tmp_path, cli):
    record = eh.load(DATA / sample)
    with pytest.warns(UserWarning, match=r"JSON .* to_csv\(\)") as caught:
        record.save(tmp_path / name)
    assert caught[0].filename == __file__
    assert eh.load(tmp_path / name).to_json() == record.to_json()
    assert record.to_csv("\n") == cli("show", DATA / sample, "--csv")[1]


@pytest.mark.filterwarnings("error")
def test_a_fitting_name_is_not_warned_of(tmp_path):
    mps, ed = eh.load_sweep(DATA / "comparisons_v1.json")[:2]
    mps.save(tmp_path / "csv.json")
    for table in (Comparison(mps, ed, 1.0), Comparisons([Comparison(mps, ed, 1.0)])):
        table.save(tmp_path / "both.csv")
        assert (tmp_path / "both.csv").read_text().startswith("quantity,")
