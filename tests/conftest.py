import os

# Test processes run side by side, so each takes one BLAS thread. This must precede NumPy's import.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import mps_eh as eh

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as `quick` the first test of each file that is not slow."""
    first = {item.path: item for item in reversed(items) if not item.get_closest_marker("slow")}
    for item in first.values():
        item.add_marker("quick")


@pytest.fixture(scope="session")
def ring():
    """The paper's ladder of 20 spins, solved exactly."""
    return eh.reconstruct(eh.Ladder(10, ratio=4), solver="ed")


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and return (status, standard output, standard error)."""
    from mps_eh.cli import main

    def run(*words):
        status = main([part for word in words for part in (word.split() if isinstance(word, str) else [str(word)])])
        return status, *capsys.readouterr()

    return run
