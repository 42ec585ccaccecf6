"""A stored point is kept if it is still true, and only then, whatever the digest of the code can see."""

import math
import os
import subprocess
import sys
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from tenpy.networks.site import FermionSite, SpinHalfSite
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.sweeps import cluster, own_requests
from mps_eh.sweeps import run as running
from mps_eh.sweeps.digest import Digests
from mps_eh.sweeps.study import BuiltPoint

FIELD = {"subsystem": [0], "basis": "field-z", "method": "projection"}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def pair(field):
    """Two spins, of which the first has H_E = field Sz."""
    return eh.tenpy_io.from_vector([0, np.exp(-field / 4), np.exp(field / 4), 0], SpinHalfSite("Sz"))


def fields(points):
    assert not points.failures
    return [round(point.couplings[0], 9) for point in points]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def hidden(formula):
    """A function with a formula that no digest sees, since it passes for a part of `math`."""
    inner = eval(f"lambda x: {formula}", vars(math).copy())
    return lambda h: pair(inner(h))


def scan(function, folder, values, **keywords):
    return fields(eh.sweep(function, folder, vary={"h": values}, **FIELD, **keywords))


@pytest.mark.parametrize("has_sketches", [True, False])
def test_a_change_that_no_digest_sees_is_found(has_sketches, tmp_path, answers, monkeypatch):
    if not has_sketches:
        monkeypatch.setattr(BuiltPoint, "sketch", lambda _: None)
    assert Digests().of(hidden("1 + x")) == Digests().of(hidden("1 + x**2"))
    assert scan(hidden("1 + x"), tmp_path, [0, 1, 2, 3]) == [1, 2, 3, 4]
    assert scan(hidden("1 + x**2"), tmp_path, [0, 1, 2, 3]) == [1, 2, 5, 10]
    assert fields(eh.load_sweep(tmp_path)) == [1, 2, 5, 10]
    assert scan(hidden("1 + x"), tmp_path, [0, 1, 2, 3]) == fields(eh.load_sweep(tmp_path)) == [1, 2, 3, 4]
    assert sum("unchanged" not in answer for answer in answers) == 6


def test_a_point_vouches_only_for_those_that_were_made_with_it(tmp_path, answers):
    scan(hidden("2 * x"), tmp_path, [3, 4])
    scan(hidden("3 * x"), tmp_path, [2])
    assert scan(hidden("3 * x"), tmp_path, [2, 3, 4]) == [6, 9, 12]


def test_an_interrupted_renewal_leaves_no_stale_point(tmp_path, answers, monkeypatch):
    scan(hidden("x"), tmp_path, [2, 3, 4])
    changed, run_here = hidden("x + (x != 3)"), running.run_locally

    def stop_after_one(requests, workers):
        if len(answers) > 3:
            raise KeyboardInterrupt
        return run_here(requests, workers)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(running, "run_locally", stop_after_one)
        scan(changed, tmp_path, [2, 3, 4])
    assert scan(changed, tmp_path, [2, 3, 4]) == [3, 3, 5]


@pytest.mark.parametrize("has_sketches", [True, False])
def test_another_gauge_and_rounding_are_the_same_state(has_sketches, tmp_path, answers, monkeypatch):
    def state(h):
        psi = pair(h + 1e-13 * np.random.default_rng().random())
        psi.set_B(0, np.exp(2j * np.pi * np.random.default_rng().random()) * psi.get_B(0))
        return psi

    with monkeypatch.context() as patch:
        if not has_sketches:  # as in earlier releases
            patch.setattr(BuiltPoint, "sketch", lambda _: None)
        scan(state, tmp_path, [2, 3])
    before = contents(tmp_path)
    assert scan(state, tmp_path, [2, 3]) == [2, 3]
    assert (contents(tmp_path), len(answers)) == (before, 3)


