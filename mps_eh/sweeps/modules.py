"""A Dask worker outlives a sweep, and must not go on with a module that has been edited or upgraded since."""

import gc
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mps_eh.sweeps.digest import is_foundation, is_library

_WORKERS_OWN = ("__main__", "__mp_main__", "dask", "distributed")


class WorkerModules:
    """The modules that a worker's process has imported."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sweep: str | None = None
        self._looked: float | None = None  # no module is older than its file was at this time
        self._of_points: set[str] = set()

    @contextmanager
    def current(self, sweep: str, started: float) -> Iterator[None]:
        """Run a point of a sweep. At the first one, modules whose files are newer than they are get forgotten.

        `started` is the time at which the process began.
        """
        with self._lock:
            if sweep != self._sweep:
                now = time.time()
                self._forget_edited(self._looked or started)
                self._sweep, self._looked = sweep, now
        before = set(sys.modules)
        try:
            yield
        finally:
            with self._lock:
                self._of_points |= set(sys.modules) - before

    def _forget_edited(self, since: float) -> None:
        importlib.invalidate_caches()  # or a new file would not be found
        files = {name: file for name in list(sys.modules) if (file := _source(name))}
        edited = [name for name, file in files.items() if _is_newer(file, since)]
        if not edited:
            return
        packages = {name.partition(".")[0] for name in edited}
        for name, file in files.items():
            is_own = not is_library(name)
            if is_own and name in edited:  # Python would trust it after an edit within one second
                with suppress(OSError, NotImplementedError):
                    Path(importlib.util.cache_from_source(file)).unlink()
            # Any other module of the user's may hold a name that it took from an edited one.
            if name.partition(".")[0] in packages or (is_own and name in self._of_points):
                sys.modules.pop(name, None)
        gc.collect()  # TeNPy finds classes by name, and would see the old ones too


def _source(name: str) -> str | None:
    """Return the Python file of a module that may be imported again."""
    if is_foundation(name) or name.partition(".")[0] in _WORKERS_OWN:
        return None
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return file if isinstance(file, str) and file.endswith(".py") else None


def _is_newer(file: str, since: float) -> bool:
    try:
        status = os.stat(file)
    except OSError:  # it is in an archive, or gone
        return False
    return max(status.st_mtime, status.st_ctime) > since
