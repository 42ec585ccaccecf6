"""The entanglement spectrum by momentum, as a result."""

import html
import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mps_eh.common.files import PathLike
from mps_eh.output import tables
from mps_eh.output.dispersion_file import DispersionRecord, dispersion_text
from mps_eh.output.json_file import save_json
from mps_eh.output.views import describe_point

if TYPE_CHECKING:
    import pandas

_FORMATS = {"momentum": ".5f", "gap": ".6f", "gap_error": ".1e", "structure_factor": ".5f", "residue": ".4f"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dispersion(DispersionRecord):
    """The levels of H_E that O(k) = sum_x exp(ikx) O_x / sqrt(L) reaches from xi. Arrays have one entry for each k.

    Attributes:
        input: everything needed to repeat the run.
        operator: the name of O.
        momenta: k, in radians for each position along A.
        gaps: the lowest level that O(k) xi reaches, above xi's own; NaN where O(k) annihilates xi.
        gap_errors: numerical, from the truncation of psi and xi.
        structure_factor: the squared norm of O(k) xi, with its mean taken off.
        residues: the lowest level's share of it. At infinite length it falls with the accuracy, at a continuum's edge.
        poles: all levels that were found, ascending. Above the lowest, one may stand for many close ones.
        pole_weights: their shares.
        converged: whether every error is within the tolerance, times the largest gap.
        determined: whether psi and xi are unique.
        warnings: a `code` and a `message` each.
    """

    @property
    def sound(self) -> bool:
        """Whether the dispersion is both converged and determined."""
        return self.converged and self.determined

    @property
    def rows(self) -> list[tables.Row]:
        """One row for each momentum."""
        columns = zip(self.momenta, self.gaps, self.gap_errors, self.structure_factor, self.residues)
        return [{name: None if math.isnan(x) else float(x) for name, x in zip(_FORMATS, row)} for row in columns]

    def to_dict(self) -> dict[str, Any]:
        """Return the dispersion as JSON values."""
        return dict(json.loads(self.to_json()))

    def to_json(self) -> str:
        """Return the dispersion as one JSON object, with a key on each line."""
        return dispersion_text(self)

    def to_csv(self, line_end: str = "\r\n") -> str:
        """Return the rows as CSV, each with the verdicts."""
        verdicts = {"converged": self.converged, "determined": self.determined}
        return tables.csv_text([row | verdicts for row in self.rows], line_end)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a data frame with one row for each momentum."""
        return tables.data_frame(self.rows).set_index("momentum")

    def save(self, path: PathLike) -> None:
        """Write the JSON file, atomically. A saved state, or a result of a later release, is not replaced."""
        save_json(path, self.to_json())

    def __repr__(self) -> str:
        lines = [self._title, "", *tables.text_table(tables.rounded(self.rows, _FORMATS)).split("\n"), "", *self._facts]
        return "\n".join(map(tables.printable, lines))

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(fact)}</li>" for fact in self._facts)
        table = tables.html_table(tables.rounded(self.rows, _FORMATS))
        return f"<p><b>{html.escape(self._title)}</b></p>{table}<ul>{items}</ul>"

    @property
    def _title(self) -> str:
        levels = f"levels of {self.input.get('of', 'H_E')} from {self.operator}"
        return f"{describe_point(self.input)} ({str(self.input.get('solver')).upper()}, {levels})"

    @property
    def _facts(self) -> list[str]:
        bonds = [f"{name} {bond}" for name in ("psi", "xi") if (bond := self.diagnostics.get(f"{name}_bond"))]
        facts = [f"bond dimensions: {', '.join(bonds)}"] if bonds else []
        facts += [f"{name}: {tables.cell_text(getattr(self, name))}" for name in ("converged", "determined")]
        return facts + [f"warning ({warning['code']}): {warning['message']}" for warning in self.warnings]
