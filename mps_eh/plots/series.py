"""Which results belong on one curve: those that differ in nothing but the quantity along the x axis."""

import json
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mps_eh.extrapolation import size_parameters
from mps_eh.models import longest_reach
from mps_eh.output.parameters import other_settings, parameters_of, sort_key
from mps_eh.output.tables import printable, telling_apart
from mps_eh.plots.axis import LENGTH, Axis
from mps_eh.plots.style import literal
from mps_eh.result import Result

# How a setting is named in a legend. The first that tell the series apart are used.
_PREFIXES = {"model": "", "length": "L = ", "theta": "θ = ", "delta": "Δ = ", "boundary": "", "method": ""}
_ACCURACY = ("solver", "tolerance", "chi_max", "max_window")  # these change the errors, not the quantity
_NO_EFFECT = ("max_memory", "fidelity", "levels", "edge", "auto_basis")
_OWN = "parameter "  # before the name of a user's parameter, which may be that of a setting too
# Settings that a user's parameters determine: any of them, those of the size, and those of a swept function.
_FOLLOW_PARAMETERS = ("fingerprint", "file", "start")
_FOLLOW_SIZE = ("length", "unit_cell", "initial_state", "sector", "reach")
_FOLLOW_FUNCTION = ("theta", "delta")
_IN_STEP = 3  # values. Two parameters that go one to one through fewer may do so by chance
_ISOTROPIC = re.compile(r"J\d+(_edge\d+)?")
_COUPLINGS = ("couplings", "coupling_errors", "projected_couplings", "projected_coupling_errors")


class Series(NamedTuple):
    """Results that share a marker and a name, in ascending order. A line joins only those of one run."""

    name: str
    runs: list[list[Result]]


def in_one_basis(results: list[Result], labels: list[str]) -> list[Result]:
    """Return the results to draw. Beside Jxy_n and Jzz_n, each J_n becomes both, unless `labels` names a J_n."""
    if any(map(_ISOTROPIC.fullmatch, labels)) or not any("Jxy1" in r.labels and _has_own_basis(r) for r in results):
        return results
    return [_as_xxz(r) if _has_own_basis(r) and r.input.get("delta") == 1 else r for r in results]


