"""The number of BLAS threads during a call.

The blocks of our tensors are too small for a second thread to gain anything, and where other jobs fill the cores, the
threads wait for each other and a run can take twenty times longer. So the default is one.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and a limit reaches only one that is loaded)
import threadpoolctl

from mps_eh.errors import check_integer

MAX_THREADS = 1024


class _SharedLimit:
    """BLAS has one limit for the whole process. The first call to enter sets it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0

    def enter(self, count: int) -> None:
        with self._lock:
            if not self._calls:
                _release_control()
                self._limiter = threadpoolctl.threadpool_limits(count)
                _release_control()
            self._calls += 1

    def leave(self) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                _release_control()
                self._limiter.restore_original_limits()
                _release_control()


def _release_control() -> None:
    """Let any Python thread change the limit. threadpoolctl 3.8 ignores all but the one that set it."""
    if hasattr(threadpoolctl.OpenBLASController, "clear_controlling_thread"):
        threadpoolctl.OpenBLASController.clear_controlling_thread(force=True)


_LIMIT = _SharedLimit()


def check_threads(count: object) -> int:
    """Return the number of threads that the keyword `threads` stands for."""
    return 1 if count is None else check_integer("threads", count, 1, MAX_THREADS)


@contextmanager
def blas_threads(count: int = 1) -> Iterator[None]:
    """Run a block, or a decorated function, on that many threads. Within another such block, the outer one decides."""
    _LIMIT.enter(count)
    try:
        yield
    finally:
        _LIMIT.leave()


def available_cores() -> int:
    """Return the cores that this process may use, which on a cluster is fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
