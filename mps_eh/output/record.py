"""The fields of a result, which are the keys of its file."""

from dataclasses import dataclass
from typing import Any

from mps_eh.common.arrays import Array

FORMAT_VERSION = 2
FIDELITY_KEYS = ("diagonal", "optimal", "thermal", "thermal_scale", "lower_bound", "per_site", "per_site_error")
# What format 2 added. Each has a default, so that format 1 loads.
LATER_KEYS = (
    "method",
    "projected_couplings",
    "projected_coupling_errors",
    "captured_share",
    "entropy_per_site",
    "sector",
    "energy_gap",
)
LATER_FIDELITY_KEYS = ("per_site", "per_site_error")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultRecord:
    """The data of a `Result`, which documents them."""

    format_version: int = FORMAT_VERSION
    input: dict[str, Any]
    method: str = "eigenstate"
    energy: float | None
    energy_per_site: float | None
    energy_gap: float | None = None
    sector: dict[str, int] | None = None
    labels: list[str]
    weights: Array
    weight_errors: Array
    correlation_spectrum: Array | None = None
    correlation_matrix: Array | None = None
    correlation_matrix_imag: Array | None = None
    gram_matrix: Array
    ansatz_ratio: float | None = None
    scale: float | None
    scale_error: float | None
    scale_method: str
    couplings: Array | None
    coupling_errors: Array | None
    projected_couplings: Array | None = None
    projected_coupling_errors: Array | None = None
    captured_share: float | None = None
    entropy_per_site: float | None = None
    entanglement_levels: Array | None = None
    entanglement_level_errors: Array | None = None
    entanglement_sz: Array | None = None
    fidelity: dict[str, float | None]
    converged: bool
    determined: bool
    warnings: list[dict[str, str]]
    diagnostics: dict[str, Any]
    versions: dict[str, str]
