"""The fields of a result, which are the keys of its file."""

from dataclasses import dataclass
from typing import Any

from mps_eh.common.arrays import Array

FORMAT_VERSION = 1
FIDELITY_KEYS = ("diagonal", "optimal", "thermal", "thermal_scale", "lower_bound")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultRecord:
    """The data of a `Result`, which documents them."""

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
    ansatz_ratio: float | None = None
    scale: float | None
    scale_error: float | None
    scale_method: str
    couplings: Array | None
    coupling_errors: Array | None
    entanglement_levels: Array | None = None
    entanglement_level_errors: Array | None = None
    entanglement_sz: Array | None = None
    fidelity: dict[str, float | None]
    converged: bool
    determined: bool
    warnings: list[dict[str, str]]
    diagnostics: dict[str, Any]
    versions: dict[str, str]
