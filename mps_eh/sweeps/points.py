"""The points of a sweep, and their tables."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from mps_eh.output import tables, views
from mps_eh.result import Result

if TYPE_CHECKING:
    import pandas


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
        notes = [f"failed: {views.describe_point(point)}: {message}" for point, message in self.failures]
        return "\n".join([tables.text_table(self._summary()), *map(tables.printable, notes)])

    def _repr_html_(self) -> str:
        return tables.html_table(self._summary())

    def _rows(self) -> list[tables.Row]:
        return [
            views.point_row(point)
            if isinstance(point, Result)
            else {key: point.input.get(key) for key in views.POINT_KEYS} | {"failure": point.message}
            for point in self._points
        ]

    def _summary(self) -> list[tables.Row]:
        rows = []
        for point in self._points:
            row = {key: point.input.get(key) for key in ("length", "theta", "delta")}
            if isinstance(point, Result):
                codes = [warning["code"] for warning in point.warnings]
                row |= {
                    "method": point.method,
                    "sound": point.sound,
                    "scale": point.scale,
                    "error": f"{point.weight_errors.max():.1e}",
                }
                row |= {f" {a}": f"{w:.5f}" for a, w in zip(point.labels[:8], point.weights)} | {
                    "notes": " ".join(codes)
                }
            rows.append(row if isinstance(point, Result) else row | {"sound": False})
        return rows
