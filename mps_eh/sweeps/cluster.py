"""Running the points of a sweep on Dask. Trouble with the cluster ends the sweep with one message, and no file."""

import importlib.util
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mps_eh.errors import InputError
from mps_eh.output.versions import versions
from mps_eh.sweeps.workers import Answer, Request, compute

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 5  # after which a sweep says that it is waiting for a worker


def run_on_dask(requests: Sequence[Request], client: Any, scheduler: str | None) -> Iterator[tuple[int, Answer]]:
    """Yield (index, answer) as points finish. Workers need no access to the output folder."""
    try:
        from distributed import Client, KilledWorker, as_completed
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
            texts = (json.dumps({key: value for key, value in r.items() if key != "study"}) for r in requests)
            futures = {client.submit(_compute_text, text, study, pure=False): k for k, text in enumerate(texts)}
            stack.callback(_cancel, client, list(futures))
            for future in as_completed(futures, loop=client.loop):
                try:
                    answer = future.result()
                except KilledWorker:
                    answer = {"failure": "Every Dask worker that took the point died, perhaps out of memory."}
                _check_versions(answer.get("versions"))
                yield futures[future], answer
        except InputError:
            raise
        except Exception as error:
            raise _cluster_failed(client, error) from None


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
    if _first_answer(client.submit(importlib.util.find_spec, "mps_eh", pure=False), client) is None:
        raise InputError("A Dask worker lacks mps_eh. Start the workers in an environment that has it.")
    _check_versions(client.submit(versions, pure=False).result())


def _first_answer(future: Any, client: Any) -> Any:
    """Wait for it, as a queueing system may need, but say so once if there is no worker."""
    with suppress(TimeoutError):
        return future.result(timeout=PATIENCE_SECONDS)
    if not client.nthreads():
        print(
            "mps-eh: the Dask scheduler has no workers, so the sweep waits for one. Start some, or press Ctrl-C.",
            file=sys.stderr,
            flush=True,
        )
    return future.result()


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
    if client.status == "running":
        with suppress(Exception):
            client.cancel(futures)


def _compute_text(request: str, study: bytes) -> Answer:
    """Solve a request that came as text, because Dask would search a dictionary for tasks and keys of its own."""
    return compute(json.loads(request) | ({"study": study.decode()} if study else {}))
