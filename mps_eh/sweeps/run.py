"""Running a sweep: the points that its folder lacks go to workers, and each answer is stored as it comes."""

from collections.abc import Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Unpack, cast

from tqdm import tqdm

from mps_eh.basis import BasisChoice
from mps_eh.common.files import PathLike
from mps_eh.common.threads import check_threads
from mps_eh.errors import InputError, check_integer
from mps_eh.keywords import SweepKeywords, check_keywords
from mps_eh.models import Model
from mps_eh.sweeps.cluster import run_on_dask
from mps_eh.sweeps.folder import Folder, answer_point
from mps_eh.sweeps.points import Failure, Sweep
from mps_eh.sweeps.requests import make_requests
from mps_eh.sweeps.workers import available_cores, run_locally

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024


def sweep(
    models: type[Model] | str | Model | Iterable[Model],
    output: PathLike | None = None,
    *,
    length: int | Iterable[int] | None = None,
    theta: float | Iterable[float] | None = None,
    ratio: float | Iterable[float] | None = None,
    delta: float | Iterable[float] | None = None,
    boundary: str | None = None,
    reach: int | None = None,
    basis: BasisChoice | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    **keywords: Unpack[SweepKeywords],
) -> Sweep:
    """Solve every combination of `length`, `theta` (or `ratio`) and `delta`, each a number or a list.

    `boundary` and `reach` are those of `Ladder`.

    Args:
        models: `Ladder` or `Chain`, or their names in lower case; or one model, or a list of them, whose
            parameters stand where no others are given.
        output: a folder for one JSON file a point. A point that is there with the same settings is not redone.
        basis: label -> terms; "auto"; or names as on the command line, such as "xxz,four-spin", which are built
            for each point's own length.
        workers: local processes; by default as many as fill the cores.
        scheduler: the address of a Dask scheduler, in place of local processes.
        client: a Dask client, likewise.
        **keywords: those of `solve`, for every point. `threads` are those of each worker.

    Returns:
        The results in the order of their points, with the points that failed in its `failures`.

    Example:
        >>> points = eh.sweep(eh.Ladder, length=6, ratio=[2, 4], solver="ed", workers=1)
        >>> [round(point.ratio("J2", "J1")[0], 3) for point in points]
        [-0.135, -0.075]
    """
    check_keywords(keywords, SweepKeywords.__annotations__)
    threads = check_threads(keywords.get("threads"))
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("workers, scheduler and client exclude each other. Give one of them.")
    workers = (
        max(1, available_cores() // threads) if workers is None else check_integer("workers", workers, 1, MAX_WORKERS)
    )
    axes = {"length": length, "theta": theta, "ratio": ratio, "delta": delta, "boundary": boundary, "reach": reach}
    requests, points = make_requests(models, axes, dict(keywords), basis)
    folder = None if output is None else Folder(output)
    store = folder.store if folder else answer_point
    for index, request in enumerate(requests):
        if index in points:
            store(request, {"failure": cast(Failure, points[index]).message})
        elif folder and (finished := folder.finished(request)):
            points[index] = finished
    missing = [index for index in range(len(requests)) if index not in points]
    todo = [requests[index] | {"threads": threads} for index in missing]
    on_dask = todo and (scheduler is not None or client is not None)
    answers = run_on_dask(todo, client, scheduler) if on_dask else run_locally(todo, workers)

    with (
        closing(cast(Generator, answers)),
        tqdm(total=len(requests), initial=len(points), unit=" points", disable=not keywords.get("progress")) as bar,
    ):
        for k, answer in answers:
            points[missing[k]] = store(requests[missing[k]], answer)
            bar.update()
    return Sweep(points[index] for index in range(len(requests)))