def split_into_series(results: list[Result], axis: Axis) -> list[Series]:
    """Sort results into curves."""
    results = sorted(results, key=axis.place)
    sizes = size_parameters(results)
    along_size = axis == LENGTH or (axis.own and axis.name in sizes)
    bases: dict[str, str] = {}
    settings = [_settings(result, axis, along_size, bases) for result in results]
    if axis == LENGTH:
        _join_growing_bases(results, settings)
    moving = [*(sizes if along_size else ()), *_moving_with(axis, results)]
    for given, result in zip(settings, results):
        given |= {_OWN + name: value for name, value in parameters_of(result.input).items() if name not in moving}
    _tell_rebuilt_apart(results, settings, axis)
    keys = list(dict.fromkeys(key for given in settings for key in given))
    keys = list(dict.fromkeys([*(key for key in keys if key.startswith(_OWN)), *_PREFIXES, *keys]))
    named = telling_apart(settings, [key for key in keys if key not in _ACCURACY], [])
    spots = [(_values(given, named), axis.place(result)) for given, result in zip(settings, results)]
    if len(set(spots)) < len(spots):  # points would lie on each other with one marker
        named = telling_apart(settings, list(_ACCURACY), named)

    found: dict[tuple, dict[tuple, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for given, result in sorted(zip(settings, results), key=lambda pair: _sort_key(pair[0], named)):
        found[_values(given, named)][_values(given, keys)].append(result)
    return [
        Series(", ".join(_name(key, value) for key, value in zip(named, values)), list(runs.values()))
        for values, runs in found.items()
    ]


def _moving_with(axis: Axis, results: list[Result]) -> list[str]:
    """Return a user's axis, and the parameters that were changed in step with it, as Jy is with Jx."""
    if not axis.own:
        return []
    parameters, places = [parameters_of(result.input) for result in results], list(map(axis.place, results))
    names = [axis.name]
    for name in parameters[0]:
        values = [found.get(name) for found in parameters]
        if len(set(zip(places, values))) == len(set(places)) == len(set(values)) >= _IN_STEP:
            names.append(name)
    return names


def _tell_rebuilt_apart(results: list[Result], settings: list[dict[str, Any]], axis: Axis) -> None:
    """Keep off the line any points that have one place and the same settings, but other tensors."""
    spots = [(axis.place(result), frozenset(given.items())) for result, given in zip(results, settings)]
    fingerprints = defaultdict(set)
    for spot, result in zip(spots, results):
        fingerprints[spot].add(str(result.input.get("fingerprint")))
    for spot, result, given in zip(spots, results, settings):
        if len(fingerprints[spot]) > 1:
            given["fingerprint"] = str(result.input.get("fingerprint"))


def _has_own_basis(result: Result) -> bool:
    """Say whether it is a ladder whose basis the package chose, and so changes with delta."""
    given = result.input
    return given.get("model") == "ladder" and (given.get("basis") is None or bool(given.get("auto_basis")))


def _as_xxz(result: Result) -> Result:
    """Return a copy with Jxy_n = Jzz_n = J_n. The couplings stay. The weights keep their norm, so fall by sqrt 2."""
    split = [k for k, label in enumerate(result.labels) if _ISOTROPIC.fullmatch(label)]
    labels = [f"Jxy{label[1:]}" if k in split else label for k, label in enumerate(result.labels)]
    labels += [f"Jzz{result.labels[k][1:]}" for k in split]
    rows = [*range(len(result.labels)), *split]
    factor = np.linalg.norm(result.weights) / np.linalg.norm(result.weights[rows])
    columns = {name: values[rows] for name in _COUPLINGS if (values := getattr(result, name)) is not None}
    columns |= {"weights": factor * result.weights[rows], "weight_errors": factor * result.weight_errors[rows]}
    return replace(result, labels=labels, **columns)


def _join_growing_bases(results: list[Result], settings: list[dict[str, Any]]) -> None:
    """Give one reach and one basis to results whose bases differ only because short ladders hold fewer operators.

    The results come longest first.
    """
    runs: dict[tuple, list[int]] = defaultdict(list)
    for k in reversed(range(len(results))):
        runs[tuple(sorted(settings[k].items()))].append(k)
    lines: list[list[int]] = []
    for run in runs.values():
        for line in lines:
            if _continues(results[line[-1]], results[run[0]], settings[line[-1]], settings[run[0]]):
                line += run
                break
        else:
            lines.append(run)
    for line in lines:
        first, last = settings[line[0]], settings[line[-1]]
        shared = {"basis": first["basis"]}
        if first.get("reach") != last.get("reach"):
            shared["reach"] = f"{first.get('reach')} to {last.get('reach')}"
        for k in line:
            settings[k] |= shared


def _continues(short: Result, long: Result, first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Say whether `long` is the calculation of `short` at a greater length, with the operators that then fit."""
    differing = {key for key in first | second if first.get(key) != second.get(key)}
    if differing - {"reach", "basis"} or LENGTH.place(long) >= LENGTH.place(short):
        return False
    if "basis" in differing:
        kinds = [{re.sub(r"\d+", "", label) for label in result.labels} for result in (short, long)]
        given = first["basis"].isdigit() and second["basis"].isdigit()
        if not (given and kinds[0] == kinds[1] and set(short.labels) < set(long.labels)):
            return False
    longest = longest_reach(short.input["length"], first.get("boundary") == "periodic")
    return short.labels == long.labels or first.get("reach") in (None, longest)


def _settings(result: Result, axis: Axis, along_size: bool, bases: dict[str, str]) -> dict[str, Any]:
    """Return every setting but the axis that bears on a result. `bases` numbers the bases as they are met."""
    settings = {key: value for key, value in other_settings(result.input).items() if key not in _NO_EFFECT}
    if not axis.own:
        settings.pop(axis.name, None)
    has_parameters = bool(parameters_of(result.input))
    if has_parameters:
        following = [*_FOLLOW_PARAMETERS, *(_FOLLOW_SIZE if along_size else ())]
        following += _FOLLOW_FUNCTION if axis.own and "params" in result.input else ()
        settings = {key: value for key, value in settings.items() if key not in following}
        if along_size and isinstance(settings.get("subsystem"), list):
            settings["subsystem"] = None if "sweep" in result.input else settings["subsystem"][:2]
    basis = result.input.get("basis")
    if result.input.get("auto_basis"):
        settings["basis"] = "auto"
    elif basis is None:
        settings["basis"] = "default"
    elif has_parameters and along_size:  # a longer A holds more distances
        kinds = sorted({re.sub(r"\d+", "", label) for label in result.labels})
        settings["basis"] = bases.setdefault(json.dumps(kinds), str(len(bases) + 1))
    else:  # one basis has other terms at each length
        content = json.dumps(result.labels if along_size else basis)
        settings["basis"] = bases.setdefault(content, str(len(bases) + 1))
    settings["method"] = result.method
    if isinstance(record := result.input.get("sweep"), dict):  # what its functions gave follows the parameters
        settings = {key: value for key, value in settings.items() if key not in (record.get("per_point") or ())}
        settings["sites"] = record.get("sites")
    return {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in settings.items()}


def _values(settings: dict[str, Any], keys: list[str]) -> tuple:
    return tuple(settings.get(key) for key in keys)


def _sort_key(settings: dict[str, Any], keys: list[str]) -> list[tuple]:
    return [sort_key(value) for value in _values(settings, keys)]


def _name(key: str, value: Any) -> str:
    if key == "length" and value is None:
        return "L = ∞"
    if key == "theta" and value is not None:
        return f"θ = {value / np.pi:.4g}π"
    text = f"{value:.6g}" if isinstance(value, float) else literal(printable(f"{value!s:.24}"))
    if key.startswith(_OWN):
        return f"{literal(printable(key.removeprefix(_OWN)))} = {text}"
    return text if key == "solver" else _PREFIXES.get(key, f"{key} ") + text
