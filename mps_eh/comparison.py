"""The two solvers beside each other, quantity by quantity."""

import html
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.files import PathLike, write_text
from mps_eh.output import tables
from mps_eh.output.json_file import COMPARISONS_KEY, COMPARISONS_VERSION, check_not_newer
from mps_eh.output.parameters import differing_names, parameters_of
from mps_eh.output.views import describe_point
from mps_eh.result import Result

if TYPE_CHECKING:
    import pandas

_LEVELS = 8
_MODEL_KEYS = ("model", "model_class", "boundary", "theta", "delta")


class _Table(ABC):
    """What one comparison and several have in common."""

    @property
    @abstractmethod
    def rows(self) -> list[tables.Row]: ...

    @abstractmethod
    def to_json(self) -> str: ...

    def to_csv(self) -> str:
        """Return the rows as CSV."""
        return tables.csv_text(self.rows)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the rows as a data frame."""
        return tables.data_frame(self.rows)

    def save(self, path: PathLike) -> None:
        """Write the JSON, or the CSV if the name ends in .csv, atomically. `mps-eh show` reads either."""
        check_not_newer(path)
        write_text(path, self.to_csv() if os.fspath(path).lower().endswith(".csv") else self.to_json())


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(_Table):
    """Two results for one model.

    Attributes:
        mps: the result by DMRG.
        ed: the result by exact diagonalisation.
        xi_overlap: `|<xi_MPS|xi_ED>|`, if the method finds xi.
    """

    mps: Result
    ed: Result
    xi_overlap: float | None

    @property
    def rows(self) -> list[tables.Row]:
        """Each quantity by MPS and by ED, their difference, and the MPS error bar where there is one."""
        mps, ed, labels = self.mps, self.ed, self.ed.labels
        entries: list[tuple] = [("energy", mps.energy, ed.energy, None), ("xi overlap", self.xi_overlap, 1.0, None)]
        entries += [("energy gap", mps.energy_gap, ed.energy_gap, mps.diagnostics.get("energy_gap_error"))]
        entries += zip(labels, mps.weights, ed.weights, mps.weight_errors)
        entries += [("scale", mps.scale, ed.scale, mps.scale_error)]
        for name, values, errors in (
            ("coupling", "couplings", "coupling_errors"),
            ("projected", "projected_couplings", "projected_coupling_errors"),
        ):
            columns = _together(getattr(mps, values), getattr(ed, values), getattr(mps, errors))
            entries += [(f"{name} {label}", *found) for label, found in zip(labels, columns)]
        entries += self._rows_of_g()
        levels = _together(mps.entanglement_levels, ed.entanglement_levels, mps.entanglement_level_errors)
        entries += [(f"level {k}", *values) for k, values in enumerate(levels[: mps.input["levels"] or _LEVELS])]
        entries += [("captured share", mps.captured_share, ed.captured_share, None)]
        entropy_error = mps.diagnostics.get("entropy_per_site_error")
        entries += [("entropy per site", mps.entropy_per_site, ed.entropy_per_site, entropy_error)]
        entries += [
            (f"fidelity {key}", value, ed.fidelity[key], mps.fidelity.get(f"{key}_error"))
            for key, value in mps.fidelity.items()
            if not key.endswith("_error")
        ]
        return [
            {
                "quantity": name,
                "mps": float(a),
                "ed": float(b),
                "difference": float(a - b),
                "error_bar": bar and float(bar),
            }
            for name, a, b, bar in entries
            if a is not None and b is not None
        ]

    def to_json(self) -> str:
        """Return one JSON object: `rows`, `xi_overlap`, and the whole results as `mps` and `ed`."""
        values = {"rows": self.rows, "xi_overlap": self.xi_overlap, "mps": self.mps.to_dict(), "ed": self.ed.to_dict()}
        return json.dumps(values, allow_nan=False) + "\n"

    @property
    def sound(self) -> bool:
        """Whether both results are converged and determined."""
        return self.mps.sound and self.ed.sound

    def __repr__(self) -> str:
        notes = [
            f"\n{name} warning ({warning['code']}): {warning['message']}"
            for name, result in (("MPS", self.mps), ("ED", self.ed))
            for warning in result.warnings
        ]
        return "\n".join([describe_point(self.ed.input), "", tables.text_table(self._rounded()), *notes])

    def _repr_html_(self) -> str:
        return tables.html_table(self._rounded())

    def _rows_of_g(self) -> list[tuple]:
        """Return the rows for the eigenvalues of G, and for its element that differs most."""
        mps, ed, labels = self.mps, self.ed, self.ed.labels
        if mps.correlation_matrix is None or ed.correlation_matrix is None:
            return []
        modes = _together(mps.correlation_spectrum, ed.correlation_spectrum)
        gaps = np.abs(mps.correlation_matrix - ed.correlation_matrix)
        worst = np.unravel_index(gaps.argmax(), gaps.shape)
        name = f"G[{labels[worst[0]]}, {labels[worst[1]]}] (worst)"
        element = name, mps.correlation_matrix[worst], ed.correlation_matrix[worst], None
        return [*((f"g{k}", *pair, None) for k, pair in enumerate(modes)), element]

    def _rounded(self) -> list[tables.Row]:
        return tables.rounded(self.rows, {"mps": ".10g", "ed": ".10g", "difference": ".1e", "error_bar": ".1e"})


class Comparisons(_Table, Sequence[Comparison]):
    """The comparisons of several models, such as one model at several sizes, in the order that they were given."""

    def __init__(self, comparisons: Iterable[Comparison]) -> None:
        self._comparisons = list(comparisons)

    @overload
    def __getitem__(self, index: int) -> Comparison: ...
    @overload
    def __getitem__(self, index: slice) -> list[Comparison]: ...
    def __getitem__(self, index: int | slice) -> Comparison | list[Comparison]:
        return self._comparisons[index]

    def __len__(self) -> int:
        return len(self._comparisons)

    @property
    def sound(self) -> bool:
        """Whether every result is converged and determined."""
        return all(comparison.sound for comparison in self)

    @property
    def rows(self) -> list[tables.Row]:
        """The rows of each comparison, with its `length` and whatever else tells its model from the others."""
        inputs = [comparison.ed.input for comparison in self]
        names = differing_names(inputs)
        keys = ["length", *(key for key in _MODEL_KEYS if len({str(given.get(key)) for given in inputs}) > 1)]
        rows = []
        for comparison, given in zip(self, inputs):
            parameters = parameters_of(given)
            model = {f"input_{key}" if key in names else key: given.get(key) for key in keys}
            model |= {name: parameters.get(name) for name in names}
            for row in comparison.rows:
                ours = {f"result_{key}" if key in model else key: value for key, value in row.items()}
                rows.append({"quantity": None} | model | ours)
        return rows

    def to_json(self) -> str:
        """Return one JSON object: `rows`, `xi_overlaps`, and in `results` those by MPS and by ED in turn."""
        values = {
            COMPARISONS_KEY: COMPARISONS_VERSION,
            "rows": self.rows,
            "xi_overlaps": [comparison.xi_overlap for comparison in self],
            "results": [result.to_dict() for comparison in self for result in (comparison.mps, comparison.ed)],
            "failures": [],  # so that whatever reads a sweep reads this too
        }
        return json.dumps(values, allow_nan=False) + "\n"

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self))

    def _repr_html_(self) -> str:
        return "".join(f"<p><b>{html.escape(describe_point(c.ed.input))}</b></p>{c._repr_html_()}" for c in self)


def stored_comparison(values: dict[str, Any], results: Sequence[Result]) -> Comparison | Comparisons | None:
    """Return what a file of several results held, if that was a comparison, from its JSON values and its results."""
    overlaps = values.get("xi_overlaps") if COMPARISONS_KEY in values else [values.get("xi_overlap")]
    if (
        not {"mps", COMPARISONS_KEY} & set(values)
        or not isinstance(overlaps, list)
        or len(results) != 2 * len(overlaps)
    ):
        return None
    found = [
        Comparison(mps, ed, overlap if isinstance(overlap, int | float) else None)
        for mps, ed, overlap in zip(results[::2], results[1::2], overlaps)
    ]
    return Comparisons(found) if COMPARISONS_KEY in values else found[0]


def _together(*columns: Array | None) -> list[tuple]:
    """Return the rows of some columns; none if a column is missing."""
    return list(zip(*(() if column is None else column for column in columns)))
