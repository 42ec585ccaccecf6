"""The two solvers beside each other, quantity by quantity."""

import json
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.output import tables
from mps_eh.output.views import describe_point
from mps_eh.result import Result

_LEVELS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two results for one model, and `|<xi_MPS|xi_ED>|` if the method finds xi."""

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

    def to_csv(self) -> str:
        """Return the rows as CSV."""
        return tables.csv_text(self.rows)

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


def _together(*columns: Array | None) -> list[tuple]:
    """Return the rows of some columns; none if a column is missing."""
    return list(zip(*(() if column is None else column for column in columns)))
