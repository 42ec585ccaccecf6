"""The fields of a dispersion, and its JSON file. A gap that does not exist is NaN in Python, and null in the file."""

import json
import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.output.json_file import DISPERSION_KEY, DISPERSION_VERSION, check_version

_NUMBERS_OR_NULLS = ("gaps", "gap_errors", "residues")
_LISTS = ("poles", "pole_weights")
_KINDS = {"input": dict, "operator": str, "converged": bool, "determined": bool, "warnings": list}
_KINDS |= {"diagnostics": dict, "versions": dict}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DispersionRecord:
    """The data of a `Dispersion`, which documents them."""

    input: dict[str, Any]
    operator: str
    momenta: Array
    gaps: Array
    gap_errors: Array
    structure_factor: Array
    residues: Array
    poles: list[Array]
    pole_weights: list[Array]
    converged: bool
    determined: bool
    warnings: list[dict[str, str]]
    diagnostics: dict[str, Any]
    versions: dict[str, str]


def dispersion_text(record: DispersionRecord) -> str:
    """Return one JSON object, with a key on each line."""

    def as_list(array: Array) -> list[float | None]:
        return [None if math.isnan(value) else value for value in array.tolist()]

    values = {DISPERSION_KEY: DISPERSION_VERSION} | {
        field.name: getattr(record, field.name) for field in fields(record)
    }
    lines = (f'  "{name}": {json.dumps(value, default=as_list, allow_nan=False)}' for name, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def dispersion_fields(values: dict[str, Any], name: str) -> dict[str, Any]:
    """Return the checked fields in the JSON values of the file `name`."""
    check_version(values, name)
    checked: dict[str, Any] = {}
    for key in (field.name for field in fields(DispersionRecord)):
        try:
            checked[key] = _checked(key, values[key], checked)
        except (KeyError, TypeError, ValueError):
            fault = "has a wrong value" if key in values else "is missing"
            raise InputError(f"{name!r} is damaged: {key!r} {fault}. Restore it, or compute it again.") from None
    return checked


def _checked(key: str, value: Any, known: dict[str, Any]) -> Any:
    if key in _LISTS:
        value = [_array(row, nulls=False) for row in value]
        sound = list(map(len, value)) == list(map(len, known.get("poles", value))) and len(value) == len(
            known["momenta"]
        )
    elif key in _KINDS:
        sound = isinstance(value, _KINDS[key])
        if key == "warnings":
            sound = sound and all(isinstance(w["code"], str) and isinstance(w["message"], str) for w in value)
    else:
        value = _array(value, nulls=key in _NUMBERS_OR_NULLS)
        sound = 0 < len(value) == len(known.get("momenta", value))
    if not sound:
        raise ValueError(key)
    return value


def _array(values: Any, nulls: bool) -> Array:
    def is_allowed(value: Any) -> bool:
        return nulls if value is None else type(value) in (int, float) and math.isfinite(value)

    if not isinstance(values, list) or not all(map(is_allowed, values)):
        raise ValueError
    return np.array(values, float)
