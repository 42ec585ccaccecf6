"""Reading back whatever was written: a result, a folder of them, the JSON of a whole sweep, or a comparison."""

import math
import os
import re
from pathlib import Path
from typing import Any

from mps_eh.common.files import PathLike
from mps_eh.errors import InputError
from mps_eh.output.json_file import (
    RESULT_KEY,
    ForeignFileError,
    check_version,
    checked_fields,
    is_collection,
    read_json,
)
from mps_eh.output.parameters import differing_names, parameters_of, sort_key
from mps_eh.result import Result
from mps_eh.sweeps.points import Failure, Sweep

_POINT_FILE = re.compile(r"[a-z]+_.*_[0-9a-f]{10}\.json")
_PEEK = 4096  # bytes at the start of a file that cannot be parsed, in which one of ours has its format's version


def load_sweep(folder: PathLike) -> Sweep:
    """Read every point in a folder, sorted by model, your own parameters, length, theta and delta.

    A result file that cannot be read is a failure. A JSON file that is not ours is skipped, and listed by name.

    Args:
        folder: the output of a sweep, or any folder of result files; or one file of results, such as `show --json`
            and `compare --output` write.

    Returns:
        The results, with the points that failed in its `failures`.

    Example:
        >>> _ = eh.sweep(eh.Chain, "chains", length=[4, 5], solver="ed", workers=1)
        >>> [result.input["length"] for result in eh.load_sweep("chains")]
        [4, 5]
    """
    if os.path.exists(folder) and not os.path.isdir(folder):
        return Sweep(points_of(read_json(folder, needs="input"), os.fspath(folder)))
    own: list[Result | Failure] = []
    collected: list[Result | Failure] = []
    skipped = []
    for file in sorted(Path(folder).glob("*.json")):
        try:
            values = read_json(file, needs=RESULT_KEY)
            (collected if is_collection(values) else own).extend(points_of(values, str(file)))
        except InputError as error:
            if _POINT_FILE.fullmatch(file.name) or (not isinstance(error, ForeignFileError) and _looks_ours(file)):
                own.append(Failure({}, str(error)))
            else:
                skipped.append(file.name)
    if not own and not collected:
        others = f" ({', '.join(skipped[:3])} are not results)" if skipped else ""
        raise InputError(
            f"{str(folder)!r} is not a folder with result files{others}. Give the output folder of a sweep."
        )
    known = {repr(point.input) for point in own} if collected else set()  # a copy of the folder's own points adds none
    points = [*own, *(point for point in collected if repr(point.input) not in known)]
    names = differing_names([point.input for point in points])
    return Sweep(sorted(points, key=lambda point: _place(point, names)), skipped)


def points_of(values: Any, name: str) -> list[Result | Failure]:
    """Return the points in the JSON values of the file `name`."""
    if not is_collection(values):
        return [point_of(values, name)]
    check_version(values, name)
    try:
        if "results" not in values:
            return [point_of(values[solver], name) for solver in ("mps", "ed")]
        failures = [Failure(dict(entry["input"]), str(entry["message"])) for entry in values["failures"]]
        return [*(point_of(entry, name) for entry in values["results"]), *failures]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name!r} is damaged: its list of points is wrong. Write it again.") from None


def point_of(values: Any, name: str) -> Result | Failure:
    """Return the one point in the JSON values of the file `name`."""
    if isinstance(values, dict) and isinstance(values.get("failure"), str) and isinstance(values.get("input"), dict):
        return Failure(values["input"], values["failure"])
    return Result(**checked_fields(values, name))


def _looks_ours(file: Path) -> bool:
    try:
        with open(file, "rb") as opened:
            return RESULT_KEY.encode() in opened.read(_PEEK).replace(b"\0", b"")
    except OSError:
        return not file.is_dir()


def _place(point: Result | Failure, names: list[str]) -> tuple:
    numbers = (point.input.get(key) for key in ("length", "theta", "delta"))
    model, parameters = str(point.input.get("model")), parameters_of(point.input)
    values = [sort_key(parameters.get(name)) for name in names]
    return "own" if parameters else model, values, *(x if isinstance(x, int | float) else math.inf for x in numbers)
