"""The points of a sweep, and their tables."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from mps_eh.output import tables, views
from mps_eh.output.parameters import differing_names, other_settings, parameters_of, plain_cell
from mps_eh.result import Result

if TYPE_CHECKING:
    import pandas

IGNORED_KEY = "ignored_key"  # the warning that a key of a file, or a varied parameter, has no effect
_SPELLED_OUT = (IGNORED_KEY, "unused_parameter")  # warnings of which a table gives the whole message
_ALWAYS_SHOWN = ("model", "boundary", "length", "theta", "delta", "solver")
_TOLD_FIRST = ("file", "subsystem", "reach", "states", "tolerance")  # these say more to a reader than a digest
_WEIGHTS_SHOWN = 8


class Failure(NamedTuple):
    """A point with no result: what was asked, as `input`, and why it failed, as `message`."""

    input: dict[str, Any]
    message: str


class Sweep(Sequence[Result]):
    """The results of a sweep, in the order of its points.

    Attributes:
        failures: the points that have no result.
        skipped: the names of the folder's JSON files that are not results.
    """

    def __init__(self, points: Iterable[Result | Failure], skipped: Iterable[str] = ()) -> None:
        self.skipped = list(skipped)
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

    def to_csv(self, line_end: str = "\r\n") -> str:
        """Return CSV with a row for each point, even if it failed. Give a plain newline if the stream converts it."""
        return tables.csv_text(self._rows(), line_end)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the same rows as a data frame."""
        return tables.data_frame(self._rows())

    def to_json(self) -> str:
        """Return one JSON object, with the lists `results` and `failures`."""
        failures = [failure._asdict() for failure in self.failures]
        return json.dumps({"results": [result.to_dict() for result in self], "failures": failures}) + "\n"

    def __repr__(self) -> str:
        notes = [
            f"failed: {views.describe_point(point)}: {message}" if point else f"failed: {message}"
            for point, message in self.failures
        ]
        notices = (notice for result in self for notice in result.warnings if notice["code"] in _SPELLED_OUT)
        notes += dict.fromkeys(f"warning: {notice['message']}" for notice in notices)
        notes += [f"skipped: {name} is not a result" for name in self.skipped]
        return "\n".join([tables.text_table(self._summary()), *map(tables.printable, notes)])

    def _repr_html_(self) -> str:
        return tables.html_table(self._summary())

    def _rows(self) -> list[tables.Row]:
        rows = []
        for point, parameters, settings in zip(self._points, *self._differences()):
            if isinstance(point, Result):
                row = views.point_row(point, parameters)
            else:
                row = {key: point.input.get(key) for key in views.POINT_KEYS} | {"failure": point.message}
            for key, value in settings.items():
                if key not in (*views.POINT_KEYS, "method"):
                    row[f"input_{key}" if key in row else key] = value
            rows.append(_with_parameters(row, parameters, [*views.POINT_KEYS, *settings]))
        return rows

    def _summary(self) -> list[tables.Row]:
        rows = []
        shown = list(_ALWAYS_SHOWN)
        if not any(point.input.get("model") in ("ladder", "chain") for point in self._points):
            shown = [key for key in shown if key not in ("theta", "delta")]
        for point, parameters, settings in zip(self._points, *self._differences()):
            if not point.input:
                continue
            row = {key: point.input.get(key) for key in shown} | settings
            if isinstance(point, Result):
                row |= {"method": point.method, "sound": point.sound, "scale": point.scale}
                row |= {"error": f"{point.weight_errors.max():.1e}"}
                labels = [views.operator_column(label, parameters) for label in point.labels[:_WEIGHTS_SHOWN]]
                row |= {f" {a}": f"{w:.5f}" for a, w in zip(labels, point.weights)}
                row |= {"notes": " ".join(warning["code"] for warning in point.warnings)}
            else:
                row |= {"sound": False}
            rows.append(_with_parameters(row, parameters, [*shown, *settings]))
        return rows

    def _differences(self) -> tuple[list[tables.Row], list[tables.Row]]:
        """Return for each point its parameters, and the other settings that tell it from the rest.

        The latter leave out those that are always shown.
        """
        inputs = [point.input for point in self._points]
        names = differing_names(inputs)
        parameters = [{name: found.get(name) for name in names} for found in map(parameters_of, inputs)]
        settings = [{key: plain_cell(key, value) for key, value in other_settings(given).items()} for given in inputs]
        for point, given, own in zip(self._points, settings, parameters):
            given["method"] = point.method if isinstance(point, Result) else given.get("method") or "eigenstate"
            given["params"] = tuple(own.values())
        keys = dict.fromkeys([*_TOLD_FIRST, *(key for given in settings for key in given)])
        keys = dict.fromkeys(sorted(keys, key=lambda key: key == "fingerprint"))  # which says the least
        known = [*_ALWAYS_SHOWN, "method", "params"]
        files = ["file"] if len({given.get("file") for given in settings}) > 1 else []
        used = tables.telling_apart(settings, keys, known + files)
        return parameters, [{key: given.get(key) for key in used[len(known) :]} for given in settings]


def _with_parameters(row: tables.Row, parameters: tables.Row, settings: Collection[str]) -> tables.Row:
    """Return a row with the parameters after its first column. A column of ours that has one's name gives way."""
    ours = {}
    for name, value in row.items():
        if name in parameters:
            if value is None and name in settings:
                continue
            prefix = "input_" if name in settings else "result_"
            while name in parameters or name in row:
                name = prefix + name
        ours[name] = value
    return {"model": None} | parameters | ours
