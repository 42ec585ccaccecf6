"""Many parameter points, with one file each, so that a stopped sweep goes on where it was."""

import hashlib
import json
import math
import tempfile
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast, overload

from . import tables
from .basis import Basis, BasisLike
from .errors import InputError, check_choice, check_integer, check_real
from .files import PathLike, atomic_writer, make_folder
from .models import Chain, Ladder, from_description
from .options import Options
from .pipeline import check_request
from .result import FORMAT_VERSION, NewerFormatError, Result, from_json_values, read_json
from .workers import Answer, Request, available_cores, run_locally, run_on_dask

if TYPE_CHECKING:
    import pandas

MAX_POINTS = 100_000


class Failure(NamedTuple):
    """A point with no result: what was asked, and why it failed."""

    input: dict[str, Any]
    message: str


class Sweep(Sequence[Result]):
    """The results of a sweep, in the order of its points.

    Attributes:
        failures: the points that have no result.
    """

    def __init__(self, points: Iterable[Result | Failure]) -> None:
        self._points = list(points)
        self._results = [point for point in self._points if isinstance(point, Result)]
        self.failures = [point for point in self._points if isinstance(point, Failure)]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    @property
    def sound(self) -> bool:
        """Whether every point has a converged and determined result."""
        return not self.failures and all(result.sound for result in self)

    def to_csv(self) -> str:
        """One row a point, failed ones too."""
        return tables.csv_text(self._rows())

    def to_pandas(self) -> "pandas.DataFrame":
        """The same rows as a data frame."""
        return tables.data_frame(self._rows())

    def to_json(self) -> str:
        """One JSON object, with the lists `results` and `failures`."""
        failures = [failure._asdict() for failure in self.failures]
        return json.dumps({"results": [result.to_dict() for result in self], "failures": failures}) + "\n"

    def __repr__(self) -> str:
        notes = [f"failed: {tables.describe_point(point)}: {message}" for point, message in self.failures]
        return "\n".join([tables.text_table(self._summary()), *map(tables.printable, notes)])

    def _repr_html_(self) -> str:
        return tables.html_table(self._summary())

    def _rows(self) -> list[tables.Row]:
        return [
            tables.point_row(point)
            if isinstance(point, Result)
            else {key: point.input.get(key) for key in tables.POINT_KEYS} | {"failure": point.message}
            for point in self._points
        ]

    def _summary(self) -> list[tables.Row]:
        rows = []
        for point in self._points:
            row = {key: point.input.get(key) for key in ("length", "theta", "delta")}
            if isinstance(point, Result):
                codes = [warning["code"] for warning in point.warnings]
                row |= {"sound": point.sound, "scale": point.scale, "error": f"{point.weight_errors.max():.1e}"}
                row |= {f" {a}": f"{w:.5f}" for a, w in zip(point.labels[:8], point.weights)} | {
                    "notes": " ".join(codes)
                }
            rows.append(row if isinstance(point, Result) else row | {"sound": False})
        return rows


