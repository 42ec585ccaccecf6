"""A result as JSON: writing it, and reading it back with every value checked."""

import json
import os
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from mps_eh.common.files import PathLike, read_text
from mps_eh.errors import InputError
from mps_eh.output.record import FIDELITY_KEYS, FORMAT_VERSION, LATER_FIDELITY_KEYS, LATER_KEYS, ResultRecord

_KEYS = [field.name for field in fields(ResultRecord)]
_NUMBER = (int, float)
_OPTIONAL = (*_NUMBER, type(None))
_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("energy", "energy_per_site", "ansatz_ratio", "scale", "scale_error"), _OPTIONAL),
    **dict.fromkeys(("captured_share", "entropy_per_site", "energy_gap"), _OPTIONAL),
    **dict.fromkeys(("input", "fidelity", "diagnostics", "versions"), dict),
    **dict.fromkeys(("converged", "determined"), bool),
    **dict.fromkeys(("labels", "warnings"), list),
    "sector": (dict, type(None)),
    "method": str,
    "scale_method": str,
    "format_version": int,
}
_CONTENTS: dict[str, Callable[[Any], Any]] = {
    "format_version": lambda version: 1 <= version <= FORMAT_VERSION,
    "input": lambda given: all(isinstance(dict(given).get(key), _OPTIONAL) for key in ("length", "theta", "delta")),
    "sector": lambda charges: all(isinstance(value, int) for value in dict(charges or {}).values()),
    "labels": lambda labels: labels and all(isinstance(label, str) for label in labels),
    "fidelity": lambda values: all(isinstance(values[name], _OPTIONAL) for name in FIDELITY_KEYS),
    "warnings": lambda found: all(isinstance(w["code"], str) and isinstance(w["message"], str) for w in found),
}


class NewerFormatError(InputError):
    """A file from a later release, which must not be taken for a damaged one and replaced."""


def json_text(record: ResultRecord) -> str:
    """One JSON object, with a key on each line. A result that was read from format 1 is written as it was."""
    values = {name: getattr(record, name) for name in _KEYS}
    if record.format_version == 1:
        values = {name: value for name, value in values.items() if name not in LATER_KEYS}
        values["fidelity"] = {key: value for key, value in record.fidelity.items() if key not in LATER_FIDELITY_KEYS}
    lines = (f'  "{name}": {json.dumps(value, default=_plain, allow_nan=False)}' for name, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_json(path: PathLike) -> Any:
    """The JSON values in a file."""
    try:
        return json.loads(read_text(path), parse_constant=_refuse_constant)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{os.fspath(path)!r} is damaged or cut off, or is not JSON ({error}). Restore it, or compute it again."
        ) from None


def checked_fields(values: Any, name: str) -> dict[str, Any]:
    """The fields of the result in the JSON values of the file `name`."""
    if not isinstance(values, dict) or "format_version" not in values:
        raise InputError(f"{name!r} is not an mps_eh result: it has no format_version. Give a saved result.")
    version = values["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{name!r} has format version {version}, newer than the {FORMAT_VERSION} that this release reads. "
            "Upgrade mps_eh."
        )
    if "failure" in values:
        raise InputError(f"{name!r} records a failed point of a sweep: {values['failure']}")
    if version == 1:
        values = _with_later_keys(values)
    checked: dict[str, Any] = {}
    for key in _KEYS:
        try:
            checked[key] = _checked(key, values[key], checked)
        except (KeyError, TypeError, ValueError):
            fault = "has a wrong value" if key in values else "is missing"
            raise InputError(f"{name!r} is damaged: {key!r} {fault}. Restore it, or compute it again.") from None
    return checked


def _with_later_keys(values: dict[str, Any]) -> dict[str, Any]:
    values = values | {field.name: field.default for field in fields(ResultRecord) if field.name in LATER_KEYS}
    if isinstance(values.get("fidelity"), dict):
        values["fidelity"] = values["fidelity"] | dict.fromkeys(LATER_FIDELITY_KEYS)
    return values


def _checked(key: str, value: Any, known: dict[str, Any]) -> Any:
    if key in _KINDS:
        sound = _CONTENTS.get(key, lambda _: True)(value) and isinstance(value, _KINDS[key])
    elif value is None:
        of_g = key.startswith("correlation")
        sound = known["method"] != "eigenstate" if of_g else key.startswith(("coupling", "entanglement", "projected"))
        if key.endswith("_errors") and known.get(key.removesuffix("_errors") + "s") is not None:
            sound = False
    else:
        value = np.array(value)
        if key.startswith("entanglement"):
            shape: tuple[int, ...] = (len(known.get("entanglement_levels", value)),)
        else:
            shape = (len(known["labels"]),) * (2 if "matrix" in key else 1)
        sound = value.dtype.kind in "if" and value.shape == shape and np.isfinite(value).all()
        value = value.astype(float)
    if not sound:
        raise ValueError(key)
    return value


def _plain(value: Any) -> Any:
    return value.tolist()


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")
