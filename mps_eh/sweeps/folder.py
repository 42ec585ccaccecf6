"""A sweep's folder: one JSON file for each point, named by its settings."""

import hashlib
import json
import math
import tempfile
from pathlib import Path
from typing import Any

from mps_eh.basis import AUTO
from mps_eh.common.files import PathLike, atomic_writer
from mps_eh.errors import InputError
from mps_eh.options import LATER_OPTIONS
from mps_eh.output.json_file import NewerFormatError, checked_fields, read_json
from mps_eh.result import FORMAT_VERSION, Result
from mps_eh.sweeps.points import Failure, Sweep
from mps_eh.sweeps.workers import Answer, Request


def load_sweep(folder: PathLike) -> Sweep:
    """Every point in a folder, by model, length, theta and delta. A file that cannot be read is a failure.

    Args:
        folder: the output of a sweep, or any folder of result files.

    Returns:
        The results, with the points that failed in its `failures`.

    Example:
        >>> _ = eh.sweep(eh.Chain, "chains", length=[4, 5], solver="ed", workers=1)
        >>> [result.input["length"] for result in eh.load_sweep("chains")]
        [4, 5]
    """
    files = sorted(Path(folder).glob("*.json")) if Path(folder).is_dir() else []
    if not files:
        raise InputError(f"{str(folder)!r} is not a folder with result files. Give the output folder of a sweep.")
    points: list[Result | Failure] = []
    for file in files:
        try:
            points.append(_point(read_json(file), str(file)))
        except InputError as error:
            points.append(Failure({}, str(error)))

    def place(point: Result | Failure) -> tuple:
        numbers = (point.input.get(key) for key in ("length", "theta", "delta"))
        return str(point.input.get("model")), *(x if isinstance(x, int | float) else math.inf for x in numbers)

    return Sweep(sorted(points, key=place))


def _settings(request: Request) -> Request:
    """What was asked, from a request or from a result's `input`, in the same words in every release."""
    settings = {
        key: value
        for key, value in request.items()
        if key not in LATER_OPTIONS or value not in (None, LATER_OPTIONS[key])
    }
    return settings | {"basis": AUTO, "edge": None} if settings.pop("auto_basis", False) else settings


def _file_name(request: Request) -> str:
    """The parameters, for people, and a digest of every setting, which tells points apart."""
    digest = hashlib.sha256(json.dumps(_settings(request), sort_keys=True).encode()).hexdigest()[:10]
    names = {"length": "L", "theta": "theta", "delta": "delta"}
    numbers = [f"{name}{request[key]:.6g}" for key, name in names.items() if request.get(key) is not None]
    return "_".join([request["model"], *numbers, digest]) + ".json"


def _point(values: Any, name: str) -> Result | Failure:
    if isinstance(values, dict) and isinstance(values.get("failure"), str) and isinstance(values.get("input"), dict):
        return Failure(values["input"], values["failure"])
    return Result(**checked_fields(values, name))


def stored_point(folder: Path, request: Request) -> Result | Failure | None:
    """The point's result, if an intact one with the same settings is there. A newer file is left alone."""
    file = folder / _file_name(request)
    try:
        point = _point(read_json(file), str(file))
    except NewerFormatError as error:
        return Failure(request, str(error))
    except InputError:
        return None
    stored, wanted = _settings(point.input), _settings(request)
    same = stored == wanted and json.dumps(stored["basis"]) == json.dumps(wanted["basis"])  # in the same order too
    return point if isinstance(point, Result) and same else None


def store_point(folder: Path | None, request: Request, answer: Answer) -> Result | Failure:
    """The point of a worker's answer, which is written to the folder if there is one."""
    record = {"format_version": FORMAT_VERSION, "input": request} | answer
    point = _point(record, "A worker's answer")
    if folder is not None:
        text = point.to_json() if isinstance(point, Result) else json.dumps(record) + "\n"
        try:
            with atomic_writer(folder / _file_name(request)) as file:
                file.write(text.encode())
        except OSError as error:
            raise InputError(
                f"output {str(folder)!r} cannot be written ({error.strerror}). The points in it are safe"
                f"{_rescue(_file_name(request), text)}. Make room, and run the sweep again."
            ) from None
    return point


def _rescue(name: str, text: str) -> str:
    """Keep a finished point in the temporary folder, and say where."""
    try:
        file = Path(tempfile.mkdtemp(prefix="mps_eh_")) / name
        file.write_text(text)
    except OSError:
        return ""
    return f", and the last one is in {str(file)!r}, to be moved there"
