"""The spectra and eigenstates of rho_A beside those of H_P."""

import numpy as np
from matplotlib.axes import Axes

from mps_eh import validation
from mps_eh.errors import InputError, check_real
from mps_eh.plots.kinds import check_kind
from mps_eh.plots.style import MARKERS, axes_or_new, finish, literal

_LEAST_WEIGHT = 1e-10  # of the levels whose participation ratio is shown


def spectrum_vs_parent(
    bases: validation.Eigenbases, ax: Axes | None = None, *, smallest: float = 1e-7, label: str = ""
) -> Axes:
    """Draw -ln p_n against the levels of H_P, through their linear fit a + b e_n, for p_n above `smallest`."""
    check_kind("bases", bases, validation.Eigenbases)
    ax, line = axes_or_new(ax), validation.linear_fit(bases, smallest)
    fitted = line.intercept + line.slope * line.energies
    marker = MARKERS[len(ax.lines) // 2 % 8]
    ax.plot(fitted, line.levels, marker, fillstyle="none", label=f"{literal(label)} b = {line.slope:.4g}".strip())
    ax.plot(fitted[[0, -1]], fitted[[0, -1]], "k", linewidth=0.8)
    return finish(ax, r"$a + b\,\varepsilon_n$", r"$-\ln p_n$")


def spectrum_by_sz(bases: validation.Eigenbases, ax: Axes | None = None, *, smallest: float = 1e-7) -> Axes:
    """Draw both spectra against Sz, with that of H_P mapped through the linear fit."""
    check_kind("bases", bases, validation.Eigenbases)
    ax, line = axes_or_new(ax), validation.linear_fit(bases, smallest)
    entanglement, parent = validation.resolved_spectra(bases)
    if entanglement.sz is None or parent.sz is None:
        raise InputError("This H_P does not conserve Sz. Use `spectrum_vs_parent`.")
    for sz, values, style, name in (
        (entanglement.sz, entanglement.values, {"marker": "_", "markersize": 22}, r"$-\ln p_n$"),
        (parent.sz, line.intercept + line.slope * parent.values, {"marker": "."}, r"$a + b\,\varepsilon_n$"),
    ):
        low = values < -np.log(smallest)
        ax.plot(sz[low], values[low], linestyle="none", label=name, **style)
    return finish(ax, "$S^z_A$", "level")


def ipr(bases: validation.Eigenbases, scale: float, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw each H_P level's participation ratio, over its degeneracy, against its weight in exp(-scale H_P)."""
    check_kind("bases", bases, validation.Eigenbases)
    scale, ax = check_real("scale", scale), axes_or_new(ax)
    energies, ratios, sizes = validation.ipr(bases)
    q = np.exp(-scale * (energies - energies[0]))
    q /= q @ sizes
    shown = q > _LEAST_WEIGHT
    ax.semilogx(
        q[shown], (ratios / sizes)[shown], MARKERS[len(ax.lines) % 8], fillstyle="none", label=label and literal(label)
    )
    ax.set_ylim(0.9, max(1.1, 1.05 * ax.dataLim.y1))
    return finish(ax, "weight $q_n$", "IPR / degeneracy")


def momentum_spectrum(
    spectrum: validation.ResolvedSpectrum, ax: Axes | None = None, *, label: str = "", height: float = 1.6
) -> Axes:
    """Draw the excitations against momentum, up to `height` times v, with the fit `v |sin K|`."""
    check_kind("spectrum", spectrum, validation.ResolvedSpectrum)
    ax, velocity = axes_or_new(ax), validation.dispersion_velocity(spectrum)
    excitations, count = spectrum.values - spectrum.values[0], len(ax.lines) // 2
    low, k = excitations < height * velocity, np.linspace(0, 2, 200)
    name = f"{literal(label)} v = {velocity:.3f}".strip()
    ax.plot(
        np.asarray(spectrum.momenta)[low] / np.pi,
        excitations[low],
        MARKERS[count % 8],
        fillstyle="none",
        color=f"C{count}",
        label=name,
    )
    ax.plot(k, velocity * np.abs(np.sin(np.pi * k)), "--", color=f"C{count}", linewidth=0.8)
    return finish(ax, "K/π", "level above the lowest")
