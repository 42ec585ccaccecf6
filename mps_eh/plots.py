"""Plots. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them.

A point that is not converged or not determined is ringed in red.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mps_eh import validation
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError, check_choice
from mps_eh.extrapolation import Extrapolation
from mps_eh.models import Chain, from_description
from mps_eh.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "chain_envelope",
    "couplings_vs_length",
    "couplings_vs_theta",
    "extrapolation",
    "fidelity_vs_theta",
    "ipr",
    "momentum_spectrum",
    "overlap_vs_theta",
    "ratio_vs_perturbation",
    "spectrum_by_sz",
    "spectrum_vs_parent",
    "weights",
]

_MARKERS = "os^Dv<>p"
_QUANTITIES = {"weights": "weight", "couplings": "coupling", "ratios": "ratio to the first weight"}
_SETTINGS = {
    "length": "L = ",
    "theta": "θ = ",
    "delta": "Δ = ",
    "boundary": "",
    "solver": "",
    "reach": "reach ",
    "states": "states ",
    "tolerance": "tolerance ",
    "chi_max": "chi_max ",
}


def weights(result: Result, ax: "Axes | None" = None, *, quantity: str = "weights") -> "Axes":
    """One result, operator by operator. `quantity` is "weights", "couplings" or "ratios"."""
    ax, places = _axes(ax), np.arange(len(result.labels))
    values, errors = _values(result, quantity)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.errorbar(places, values, errors, fmt="o", capsize=3)
    _ring(ax, [] if result.sound else list(zip(places, values)))
    shown = places[:: 1 + len(places) // 32]
    ax.set_xticks(shown, [_text(result.labels[k]) for k in shown], rotation=90 if len(places) > 8 else 0)
    return _finish(ax, "operator", _QUANTITIES[quantity])


def couplings_vs_theta(
    results: Iterable[Result],
    ax: "Axes | None" = None,
    *,
    quantity: str = "weights",
    labels: Sequence[str] | None = None,
) -> "Axes":
    """Ladders against theta, with error bars: a colour for each of `labels`, and a marker for each other setting."""
    ax = _axes(ax)
    _curves(ax, results, "theta", _angle, quantity, labels)
    return _finish(ax, "θ/π", _QUANTITIES[quantity])


def couplings_vs_length(
    results: Iterable[Result],
    ax: "Axes | None" = None,
    *,
    quantity: str = "weights",
    labels: Sequence[str] | None = None,
) -> "Axes":
    """The same against 1/L, with an infinite ladder at zero."""
    ax = _axes(ax)
    _curves(ax, results, "length", lambda result: 1 / (result.input["length"] or np.inf), quantity, labels)
    return _finish(ax, "1/L", _QUANTITIES[quantity])


def extrapolation(limit: Extrapolation, ax: "Axes | None" = None, *, labels: Sequence[str] | None = None) -> "Axes":
    """The weights against 1/L, with the fitted curves and their limits."""
    labels = list(labels or limit.labels)
    ax = couplings_vs_length(limit.results, ax, labels=labels)
    x = np.linspace(0, 1 / limit.results[0].input["length"], 100)
    for colour, label in enumerate(labels):
        k, name = limit.labels.index(label), None if colour else "extrapolated"
        ax.plot(x, limit.curve(x)[:, k], "--", color=f"C{colour}", linewidth=1)
        ax.errorbar(0, limit.weights[k], limit.weight_errors[k], fmt="*", color=f"C{colour}", capsize=3, label=name)
    return _finish(ax, "1/L", "weight")


def chain_envelope(results: Iterable[Result], ax: "Axes | None" = None) -> "Axes":
    """Chains' bond weights, scaled to the height of the exact or conformal envelope, and the paper's parabola."""
    ax, boundaries, flagged = _axes(ax), set(), []
    for k, result in enumerate(results):
        chain = from_description(result.input)
        if not isinstance(chain, Chain) or len(result.labels) != chain.length - 1:
            raise InputError("chain_envelope needs chains in their default basis. Use `weights` for other results.")
        n, periodic = np.arange(1, chain.length), chain.boundary == "periodic"
        x = n / chain.length if periodic else (n + 0.5) / (chain.length + 0.5)
        height = np.linalg.norm(np.sin(np.pi * x) if periodic else np.cos(np.pi * x / 2))
        style: dict[str, Any] = {"fmt": _MARKERS[k % 8], "markerfacecolor": "none", "label": f"L = {chain.length}"}
        ax.errorbar(x, height * result.weights, height * result.weight_errors, **style)
        flagged += [] if result.sound else list(zip(x, height * result.weights))
        boundaries.add(chain.boundary)
    x = np.linspace(0, 1, 200)
    if "periodic" in boundaries:
        ax.plot(x, np.sin(np.pi * x), "k", linewidth=1, label="sin πx (exact or conformal)")
        ax.plot(x, 4 * x * (1 - x), "k--", linewidth=1, label="4x(1 - x) (the paper)")
    if "open" in boundaries:
        ax.plot(x, np.cos(np.pi * x / 2), "k-.", linewidth=1, label="cos πx/2 (exact or conformal)")
    _ring(ax, flagged)
    return _finish(ax, "place of the bond in A, x", "bond coupling, scaled")


def fidelity_vs_theta(results: Iterable[Result], ax: "Axes | None" = None) -> "Axes":
    """1 - F for each kind of fidelity that the results have."""
    ax, ordered = _axes(ax), sorted(results, key=_angle)
    for key, marker in zip(("diagonal", "optimal", "thermal", "lower_bound"), "ox^+"):
        points = [(_angle(r), 1 - value) for r in ordered if (value := r.fidelity[key]) is not None]
        if points:
            ax.semilogy(
                *_split_at_zero(np.array(points)).T,
                marker=marker,
                fillstyle="none",
                linewidth=1,
                label=key.replace("_", " "),
            )
    return _finish(ax, "θ/π", "1 - F")


def overlap_vs_theta(thetas: Sequence[float], overlaps: Sequence[float], ax: "Axes | None" = None) -> "Axes":
    """The values of `Solution.leg_overlap`."""
    ax = _axes(ax)
    ax.plot(*_split_at_zero(np.array(sorted(zip(np.divide(thetas, np.pi), overlaps)))).T, "o-", linewidth=1)
    return _finish(ax, "θ/π", "overlap of the ground states of $H_P$ and one leg")


def ratio_vs_perturbation(results: Iterable[Result], ax: "Axes | None" = None) -> "Axes":
    """J2/J1 of isotropic ladders with theta > 0, beside perturbation theory in J_par/J_perp."""
    results = list(results)
    ax = couplings_vs_theta(results, ax, quantity="ratios", labels=["J2"])
    thetas = np.linspace(min(result.input["theta"] for result in results), np.pi / 2, 100)
    ax.plot(thetas / np.pi, -0.25 / np.tan(thetas), "k--", linewidth=1, label=r"$-J_\parallel/4J_\perp$")
    return _finish(ax, "θ/π", "J2/J1")


def spectrum_vs_parent(
    bases: validation.Eigenbases, ax: "Axes | None" = None, *, smallest: float = 1e-7, label: str = ""
) -> "Axes":
    """-ln p_n against the levels of H_P, through their linear fit a + b e_n, for p_n above `smallest`."""
    ax, line = _axes(ax), validation.linear_fit(bases, smallest)
    fitted = line.intercept + line.slope * line.energies
    marker = _MARKERS[len(ax.lines) // 2 % 8]
    ax.plot(fitted, line.levels, marker, fillstyle="none", label=f"{_text(label)} b = {line.slope:.4g}".strip())
    ax.plot(fitted[[0, -1]], fitted[[0, -1]], "k", linewidth=0.8)
    return _finish(ax, r"$a + b\,\varepsilon_n$", r"$-\ln p_n$")


def spectrum_by_sz(bases: validation.Eigenbases, ax: "Axes | None" = None, *, smallest: float = 1e-7) -> "Axes":
    """Both spectra against Sz, with that of H_P through the linear fit."""
    ax, line = _axes(ax), validation.linear_fit(bases, smallest)
    entanglement, parent = validation.resolved_spectra(bases)
    if entanglement.sz is None or parent.sz is None:
        raise InputError("This H_P does not conserve Sz. Use `spectrum_vs_parent`.")
    for sz, values, style, name in (
        (entanglement.sz, entanglement.values, {"marker": "_", "markersize": 22}, r"$-\ln p_n$"),
        (parent.sz, line.intercept + line.slope * parent.values, {"marker": "."}, r"$a + b\,\varepsilon_n$"),
    ):
        low = values < -np.log(smallest)
        ax.plot(sz[low], values[low], linestyle="none", label=name, **style)
    return _finish(ax, "$S^z_A$", "level")


def ipr(bases: validation.Eigenbases, scale: float, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
    """The participation ratio, over the degeneracy, of each level of H_P against its weight in exp(-scale H_P)."""
    ax = _axes(ax)
    energies, ratios, sizes = validation.ipr(bases)
    q = np.exp(-scale * (energies - energies[0]))
    q /= q @ sizes
    shown = q > 1e-10
    ax.semilogx(
        q[shown], (ratios / sizes)[shown], _MARKERS[len(ax.lines) % 8], fillstyle="none", label=label and _text(label)
    )
    ax.set_ylim(0.9, max(1.1, 1.05 * ax.dataLim.y1))
    return _finish(ax, "weight $q_n$", "IPR / degeneracy")


def momentum_spectrum(
    spectrum: validation.ResolvedSpectrum, ax: "Axes | None" = None, *, label: str = "", height: float = 1.6
) -> "Axes":
    """Excitations against momentum, up to `height` times v, with the fit v |sin K|."""
    ax, velocity = _axes(ax), validation.dispersion_velocity(spectrum)
    excitations, count = spectrum.values - spectrum.values[0], len(ax.lines) // 2
    low, k = excitations < height * velocity, np.linspace(0, 2, 200)
    name = f"{_text(label)} v = {velocity:.3f}".strip()
    ax.plot(
        np.asarray(spectrum.momenta)[low] / np.pi,
        excitations[low],
        _MARKERS[count % 8],
        fillstyle="none",
        color=f"C{count}",
        label=name,
    )
    ax.plot(k, velocity * np.abs(np.sin(np.pi * k)), "--", color=f"C{count}", linewidth=0.8)
    return _finish(ax, "K/π", "level above the lowest")


def _curves(
    ax: "Axes",
    results: Iterable[Result],
    axis: str,
    place: Callable[[Result], float],
    quantity: str,
    labels: Sequence[str] | None,
) -> None:
    results = sorted(results, key=place)
    known = list(dict.fromkeys(label for result in results for label in result.labels))
    if not results:
        raise InputError("There are no results to plot. Give at least one.")
    labels = [check_choice("label", label, known) for label in labels] if labels else known[:10]
    free = ("length", "solver", "tolerance", "chi_max") if axis == "length" else ("theta",)
    varied: list[str] = []
    for key in _SETTINGS:  # name only the settings that tell further series apart
        counts = [len({_series_name(result, keys) for result in results}) for keys in (varied, [*varied, key])]
        varied += [key] if key not in free and counts[1] > counts[0] else []
    series = defaultdict(list)
    for result in results:
        series[_series_name(result, varied)].append(result)
    flagged = []
    for number, (name, members) in enumerate(series.items()):
        for colour, label in enumerate(labels):
            having = [result for result in members if label in result.labels]
            rows = [(place(r), *(column[r.labels.index(label)] for column in _values(r, quantity))) for r in having]
            flagged += [row[:2] for row, result in zip(rows, having) if not result.sound]
            if rows:
                x, y, errors = (_split_at_zero(np.array(rows)) if axis == "theta" else np.array(rows)).T
                style: dict[str, Any] = {
                    "marker": _MARKERS[number % 8],
                    "markersize": 4,
                    "linewidth": 0.8,
                    "capsize": 2,
                }
                style |= {
                    "color": f"C{colour if len(labels) > 1 else number}",
                    "fillstyle": "none" if number else "full",
                }
                legend = ", ".join(filter(None, [_text(label), name]))
                ax.errorbar(x, y, errors, linestyle="--" if number else "-", label=legend, **style)
    _ring(ax, flagged)


def _series_name(result: Result, keys: list[str]) -> str:
    values = {key: result.input.get(key) for key in keys}
    if "length" in values:
        values["length"] = values["length"] or "∞"
    return ", ".join(
        _SETTINGS[key] + (f"{v:.6g}" if isinstance(v, float) else _text(str(v))) for key, v in values.items()
    )


def _values(result: Result, quantity: str) -> tuple[Array, Array]:
    if check_choice("quantity", quantity, list(_QUANTITIES)) == "weights":
        return result.weights, result.weight_errors
    if quantity == "ratios":
        values, errors = np.array([result.ratio(label, result.labels[0]) for label in result.labels]).T
        return values, errors
    if result.couplings is None or result.coupling_errors is None:
        return np.full(len(result.labels), np.nan), np.zeros(len(result.labels))
    return result.couplings, result.coupling_errors


def _angle(result: Result) -> float:
    if result.input.get("theta") is None:
        raise InputError(f"A result for a {result.input.get('model')} has no theta. Plot it against the length.")
    return float(result.input["theta"]) / np.pi


def _split_at_zero(rows: Array) -> Array:
    """Break a curve at theta = 0, the transition between the two phases."""
    return np.insert(rows, np.flatnonzero(np.diff(np.sign(rows[:, 0]))) + 1, np.nan, axis=0)


def _ring(ax: "Axes", points: list[tuple]) -> None:
    if points:
        x, y = np.array(points).T
        ax.scatter(x, y, s=110, facecolors="none", edgecolors="red", label="not converged or not determined")


def _text(label: str) -> str:
    """A user's label as literal text: not mathematics, and not hidden from the legend."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def _finish(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=x, ylabel=y)
    if count := len(ax.get_legend_handles_labels()[1]):
        ax.legend(fontsize="small", ncols=1 + count // 8)
    return ax
