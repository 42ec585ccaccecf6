"""Running the points of a sweep, in local processes. Requests and answers are JSON values.

Local workers are plain subprocesses, so a user's script needs no `__main__` guard, and a worker that dies takes
no other point with it.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mps_eh.basis import Basis
from mps_eh.errors import InputError
from mps_eh.models import from_description
from mps_eh.pipeline import open_solution

Request = dict[str, Any]
Answer = dict[str, Any]  # a result, or {"failure": message}

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def compute(request: Request) -> Answer:
    """Solve one point, given as a result's `input`."""
    try:
        basis = request["basis"]
        if isinstance(basis, dict):
            basis = Basis(basis, request["edge"], request.get("period"))
        return open_solution(from_description(request), request).fit(basis).to_dict()
    except Exception as error:
        return {"failure": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"}


def available_cores() -> int:
    """Return the cores that this process may use, which on a cluster is fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(requests: Sequence[Request], workers: int) -> Iterator[tuple[int, Answer]]:
    """Yield (index, answer) as points finish."""
    waiting = iter(list(enumerate(requests)))
    finished: queue.Queue[tuple[int, Answer]] = queue.Queue()
    pool = [_LocalWorker() for _ in range(min(workers, len(requests)))]

    def feed(worker: _LocalWorker) -> None:
        for index, request in waiting:
            finished.put((index, worker.ask(request)))

    for worker in pool:
        threading.Thread(target=feed, args=(worker,), daemon=True).start()
    try:
        for _ in requests:
            yield finished.get()
    finally:
        for worker in pool:
            worker.close()


class _LocalWorker:
    """A subprocess that answers one request a line, and is started again if it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._lock, self._closed = threading.Lock(), False

    def ask(self, request: Request) -> Answer:
        cause = "was stopped"
        for _ in range(2):
            try:
                with self._lock:
                    if self._closed:
                        break
                    process = self._process = self._process or self._start()
                assert process.stdin and process.stdout
                print(json.dumps(request), file=process.stdin, flush=True)
                return dict(json.loads(process.stdout.readline()))
            except (OSError, ValueError) as error:
                cause = f"died with status {status}" if (status := self._stop()) else f"failed ({error})"
        return {"failure": f"The worker {cause}, perhaps out of memory. Use fewer workers, and run the sweep again."}

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _stop(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError), process:
            process.kill()
        return process.wait()

    @staticmethod
    def _start() -> "subprocess.Popen[str]":
        # The worker gets this process's own path, in its order, so that it loads the same libraries.
        paths = [*(os.path.abspath(entry) for entry in sys.path), str(Path(__file__).resolve().parents[2])]
        program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", program, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
            start_new_session=True,  # Ctrl-C goes to the sweep, which stops its workers
        )


def serve() -> None:
    """Be a local worker: answer each line of standard input with one of standard output."""
    answers, sys.stdout = sys.stdout, sys.stderr
    requests: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)  # the sweep is gone, so nobody is left to take an answer

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(compute(json.loads(requests.get()))), file=answers, flush=True)
