"""What makes two points the same: the settings that determine their numbers, and nothing else."""

import hashlib
import json
import math
import re
from pathlib import Path
from typing import Any

from mps_eh.basis import AUTO
from mps_eh.options import CHI_MAX, LATER_OPTIONS, MAX_MEMORY
from mps_eh.output.parameters import parameters_of, varied_names
from mps_eh.output.tables import cell_text
from mps_eh.sweeps.workers import Request

_REAL_AXES = ("theta", "delta")
_SAME_NUMBER = 1e-12  # two ways to space a range differ by less
_BUCKET_DIGITS = 6
_LONGEST_NAME = 100  # characters of a user's text in a file's name


def settings_of(request: Request) -> Request:
    """Return what a request or a result's `input` asks for, in the same words in every release.

    `max_memory` is left at its default: it only decides whether a point converges. ED has no bond dimension.
    """
    later = {key for key, usual in LATER_OPTIONS.items() if request.get(key) in (None, usual)}
    settings = {key: value for key, value in request.items() if key not in later} | {"max_memory": MAX_MEMORY}
    if settings.pop("auto_basis", False):
        settings |= {"basis": AUTO, "edge": None}
    return settings | {"chi_max": CHI_MAX} if settings.get("solver") == "ed" else settings


def bucket(request: Request) -> str:
    """Return a key that is the same for the same point, and seldom for another."""
    if record := study_record(request):
        return str(record.get("point"))
    settings = settings_of(request)
    rounded = {key: round(settings[key], _BUCKET_DIGITS) + 0.0 for key in _REAL_AXES if _is_number(settings.get(key))}
    basis = json.dumps(settings.get("basis"))  # whose order counts
    return hashlib.sha256(json.dumps(settings | rounded | {"basis": basis}, sort_keys=True).encode()).hexdigest()


def same_point(first: Request, second: Request) -> bool:
    """Say whether two requests of one bucket are the same."""
    if record := study_record(first):
        return record.get("built") == study_record(second).get("built")
    pairs = ((first[key], second[key]) for key in _REAL_AXES if _is_number(first.get(key)))
    return all(math.isclose(a, b, rel_tol=_SAME_NUMBER, abs_tol=_SAME_NUMBER) for a, b in pairs)


def file_name(request: Request) -> str:
    """Return a name made of the parameters, for people, and a digest of the settings, which tells points apart."""
    if record := study_record(request):
        return _own_file_name(request, record)
    settings = settings_of(request)
    if isinstance(basis := settings["basis"], dict) and list(basis) != sorted(basis):
        settings["order"] = list(basis)
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]
    names = {"length": "L", "theta": "theta", "delta": "delta"}
    numbers = [f"{name}{request[key]:.6g}" for key, name in names.items() if request.get(key) is not None]
    return "_".join([request["model"], *numbers, digest]) + ".json"


def study_record(request: Request) -> dict[str, Any]:
    """Return how a user's own sweep knows a point, or nothing for any other.

    `point` is a digest of the code, the parameters and the settings. `built` is one of the model or state that they
    gave, and a failure has none.
    """
    record = request.get("sweep")
    return record if isinstance(record, dict) else {}


def _own_file_name(request: Request, record: dict[str, Any]) -> str:
    parameters = parameters_of(request)
    words = [record["source"], *(f"{name}={cell_text(parameters[name])}" for name in varied_names(request))]
    text = Path(request["file"]).stem if record["kind"] == "file" else "_".join(words)
    readable = re.sub(r"[^A-Za-z0-9_.=+-]+|\.\.+", "-", text)
    digest = hashlib.sha256(f"{record['point']} {record.get('built')}".encode()).hexdigest()[:10]
    return f"own_{readable[:_LONGEST_NAME]}_{digest}.json"


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)
