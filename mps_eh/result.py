"""The result of a reconstruction."""

from dataclasses import dataclass
from typing import Any

from .moments import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """H_E = const + scale * sum_a weights[a] L_a. What was not computed is None."""

    format_version: int = FORMAT_VERSION
    input: dict[str, Any]
    energy: float | None
    energy_per_site: float | None
    labels: list[str]
    weights: Array
    weight_errors: Array
    correlation_spectrum: Array
    correlation_matrix: Array
    ansatz_ratio: float | None
    scale: float | None
    scale_error: float | None
    scale_method: str
    couplings: Array | None
    coupling_errors: Array | None
    entanglement_levels: Array | None
    entanglement_sz: Array | None
    fidelity: dict[str, float | None]
    converged: bool
    determined: bool
    warnings: list[dict[str, str]]
    diagnostics: dict[str, Any]
    versions: dict[str, str]
