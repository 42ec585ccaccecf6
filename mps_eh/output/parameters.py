"""The parameters of a user's own model or function, as a result's `input` records them."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Input = Mapping[str, Any]

PARAMETER_KEYS = ("model_params", "params", "varied", "sweep")  # of `input`
_LONGEST_CELL = 30


def plain_cell(name: str, value: Any) -> Any:
    """Return a JSON value as one short cell. A long list or mapping becomes a digest."""
    if not isinstance(value, list | dict):
        return value
    text = json.dumps(value)
    return text if len(text) <= _LONGEST_CELL else f"{name} {hashlib.sha256(text.encode()).hexdigest()[:6]}"


def parameters_of(given: Input) -> dict[str, Any]:
    """Return a point's parameters as cells: those of its TeNPy model, and over them those that a sweep passed."""
    found = _mapping(given, "params")
    if _mapping(given, "sweep").get("kind") != "function":  # a function's model follows from its own parameters
        found = _mapping(given, "model_params") | found
    return {name: plain_cell(name, value) for name, value in found.items()}


def varied_names(given: Input) -> list[str]:
    """Return the names of the parameters that a point's sweep varied."""
    names = given.get("varied")
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


def differing_names(inputs: Sequence[Input]) -> list[str]:
    """Return the parameters that a sweep varied, and then any others that take several values among the points."""
    values: dict[str, set[Any]] = {}
    own = [found for found in map(parameters_of, inputs) if found]
    for name in dict.fromkeys(name for found in own for name in found):
        values[name] = {found.get(name) for found in own}
    varied = [name for given in inputs for name in varied_names(given)]
    return list(dict.fromkeys([*varied, *(name for name in values if len(values[name]) > 1)]))


def other_settings(given: Input) -> dict[str, Any]:
    """Return `input` without its parameters, and with the name and the digest of the code that a sweep called."""
    record = _mapping(given, "sweep")
    settings = {key: value for key, value in given.items() if key not in PARAMETER_KEYS}
    return {key: record[key] for key in ("source", "code") if key in record} | settings


def sort_key(value: Any) -> tuple[int, float, str]:
    """Return a key that puts numbers first, in ascending order, and then text."""
    return (0, value, "") if is_number(value) else (1, 0, str(value))


def is_number(value: object) -> bool:
    """Say whether a value has a place on an axis."""
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)


def _mapping(given: Input, key: str) -> dict[str, Any]:
    value = given.get(key)
    return dict(value) if isinstance(value, dict) else {}
