"""The checks that the tests of all releases share."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import mps_eh as eh
from mps_eh.sweeps import run as running
from mps_eh.sweeps.workers import compute


def check_program(program, printed, folder):
    """Run a user's program in a folder, and compare its answers with the file of those that its release printed."""
    run = subprocess.run([sys.executable, program], cwd=folder, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    found, expected = json.loads(run.stdout), json.loads(printed.read_text())
    assert list(found) == list(expected)
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(found[name], value, atol=1e-4, err_msg=name)  # the programs' tolerance
        else:
            assert found[name] == value, name


@contextmanager
def resuming(sample, folder):
    """Copy a stored sweep to a folder, and fail if the block solves a point, adds a file or rewrites a result.

    The workers' part is done in the test's own thread, where a failure ends the test. A worker may still build a
    user's point, to compare it with the stored one. The block is given the list of the requests that reached a worker.
    """
    asked = []

    def run_here(requests, *_):
        asked.extend(requests)
        for index, request in enumerate(requests):
            yield index, compute(request)

    def stored_results():
        files = [file for file in folder.iterdir() if b'"failure"' not in file.read_bytes()]
        return {file.name: (file.read_text(), file.stat().st_mtime_ns) for file in files}

    shutil.copytree(sample, folder)
    before = stored_results()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "run_locally", run_here)
        patch.setattr(eh.Solution, "fit", lambda *_, **__: pytest.fail("a point was solved again"))
        yield asked
    assert {file.name for file in folder.iterdir()} == {file.name for file in sample.iterdir()}
    assert stored_results() == before
    assert sorted(result.to_json() for result in eh.load_sweep(folder)) == sorted(text for text, _ in before.values())


def checkpoint_header(path):
    """Return the JSON part of a checkpoint."""
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


def solved_for_states(record):
    """Say whether the run that gave a result or a dispersion spent any time on psi or xi."""
    return bool({"ground_state", "entanglement_states"} & set(record.diagnostics["seconds"]))
