import csv
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import mps_eh as eh
from mps_eh.sweeps import workers

THETAS = [round(0.1 * k, 1) for k in range(3, 15)]
GRID = {"length": 10, "theta": THETAS, "solver": "ed"}


def contents(points):
    return [{**result.to_dict(), "diagnostics": None} for result in points]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def unbroken():
    points = eh.sweep("ladder", **GRID, workers=1)
    assert points.sound
    assert [result.input["theta"] for result in points] == THETAS
    return contents(points)


def test_killed_and_run_again_equals_unbroken(unbroken, tmp_path):
    command = f"sweep ladder --length 10 --theta 0.3:1.4:12 --solver ed --workers 1 --output {tmp_path}"
    with subprocess.Popen([sys.executable, "-m", "mps_eh", *command.split()]) as process:
        wait_for(lambda: len(list(tmp_path.glob("*.json"))) >= 2)
        process.kill()
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("*.json")}
    assert len(kept) < 12
    assert contents(eh.sweep(eh.Ladder, tmp_path, **GRID)) == unbroken
    assert all(file.stat().st_mtime_ns == stamp for file, stamp in kept.items())
    assert contents(eh.load_sweep(tmp_path)) == unbroken


def test_a_dead_local_worker_is_replaced(unbroken, monkeypatch):
    start, started = workers._LocalWorker._start, []

    def start_and_kill_the_first():
        started.append(start())
        if len(started) == 1:
            threading.Timer(0.3, started[0].kill).start()
        return started[-1]

    monkeypatch.setattr(workers._LocalWorker, "_start", staticmethod(start_and_kill_the_first))
    assert contents(eh.sweep("ladder", **GRID, workers=1)) == unbroken
    assert len(started) == 2
    assert all(process.poll() is not None for process in started)


@pytest.mark.timeout(60)
def test_an_error_in_the_thread_that_feeds_a_worker_ends_the_sweep(monkeypatch):
    monkeypatch.setattr(workers._LocalWorker, "_start", staticmethod(lambda: pytest.fail("no worker may start")))
    with pytest.raises(pytest.fail.Exception, match="no worker may start"):
        eh.sweep("ladder", **GRID, workers=2)


@pytest.mark.slow
def test_dask_sweep_that_loses_a_worker(unbroken, tmp_path, cli):
    from distributed import Client, LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**layout, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway():
            wait_for(lambda: any(tmp_path.glob("*.json")))
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill_midway)
        killer.start()
        assert contents(eh.sweep("ladder", tmp_path, **GRID, client=client)) == unbroken
        killer.join()
        assert victim not in client.run(os.getpid).values()
        command = f"sweep chain --length 4,6 --states 8 --json --scheduler {cluster.scheduler_address} --output"
        status, out, _ = cli(command, tmp_path / "chains")
    assert status == 0
    assert [len(result["weights"]) for result in json.loads(out)["results"]] == [3, 5]


def test_failures_are_recorded_and_other_settings_are_not_reused(tmp_path, cli):
    assert cli("sweep ladder --length 6,7 --theta -1:1:3 --solver ed --output", tmp_path)[0] == 3
    rows = list(csv.DictReader(io.StringIO(cli("show", tmp_path, "--csv")[1])))
    assert [bool(row["failure"]) for row in rows] == [False, True, False, True, True, True]
    assert "rho_A is pure" in rows[1]["failure"]
    assert float(rows[2]["J1"]) == pytest.approx(eh.reconstruct(eh.Ladder(6, 1.0), solver="ed").weights[0])

    other = eh.sweep(eh.Ladder(6, 1.0), tmp_path, solver="ed", states=8)
    assert other[0].input["states"] == 8
    assert len(eh.load_sweep(tmp_path)) == 3
    assert len(eh.load_sweep(tmp_path).to_pandas()) == 7

    bad_basis = eh.sweep("chain", length=[4, 6], solver="ed", basis=eh.basis.heisenberg(6, 2, periodic=False))
    assert len(bad_basis) == 1
    assert "names site 4" in bad_basis.failures[0].message


def test_damaged_points_are_redone_and_newer_ones_kept(tmp_path):
    def run():
        return eh.sweep("chain", tmp_path, length=[4, 5], solver="ed")

    first = contents(run())
    damaged, newer = sorted(tmp_path.glob("*.json"))
    damaged.write_text(damaged.read_text()[:100])
    newer.write_text('{"format_version": 99}')
    again = run()
    assert contents(again) == first[:1]
    assert "newer" in again.failures[0].message
    assert newer.read_text() == '{"format_version": 99}'


def test_a_full_disk_loses_no_finished_point(tmp_path, monkeypatch):
    folder, written = tmp_path / "scan", []

    def fill_up(_):
        if written:
            raise OSError(28, "No space left on device")
        written.append(True)

    monkeypatch.setattr(os, "fsync", fill_up)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(eh.InputError, match="No space left") as caught:
        eh.sweep("chain", folder, length=[4, 5, 6], solver="ed", workers=1)
    assert [eh.load(file).input["length"] for file in folder.iterdir()] == [4]
    assert eh.load(Path(str(caught.value).split("'")[3])).input["length"] == 5


def test_sweep_by_mps_and_its_plots(tmp_path, cli):
    assert cli("sweep ladder --length 6:10:3 --ratio 4 --reach 2 --no-fidelity --output", tmp_path)[0] == 0
    np.testing.assert_allclose(eh.load_sweep(tmp_path)[1].weights, [0.9971336, -0.0756609], atol=1e-3)
    for options in ("", "--extrapolate", "--against theta --quantity couplings"):
        assert cli("plot", tmp_path, options, "--output", tmp_path / "figure.png")[0] == 0
        assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "figure.png").unlink()
