import pytest

from mps_eh.sweeps import run as running
from mps_eh.sweeps.workers import compute


@pytest.fixture
def answers(monkeypatch):
    """Answer in this process, which saves a worker's start, and keep the answers."""
    found = []

    def run_here(requests, workers):
        for index, request in enumerate(requests):
            found.append(compute(request))
            yield index, found[-1]

    monkeypatch.setattr(running, "run_locally", run_here)
    return found
