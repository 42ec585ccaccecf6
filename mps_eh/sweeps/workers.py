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
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mps_eh.basis import Basis
from mps_eh.common.threads import blas_threads
from mps_eh.errors import InputError
from mps_eh.models import from_description
from mps_eh.pipeline import open_solution
from mps_eh.sweeps.fingerprint import same_state
from mps_eh.sweeps.packing import unpack
from mps_eh.sweeps.study import BuiltPoint

Request = dict[str, Any]
Answer = dict[str, Any]  # a result, {"failure": message}, or {"unchanged": the fingerprint of a stored point}
# It computes the requests, by their indices among so many points, and hands on each index and answer as it comes.
Run = Callable[[dict[int, Request], int, Callable[[int, Answer], None]], None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def compute(request: Request) -> Answer:
    """Solve one point, given as a result's `input`, or as a place in a packed study."""
    try:
        if "study" in request:
            return _compute_own(request)
        basis = request["basis"]
        if isinstance(basis, dict):
            basis = Basis(basis, request["edge"], request.get("period"))
        return open_solution(from_description(request), request).fit(basis).to_dict()
    except (Exception, SystemExit) as error:
        return _failure(error)


def _failure(error: BaseException) -> Answer:
    return {"failure": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"}


def _compute_own(request: Request) -> Answer:
    """Build a point from a new copy of the study, so that no point sees what another did to its objects."""
    with blas_threads(request["threads"]):
        point = BuiltPoint(unpack(request["study"]), request["place"])
        built, sketch = point.fingerprint(), point.sketch()
    known = request["known"]  # the sketch of each stored result, by its fingerprint
    for stored in sorted(known, key=lambda stored: stored != built):
        if stored == built or same_state(sketch, known[stored]):
            return {"unchanged": stored}
    try:
        result = point.fit()
    except Exception as error:  # the stored results are outdated all the same
        return _failure(error) | {"built": built}
    record = request["record"]["sweep"] | {"built": built}
    result.input.update(request["record"] | {"sweep": record})
    result.diagnostics.update({"sketch": sketch} if sketch else {})
    result.warnings.extend(request["notices"])
    return result.to_dict()


def run_locally(requests: Sequence[Request], workers: int) -> Iterator[tuple[int, Answer]]:
    """Yield (index, answer) as points finish."""
    waiting = iter(list(enumerate(requests)))
    finished: queue.Queue[tuple[int, Answer] | BaseException] = queue.Queue()
    pool = [_LocalWorker() for _ in range(min(workers, len(requests)))]

    def feed(worker: _LocalWorker) -> None:
        try:
            for index, request in waiting:
                finished.put((index, worker.ask(request)))
        except BaseException as error:  # the caller would otherwise wait for this answer for ever
            finished.put(error)

    for worker in pool:
        threading.Thread(target=feed, args=(worker,), daemon=True).start()
    try:
        for _ in requests:
            outcome = finished.get()
            if isinstance(outcome, BaseException):
                raise outcome
            yield outcome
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
    answers, sys.stdout = os.fdopen(os.dup(1), "w"), sys.stderr
    os.dup2(2, 1)  # what a user's compiled code or subprocess prints is no answer either
    # A process that a user's function starts would wait for the lock on sys.stdin, or take a request from it.
    lines = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in lines:
            requests.put(line)
        os._exit(0)  # the sweep is gone, so nobody is left to take an answer

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(compute(json.loads(requests.get()))), file=answers, flush=True)
