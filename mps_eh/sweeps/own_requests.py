"""The requests of a sweep over a user's model class, YAML file or function."""

import hashlib
import inspect
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from mps_eh.basis import AUTO, Basis, is_names
from mps_eh.basis.named import split_names
from mps_eh.errors import InputError, quoted
from mps_eh.estimators.estimate import Notice
from mps_eh.options import Options
from mps_eh.output.parameters import is_number
from mps_eh.problems.model_file import ModelFile
from mps_eh.problems.own import plain_values
from mps_eh.problems.tenpy_model import check_no_nan
from mps_eh.sweeps.digest import Digests
from mps_eh.sweeps.packing import pack
from mps_eh.sweeps.requests import MAX_POINTS
from mps_eh.sweeps.study import PER_POINT, Study
from mps_eh.sweeps.trial import check_points
from mps_eh.sweeps.workers import Request

_SAME_DIGITS = 12  # two ways to space a range agree to this many
_NO_EFFECT = ("max_memory", "threads", "progress")  # on which point it is


class Plan(NamedTuple):
    """The points of a study.

    Attributes:
        requests: what each point's `input` will hold, or what its failure will.
        former: the same, with the digests by which earlier releases knew the points.
        places: each point's indices along the axes.
        packed: the study, for the workers.
        self_contained: whether its code reads no files, as far as can be told.
        notices: the warnings that every point gets.
    """

    requests: list[Request]
    former: list[Request]
    places: list[list[int]]
    packed: str
    self_contained: bool
    notices: list[Notice]


def make_study(source: Any, params: Any, vary: Any, keywords: dict[str, Any], file: ModelFile | None = None) -> Study:
    """Check what can be checked without building a point. `file` gives the parameters that the others do not."""
    fixed, varied = checked_names("params", params), checked_names("vary", vary)
    axes = {name: _values(name, values) for name, values in varied.items()}
    written, listed, seed_name = (file.params, file.listed, file.seed_name) if file else ({}, {}, None)
    if (count := math.prod(map(len, axes.values())) * max(map(len, listed.values()), default=1)) > MAX_POINTS:
        raise InputError(f"The sweep has {count} points. Give from 1 to {MAX_POINTS}.")
    given = {name: list(value) if isinstance(value, Iterator) else value for name, value in keywords.items()}
    given = {name: value for name, value in given.items() if value is not None and name != "progress"}
    basis: Any = given.pop("basis", None)
    if is_names(basis):
        basis = ",".join(split_names(basis))
    elif not (basis is None or callable(basis) or (isinstance(basis, str) and basis == AUTO)):
        basis = Basis(basis)
    study = Study(source, written | fixed, listed | axes, given | {"basis": basis}, tuple(listed), seed_name)
    if not study.of_a_class:
        _check_call(source, [*fixed, *axes])
        return study
    if basis is None:
        raise InputError("A model of your own has no default basis. Give one, such as 'xxz': see mps_eh.basis.")
    check_no_nan(study.fixed | study.axes)
    return study


def plan_study(study: Study, kind: str) -> Plan:
    """Return a request for each distinct point. `kind` is "class", "function" or "file"."""
    digests, places = Digests(), study.places()
    requests = former = _requests(study, kind, places, digests)
    if digests.met_a_site or study.seed_name:
        # Earlier releases did not sort the operators of a site, and did not read the seed of a file.
        fixed = {name: value for name, value in study.fixed.items() if name != study.seed_name}
        former = _requests(replace(study, fixed=fixed, seed_name=None), kind, places, Digests(sort_sites=False))
    first: dict[str, int] = {}
    for k, request in enumerate(requests):
        first.setdefault(request["sweep"]["point"], k)
    requests, former = ([each[k] for k in first.values()] for each in (requests, former))
    places = [places[k] for k in first.values()]
    packed = pack(study, digests.modules.values())
    notices = check_points(study, places) if study.of_a_class else []
    return Plan(requests, former, places, packed, digests.complete, notices)


