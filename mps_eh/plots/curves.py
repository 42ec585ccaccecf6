"""Plots of many results against theta, delta, the length, or a user's own parameter."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_eh.errors import InputError, check_choice
from mps_eh.extrapolation import Extrapolation, checked_results
from mps_eh.plots.axis import THETA, Axis, axis_of, usual_axis
from mps_eh.plots.kinds import as_labels, check_kind, checked_labels
from mps_eh.plots.series import Series, in_one_basis, split_into_series
from mps_eh.plots.style import (
    MARKERS,
    QUANTITIES,
    axes_or_new,
    bias_of,
    draw_bias,
    finish,
    legend_entries,
    literal,
    ring_flagged,
    split_at_zero,
    values_of,
)
from mps_eh.result import Result

_COLOURS = 10  # that Matplotlib tells apart, and so the operators that are drawn unless more are named
_PANEL_SIZE = (3.6, 2.8)  # inches
_PANEL_COLUMNS = 4


def couplings_vs_theta(
    results: Iterable[Result], ax: Axes | None = None, *, quantity: str = "weights", labels: Sequence[str] | None = None
) -> Axes:
    """Draw ladders against theta, with error bars.

    A line joins only results that differ in nothing else. Each operator has a colour, and each other setting a marker.
    Beside anisotropic ladders, an isotropic one is drawn with Jxy_n = Jzz_n = J_n.

    Args:
        results: a sweep, or any results.
        ax: where to draw.
        quantity: "weights", "ratios" (to the first), "couplings" (with H_E's own beside a fit's) or "projected".
        labels: the operators to show; by default the first ten.

    Returns:
        The axes.
    """
    return curves(results, "theta", axes_or_new(ax), quantity, labels)


def couplings_vs_length(
    results: Iterable[Result], ax: Axes | None = None, *, quantity: str = "weights", labels: Sequence[str] | None = None
) -> Axes:
    """Draw the same as `couplings_vs_theta` against 1/L, with an infinite ladder at zero."""
    return curves(results, "length", axes_or_new(ax), quantity, labels)


def couplings_vs_delta(
    results: Iterable[Result], ax: Axes | None = None, *, quantity: str = "weights", labels: Sequence[str] | None = None
) -> Axes:
    """Draw the same as `couplings_vs_theta` against the anisotropy."""
    return curves(results, "delta", axes_or_new(ax), quantity, labels)


def couplings(
    results: Iterable[Result],
    ax: Axes | None = None,
    *,
    against: str | None = None,
    quantity: str = "weights",
    labels: Sequence[str] | None = None,
) -> Axes:
    """Draw the same as `couplings_vs_theta` against any parameter, such as one of your own model or function.

    `against` is its name; by default it is the one that takes the most values.
    """
    results = checked_results(results)
    return curves(results, usual_axis(results) if against is None else against, axes_or_new(ax), quantity, labels)


def extrapolation(limit: Extrapolation, ax: Axes | None = None, *, labels: Sequence[str] | None = None) -> Axes:
    """Draw the weights against 1/L, with the fitted curves and their limits."""
    check_kind("limit", limit, Extrapolation)
    labels = checked_labels(labels, limit.labels) or limit.labels
    ax = couplings_vs_length(limit.results, ax, labels=labels)
    x = np.linspace(0, 1 / limit.results[0].input["length"], 100)
    for colour, label in enumerate(labels):
        k, name = limit.labels.index(label), None if colour else "extrapolated"
        ax.plot(x, limit.curve(x)[:, k], "--", color=f"C{colour}", linewidth=1)
        ax.errorbar(0, limit.weights[k], limit.weight_errors[k], fmt="*", color=f"C{colour}", capsize=3, label=name)
    return finish(ax, "1/L", "weight")


def fidelity_vs_theta(results: Iterable[Result], ax: Axes | None = None) -> Axes:
    """Draw 1 - F for each kind of fidelity that the results have."""
    ax, kinds = axes_or_new(ax), ("diagonal", "optimal", "thermal", "lower_bound", "per_site")
    results = checked_results(results)
    axis = axis_of(results, "theta")
    for number, series in enumerate(split_into_series(results, axis)):
        for colour, (key, marker) in enumerate(zip(kinds, "ox^+s")):
            name = ", ".join(filter(None, [key.replace("_", " "), series.name]))
            style: dict[str, Any] = {"marker": marker, "color": f"C{colour}", "linestyle": "--" if number else "-"}
            for run in series.runs:
                points = [(axis.place(r), 1 - value) for r in run if (value := r.fidelity.get(key)) is not None]
                if points:
                    ax.semilogy(*split_at_zero(np.array(points)).T, fillstyle="none", linewidth=1, label=name, **style)
    return finish(ax, axis.title, "1 - F")


def overlap_vs_theta(thetas: Sequence[float], overlaps: Sequence[float], ax: Axes | None = None) -> Axes:
    """Draw the values of `Solution.leg_overlap` against theta."""
    try:
        points = sorted((float(theta) / np.pi, float(overlap)) for theta, overlap in zip(thetas, overlaps, strict=True))
    except (TypeError, ValueError):
        points = []
    if not points:
        raise InputError(
            "thetas and overlaps are not two lists of numbers of one length. For each angle, give "
            "`solution.leg_overlap(result)`."
        )
    ax = axes_or_new(ax)
    ax.plot(*split_at_zero(np.array(points)).T, "o-", linewidth=1)
    return finish(ax, "θ/π", "overlap of the ground states of $H_P$ and one leg")


def ratio_vs_perturbation(results: Iterable[Result], ax: Axes | None = None) -> Axes:
    """Draw J2/J1 of isotropic ladders with theta > 0, beside perturbation theory in J_par/J_perp."""
    results = checked_results(results)
    if results and not any("J2" in result.labels and result.input.get("theta") for result in results):
        raise InputError(
            "These results have no J2 of an isotropic ladder. Give ladders with delta 1 and reach 2 or more."
        )
    ax = couplings_vs_theta(results, ax, quantity="ratios", labels=["J2"])
    thetas = np.linspace(min(result.input["theta"] for result in results), np.pi / 2, 100)
    ax.plot(thetas / np.pi, -0.25 / np.tan(thetas), "k--", linewidth=1, label=r"$-J_\parallel/4J_\perp$")
    return finish(ax, "θ/π", "J2/J1")


def curves(results: Iterable[Result], against: str, ax: Axes, quantity: str, labels: Sequence[str] | None) -> Axes:
    """Draw one quantity against a parameter, on one pair of axes."""
    results = in_one_basis(checked_results(results), as_labels(labels))
    axis = axis_of(results, against)
    all_series = split_into_series(results, axis)
    labels = _chosen_labels(all_series, labels)
    drawn = _with_projected(all_series, quantity)
    factored = len(labels) > 1 and len(drawn) > 1  # the legend then names colours and markers, not each pair of them
    flagged = []
    for number, (name, series, shown) in enumerate(drawn):
        style: dict[str, Any] = {"marker": MARKERS[number % 8], "fillstyle": "none" if number else "full"}
        style |= {"linestyle": "--" if number else "-", "markersize": 4, "linewidth": 0.8}
        for colour, label in enumerate(labels):
            style["color"] = f"C{colour}" if len(labels) > 1 else _series_colour(number, len(drawn))
            legend = None if factored else name or literal(label)
            for run in series.runs:
                flagged += _draw_run(ax, run, axis, label, shown, style | {"label": legend}, flags=shown == quantity)
    if factored:
        for colour, label in enumerate(labels):
            ax.plot([], [], color=f"C{colour}", label=literal(label))
        for number, (name, _, _) in enumerate(drawn):
            ax.plot([], [], MARKERS[number % 8], color="0.3", fillstyle="none" if number else "full", label=name)
    ring_flagged(ax, flagged)
    alone = f" of {literal(labels[0])}" if len(labels) == 1 and len(drawn) > 1 and quantity == "weights" else ""
    axis.mark(ax)
    return finish(ax, axis.title, QUANTITIES[quantity] + alone)


def draw_figure(
    results: Iterable[Result], axis: str, figure: Figure, quantity: str, labels: Sequence[str] | None
) -> None:
    """Draw `curves` on a whole figure. If each operator has several curves, each operator gets a panel."""
    results = in_one_basis(checked_results(results), as_labels(labels))
    all_series = split_into_series(results, axis_of(results, axis))
    labels = _chosen_labels(all_series, labels)
    if len(labels) == 1 or len(_with_projected(all_series, quantity)) == 1:
        curves(results, axis, figure.subplots(), quantity, labels)
        return
    rows = math.ceil(len(labels) / _PANEL_COLUMNS)
    columns = math.ceil(len(labels) / rows)
    figure.set_size_inches(_PANEL_SIZE[0] * columns + 2.4, max(_PANEL_SIZE[1] * rows, 4.0))
    first = figure.add_subplot(rows, columns, 1)
    panels = [first, *(figure.add_subplot(rows, columns, k + 1, sharex=first) for k in range(1, len(labels)))]
    for ax, label in zip(panels, labels):
        curves(results, axis, ax, quantity, [label]).set(title=literal(label), ylabel=QUANTITIES[quantity])
        ax.legend().remove()
    figure.legend(*legend_entries(*panels), loc="outside right center", fontsize="small")


def _chosen_labels(all_series: list[Series], labels: Sequence[str] | None) -> list[str]:
    known = list(dict.fromkeys(a for series in all_series for run in series.runs for r in run for a in r.labels))
    return checked_labels(labels, known) or known[:_COLOURS]


def _with_projected(all_series: list[Series], quantity: str) -> list[tuple[str, Series, str]]:
    """Return the name, results and quantity of each curve. A fit's couplings have H_E's own beside them."""
    check_choice("quantity", quantity, list(QUANTITIES))
    drawn = []
    for series in all_series:
        if quantity == "couplings" and any(r.projected_couplings is not None for run in series.runs for r in run):
            drawn.append((series.name or "eigenstate fit", series, quantity))
            drawn.append((", ".join(filter(None, [series.name, "$H_E$ itself"])), series, "projected"))
        else:
            drawn.append((series.name, series, quantity))
    return drawn


def _series_colour(number: int, count: int) -> Any:
    return f"C{number}" if count <= _COLOURS else colormaps["viridis"](0.9 * number / (count - 1))


def _draw_run(
    ax: Axes, run: list[Result], axis: Axis, label: str, quantity: str, style: dict[str, Any], flags: bool
) -> list[tuple]:
    """Draw one operator of results that a line may join, and return the points to ring in red."""
    having = [result for result in run if label in result.labels]
    rows = []
    for result in having:
        columns = *values_of(result, quantity), bias_of(result, quantity)
        rows.append((axis.place(result), *(column[result.labels.index(label)] for column in columns)))
    if rows:
        x, y, errors, bias = (split_at_zero(np.array(rows)) if axis == THETA else np.array(rows)).T
        drawn = ax.errorbar(x, y, errors, capsize=2, **style)
        draw_bias(ax, x, y, np.nan_to_num(bias), drawn.lines[0].get_color())
    return [row[:2] for row, result in zip(rows, having) if flags and not result.sound]
