"""Running a sweep: the points that its folder lacks go to workers, and each answer is stored as it comes."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, Unpack, cast

from tenpy.models.model import Model as TenpyModel
from tqdm import tqdm

from mps_eh.basis import BasisChoice
from mps_eh.common.files import PathLike
from mps_eh.common.threads import available_cores, check_threads
from mps_eh.errors import InputError, check_choice, check_integer, quoted
from mps_eh.keywords import StudyKeywords, SweepKeywords, check_keywords
from mps_eh.models import Chain, Ladder, Model
from mps_eh.problems.model_file import is_model_file
from mps_eh.sweeps.cluster import run_on_dask
from mps_eh.sweeps.folder import Folder, answer_point
from mps_eh.sweeps.own_requests import checked_names
from mps_eh.sweeps.own_run import sweep_own
from mps_eh.sweeps.points import Failure, Sweep
from mps_eh.sweeps.requests import as_templates, make_requests
from mps_eh.sweeps.workers import Answer, Request, run_locally

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024
_ON_BY_DEFAULT = ("search", "repeat")


class Runner:
    """The choice of workers, checked. It is a `Run`. `sweep` documents the arguments."""

    def __init__(
        self, workers: int | None, scheduler: str | None, client: Any, threads: int | None, progress: bool
    ) -> None:
        self._threads = check_threads(threads)
        if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
            raise InputError("workers, scheduler and client exclude each other. Give one of them.")
        usual = max(1, available_cores() // self._threads)
        self._workers = usual if workers is None else check_integer("workers", workers, 1, MAX_WORKERS)
        self._scheduler, self._client, self._progress = scheduler, client, progress

    def __call__(self, requests: dict[int, Request], total: int, keep: Callable[[int, Answer], None]) -> None:
        """Compute some of `total` points, and hand each index and answer to `keep` as it comes."""
        indices, todo = list(requests), [request | {"threads": self._threads} for request in requests.values()]
        on_dask = todo and (self._scheduler is not None or self._client is not None)
        answers = run_on_dask(todo, self._client, self._scheduler) if on_dask else run_locally(todo, self._workers)
        with (
            closing(cast(Generator, answers)),
            tqdm(total=total, initial=total - len(todo), unit=" points", disable=not self._progress) as bar,
        ):
            for k, answer in answers:
                keep(indices[k], answer)
                bar.update()


def sweep(
    models: Callable[..., Any] | PathLike | Model | Iterable[Model],
    output: PathLike | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    length: int | Iterable[int] | None = None,
    theta: float | Iterable[float] | None = None,
    ratio: float | Iterable[float] | None = None,
    delta: float | Iterable[float] | None = None,
    boundary: str | None = None,
    reach: int | None = None,
    basis: BasisChoice | Callable[..., BasisChoice] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    **keywords: Unpack[StudyKeywords],
) -> Sweep:
    """Solve every combination of the values in `vary`.

    For a built-in model, `length`, `theta` (or `ratio`) and `delta` each take a number or a list, and `boundary` and
    `reach` are those of `Ladder`. For any other, the last two shape a basis that is given by name.

    Args:
        models: a TeNPy model class; a TeNPy YAML file; or a function that takes the parameters as keywords, and
            returns a model, an MPS, or an MPS and its lattice. Or `Ladder` or `Chain`, or their names in lower case;
            or one built-in model, or a list of them, whose parameters stand where no others are given.
        output: a folder for one JSON file a point. A point that is there with the same settings is not redone.
        vary: name -> the values of that parameter.
        params: name -> value, for the parameters that stay fixed.
        basis: label -> terms; "auto"; or names as on the command line, such as "xxz,four-spin", which are built
            for each point's own length.
        workers: local processes; by default as many as fill the cores.
        scheduler: the address of a Dask scheduler, in place of local processes.
        client: a Dask client, likewise.
        **keywords: those of `solve`, for every point. `threads` are those of each worker. With a class, a file or a
            function, `subsystem`, `initial_state`, `sector`, `lattice` and `basis` may be functions of some of the
            parameters, such as `lambda L: range(L // 2)`.

    Returns:
        The results in the order of their points, with the points that failed in its `failures`.

    Example:
        >>> points = eh.sweep(eh.Ladder, length=6, ratio=[2, 4], solver="ed", workers=1)
        >>> [round(point.ratio("J2", "J1")[0], 3) for point in points]
        [-0.135, -0.075]
        >>> from tenpy.models.spins import SpinModel
        >>> ladder = {"lattice": "Ladder", "L": 3}
        >>> points = eh.sweep(SpinModel, params=ladder, vary={"Jz": [1, 2]}, leg=0, basis="xxz", solver="ed", workers=1)
        >>> [point.input["params"]["Jz"] for point in points]
        [1, 2]
    """
    check_keywords(keywords, StudyKeywords.__annotations__)
    if output is not None and not isinstance(output, str | os.PathLike):
        raise InputError(
            f"output {quoted(output)} is not the name of a folder. Give one, or None; parameters go in `params` and "
            "`vary`."
        )
    if isinstance(models, TenpyModel):
        kind = type(models).__name__
        raise InputError(
            f"models is a {kind} that is built already, so its parameters cannot vary. Give the class itself: "
            f"sweep({kind}, params={{...}}, vary={{...}})."
        )
    runner = Runner(workers, scheduler, client, keywords.get("threads"), keywords.get("progress", False))
    axes: dict[str, Any] = {"length": length, "theta": theta, "ratio": ratio, "delta": delta}
    shape = {"boundary": boundary, "reach": reach}
    if not is_model_file(models) and (not callable(models) or models in (Ladder, Chain)):
        templates = as_templates(models)  # a wrong one is refused first, since the other refusals would mislead
        axes = _with_named_axes(axes | shape, params, vary)
        return _sweep_built_in(templates, axes, dict(keywords), basis, output, runner)
    for name, value in axes.items():
        if value is not None:
            raise InputError(f"{name} belongs to the built-in models. Give your own parameters in `vary` or `params`.")
    return sweep_own(models, params, vary, {**keywords, **shape, "basis": basis}, output, runner)


def _sweep_built_in(
    templates: list[Request],
    axes: dict[str, Any],
    keywords: dict[str, Any],
    basis: Any,
    output: PathLike | None,
    runner: Runner,
) -> Sweep:
    keywords = {name: value for name, value in keywords.items() if name not in _ON_BY_DEFAULT or value is not True}
    check_keywords(keywords, SweepKeywords.__annotations__)
    requests, points = make_requests(templates, axes, keywords, basis)
    folder = None if output is None else Folder(output)
    store = folder.store if folder else answer_point
    for index, request in enumerate(requests):
        if index in points:
            store(request, {"failure": cast(Failure, points[index]).message})
        elif folder and (finished := folder.finished(request)):
            points[index] = finished

    def keep(index: int, answer: Answer) -> None:
        points[index] = store(requests[index], answer)

    runner({index: request for index, request in enumerate(requests) if index not in points}, len(requests), keep)
    return Sweep(points[index] for index in range(len(requests)))


def _with_named_axes(axes: dict[str, Any], params: Any, vary: Any) -> dict[str, Any]:
    """Return the axes of a built-in model, with those that were given in `params` and `vary`."""
    named = checked_names("params", params) | checked_names("vary", vary)
    for name in named:
        if axes[check_choice("parameter", name, list(axes))] is not None:
            raise InputError(f"{name} was given twice. Give it as a keyword, or in `vary` or `params`.")
    return axes | named
