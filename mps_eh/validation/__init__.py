"""How well exp(-b H_P) stands for rho_A: fidelities, participation ratios and spectra."""

from mps_eh.validation.eigenbases import Eigenbases
from mps_eh.validation.fidelity import fidelities, optimal_weights, thermal_fidelity
from mps_eh.validation.spectra import (
    LinearFit,
    ResolvedSpectrum,
    dispersion_velocity,
    ipr,
    linear_fit,
    resolved_spectra,
)

__all__ = [
    "Eigenbases",
    "LinearFit",
    "ResolvedSpectrum",
    "dispersion_velocity",
    "fidelities",
    "ipr",
    "linear_fit",
    "optimal_weights",
    "resolved_spectra",
    "thermal_fidelity",
]
