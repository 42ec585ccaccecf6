"""Plots. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them.

A point that is not converged or not determined is ringed in red.

Example:
    >>> from matplotlib.figure import Figure
    >>> result = eh.reconstruct(eh.Ladder(8, ratio=4), solver="ed")
    >>> eh.plots.weights(result, Figure().subplots(), quantity="couplings").get_ylabel()
    'coupling'
"""

from mps_eh.plots.curves import (
    couplings,
    couplings_vs_delta,
    couplings_vs_length,
    couplings_vs_theta,
    extrapolation,
    fidelity_vs_theta,
    overlap_vs_theta,
    ratio_vs_perturbation,
)
from mps_eh.plots.dispersions import dispersion
from mps_eh.plots.single import bisognano_wichmann, chain_envelope, terms, weights
from mps_eh.plots.spectra import ipr, momentum_spectrum, spectrum_by_sz, spectrum_vs_parent

__all__ = [
    "bisognano_wichmann",
    "chain_envelope",
    "couplings",
    "couplings_vs_delta",
    "couplings_vs_length",
    "couplings_vs_theta",
    "dispersion",
    "extrapolation",
    "fidelity_vs_theta",
    "ipr",
    "momentum_spectrum",
    "overlap_vs_theta",
    "ratio_vs_perturbation",
    "spectrum_by_sz",
    "spectrum_vs_parent",
    "terms",
    "weights",
]
