"""Which stored points of a user's own sweep still hold, and computing the others.

No digest sees all that code depends on. So a stored point is built again, and its result is kept only if the model or
state is the same. A function's states may be costly, and they are checked by sample: the points that were made under
the same conditions form a *batch*, and one unchanged point vouches for its batch.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mps_eh.common.files import PathLike
from mps_eh.output.parameters import is_number
from mps_eh.result import Result
from mps_eh.sweeps.folder import Folder, answer_point
from mps_eh.sweeps.identity import study_record
from mps_eh.sweeps.own_requests import Plan
from mps_eh.sweeps.points import IGNORED_KEY, Failure, Sweep
from mps_eh.sweeps.workers import Answer, Request, Run

_SAME_COUPLINGS = 1e-8  # of the largest: the change that the rounding of a state explains
_SPECIAL_VALUES = (0, 1)  # of a parameter, at which a changed factor or power does not show


class _Stored(NamedTuple):
    """The results that a folder has for one point, by their fingerprints."""

    current: dict[str, Result]
    outdated: dict[str, Result]


def run_plan(plan: Plan, output: PathLike | None, runner: Run) -> Sweep:
    """Check one point of each batch, and then compute or check every point that is not vouched for."""
    run = _OwnRun(plan, None if output is None else Folder(output), runner)
    batches = run.batches()
    samples = {batch: min(indices, key=run.sample_rank) for batch, indices in batches.items()}
    if samples:
        run.compute(samples.values(), len(samples))
    confirmed = [batch for batch, index in samples.items() if run.points[index] is run.only_result(index)]
    for batch in confirmed:
        run.points |= {index: run.only_result(index) for index in batches[batch]}
        run.batch = batch  # the conditions are still those of this batch, so new points join it
    run.compute((index for index in range(len(plan.requests)) if index not in run.points), len(plan.requests))

    for index, request in enumerate(plan.requests):  # an earlier sweep may have reached a point by another request
        point = run.points[index]
        if "varied" in request:
            point.input["varied"] = request["varied"]
        if isinstance(point, Result):
            point.warnings[:] = [notice for notice in point.warnings if notice["code"] != IGNORED_KEY] + plan.notices
    return Sweep(run.points[index] for index in range(len(plan.requests)))


class _OwnRun:
    """One run of a plan.

    Attributes:
        points: those that are settled, by their indices.
        batch: the name of the batch that new states belong to.
    """

    def __init__(self, plan: Plan, folder: Folder | None, runner: Run) -> None:
        self._plan, self._folder, self._runner = plan, folder, runner
        self._stored = [self._find(index) for index in range(len(plan.requests))]
        # New points take the labels of those that an earlier release stored, so that a plot joins them.
        stored = [study_record(result.input) for found in self._stored for result in found.current.values()]
        self._labels = {key: record[key] for record in stored[:1] for key in ("code", "sites") if key in record}
        self.points: dict[int, Result | Failure] = {}
        # No earlier run that stored anything had both these points to do and these results to start from.
        start = [
            (request["sweep"]["point"], *map(sorted, found)) for request, found in zip(plan.requests, self._stored)
        ]
        self.batch: str | None = hashlib.sha256(json.dumps(start).encode()).hexdigest()[:8]

    def batches(self) -> dict[str | None, list[int]]:
        """Return the points of each batch for which a sample will do. None names the batch of earlier releases."""
        disproved = {_batch_of(result) for found in self._stored for result in found.outdated.values()}
        batches = defaultdict(list)
        for index, found in enumerate(self._stored):
            if self._plan.self_contained and len(found.current) == 1:
                result = self.only_result(index)
                if result.input["model"] == "state" and _batch_of(result) not in disproved:
                    batches[_batch_of(result)].append(index)
        return batches

    def only_result(self, index: int) -> Result:
        """Return the stored result of a point of a batch."""
        (result,) = self._stored[index].current.values()
        return result

    def sample_rank(self, index: int) -> tuple[int, int]:
        """Return a key by which the best sample sorts first: a point at no special values, and then a small one."""
        values = self._plan.requests[index]["params"].values()
        special = [value for value in values if is_number(value) and value in _SPECIAL_VALUES]
        return len(special) + special.count(0), self.only_result(index).input.get("length") or 0

    def compute(self, indices: Iterable[int], total: int) -> None:
        """Have the workers build these points, and solve those that no stored result is of."""
        self._runner({index: self._task(index) for index in indices}, total, self._keep)

    def _find(self, index: int) -> _Stored:
        if (folder := self._folder) is None:
            return _Stored({}, {})
        current = folder.builds(self._plan.requests[index]) or folder.builds(self._plan.former[index])
        outdated = (item for request in self._own_requests(index) for item in folder.outdated(request).items())
        return _Stored(current, dict(outdated))

    def _task(self, index: int) -> Request:
        plan, request, found = self._plan, self._plan.requests[index], self._stored[index]
        record = {key: request[key] for key in ("file", "params", "varied", "sweep") if key in request}
        if record["sweep"]["kind"] == "function":
            record["sweep"] = record["sweep"] | {"batch": self.batch}
        record["sweep"] = record["sweep"] | self._labels
        known = {built: result.diagnostics.get("sketch") for built, result in (found.outdated | found.current).items()}
        task = {"study": plan.packed, "place": plan.places[index], "known": known, "record": record}
        return task | {"notices": plan.notices}

    def _keep(self, index: int, answer: Answer) -> None:
        request, found = self._plan.requests[index], self._stored[index]
        if "built" in answer:  # the point has changed, and then failed
            self._make_current(index, answer.pop("built"))
        if "unchanged" in answer:
            point: Result | Failure = (found.outdated | found.current)[answer["unchanged"]]
        elif same := _with_same_couplings(found.current.values(), request, answer):
            point = same
        else:
            point = self._folder.store(request, answer) if self._folder else answer_point(request, answer)
        self.points[index] = point
        if isinstance(point, Result):
            self._make_current(index, study_record(point.input)["built"])

    def _make_current(self, index: int, built: str) -> None:
        if self._folder is not None:
            for request in self._own_requests(index):
                self._folder.make_current(request, built)

    def _own_requests(self, index: int) -> list[Request]:
        """Return the requests whose results belong to a point alone. A model's former one may be that with no seed."""
        request, former = self._plan.requests[index], self._plan.former[index]
        return [request, former] if former is not request and request["sweep"]["kind"] == "function" else [request]


def _with_same_couplings(stored: Iterable[Result], request: Request, answer: Answer) -> Result | None:
    """Return a function's stored result that has no sketch of its state, if a new answer repeats its couplings.

    Earlier releases stored only a fingerprint, which changes with the gauge and the rounding of the tensors.
    """
    for old in stored:
        if request["sweep"]["kind"] != "function" or old.input["model"] != "state" or "sketch" in old.diagnostics:
            continue
        new = answer_point(request, answer)
        if not isinstance(new, Result) or new.labels != old.labels or new.couplings is None or old.couplings is None:
            continue
        if np.abs(new.couplings - old.couplings).max() < _SAME_COUPLINGS * np.abs(old.couplings).max():
            return old
    return None


def _batch_of(result: Result) -> str | None:
    return study_record(result.input).get("batch")