def test_an_upgraded_library_with_no_version_is_noticed(tmp_path, answers, monkeypatch):
    (library := tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(library)
    for factor in (2, 2.5):
        (library / "unversioned.py").write_text(f"def scaled(h):\n    return {factor} * h\n")
        monkeypatch.delitem(sys.modules, "unversioned", raising=False)
        import unversioned

        scaled = unversioned.scaled
        assert scan(lambda h, scaled=scaled: pair(scaled(h)), tmp_path / "scan", [1, 2]) == [factor, 2 * factor]


GLOBAL_OBJECTS = """
from tenpy import *
from mps_eh.sweeps.digest import Digests
site = SpinHalfSite("Sz")
psi = MPS.from_singlets(site, 2, [(0, 1)], unit_cell_width=2)
print(Digests().of([site, psi, SpinHalfFermionSite(), GroupedSite([site, site]), FermiHubbardModel({"L": 3})]))
"""


def test_the_digests_of_tenpy_objects_do_not_follow_the_hash_seed():
    command = [sys.executable, "-c", GLOBAL_OBJECTS]
    assert len({subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


def test_points_that_were_stored_with_unsorted_sites_resume(tmp_path, answers, monkeypatch):
    site = SpinHalfSite(None)

    def state(h):
        return eh.tenpy_io.from_vector([0, np.exp(-h / 4), np.exp(h / 4), 0], site)

    with monkeypatch.context() as patch:
        patch.setattr(own_requests, "Digests", lambda **_: Digests(sort_sites=False))
        scan(state, tmp_path, [2])
    assert scan(state, tmp_path, [2, 3]) == fields(points := eh.load_sweep(tmp_path)) == [2, 3]
    assert len({point.input["sweep"]["code"] for point in points}) == 1


def test_an_overwritten_run_has_one_row_even_if_it_is_refused(tmp_path, cli, answers):
    def fit(psi, name="run.h5"):
        hdf5_io.save(psi, str(tmp_path / "run.h5"))
        cli("fit", tmp_path / name, "--subsystem 0 --basis field-z --method projection --output", tmp_path)
        return eh.load_sweep(tmp_path)

    assert [fields(fit(pair(field))) for field in (1, 2, 1)] == [[1], [2], [1]]
    assert fields(fit(pair(3), f"../{tmp_path.name}/run.h5")) == [3]
    points = fit(eh.tenpy_io.from_vector([0.6, 0, 0, 0.8], FermionSite(None)))
    assert (len(points), len(points.failures)) == (0, 1)


def test_a_dask_worker_reads_an_edited_module_again(tmp_path, monkeypatch):
    def state(h):
        import edited_outer

        return pair(edited_outer.FACTOR * h)

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_outer.py").write_text("from edited_inner import FACTOR\n")
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as local, Client(local) as client:
        for factor in (2, 3):
            (tmp_path / "edited_inner.py").write_text(f"FACTOR = {factor}\n")
            assert scan(state, tmp_path / "scan", [1, 2], client=client) == [factor, 2 * factor]


def test_a_lost_worker_is_told_of_and_costs_only_its_own_point(tmp_path, capsys, monkeypatch):
    log, folder = tmp_path / "calls", tmp_path / "scan"

    def state(h):
        with open(log, "a") as file:
            print(h, file=file)
        if len(log.read_text().split()) == 6:
            while len(list(folder.glob("*.json"))) < 5:
                time.sleep(0.05)
            time.sleep(0.5)  # for the sweep to tell the scheduler
            os._exit(1)
        return pair(h)

    said = threading.Event()
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.1)
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as local, Client(local) as client:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--host=127.0.0.1"]
        start += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen(start, stderr=subprocess.DEVNULL)]

        def replace_the_worker():
            workers[0].wait()
            for _ in range(300):
                if "has no workers" in capsys.readouterr().err:
                    said.set()
                    break
                time.sleep(0.1)
            workers.append(subprocess.Popen(start, stderr=subprocess.DEVNULL))

        try:
            client.wait_for_workers(1)
            threading.Thread(target=replace_the_worker, daemon=True).start()
            assert scan(state, folder, range(1, 8), client=client) == list(range(1, 8))
        finally:
            for worker in workers:
                worker.kill()
    assert said.is_set()
    assert len(log.read_text().split()) == 8


@pytest.mark.slow
def test_a_point_that_kills_every_worker_takes_no_other_with_it(tmp_path):
    def state(h):
        return os._exit(1) if h == 2 else pair(h)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as local,
        Client(local) as client,
    ):
        points = eh.sweep(state, tmp_path, vary={"h": [1, 2, 3, 4]}, client=client, **FIELD)
    assert [point.input["params"]["h"] for point in points] == [1, 3, 4]
    assert "died" in points.failures[0].message