def _requests(study: Study, kind: str, places: list[list[int]], digests: Digests) -> list[Request]:
    """Return the request of each place, with the digest by which its point is known."""
    options = asdict(Options.from_arguments(study.keywords))
    try:
        code = digests.of(study.source)
        shared: list[Any] = [code, _settings(study.keywords, options, digests)]
        fixed = {name: _token(value, digests) for name, value in study.fixed.items()}
        tokens = {name: [_token(value, digests) for value in values] for name, values in study.axes.items()}
    except RecursionError:
        raise InputError(
            "The sweep uses objects that are nested too deeply to be compared. Make them inside the function."
        ) from None
    shared += [study.seed_name] if study.seed_name else []  # it gives another model than the same seed in model_params
    record: dict[str, Any] = {
        "kind": kind,
        "source": getattr(study.source, "__name__", type(study.source).__name__),
        "code": code[:8],
    }
    per_point = [name for name in PER_POINT if callable(study.keywords.get(name))]
    record["sites"] = digests.of([shared[1].get(name) for name in ("subsystem", "leg", *per_point)])[:6]
    record["per_point"] = per_point
    requests = []
    for place in places:
        own = fixed | {name: values[k] for (name, values), k in zip(tokens.items(), place)}
        point = hashlib.sha256(json.dumps([shared, own], sort_keys=True).encode()).hexdigest()[:20]
        shown = {name: _shown(value, own[name]) for name, value in study.parameters(place).items()}
        request = {"model": "own", **options, "params": shown, "varied": list(study.axes)}
        if kind == "file":
            request = {"model": "state", **options, "file": shown["path"]}
        requests.append(request | {"sweep": record | {"point": point}})
    return requests


def checked_names(name: str, given: Any) -> dict[str, Any]:
    """Return `params` or `vary` as a dictionary."""
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) and key for key in given)):
        raise InputError(f"{name} {quoted(given)} is not a mapping by name. Give one such as {{'Jz': ...}}.")
    return {} if given is None else {key: given[key] for key in given}


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values.item()
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    listed = [value for _, value in zip(range(MAX_POINTS + 1), values)] if several else [values]
    if not listed:
        raise InputError(f"vary gives {name!r} no values. Give one or more.")
    listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if any(isinstance(value, float) and math.isnan(value) for value in listed):
        raise InputError(f"vary gives {name!r} the value nan. Give numbers.")
    return listed


def _check_call(function: Any, names: list[str]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The function cannot be called with the parameters {names} ({error}). "
            "Name its arguments in `vary` and `params`."
        ) from None


def _settings(keywords: dict[str, Any], options: dict[str, Any], digests: Digests) -> dict[str, Any]:
    """Return the keywords that determine the numbers. One that is left at its default does not count."""
    usual = asdict(Options()) | {"search": True, "repeat": True, "uniform": True, "chi_max": None}
    given = keywords | {name: value for name, value in options.items() if name in keywords}
    if isinstance(given["basis"], Basis):
        given["basis"] = json.dumps(given["basis"].record())
    if isinstance(given.get("subsystem"), range | tuple | list | np.ndarray):
        given["subsystem"] = json.dumps(plain_values(list(given["subsystem"])))
    changed = {name: value for name, value in given.items() if name not in usual or value != usual[name]}
    return {name: digests.of(value) for name, value in changed.items() if name not in _NO_EFFECT}


def _token(value: Any, digests: Digests) -> str:
    """Return what stands for a parameter's value in the identity of a point."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.{_SAME_DIGITS}g}"
    return str(value) if is_number(value) else digests.of(value)


def _shown(value: Any, token: str) -> Any:
    """Return a parameter as JSON values. An object is shown by its type and its digest."""
    shown = plain_values(value)
    return f"<{type(value).__name__} {token[:6]}>" if shown == f"<{type(value).__name__}>" else shown
