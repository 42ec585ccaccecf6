"""The result of a reconstruction, and its JSON file."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from . import tables
from .errors import InputError
from .files import PathLike, read_text, write_text
from .moments import Array

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
FIDELITY_KEYS = ("diagonal", "optimal", "thermal", "thermal_scale", "lower_bound")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """H_E = const + scale * sum_a weights[a] L_a. The attributes are the JSON keys; what was not computed is None.

    Attributes:
        input: everything needed to repeat the run.
        energy: of the physical ground state; None when L is infinite.
        weights: of norm 1, in the order of `labels`.
        weight_errors: numerical, from truncation and conditioning. They do not cover the ansatz.
        correlation_spectrum: the eigenvalues of G, ascending.
        correlation_matrix: G.
        correlation_matrix_imag: Im <L_a L_b>, which completes the complex G.
        gram_matrix: the Hilbert-Schmidt products of the operators' traceless parts.
        ansatz_ratio: sqrt(g0/g1), about how far operators outside the basis can move the weights.
        couplings: scale * weights.
        entanglement_levels: the lowest -ln p_n, ascending.
        entanglement_sz: the Sz (or conserved number) of each level.
        fidelity: `diagonal`, `optimal`, `thermal`, `thermal_scale` and `lower_bound`.
        converged: whether the tolerance was met.
        determined: whether G singles out one operator.
        warnings: a `code` and a `message` each.
    """

    format_version: int = FORMAT_VERSION
    input: dict[str, Any]
    energy: float | None
    energy_per_site: float | None
    labels: list[str]
    weights: Array
    weight_errors: Array
    correlation_spectrum: Array
    correlation_matrix: Array
    correlation_matrix_imag: Array
    gram_matrix: Array
    ansatz_ratio: float | None
    scale: float | None
    scale_error: float | None
    scale_method: str
    couplings: Array | None
    coupling_errors: Array | None
    entanglement_levels: Array | None
    entanglement_level_errors: Array | None
    entanglement_sz: Array | None
    fidelity: dict[str, float | None]
    converged: bool
    determined: bool
    warnings: list[dict[str, str]]
    diagnostics: dict[str, Any]
    versions: dict[str, str]

    @property
    def sound(self) -> bool:
        """Whether the result is both converged and determined."""
        return self.converged and self.determined

    def ratio(self, numerator: str, denominator: str) -> tuple[float, float]:
        """The ratio of two weights, by label, and its error."""
        for label in (numerator, denominator):
            if label not in self.labels:
                raise InputError(f"label {label!r} is not in this result. Use one of: {', '.join(self.labels)}.")
        top, bottom = self.labels.index(numerator), self.labels.index(denominator)
        value = self.weights[top] / self.weights[bottom]
        error = np.hypot(self.weight_errors[top], value * self.weight_errors[bottom]) / abs(self.weights[bottom])
        return float(value), float(error)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        return dict(json.loads(self.to_json()))

    def to_json(self) -> str:
        """The result as one JSON object, with a key on each line."""
        lines = (f'  "{name}": {json.dumps(getattr(self, name), default=_plain, allow_nan=False)}' for name in _KEYS)
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: PathLike) -> None:
        """Write the JSON file, atomically."""
        write_text(path, self.to_json())

    def to_pandas(self) -> "pandas.DataFrame":
        """One row an operator."""
        return tables.data_frame(tables.operator_rows(self)).set_index("operator")

    def __repr__(self) -> str:
        return tables.result_text(self)

    def _repr_html_(self) -> str:
        return tables.result_html(self)


_KEYS = [field.name for field in fields(Result)]
_NUMBER = (int, float)
_OPTIONAL = (*_NUMBER, type(None))
_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("energy", "energy_per_site", "ansatz_ratio", "scale", "scale_error"), _OPTIONAL),
    **dict.fromkeys(("input", "fidelity", "diagnostics", "versions"), dict),
    **dict.fromkeys(("converged", "determined"), bool),
    **dict.fromkeys(("labels", "warnings"), list),
    "scale_method": str,
    "format_version": int,
}
_CONTENTS: dict[str, Callable[[Any], Any]] = {
    "format_version": lambda version: version == FORMAT_VERSION,
    "input": lambda given: all(isinstance(dict(given).get(key), _OPTIONAL) for key in ("length", "theta", "delta")),
    "labels": lambda labels: labels and all(isinstance(label, str) for label in labels),
    "fidelity": lambda values: all(isinstance(values[name], _OPTIONAL) for name in FIDELITY_KEYS),
    "warnings": lambda found: all(isinstance(w["code"], str) and isinstance(w["message"], str) for w in found),
}


class NewerFormatError(InputError):
    """A file from a later release, which must not be taken for a damaged one and replaced."""


def load(path: PathLike) -> Result:
    """Read a result file. It is plain data: loading one never runs code."""
    return from_json_values(read_json(path), os.fspath(path))


def read_json(path: PathLike) -> Any:
    """The JSON values in a file."""
    try:
        return json.loads(read_text(path), parse_constant=_refuse_constant)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{os.fspath(path)!r} is damaged or cut off, or is not JSON ({error}). Restore it, or compute it again."
        ) from None


def from_json_values(values: Any, name: str) -> Result:
    """The result in the JSON values of the file `name`."""
    if not isinstance(values, dict) or "format_version" not in values:
        raise InputError(f"{name!r} is not an mps_eh result: it has no format_version. Give a saved result.")
    version = values["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{name!r} has format version {version}, newer than the {FORMAT_VERSION} that this release reads. "
            "Upgrade mps_eh."
        )
    if "failure" in values:
        raise InputError(f"{name!r} records a failed point of a sweep: {values['failure']}")
    checked: dict[str, Any] = {}
    for key in _KEYS:
        try:
            checked[key] = _checked(key, values[key], checked)
        except (KeyError, TypeError, ValueError):
            fault = "has a wrong value" if key in values else "is missing"
            raise InputError(f"{name!r} is damaged: {key!r} {fault}. Restore it, or compute it again.") from None
    return Result(**checked)


def _checked(key: str, value: Any, known: dict[str, Any]) -> Any:
    if key in _KINDS:
        sound = _CONTENTS.get(key, lambda _: True)(value) and isinstance(value, _KINDS[key])
    elif value is None:
        sound = key.startswith(("coupling", "entanglement"))
    else:
        value = np.array(value)
        if key.startswith("entanglement"):
            shape: tuple[int, ...] = (len(known.get("entanglement_levels", value)),)
        else:
            shape = (len(known["labels"]),) * (2 if "matrix" in key else 1)
        sound = value.dtype.kind in "if" and value.shape == shape and np.isfinite(value).all()
        value = value.astype(float)
    if not sound:
        raise ValueError(key)
    return value


def _plain(value: Any) -> Any:
    return value.tolist()


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")
