"""A call runs on one BLAS thread unless it is told otherwise, and leaves the process's limits as they were."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is counted too)
from threadpoolctl import threadpool_info, threadpool_limits

import mps_eh as eh

LADDER = eh.Ladder(4, ratio=4)


def limits(apis=("blas", "openmp")):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] in apis}


@pytest.fixture
def seen(monkeypatch):
    """The limits at every diagonalisation, in a process that allows three threads."""
    found, eigh = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda *arguments: found.update(limits()) or eigh(*arguments))
    with threadpool_limits(3):
        yield found
        assert limits() == {3}


def test_one_by_default(seen, cli):
    solution = eh.solve(LADDER, solver="ed")
    eh.validation.fidelities(solution.eigenbases(solution.fit()))
    assert cli("ladder --length 4 --ratio 4 --solver ed")[0] == 0
    assert seen == {1}


def test_as_many_as_are_asked_for(seen, cli):
    eh.reconstruct(LADDER, solver="ed", threads=2)
    eh.solve(LADDER, solver="ed").fit(threads=2)
    assert cli("ladder --length 4 --ratio 4 --solver ed --threads 2")[0] == 0
    assert seen == {2}


def test_calls_that_overlap_or_fail_restore_the_limit(seen):
    eh.reconstruct(LADDER, solver="ed")
    with ThreadPoolExecutor(3) as pool:
        assert all(result.sound for result in pool.map(lambda _: eh.reconstruct(LADDER, solver="ed"), range(6)))
    with pytest.raises(eh.InputError):
        eh.reconstruct(LADDER, basis={"bad": [(1.0, [("Sp", 0)])]})
    with pytest.raises(eh.InputError, match="threads 0"):
        eh.solve(LADDER, threads=0)
    assert seen == {1}


def test_a_limit_that_another_thread_holds_gives_way_and_comes_back(monkeypatch):
    is_held, is_done, found, eigh = threading.Event(), threading.Event(), set(), np.linalg.eigh

    def hold():
        with threadpool_limits(3):
            is_held.set()
            is_done.wait()

    monkeypatch.setattr(np.linalg, "eigh", lambda *arguments: found.update(limits()) or eigh(*arguments))
    before, other = limits(["blas"]), threading.Thread(target=hold)
    other.start()
    try:
        is_held.wait()
        assert limits(["blas"]) == {3}  # OpenMP has a limit for each thread
        eh.reconstruct(LADDER, solver="ed")
        assert (found, limits(["blas"])) == ({1}, {3})
    finally:
        is_done.set()
        other.join()
    assert limits(["blas"]) == before


def test_threads_do_not_make_another_point_of_a_sweep(tmp_path):
    for threads in (None, 2):
        assert eh.sweep(LADDER, tmp_path, solver="ed", threads=threads).sound
    assert len(list(tmp_path.iterdir())) == 1
