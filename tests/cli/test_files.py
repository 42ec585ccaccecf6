"""Whatever is written is read back, streams lose nothing, and every input has a limit."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import metadata

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA

import mps_eh as eh
from mps_eh.cli import main
from mps_eh.plots.curves import draw_figure
from mps_eh.sweeps import Sweep

SMALL = "ladder --length 6 --ratio 4 --solver ed"


@pytest.mark.parametrize("output", ["/dev/stdout", "/dev/fd/3", "link", "log"])
def test_a_log_keeps_its_lines(output, tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    (tmp_path / "link").symlink_to("/dev/stdout")
    redirect = "3>> log > /dev/null" if output.endswith("3") else ">> log"
    subprocess.run(
        f"{sys.executable} -m mps_eh {SMALL} --output {output} {redirect}", shell=True, cwd=tmp_path, check=True
    )
    first, rest = (tmp_path / "log").read_text().split("\n", 1)
    assert (first, json.loads(rest)["labels"]) == ("earlier", ["J1", "J2"])


def test_states_and_later_formats_are_not_overwritten(cli, tmp_path):
    shutil.copy(DATA / "checkpoint_v1.npz", tmp_path / "a")
    shutil.copy(DATA / "tenpy_1.0.6.pkl", tmp_path / "b")
    (tmp_path / "c").write_text('{"format_version": 99}')
    for file in tmp_path.iterdir():
        before = file.read_bytes()
        assert cli(SMALL, "--output", file)[0] == 2
        assert file.read_bytes() == before
    assert "is a stream" in cli("ladder --length 6 --ratio 4 --checkpoint /dev/null")[2]


def test_streams_of_any_encoding_and_line_end(ring, tmp_path, monkeypatch):
    replace(ring, labels=["J\N{GREEK SMALL LETTER ALPHA}", "a\nb", "J3", "J4"]).save(tmp_path / "a.json")
    for form in ([], ["--csv"]):
        stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
        monkeypatch.setattr(sys, "stdout", stream)
        assert main(["show", str(tmp_path / "a.json"), *form]) == 0
        text = stream.buffer.getvalue().decode("cp1252")
        assert "J\\u03b1" in text
    assert "\r\r" not in text
    assert len(list(csv.reader(io.StringIO(text, newline="")))) == 2


def test_what_is_written_is_read_back(cli, tmp_path):
    folder = shutil.copytree(DATA / "sweep_v1", tmp_path / "scan")
    table = cli("show", folder)[1]
    (tmp_path / "all.json").write_text(cli("show", folder, "--json")[1])
    assert sorted(cli("show", tmp_path / "all.json")[1].splitlines()) == sorted(table.splitlines())
    printed = cli("compare ladder --length 4 --ratio 4 --output", tmp_path / "both.json")[1]
    assert cli("show", tmp_path / "both.json")[1] == printed
    assert len(eh.load_sweep(tmp_path / "both.json")) == 2

    assert cli(SMALL, "--output", tmp_path / "r.csv")[0] == 0
    with open(tmp_path / "r.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert float(row["J1"]) == pytest.approx(0.9972, abs=1e-4)
    assert row["J1"] in cli("show", tmp_path / "r.csv")[1]

    shutil.copy(tmp_path / "all.json", folder)
    for name, text in {"basis.json": '{"a": [[1, [["Sz", 0]]]]}', "list.json": "[1]", "empty.json": ""}.items():
        (folder / name).write_text(text)
    points = eh.load_sweep(folder)
    assert (len(points), len(points.failures), points.skipped) == (5, 3, ["basis.json", "empty.json", "list.json"])
    assert "skipped: basis.json" in repr(points)


def test_the_rows_of_a_mixed_folder_differ(ring):
    changes = [
        {},
        {"solver": "mps"},
        {"boundary": "open"},
        {"model": "chain"},
        {"tolerance": 0.1},
        {"basis": {"a": []}},
    ]
    points = Sweep(replace(ring, input=ring.input | change) for change in changes)
    assert len(set(repr(points).splitlines())) == len(set(points.to_csv().splitlines())) == 1 + len(changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": [[1, [["Sz", 0]]]], "a": [[1, [["Sz", 1]]]]}', "'a' twice"),
        (json.dumps({"a": [[1, [["Sx", n] for n in range(24)]]]}), "above the limit of 1024"),
        (json.dumps({"a": [[1, [["Sz", 0]]]] * 480_000}), "above the limit of 250000"),
        (" " * 31_000_000, "over the limit of 30 MB"),
        ('{"a": [[%s, [["Sz", 0]]]]}' % ("9" * 400), "coefficient above the limit"),
        ('{"a": [[%s, [["Sz", 0]]]]}' % ("9" * 5000), "coefficient above the limit"),
        (json.dumps({"a": [[1, [["Sz", 0]] * 300]]}), "at most 256 factors"),
    ],
    ids=["repeat", "growth", "terms", "size", "400 digits", "5000 digits", "factors"],
)
def test_basis_files_past_a_limit(text, message, cli, tmp_path):
    (tmp_path / "basis.json").write_text(text)
    status, _, err = cli("ladder --length 32 --ratio 4 --basis", tmp_path / "basis.json")
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


def test_other_inputs_past_a_limit(tmp_path):
    with open(tmp_path / "huge.json", "wb") as file:
        os.truncate(file.fileno(), 180_000_000)
    for call, message in (
        (lambda: eh.load(tmp_path / "huge.json"), "over the limit of 150 MB"),
        (lambda: eh.basis.heisenberg(100_000, 12), "above the limit of 250000"),
        (lambda: eh.Basis({"a": [(10**400, [("Sz", 0)])]}), "coefficient above the limit"),
        (lambda: eh.Ladder(10**5000, 1.0), "a huge integer"),
        (lambda: eh.Ladder(10, 10**400), "not a finite real number"),
    ):
        with pytest.raises(eh.InputError, match=message):
            call()


def test_extrapolation_names_the_reach_to_use(ring):
    results = [replace(ring, input=ring.input | {"length": 2 * reach + 2, "reach": reach}) for reach in (2, 3, 4)]
    with pytest.raises(eh.InputError, match="--reach 2"):
        eh.extrapolate(results)


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"mps-eh {metadata.version('mps_eh')}\n"


@pytest.mark.parametrize(
    "other", [{"basis": {"J1": [[1, []]]}}, {"delta": 2.0}, {"states": 8}, {"solver": "mps"}], ids=str
)
def test_no_line_joins_points_that_differ_in_more_than_x(other, ring):
    results = [replace(ring, input=ring.input | {"theta": 1 + k / 10} | (other if k % 2 else {})) for k in range(4)]
    ax = eh.plots.couplings_vs_theta(results, Figure().subplots(), labels=["J1"])
    lines = [np.round(np.pi * container[0].get_xdata().astype(float), 6).tolist() for container in ax.containers]
    assert sorted(lines) == [[1.0, 1.2], [1.1, 1.3]]


def test_a_sweep_over_two_parameters_leaves_room_for_its_axes(ring):
    grid = [{"length": length, "theta": theta} for length in (6, 8, 10) for theta in np.linspace(0.5, 1.4, 12)]
    results = [replace(ring, input=ring.input | point) for point in grid]
    panels, single = Figure(layout="constrained"), Figure(layout="constrained")
    draw_figure(results, "length", panels, "weights", None)
    eh.plots.couplings_vs_length(results, single.subplots())
    for figure in (panels, single):
        figure.draw_without_rendering()
        assert all(ax.bbox.width > 250 and ax.bbox.height > 200 for ax in figure.axes)
    assert len(panels.axes) == 4


def test_plot_follows_delta_and_obeys_labels(ring, cli, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("mps_eh.cli.viewing.save_figure", lambda figure, path: figures.append(figure))
    for delta in (0.5, 1.5, 2.0):
        replace(ring, input=ring.input | {"delta": delta}).save(tmp_path / f"{delta}.json")
    for path, options in ((tmp_path, ""), (tmp_path, "--against delta"), (tmp_path / "2.0.json", "--labels J3,J2")):
        assert cli("plot", path, options, "--output", tmp_path / "a.png")[0] == 0
    assert [figure.axes[0].get_xlabel() for figure in figures] == ["Δ", "Δ", "operator"]
    assert [label.get_text() for label in figures[2].axes[0].get_xticklabels()] == ["J3", "J2"]
