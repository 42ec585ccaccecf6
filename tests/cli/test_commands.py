import csv
import json
import math
import os
import pty
import signal
import subprocess
import sys
import termios
from functools import partial

import numpy as np
import pytest

import mps_eh as eh
from mps_eh.cli import values


@pytest.mark.parametrize("solver", ["mps", "ed"])
def test_the_papers_ladder_as_json_table_and_file(solver, cli, tmp_path):
    status, out, err = cli(
        f"ladder --length 10 --ratio 4 --tolerance 1e-4 --solver {solver} --json --output", tmp_path / "a.json"
    )
    assert (status, err) == (0, "")
    assert json.loads(out) == eh.load(tmp_path / "a.json").to_dict()
    np.testing.assert_allclose(json.loads(out)["weights"], [0.9979, -0.0642, 0.0041, -0.0024], atol=1e-4)
    status, out, _ = cli("show", tmp_path / "a.json")
    assert status == 0
    assert all(text in out for text in ("J4", "0.9979", "sqrt(g0/g1)", "fidelity"))


@pytest.mark.parametrize(
    "command", ["chain --length 8 --delta 0 --solver ed", "ladder --length 8 --theta -0.3pi --chi-max 16"]
)
def test_flagged_results_are_printed_and_saved_with_status_3(command, cli, tmp_path):
    status, out, _ = cli(command, "--output", tmp_path / "a.json")
    assert status == 3
    assert "warning" in out
    assert not eh.load(tmp_path / "a.json").sound


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ladder --length -4 --ratio 4", "length -4"),
        ("ladder --length 11 --ratio 4", "length 11 is odd"),
        ("ladder --length 1000000000000 --ratio 4", "from 4 to 256"),
        ("ladder --length 1.5 --ratio 4", "'1.5' is not a whole number"),
        ("ladder --ratio 4", "needs a length"),
        ("ladder --length 10", "--theta --ratio is required"),
        ("ladder --length 10 --theta nan", "'nan' is not an angle"),
        ("ladder --length 10 --ratio -inf", "'-inf' is not a finite number"),
        ("ladder --length 10 --theta 45", "theta 45 is out of range"),
        ("ladder --length 10 --theta 0", "rho_A is pure"),
        ("ladder --length 10 --theta pi/2", "rho_A is flat"),
        ("ladder --length 10 --theta -0.7pi", "degenerate"),
        ("ladder --length 10 --ratio 4 --delta -2", "degenerate"),
        ("ladder --length 10 --ratio 4 --reach 6", "distance 6 repeats distance 4. Use reach 4 or less"),
        ("ladder --length 10 --ratio 4 --reach 5", "total spin"),
        ("ladder --length 10 --ratio 4 --tolerance 0", "tolerance 0"),
        ("ladder --length 10 --ratio 4 --basis heisenburg", "'heisenburg' is not known"),
        ("ladder --length 20 --ratio 4 --solver ed", "--solver mps"),
        ("ladder --boundary infinite --ratio 4 --states 4", "finite length"),
        ("ladder --length 200 --ratio 1 --output no/such/folder.json", "does not exist"),
        ("ladder --length 200 --ratio 1 --output .", "not a regular file"),
        ("ladder --length 200 --ratio 1 --output a.json --checkpoint a.json", "would overwrite"),
        ("chain --length 10 --delta -1", "ferromagnet"),
        ("compare ladder --length 32 --ratio 4", "limit of exact"),
        ("sweep ladder --length 10:13:3 --ratio 4 --output scan", "whole numbers"),
        ("sweep ladder --length 7,9 --ratio 4 --output scan", "odd"),
        ("sweep chain --length 4 --output scan --workers 0", "workers 0"),
        ("show missing.json", "cannot be read"),
        ("plot . --output figure.bmp", "no known format"),
        ("", "required"),
    ],
)
def test_bad_input_gets_one_line(command, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = cli(command)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_angles_and_ranges():
    for text, value in {
        "0.785": 0.785,
        "pi/4": math.pi / 4,
        "-0.3pi": -0.3 * math.pi,
        "45deg": math.pi / 4,
        "3*pi/8": 3 * math.pi / 8,
        "-pi/3": -math.pi / 3,
    }.items():
        assert values.angle(text) == pytest.approx(value)
    assert values.series(values.integer)("4,8:16:3") == [4, 8, 12, 16]
    assert values.series(values.number)("0.1:0.4:4") == [0.1, 0.2, 0.3, 0.4]


def test_help_has_examples_and_loads_no_numerics():
    for command in ("", "ladder", "sweep ladder", "fit"):
        run = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "mps_eh", *command.split(), "--help"],
            capture_output=True,
            text=True,
            check=True,
        )
        assert "examples:" in run.stdout
        assert "tenpy" not in run.stderr
        assert "numpy" not in run.stderr
    assert "trusted input" in run.stdout


def test_progress_on_a_terminal_and_a_clean_interrupt(tmp_path):
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "mps_eh", *["ladder", "--length", "64", "--ratio", "4", "--output", "a.json"]]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits a deaf ear
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, cwd=tmp_path, preexec_fn=listen) as process:
        seen = b""
        while b"ground state" not in seen:
            seen += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in seen and b"Traceback" not in seen:
            seen += os.read(reader, 4096)
        assert process.communicate()[0] == b""
    assert process.returncode == 130
    assert b"Traceback" not in seen
    assert not list(tmp_path.iterdir())


def test_compare(cli):
    status, out, _ = cli("compare ladder --length 8 --theta 1.2 --json")
    rows = {row["quantity"]: row for row in json.loads(out)["rows"]}
    assert status == 0
    assert {"energy", "xi overlap", "J3", "g0", "level 1", "fidelity thermal"} <= set(rows)
    assert max(abs(row["difference"]) for row in rows.values()) < 1e-3
    assert "xi overlap" in cli("compare chain --length 6 --states 8")[1]


@pytest.mark.slow
def test_quick_paper(cli, tmp_path):
    status, out, _ = cli("paper --quick --output", tmp_path)
    assert status == 0
    assert "differ" in out
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 11

    def table(name):
        with open(tmp_path / f"table_{name}.csv") as file:
            return {(row["spins"], row["quantity"]): row for row in csv.DictReader(file)}

    assert all(row["agrees"] == "true" for (spins, _), row in table("anisotropic").items() if spins == "24")
    assert table("isotropic")["24", "J3"]["agrees"] == "false"
    assert all(float(table("chain")[spins, "F"]["ours"]) > 0.9999 for spins in ("20", "24"))
