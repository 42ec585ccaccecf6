"""The result of a reconstruction, and its JSON file."""

import json
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mps_eh.basis import Basis, Term, default_basis
from mps_eh.common.files import PathLike
from mps_eh.errors import InputError
from mps_eh.models import from_description
from mps_eh.output import tables, views
from mps_eh.output.dispersion_file import dispersion_fields
from mps_eh.output.json_file import DISPERSION_KEY, RESULT_KEY, checked_fields, json_text, read_json, save_json
from mps_eh.output.record import ResultRecord
from mps_eh.spectrum import Dispersion

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultRecord):
    """H_E = const + scale * sum_a weights[a] L_a. The attributes are the JSON keys; what was not computed is None.

    Attributes:
        input: everything needed to repeat the run.
        method: "eigenstate", "projection" or "commutator".
        energy: of the physical ground state; None when L is infinite.
        energy_gap: to the next state that was found, for a model of your own.
        sector: the conserved charges of psi, by TeNPy's names.
        labels: one for each operator of the basis.
        weights: of norm 1, in the order of `labels`.
        weight_errors: numerical, from truncation and conditioning. They do not cover the bias of a fit.
        correlation_spectrum: the eigenvalues of G, ascending.
        correlation_matrix: the covariance matrix G of the basis in xi.
        correlation_matrix_imag: Im <L_a L_b>, which completes the complex G.
        gram_matrix: the Hilbert-Schmidt products of the operators' traceless parts.
        ansatz_ratio: sqrt(g0/g1), which is zero if xi is an eigenstate of H_P.
        scale: the factor from weights to couplings, with its `scale_error` and `scale_method`.
        couplings: scale * weights.
        coupling_errors: numerical, as those of the weights are.
        projected_couplings: beside an eigenstate fit, H_E's own coefficients in the same basis.
        projected_coupling_errors: their numerical errors.
        captured_share: how much of H_E's squared Hilbert-Schmidt norm the basis holds.
        entropy_per_site: the von Neumann entropy of rho_A, for each site of A.
        entanglement_levels: the lowest -ln p_n, ascending.
        entanglement_sz: the Sz (or conserved number) of each level.
        entanglement_level_errors: their numerical errors.
        fidelity: `diagonal`, `optimal`, `thermal`, `thermal_scale`, `lower_bound`, `per_site` and its error.
        converged: whether the tolerance was met.
        determined: whether the data single out one operator.
        warnings: a `code` and a `message` each.
        diagnostics: bond dimensions, the error from each source, seconds and more.
    """

    @property
    def sound(self) -> bool:
        """Whether the result is both converged and determined."""
        return self.converged and self.determined

    def ratio(self, numerator: str, denominator: str) -> tuple[float, float]:
        """Divide one weight by another.

        Args:
            numerator: the label of one.
            denominator: the label of the other.

        Returns:
            The ratio and its error.
        """
        for label in (numerator, denominator):
            if label not in self.labels:
                raise InputError(f"label {label!r} is not in this result. Use one of: {', '.join(self.labels)}.")
        top, bottom = self.labels.index(numerator), self.labels.index(denominator)
        value = self.weights[top] / self.weights[bottom]
        error = np.hypot(self.weight_errors[top], value * self.weight_errors[bottom]) / abs(self.weights[bottom])
        return float(value), float(error)

    def terms(self) -> list[Term]:
        """Return sum_a couplings[a] L_a as a list of (coefficient, ((operator name, position in A), ...)).

        At infinite length they are the terms of one position, or of one period of the basis.

        Example:
            >>> value, factors = eh.reconstruct(eh.Ladder(6, ratio=4), solver="ed").terms()[0]
            >>> round(value, 3), factors
            (0.264, (('Sp', 0), ('Sm', 1)))
        """
        if self.couplings is None:
            raise InputError(f"This result has no couplings, as its scale is {self.scale_method}. Use its weights.")
        try:
            given = self.input.get("basis")
            basis = default_basis(from_description(self.input)) if given is None else Basis(given)
        except KeyError:
            basis = None
        if basis is None or list(basis) != self.labels:
            raise InputError("This result's `input` does not hold its basis. Restore it, or compute it again.")
        return [(value if value.imag else value.real, factors) for value, factors in basis.combine(self.couplings)]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values."""
        return dict(json.loads(self.to_json()))

    def to_json(self) -> str:
        """Return the result as one JSON object, with a key on each line."""
        return json_text(self)

    def to_csv(self, line_end: str = "\r\n") -> str:
        """Return the result as one row of CSV under its header, with the columns that a sweep has."""
        return tables.csv_text([views.point_row(self)], line_end)

    def save(self, path: PathLike) -> None:
        """Write the JSON file, atomically. A saved state, or a result of a later release, is not replaced."""
        save_json(path, self.to_json())

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a data frame with one row for each operator."""
        return tables.data_frame(views.operator_rows(self)).set_index("operator")

    def __repr__(self) -> str:
        return views.result_text(self)

    def _repr_html_(self) -> str:
        return views.result_html(self)


def load(path: PathLike) -> Any:
    """Read a result file. It is plain data: loading one never runs code.

    Args:
        path: a file that `save` or `--output` wrote, in this release or any earlier one.

    Returns:
        The `Result` or the `Dispersion` as it was saved.

    Example:
        >>> eh.reconstruct(eh.Ladder(6, ratio=4), solver="ed").save("ladder.json")
        >>> eh.load("ladder.json").labels
        ['J1', 'J2']
    """
    values, name = read_json(path, needs=RESULT_KEY), os.fspath(path)
    if isinstance(values, dict) and DISPERSION_KEY in values:
        return Dispersion(**dispersion_fields(values, name))
    return Result(**checked_fields(values, name))
