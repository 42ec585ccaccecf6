"""Running a sweep over a user's model class, YAML file, function or saved states."""

from collections.abc import Iterable, Sequence
from typing import Any

from mps_eh.common.files import PathLike
from mps_eh.problems.model_file import is_model_file, read_model_file
from mps_eh.result import Result
from mps_eh.sweeps.folder import Folder, answer_point
from mps_eh.sweeps.own_requests import Plan, checked_names, make_study, plan_study
from mps_eh.sweeps.points import Failure, Sweep
from mps_eh.sweeps.workers import Answer, Run
from mps_eh.tenpy_io import load_state


def sweep_own(
    source: Any,
    params: Any,
    vary: Any,
    keywords: dict[str, Any],
    output: PathLike | None,
    runner: Run,
    imports: Iterable[PathLike] = (),
) -> Sweep:
    """Sweep a user's model class, function or YAML file. `imports` define the classes that the last may name."""
    if is_model_file(source):
        source, written, start = read_model_file(source, imports)
        params = written | checked_names("params", params)
        if keywords.get("initial_state") is None and keywords.get("sector") is None:
            keywords = keywords | {"initial_state": start}
    study = make_study(source, params, vary, keywords)
    return _run_plan(plan_study(study, "class" if study.of_a_class else "function"), output, runner)


def fit_files(
    files: Sequence[str],
    key: str | None,
    imports: Sequence[str],
    keywords: dict[str, Any],
    output: PathLike | None,
    runner: Run,
) -> Sweep:
    """Fit states that TeNPy saved, as the points of one sweep."""
    study = make_study(load_state, {"key": key, "imports": list(imports)}, {"path": files}, keywords)
    return _run_plan(plan_study(study, "file")._replace(self_contained=False), output, runner)


def _run_plan(plan: Plan, output: PathLike | None, runner: Run) -> Sweep:
    """Compute what the folder lacks. Where a stored point could be stale, a worker builds it again, and compares."""
    folder = None if output is None else Folder(output)
    stored = [folder.builds(request) if folder else {} for request in plan.requests]
    points: dict[int, Result | Failure] = {}
    tasks = {}
    for index, (request, place, builds) in enumerate(zip(plan.requests, plan.places, stored)):
        results = list(builds.values())
        if plan.self_contained and len(results) == 1 and results[0].input["model"] == "state":
            points[index] = results[0]
        else:
            record = {key: request[key] for key in ("file", "params", "varied", "sweep") if key in request}
            tasks[index] = {"study": plan.packed, "place": place, "known": list(builds), "record": record}

    def keep(index: int, answer: Answer) -> None:
        request, store = plan.requests[index], folder.store if folder else answer_point
        points[index] = stored[index][answer["unchanged"]] if "unchanged" in answer else store(request, answer)
        if folder and isinstance(points[index], Result):
            folder.forget_failure(request)

    runner(tasks, len(plan.requests), keep)
    for index, request in enumerate(plan.requests):
        if "varied" in request:  # an earlier sweep may have reached the same point along other axes
            points[index].input["varied"] = request["varied"]
    return Sweep(points[index] for index in range(len(plan.requests)))