def sweep(
    models: Any,
    output: PathLike | None = None,
    *,
    length: Any = None,
    theta: Any = None,
    ratio: Any = None,
    delta: Any = None,
    boundary: str | None = None,
    reach: int | None = None,
    basis: BasisLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Sweep:
    """Solve every combination of `length`, `theta` (or `ratio`) and `delta`, each a number or a list.

    Args:
        models: `Ladder` or `Chain`, or their names in lower case; or one model, or a list of them, whose
            parameters stand where no others are given.
        output: a folder for one JSON file a point. A point that is there with the same settings is not redone.
        workers: local processes, each on one BLAS thread; by default one a core.
        scheduler: the address of a Dask scheduler, in place of local processes.
        client: a Dask client, likewise.
        progress: draw a progress bar on standard error.
        **options: those of `reconstruct` that a result's `input` records.
    """
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("workers, scheduler and client exclude each other. Give one of them.")
    workers = available_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    axes = {"length": length, "theta": theta, "ratio": ratio, "delta": delta, "boundary": boundary, "reach": reach}
    requests, points = _requests(models, axes, options, basis)
    folder = None if output is None else make_folder(output)
    for index, request in enumerate(requests):
        if index in points:
            _store(folder, request, {"failure": cast(Failure, points[index]).message})
        elif folder and (stored := _stored(folder, request)):
            points[index] = stored
    missing = [index for index in range(len(requests)) if index not in points]
    todo = [requests[index] for index in missing]
    on_dask = todo and (scheduler is not None or client is not None)
    answers = run_on_dask(todo, client, scheduler) if on_dask else run_locally(todo, workers)
    from tqdm import tqdm

    with (
        closing(cast(Generator, answers)),
        tqdm(total=len(requests), initial=len(points), unit=" points", disable=not progress) as bar,
    ):
        for k, answer in answers:
            points[missing[k]] = _store(folder, todo[k], answer)
            bar.update()
    return Sweep(points[index] for index in range(len(requests)))


def load_sweep(folder: PathLike) -> Sweep:
    """Every point in a folder, by model, length, theta and delta. A file that cannot be read is a failure."""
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


def _requests(
    models: Any, axes: dict[str, Any], keywords: dict[str, Any], basis: BasisLike | None
) -> tuple[list[Request], dict[int, Result | Failure]]:
    """The `input` of each point, and the points that are refused outright."""
    if axes["ratio"] is not None and axes["theta"] is not None:
        raise InputError("theta and ratio were both given. Give one of the two.")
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
    templates = _templates(models)
    if not 0 < (count := len(templates) * math.prod(map(len, lists.values()))) <= MAX_POINTS:
        raise InputError(f"The sweep has {count} points. Give from 1 to {MAX_POINTS}.")
    operators = {"basis": None, "edge": None} if basis is None else Basis(basis).record()
    found: dict[str, tuple[Request, str | None]] = {}
    for template, values in product(templates, product(*lists.values())):
        if extra := lists.keys() - template.keys():
            raise InputError(f"{extra.pop()} does not apply to a chain. Leave it out.")
        description, refusal = template | dict(zip(lists, values)), None
        options = Options.from_keywords(keywords, description["boundary"] == "infinite")
        try:
            model = from_description(description)
            description = model.describe()
            check_request(model, options)
        except InputError as error:
            refusal = str(error)
        found[json.dumps(description)] = (description | asdict(options) | operators, refusal)
    refusals = {k: Failure(request, refusal) for k, (request, refusal) in enumerate(found.values()) if refusal}
    if len(refusals) == len(found):
        raise InputError(refusals[0].message)
    return [request for request, _ in found.values()], dict(refusals)


def _templates(models: Any) -> list[dict[str, Any]]:
    if models is Ladder or models is Chain:
        models = models.__name__.lower()
    if isinstance(models, str):
        shared = {"model": check_choice("model", models, ("ladder", "chain")), "length": None, "delta": 1.0}
        return [shared | {"boundary": "periodic"} | ({"theta": None, "reach": None} if models == "ladder" else {})]
    listed = list(models) if isinstance(models, Iterable) else [models]
    for model in listed:
        if not isinstance(model, Ladder | Chain):
            raise InputError(f"A sweep cannot take a {type(model).__name__}. Give Ladder, Chain, or a list of models.")
    return [model.describe() for model in listed]


def _file_name(request: Request) -> str:
    """The parameters, for people, and a digest of every setting, which tells points apart."""
    digest = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()[:10]
    names = {"length": "L", "theta": "theta", "delta": "delta"}
    numbers = [f"{name}{request[key]:.6g}" for key, name in names.items() if request.get(key) is not None]
    return "_".join([request["model"], *numbers, digest]) + ".json"


def _point(values: Any, name: str) -> Result | Failure:
    if isinstance(values, dict) and isinstance(values.get("failure"), str) and isinstance(values.get("input"), dict):
        return Failure(values["input"], values["failure"])
    return from_json_values(values, name)


def _stored(folder: Path, request: Request) -> Result | Failure | None:
    """The point's result, if an intact one with the same settings is there. A newer file is left alone."""
    file = folder / _file_name(request)
    try:
        point = _point(read_json(file), str(file))
    except NewerFormatError as error:
        return Failure(request, str(error))
    except InputError:
        return None
    same = json.dumps(point.input.get("basis")) == json.dumps(request["basis"]) and point.input == request
    return point if isinstance(point, Result) and same else None


def _store(folder: Path | None, request: Request, answer: Answer) -> Result | Failure:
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
