"""No write replaces something better or something that is not ours, and a point is what determines its numbers."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import mps_eh as eh
from mps_eh.sweeps import run
from mps_eh.sweeps.workers import compute


@pytest.fixture
def computed(monkeypatch):
    """Compute points in this process, and list their requests."""
    requests = []

    def here(todo, workers):
        requests.extend(todo)
        yield from enumerate(map(compute, todo))

    monkeypatch.setattr(run, "run_locally", here)
    return requests


def test_a_failure_never_replaces_a_result(computed, tmp_path, monkeypatch):
    grid, quick = {"length": [4, 5], "solver": "ed"}, run.run_locally

    def overtaken_and_then_failing(todo, workers):
        monkeypatch.setattr(run, "run_locally", quick)
        eh.sweep("chain", tmp_path, max_memory=1, **grid)
        yield from ((k, {"failure": "lost"}) for k in range(len(todo)))

    monkeypatch.setattr(run, "run_locally", overtaken_and_then_failing)
    for points in (eh.sweep("chain", tmp_path, **grid), eh.load_sweep(tmp_path)):
        assert (len(points), points.failures) == (2, [])


def test_a_file_that_is_not_ours_is_kept(computed, tmp_path):
    eh.sweep("chain", tmp_path, length=5, solver="ed")
    (file,) = tmp_path.iterdir()
    file.write_text('{"my": "notes"}')
    assert "not an mps_eh result" in eh.sweep("chain", tmp_path, length=5, solver="ed").failures[0].message
    assert file.read_text() == '{"my": "notes"}'


def test_the_same_point_in_other_words(computed, tmp_path, cli):
    eh.sweep("ladder", tmp_path, length=6, theta=np.linspace(0.1, 0.45, 6) * np.pi, solver="ed")
    assert (
        cli("sweep ladder --length 6 --theta 0.1pi:0.45pi:6 --solver ed --max-memory 8 --chi-max 9 --output", tmp_path)[
            0
        ]
        == 0
    )
    assert cli("sweep ladder --length 6 --theta 0.1pi --solver ed --method eigenstate --output", tmp_path)[0] == 0
    assert len(computed) == len(list(tmp_path.iterdir())) == 6
    eh.sweep("ladder", tmp_path, length=6, theta=0.1 * np.pi + 1e-9, solver="ed")
    eh.sweep("ladder", tmp_path, length=6, theta=0.1 * np.pi, solver="ed", method="projection")
    assert len(eh.load_sweep(tmp_path)) == 8


def test_more_memory_redoes_only_what_lacked_it(computed, tmp_path):
    grid = {"boundary": "infinite", "theta": [1.0, 1.5], "method": "projection", "tolerance": 1e-4, "fidelity": False}
    assert [point.converged for point in eh.sweep("ladder", tmp_path, max_memory=0.001, **grid)] == [False, True]
    assert eh.sweep("ladder", tmp_path, **grid).sound
    assert eh.sweep("ladder", tmp_path, max_memory=0.001, **grid).sound
    assert [request["theta"] for request in computed] == [1.0, 1.5, 1.0]
    assert len(list(tmp_path.iterdir())) == 2


def test_named_bases_follow_the_length(computed, tmp_path, cli):
    command = (
        "sweep ladder --length 6,8 --ratio 4 --basis xxz,four-spin --method projection --solver ed --json --output"
    )
    results = json.loads(cli(command, tmp_path)[1])["results"]
    assert [len(result["labels"]) for result in results] == [7, 9]
    assert cli(command, tmp_path)[0] == 0
    assert len(computed) == 2
    assert "'xzz' is not known" in cli("sweep ladder --length 6 --ratio 4 --basis xzz --output", tmp_path)[2]


def test_workers_load_their_parents_libraries(tmp_path):
    """A module that comes first on the parent's path, and changes what the workers report."""
    shadow = "class OpenBLASController: ...\ndef threadpool_limits(count):\n    raise RuntimeError('the shadow')\n"
    (tmp_path / "threadpoolctl.py").write_text(shadow)
    program = "import mps_eh as eh; print(eh.sweep('chain', length=4, solver='ed').failures[0].message)"
    for prefix, variables in (
        ("", {"PYTHONPATH": str(tmp_path)}),
        (f"import sys; sys.path.insert(0, {str(tmp_path)!r}); ", {}),
    ):
        found = subprocess.run(
            [sys.executable, "-c", prefix + program],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=True,
        )
        assert "the shadow" in found.stdout
