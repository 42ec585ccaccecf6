"""Trouble with a Dask cluster, on this machine's loopback, gives one message and no file."""

import importlib.util
import subprocess
import sys
import threading

import pytest
from distributed import Client, LocalCluster

import mps_eh as eh
from mps_eh.sweeps import cluster

GRID = {"length": [4, 5, 6], "solver": "ed"}


@pytest.fixture
def client():
    layout = {"n_workers": 0, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**layout, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as local, Client(local) as made:
        yield made


def test_no_workers_is_said_once_and_waited_out(client, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.1)
    threading.Timer(1, client.cluster.scale, [1]).start()
    assert len(eh.sweep("chain", **GRID, client=client)) == 3
    assert capsys.readouterr().err.count("has no workers") == 1


def test_a_scheduler_that_lacks_the_package(client, tmp_path, monkeypatch):
    ask = client.run_on_scheduler
    monkeypatch.setattr(client, "run_on_scheduler", lambda function, name: ask(importlib.util.find_spec, "no_" + name))
    with pytest.raises(eh.InputError, match="scheduler lacks mps_eh"):
        eh.sweep("chain", tmp_path, **GRID, client=client)
    assert not list(tmp_path.iterdir())


def test_a_worker_with_another_numpy(client, tmp_path, monkeypatch):
    client.cluster.scale(1)
    submit = client.submit

    def with_old_numpy(function, *arguments, **keywords):
        return submit(dict, numpy="1.0") if function is cluster.versions else submit(function, *arguments, **keywords)

    monkeypatch.setattr(client, "submit", with_old_numpy)
    with pytest.raises(eh.InputError, match=r"worker has numpy 1\.0"):
        eh.sweep("chain", tmp_path, **GRID, client=client)
    assert not list(tmp_path.iterdir())


def test_a_scheduler_that_dies_leaves_the_folder_as_it_was(tmp_path):
    address_file, folder = tmp_path / "scheduler.json", tmp_path / "scan"
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host=127.0.0.1", "--port=0", "--no-dashboard"]
    start += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={address_file}"]
    with subprocess.Popen(start, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with Client(scheduler_file=address_file, timeout=60, set_as_default=False) as probe:
                address = probe.scheduler.address
            command = f"sweep chain --length 4,5 --solver ed --scheduler {address} --output {folder}"
            with subprocess.Popen(
                [sys.executable, "-m", "mps_eh", *command.split()], stderr=subprocess.PIPE, text=True
            ) as sweep:
                assert "has no workers" in sweep.stderr.readline()
                assert eh.sweep("chain", folder, length=[4, 5], solver="ed", workers=1)
                before = {file: file.read_bytes() for file in folder.iterdir()}
                scheduler.kill()
                rest = sweep.stderr.read()
        finally:
            scheduler.kill()
    assert sweep.returncode == 2
    assert rest.count("\n") == 1, rest
    assert "connection to the Dask scheduler was lost" in rest
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
