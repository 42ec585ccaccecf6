"""Running the points of a sweep on Dask. Trouble with the cluster ends the sweep with one message, and no file."""

import importlib.util
import json
import logging
import queue
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mps_eh.errors import InputError
from mps_eh.output.versions import versions
from mps_eh.sweeps.modules import WorkerModules
from mps_eh.sweeps.workers import Answer, Request, compute

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 5  # after which a sweep says that it is waiting for a worker
_MODULES = WorkerModules()


def run_on_dask(requests: Sequence[Request], client: Any, scheduler: str | None) -> Iterator[tuple[int, Answer]]:
    """Yield (index, answer) as points finish. Workers need no access to the output folder."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A Dask sweep needs the extra 'dask'. Install it: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        if client is None:
            stack.enter_context(_without_dasks_log())
            try:
                client = stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(f"scheduler {scheduler!r} cannot be reached ({error}). Check its address.") from None
        try:
            _check_cluster(client)
            study = client.submit(bytes, requests[0].get("study", "").encode(), pure=False)  # sent only once
            texts = [json.dumps({key: value for key, value in r.items() if key != "study"}) for r in requests]
            killed = yield from _run_points(client, dict(enumerate(texts)), study)
            # Dask blames every task that a dead worker had taken, even one that only waited there.
            for index in killed:
                if len(killed) == 1 or (yield from _run_points(client, {index: texts[index]}, study)):
                    yield index, {"failure": "Every Dask worker that took the point died, perhaps out of memory."}
        except InputError:
            raise
        except Exception as error:
            raise _cluster_failed(client, error) from None


def _run_points(client: Any, texts: dict[int, str], study: Any) -> Generator[tuple[int, Answer], None, list[int]]:
    """Yield (index, answer) as points finish, and return the indices of those whose workers kept dying."""
    from distributed import KilledWorker

    futures = {client.submit(_compute_text, text, study, f"of {study.key}", pure=False): k for k, text in texts.items()}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    killed = []
    try:
        while futures:
            future = _patiently(client, lambda seconds: finished.get(timeout=seconds))
            try:
                answer = _patiently(client, future.result)
            except KilledWorker:
                killed.append(futures.pop(future))
                continue
            finally:
                future.release()  # or Dask would compute it again, if the worker that holds it were lost
            _check_versions(answer.get("versions"))
            yield futures.pop(future), answer
    finally:
        _cancel(client, list(futures))
    return killed


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """Silence Dask's log, in which our own client would print a page of tracebacks for one error."""
    logger = logging.getLogger("distributed")
    silenced = [logger, logger.getChild("client"), logger.getChild("batched")]
    levels = [each.level for each in silenced]
    for each in silenced:
        each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in zip(silenced, levels):
            each.setLevel(level)


def _check_cluster(client: Any) -> None:
    """Check that the cluster has this package. The standard library asks first, since our functions need it."""
    if client.run_on_scheduler(importlib.util.find_spec, "mps_eh") is None:
        raise InputError(
            "The Dask scheduler lacks mps_eh, which it needs to unpack the tasks. Start it where that is installed."
        )
    if _patiently(client, client.submit(importlib.util.find_spec, "mps_eh", pure=False).result) is None:
        raise InputError("A Dask worker lacks mps_eh. Start the workers in an environment that has it.")
    _check_versions(_patiently(client, client.submit(versions, pure=False).result))


def _patiently(client: Any, wait: Callable[[float], Any]) -> Any:
    """Wait for an answer, as long as a queueing system may need, but say so each time that no worker is left."""
    had_workers = True
    while True:
        with suppress(TimeoutError, queue.Empty):
            return wait(PATIENCE_SECONDS)
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            print(
                "mps-eh: the Dask scheduler has no workers, so the sweep waits for one. If there were some, they have "
                "died or left. Start some, or press Ctrl-C: finished points are kept.",
                file=sys.stderr,
                flush=True,
            )
        had_workers = has_workers


def _check_versions(theirs: dict[str, str] | None) -> None:
    for package, own in versions().items():
        other = (theirs or {}).get(package, own)
        if package != "python" and other != own and "not installed" not in (own, other):
            raise InputError(
                f"A Dask worker has {package} {other}, and this process has {own}, so their numbers could differ. "
                "Start the workers in the same environment."
            )


def _cluster_failed(client: Any, error: Exception) -> InputError:
    lost = client.status != "running" or isinstance(error, OSError) or "scheduler" in str(error).lower()
    cause = "The connection to the Dask scheduler was lost" if lost else "The Dask cluster failed"
    detail = " ".join(f"{type(error).__name__}: {error}".split())
    return InputError(f"{cause} ({detail:.160}). The finished points are kept: run the sweep again once it is back.")


def _cancel(client: Any, futures: list[Any]) -> None:
    if futures and client.status == "running":
        with suppress(Exception):
            client.cancel(futures)


def _compute_text(request: str, study: bytes, sweep: str) -> Answer:
    """Solve a request that came as text, because Dask would search a dictionary for tasks and keys of its own."""
    if not study:
        return compute(json.loads(request))
    import psutil  # it comes with Dask

    with _MODULES.current(sweep, psutil.Process().create_time()):
        return compute(json.loads(request) | {"study": study.decode()})
