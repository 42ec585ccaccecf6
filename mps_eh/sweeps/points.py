"""The points of a sweep, and their tables."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from mps_eh.output import tables, views
from mps_eh.result import Result

if TYPE_CHECKING:
    import pandas

_ALWAYS_SHOWN = ("model", "boundary", "length", "theta", "delta", "solver")
_TOLD_FIRST = ("file", "subsystem", "reach", "states", "tolerance")  # these say more to a reader than a digest
_WEIGHTS_SHOWN = 8
_LONGEST_CELL = 30


class Failure(NamedTuple):
    """A point with no result: what was asked, and why it failed."""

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
        notes += [f"skipped: {name} is not a result" for name in self.skipped]
        return "\n".join([tables.text_table(self._summary()), *map(tables.printable, notes)])

    def _repr_html_(self) -> str:
        return tables.html_table(self._summary())

    def _rows(self) -> list[tables.Row]:
        rows = []
        for point, settings in zip(self._points, self._differing_settings()):
            if isinstance(point, Result):
                row = views.point_row(point)
            else:
                row = {key: point.input.get(key) for key in views.POINT_KEYS} | {"failure": point.message}
            for key, value in settings.items():
                if key not in (*views.POINT_KEYS, "method"):
                    row[f"input_{key}" if key in row else key] = value
            rows.append(row)
        return rows

    def _summary(self) -> list[tables.Row]:
        rows = []
        for point, settings in zip(self._points, self._differing_settings()):
            if not point.input:
                continue
            row = {key: point.input.get(key) for key in _ALWAYS_SHOWN} | settings
            if isinstance(point, Result):
                row |= {"method": point.method, "sound": point.sound, "scale": point.scale}
                row |= {"error": f"{point.weight_errors.max():.1e}"}
                row |= {f" {a}": f"{w:.5f}" for a, w in zip(point.labels[:_WEIGHTS_SHOWN], point.weights)}
                row |= {"notes": " ".join(warning["code"] for warning in point.warnings)}
            rows.append(row if isinstance(point, Result) else row | {"sound": False})
        return rows

    def _differing_settings(self) -> list[tables.Row]:
        """Return for each point the settings that tell it from the others, beside those that are always shown."""
        settings = [{key: _brief(key, value) for key, value in point.input.items()} for point in self._points]
        for point, given in zip(self._points, settings):
            given["method"] = point.method if isinstance(point, Result) else given.get("method") or "eigenstate"
        keys = dict.fromkeys([*_TOLD_FIRST, *(key for given in settings for key in given)])
        used = tables.telling_apart(settings, keys, [*_ALWAYS_SHOWN, "method"])
        return [{key: given.get(key) for key in used[len(_ALWAYS_SHOWN) + 1 :]} for given in settings]


def _brief(key: str, value: Any) -> Any:
    """Return a setting as one short cell. A long one is a digest."""
    if not isinstance(value, list | dict):
        return value
    text = json.dumps(value)
    return text if len(text) <= _LONGEST_CELL else f"{key} {hashlib.sha256(text.encode()).hexdigest()[:6]}"
