"""Comparisons over several sizes, and their files."""

import json

import numpy as np
import pytest
from support import DATA
from tenpy.models.spins import SpinModel

import mps_eh as eh

# The ground-state energies of Heisenberg rings of 4 and 6 spins.
ENERGIES = [-2, -1 - 13**0.5 / 2]


def test_several_lengths_are_saved_and_shown_again(tmp_path, cli):
    status, printed, _ = cli("compare chain --length 2,3 --output", tmp_path / "sizes.json")
    assert status in (0, 3)
    assert cli("show", tmp_path / "sizes.json")[1] == printed
    rows = [row for row in json.loads((tmp_path / "sizes.json").read_text())["rows"] if row["quantity"] == "energy"]
    assert [row["length"] for row in rows] == [2, 3]
    np.testing.assert_allclose([[row["mps"], row["ed"]] for row in rows], np.transpose([ENERGIES] * 2), atol=1e-8)


def test_own_models_are_told_apart_by_their_parameters(tmp_path, cli):
    models = [SpinModel({"L": n, "bc_x": "periodic"}) for n in (4, 6)]
    both = eh.compare(models, subsystem=[0, 1], basis="heisenberg", method="projection")
    frame = both.to_pandas().query("quantity == 'energy'")
    assert frame["L"].tolist() == [4, 6]
    np.testing.assert_allclose(frame["mps"], ENERGIES, atol=1e-8)
    for name, saved in (("all.csv", both), ("one.json", both[0])):
        saved.save(tmp_path / name)
        assert "-2" in cli("show", tmp_path / name)[1]
    assert len(both[0].to_pandas()) == len(both[0].rows)


def test_a_size_beyond_ed_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(eh.Solution, "fit", None)
    with pytest.raises(eh.InputError, match="smaller"):
        eh.compare([eh.Ladder(n, 1.2) for n in (4, 40)])


def test_the_stored_sample_opens_and_a_later_version_is_left_alone(tmp_path, cli):
    sample = DATA / "comparisons_v1.json"
    points = eh.load_sweep(sample)
    np.testing.assert_allclose([point.energy for point in points], np.repeat(ENERGIES, 2), atol=1e-8)
    assert cli("show", sample)[1].count("xi overlap") == 2
    (later := tmp_path / "later.json").write_text(
        json.dumps(json.loads(sample.read_text()) | {"comparisons_version": 2})
    )
    for command in ("show", "compare chain --length 2,3 --output"):
        status, _, error = cli(command, later)
        assert (status, "Upgrade" in error) == (2, True)


@pytest.mark.parametrize("whose", ["the file's", "a result's"])
def test_a_result_is_not_saved_over_comparisons_of_a_later_release(tmp_path, whose):
    values = json.loads((DATA / "comparisons_v1.json").read_text())
    if whose == "the file's":
        values["comparisons_version"] = 2
    else:
        values["results"][1]["format_version"] = 99
    (later := tmp_path / "later.json").write_text(json.dumps(values))
    with pytest.raises(eh.InputError, match="Upgrade"):
        eh.load_sweep(DATA / "comparisons_v1.json")[0].save(later)
    assert json.loads(later.read_text()) == values
