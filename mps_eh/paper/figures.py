"""The paper's data figures. Each function draws one and returns the numbers in it."""

import math

import numpy as np
from matplotlib.figure import Figure

from mps_eh import plots, theory, validation
from mps_eh.models import Chain, Ladder
from mps_eh.output.tables import Row
from mps_eh.output.views import point_row
from mps_eh.paper.runs import Runs

_CHAIN_LENGTHS = (10, 12, 14, 16)


def chain_envelope(runs: Runs, figure: Figure) -> list[Row]:
    """Draw figure 2(a), the weights of the XX chain's bonds."""
    chains = [Chain(length, 0.0) for length in runs.lengths(*_CHAIN_LENGTHS)]
    plots.chain_envelope(map(runs.result, chains), figure.subplots()).set_title("Periodic XX chain")
    return [
        {"length": chain.length, "bond": n + 1, "weight": weight, "exact": exact, "paper_parabola": parabola}
        for chain in chains
        for n, (weight, exact, parabola) in enumerate(
            zip(runs.result(chain).weights, theory.chain_envelope(chain), theory.paper_parabola(chain.length))
        )
    ]


def chain_spectrum(runs: Runs, figure: Figure) -> list[Row]:
    """Draw figure 2(b) and its inset, the entanglement spectrum against that of H_P."""
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    rows = []
    for length in runs.lengths(*_CHAIN_LENGTHS):
        bases = runs.validated(Chain(length, 0.0))[1]
        plots.spectrum_vs_parent(bases, left, label=f"L = {length},").set_title("Periodic XX chain")
        line = validation.linear_fit(bases)
        rows += [
            {
                "length": length,
                "parent_level": energy,
                "entanglement_level": level,
                "fitted": line.intercept + line.slope * energy,
            }
            for energy, level in zip(line.energies, line.levels)
        ]
    plots.spectrum_by_sz(bases, right).set_title(f"L = {length}, by Sz")
    return rows


def ladder_couplings(runs: Runs, figure: Figure) -> list[Row]:
    """Draw figure 3(a), the ladder's couplings against theta."""
    results = [runs.validated(Ladder(runs.scan_length, theta))[0] for theta in runs.thetas]
    ax = plots.couplings_vs_theta(results, figure.subplots(), quantity="ratios", labels=["J2", "J3", "J4"])
    ax.set(title=f"Ladder, L = {runs.scan_length}", ylabel="$J_n/J_1$")
    return [point_row(result) for result in results]


def ladder_fidelity(runs: Runs, figure: Figure) -> list[Row]:
    """Draw the inset of figure 3(a), the fidelity against theta."""
    results = [runs.validated(Ladder(runs.scan_length, theta))[0] for theta in runs.thetas]
    plots.fidelity_vs_theta(results, figure.subplots()).set_title(f"Ladder, L = {runs.scan_length}")
    return [{"theta": result.input["theta"], **result.fidelity} for result in results]


def ladder_perturbation(runs: Runs, figure: Figure) -> list[Row]:
    """Draw figure 3(b), J2/J1 beside perturbation theory."""
    thetas = math.pi * np.linspace(0.35, 0.495, 5 if runs.quick else 10)
    results = [runs.result(Ladder(length, theta)) for length in (8, 10, 12) for theta in thetas]
    plots.ratio_vs_perturbation(results, figure.subplots()).set_title("Ladder with strong rungs")
    return [
        {key: r.input[key] for key in ("length", "theta", "reach")}
        | {"J2/J1": r.ratio("J2", "J1")[0], "paper_perturbation": -0.25 / math.tan(r.input["theta"])}
        for r in results
    ]


def ladder_overlap(runs: Runs, figure: Figure) -> list[Row]:
    """Draw figure 3(c), the overlap of the ground states of H_P and of one leg."""
    overlaps = [runs.validated(Ladder(runs.scan_length, theta))[2] or 0.0 for theta in runs.thetas]
    plots.overlap_vs_theta(runs.thetas, overlaps, figure.subplots()).set_title(f"Ladder, L = {runs.scan_length}")
    return [{"theta": theta, "overlap": overlap} for theta, overlap in zip(runs.thetas, overlaps)]


def chain_ipr(runs: Runs, figure: Figure) -> list[Row]:
    """Draw the supplement's figure of participation ratios."""
    ax, rows = figure.subplots(), []
    for length in runs.lengths(10, 12, 14):
        result, bases, _ = runs.validated(Chain(length, 0.0))
        plots.ipr(bases, result.scale or 0.0, ax, label=f"L = {length}").set_title("Periodic XX chain")
        rows += [
            {"length": length, "parent_level": energy, "ipr": ratio, "degeneracy": int(size)}
            for energy, ratio, size in zip(*validation.ipr(bases))
        ]
    return rows


def ladder_momentum(runs: Runs, figure: Figure) -> list[Row]:
    """Draw the supplement's figure of spectra by momentum, at theta = pi/3."""
    figure.set_size_inches(13, 4.5)
    axes, rows = figure.subplots(1, 3), []
    for length in runs.lengths(10, 12, 14):
        bases = runs.validated(Ladder(length, math.pi / 3))[1]
        spectra = validation.resolved_spectra(bases)
        for ax, spectrum, name in zip(axes, spectra, ("entanglement", "parent")):
            plots.momentum_spectrum(spectrum, ax, label=f"L = {length},").set_title(f"{name} spectrum, θ = π/3")
            velocity = validation.dispersion_velocity(spectrum)
            rows += [
                {"length": length, "spectrum": name, "momentum": k, "sz": sz, "level": level, "velocity": velocity}
                for level, sz, k in zip(
                    spectrum.values - spectrum.values[0], np.asarray(spectrum.sz), np.asarray(spectrum.momenta)
                )
                if level < 1.6 * velocity
            ]
        smallest = math.exp(-spectra[0].values[0] - 1.6 * validation.dispersion_velocity(spectra[0]))
        plots.spectrum_vs_parent(bases, axes[2], smallest=smallest, label=f"L = {length},")
    return rows


FIGURES = (
    chain_envelope,
    chain_spectrum,
    chain_ipr,
    ladder_couplings,
    ladder_fidelity,
    ladder_overlap,
    ladder_perturbation,
    ladder_momentum,
)
