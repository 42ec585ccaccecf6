"""A result as JSON: writing it, and reading it back with every value checked."""

import gc
import json
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from mps_eh.common.files import PathLike, is_stream, read_text, write_text
from mps_eh.errors import InputError
from mps_eh.output.record import FIDELITY_KEYS, FORMAT_VERSION, LATER_FIDELITY_KEYS, LATER_KEYS, ResultRecord

MAX_RESULT_BYTES = 150_000_000  # a result with the most operators and terms that a basis may have takes about 100 MB
MAX_BASIS_BYTES = 30_000_000
RESULT_KEY = "format_version"  # which every file of results has
# A dispersion has a key of its own, so that readers of results pass it over instead of taking it for a damaged one.
DISPERSION_KEY, DISPERSION_VERSION = "dispersion_format_version", 1
COMPARISONS_KEY, COMPARISONS_VERSION = "comparisons_version", 1  # of a file of several comparisons
_NEWEST_VERSIONS = {
    RESULT_KEY: FORMAT_VERSION,
    DISPERSION_KEY: DISPERSION_VERSION,
    COMPARISONS_KEY: COMPARISONS_VERSION,
}
_MAX_DIGITS = 18  # of an integer; a longer one is read as a float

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


class ForeignFileError(InputError):
    """A file that this package did not write."""


class NewerFormatError(InputError):
    """A file from a later release, which must not be taken for a damaged one and replaced."""


def json_text(record: ResultRecord) -> str:
    """Return one JSON object, with a key on each line. A result that was read from format 1 is written as it was."""
    values = {name: getattr(record, name) for name in _KEYS}
    if record.format_version == 1:
        values = {name: value for name, value in values.items() if name not in LATER_KEYS}
        values["fidelity"] = {key: value for key, value in record.fidelity.items() if key not in LATER_FIDELITY_KEYS}
    lines = (f'  "{name}": {json.dumps(value, default=_as_list, allow_nan=False)}' for name, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_json(path: PathLike, max_bytes: int = MAX_RESULT_BYTES, needs: str = "") -> Any:
    """Return the JSON values in a file. If its text lacks `needs`, it is some other file, and is not parsed."""
    name, text = os.fspath(path), read_text(path, max_bytes)
    if needs not in text and text.rstrip().endswith(("}", "]")):
        raise ForeignFileError(f"{name!r} is not an mps_eh result: it has no {needs}. Give a saved result.")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = dict(pairs)
        if len(values) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{name!r} has the key {repeated!r:.60} twice, and one would be lost. Rename or drop one.")
        return values

    collecting = gc.isenabled()
    gc.disable()  # The collector would walk the growing lists repeatedly, and double a large file's time.
    try:
        return json.loads(text, parse_constant=_refuse_constant, parse_int=_integer, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name!r} is damaged or cut off, or is not JSON ({error}). Restore it, or compute it again."
        ) from None
    finally:
        if collecting:
            gc.enable()


def save_json(path: PathLike, text: str) -> None:
    """Write the JSON of a record for its `save`, atomically. It is JSON under any name, so that `load` can read it."""
    check_not_newer(path)
    write_text(path, text)
    if (name := os.fspath(path)).lower().endswith(".csv"):
        remedy = "For a table, write the text of to_csv() to the file. Otherwise, end its name in .json."
        warnings.warn(f"save has written JSON to {name!r}, not CSV. {remedy}", stacklevel=3)


def check_not_newer(path: PathLike) -> None:
    """Refuse to replace a file of a later release, of whichever kind."""
    if os.path.isfile(path) and not is_stream(path):
        try:
            check_version(read_json(path, needs="_version"), os.fspath(path))
        except NewerFormatError as error:
            raise InputError(f"output {error} Or choose another name.") from None
        except InputError:
            pass


def check_version(values: Any, name: str) -> None:
    """Refuse the JSON values of the file `name`, if a later release wrote them or any result among them."""
    if not isinstance(values, dict):
        return
    listed = values.get("results")
    records = [values, values.get("mps"), values.get("ed"), *(listed if isinstance(listed, list) else [])]
    for record in records:
        for key, newest in _NEWEST_VERSIONS.items():
            version = record.get(key) if isinstance(record, dict) else None
            if isinstance(version, int) and version > newest:
                raise NewerFormatError(
                    f"{name!r} has format version {version}, newer than the {newest} that this release reads. "
                    "Upgrade mps_eh."
                )


def is_collection(values: Any) -> bool:
    """Say whether JSON values are those of a whole sweep, or of a comparison."""
    return isinstance(values, dict) and ({"results", "failures"} <= set(values) or {"mps", "ed"} <= set(values))


def checked_fields(values: Any, name: str) -> dict[str, Any]:
    """Return the fields of the result in the JSON values of the file `name`."""
    check_version(values, name)
    if not isinstance(values, dict) or "format_version" not in values:
        if isinstance(values, dict) and DISPERSION_KEY in values:
            raise ForeignFileError(f"{name!r} holds a dispersion, not couplings. Read it with load, or mps-eh show.")
        if is_collection(values):
            raise InputError(f"{name!r} holds several results. Read it with load_sweep, or with mps-eh show.")
        raise ForeignFileError(f"{name!r} is not an mps_eh result: it has no format_version. Give a saved result.")
    if "failure" in values:
        raise InputError(f"{name!r} records a failed point of a sweep: {values['failure']}")
    if values["format_version"] == 1:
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
        sound = sound and not (isinstance(value, float) and math.isinf(value))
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


def _as_list(value: Any) -> Any:
    return value.tolist()


def _integer(text: str) -> int | float:
    return int(text) if len(text) <= _MAX_DIGITS else float(text)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")
