"""The requests of a sweep, one for each point."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from itertools import product
from typing import Any, cast

import numpy as np

from mps_eh.basis import AUTO, Basis, BasisChoice, is_names, named_for_model
from mps_eh.checks.placement import check_placement
from mps_eh.errors import InputError, check_choice, check_integer, check_real
from mps_eh.estimators.registry import choose_estimator
from mps_eh.models import Chain, Ladder, Model, from_description
from mps_eh.options import Options
from mps_eh.pipeline import open_solution
from mps_eh.problems.built_in import built_in_problem
from mps_eh.result import Result
from mps_eh.sweeps.points import Failure
from mps_eh.sweeps.workers import Request

MAX_POINTS = 100_000


def make_requests(
    templates: list[dict[str, Any]], axes: dict[str, Any], keywords: dict[str, Any], basis: BasisChoice | None
) -> tuple[list[Request], dict[int, Result | Failure]]:
    """Return the `input` of each point, and the points that are refused outright."""
    if axes["ratio"] is not None and axes["theta"] is not None:
        raise InputError("theta and ratio were both given. Give one of the two.")
    axes = {name: values.tolist() if isinstance(values, np.ndarray) else values for name, values in axes.items()}
    lists = {
        name: list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for name, values in axes.items()
        if values is not None
    }
    for name in lists.keys() & {"theta", "ratio", "delta"}:
        lists[name] = [check_real(name, value) for value in lists[name]]
    for name in lists.keys() & {"length", "reach"}:
        lists[name] = [check_integer(name, value, 1, 10**9) for value in lists[name]]
    if "ratio" in lists:
        lists["theta"] = [math.atan(value) for value in lists.pop("ratio")]
    if not 0 < (count := len(templates) * math.prod(map(len, lists.values()))) <= MAX_POINTS:
        raise InputError(f"The sweep has {count} points. Give from 1 to {MAX_POINTS}.")
    find_basis = isinstance(basis, str) and basis == AUTO
    names = basis if is_names(basis) else None
    given = None if basis is None or find_basis or is_names(basis) else Basis(cast(Mapping, basis))
    operators = given.record() if given else {"basis": basis, "edge": None}
    by_shape: dict[tuple, dict[str, Any]] = {}
    found: dict[str, tuple[Request, str | None]] = {}
    for template, values in product(templates, product(*lists.values())):
        if extra := lists.keys() - template.keys():
            raise InputError(f"{extra.pop()} does not apply to a chain. Leave it out.")
        description, refusal = template | dict(zip(lists, values)), None
        options = Options.from_arguments(keywords, description["boundary"] == "infinite")
        try:
            model = from_description(description)
            description = model.describe()
            open_solution(model, asdict(options))
            subsystem = built_in_problem(model).subsystem
            options = replace(options, method=choose_estimator(subsystem, options, find_basis).name)
            if given:
                check_placement(given, subsystem, options)
            if names is not None:
                shape = tuple(value for key, value in description.items() if key not in ("theta", "delta"))
                operators = by_shape[shape] = by_shape.get(shape) or named_for_model(names, model).record()
        except InputError as error:
            operators = operators if names is None else {"basis": names, "edge": None}
            refusal = str(error)
        found[json.dumps(description)] = (description | asdict(options) | operators, refusal)
    refusals = {k: Failure(request, refusal) for k, (request, refusal) in enumerate(found.values()) if refusal}
    if len(refusals) == len(found):
        raise InputError(refusals[0].message)
    return [request for request, _ in found.values()], dict(refusals)


def as_templates(models: Any) -> list[dict[str, Any]]:
    """Return the description of each built-in model, in which the axes are still to be filled in."""
    if models is Ladder or models is Chain:
        models = models.__name__.lower()
    if isinstance(models, str):
        shared = {"model": check_choice("model", models, ("ladder", "chain")), "length": None, "delta": 1.0}
        return [shared | {"boundary": "periodic"} | ({"theta": None, "reach": None} if models == "ladder" else {})]
    listed = list(models) if isinstance(models, Iterable) else [models]
    for model in listed:
        if not isinstance(model, Model):
            raise InputError(
                f"A sweep cannot take a {type(model).__name__}. Give Ladder, Chain, or a list of models of those "
                "kinds; or, with `vary`, a TeNPy model's class, a YAML file, or a function."
            )
    return [model.describe() for model in listed]
