"""Plots of one result, or of a few side by side."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mps_eh.common.arrays import TINY
from mps_eh.errors import InputError
from mps_eh.extrapolation import checked_results
from mps_eh.models import from_description
from mps_eh.plots.kinds import check_kind, checked_labels
from mps_eh.plots.style import (
    MARKERS,
    QUANTITIES,
    axes_or_new,
    bias_of,
    draw_bias,
    finish,
    literal,
    ring_flagged,
    values_of,
)
from mps_eh.result import Result
from mps_eh.theory import bisognano_wichmann_slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_TOLERANCE = 0.01  # a lattice follows the line no better, however small the error bars
_MOST_TICKS = 40
_LONGEST_TICK = 24  # characters
_LEAST_SHARE = 1e-10  # of the terms that are drawn
_MOST_SITES = 8  # likewise
_NOISE = 1e-2  # of the weakest distance's share: sizes whose terms never reach it are forbidden by a symmetry


def weights(
    result: Result, ax: "Axes | None" = None, *, quantity: str = "weights", labels: Sequence[str] | None = None
) -> "Axes":
    """Draw one result, operator by operator.

    Args:
        result: of any method.
        ax: where to draw.
        quantity: "weights", "ratios" (to the first), "couplings" (with H_E's own beside a fit's) or "projected".
        labels: the operators to show; by default all.

    Returns:
        The axes.
    """
    check_kind("result", result, Result)
    chosen = [result.labels.index(label) for label in checked_labels(labels, result.labels) or result.labels]
    ax, places = axes_or_new(ax), np.arange(len(chosen))
    values, errors = (column[chosen] for column in values_of(result, quantity))
    beside = quantity == "couplings" and result.projected_couplings is not None
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.errorbar(places, values, errors, fmt="o", capsize=3, label="eigenstate fit" if beside else None)
    draw_bias(ax, places, values, bias_of(result, quantity)[chosen], "C0")
    if beside:
        own, own_errors = (column[chosen] for column in values_of(result, "projected"))
        ax.errorbar(places, own, own_errors, fmt="s", fillstyle="none", markersize=9, capsize=3, label="$H_E$ itself")
    ring_flagged(ax, [] if result.sound else list(zip(places, values)))
    shown = places[:: 1 + (len(places) - 1) // _MOST_TICKS]
    names = [_shortened(result.labels[chosen[k]]) for k in shown]
    ax.set_xticks(shown, names, rotation=90 if sum(map(len, names)) > 40 else 0)
    return finish(ax, "operator", QUANTITIES[quantity])


def terms(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Draw how H_E's squared norm is shared among its terms, by their number of sites and their extent.

    Args:
        result: one that has `captured_share`. Its basis does not matter.
        ax: where to draw.

    Returns:
        The axes.
    """
    check_kind("result", result, Result)
    if not result.diagnostics.get("terms"):
        other = ", or compute it with method 'projection'" if result.method == "eigenstate" else ""
        raise InputError(f"This result does not list H_E's terms. Draw its weights instead{other}.")
    by_size, by_distance = defaultdict(list), defaultdict(float)  # type: ignore[var-annotated]
    for term in result.diagnostics["terms"]:
        if term["share"] > _LEAST_SHARE and term["sites"] <= _MOST_SITES:
            by_size[term["sites"]].append((term["distance"], term["share"]))
            by_distance[term["distance"]] += term["share"]
    ax, floor = (
        axes_or_new(ax),
        _NOISE * min(share for distance, share in by_distance.items() if distance or len(by_distance) == 1),
    )
    for k, (sites, points) in enumerate(sorted(by_size.items())):
        if max(share for _, share in points) > floor:
            name = f"{sites} site" + "s" * (sites > 1)
            ax.semilogy(*np.array(sorted(points)).T, marker=MARKERS[k % 8], linewidth=1, label=name)
    ax.set_xticks(range(min(by_distance), max(by_distance) + 1))
    return finish(ax, "distance between a term's first and last site", "share of the squared norm of $H_E$")


def bisognano_wichmann(result: Result, ax: "Axes | None" = None, *, slope: float | None = None) -> "Axes":
    """Draw couplings against their distance from the cut, beside the Bisognano-Wichmann line through the origin.

    The bias from terms that the basis lacks is drawn as a pale bar behind each error bar.

    Args:
        result: of the method `commutator`. Operators whose labels differ only in their last number share a marker.
        ax: where to draw.
        slope: of the line. By default it is the exact one for half of an infinite chain; and otherwise each kind
            of operator gets the line that fits it best.

    Returns:
        The axes.
    """
    check_kind("result", result, Result)
    if "distances" not in result.diagnostics:
        raise InputError(
            f"A result of method {result.method!r} has no distances from the cut. Draw it with `weights`. Only method "
            "'commutator' gives them, for a cut through one bond, as of a chain with open ends."
        )
    ax, (values, errors) = axes_or_new(ax), values_of(result, "couplings")
    distances, kinds = np.array(result.diagnostics["distances"]), [re.sub(r"_?[\d.]+$", "", a) for a in result.labels]
    given = result.input
    if slope is None and (given.get("model"), given.get("boundary"), given.get("basis")) == ("chain", "infinite", None):
        slope = bisognano_wichmann_slope(given["delta"])
    ends = np.array([0.0, distances.max() + 0.5])
    biases = bias_of(result, "couplings")
    for k, kind in enumerate(dict.fromkeys(kinds)):
        x, y, bars, bias = (column[np.array(kinds) == kind] for column in (distances, values, errors, biases))
        draw_bias(ax, x, y, bias, f"C{k}")
        ax.errorbar(x, y, bars, fmt=MARKERS[k % 8], color=f"C{k}", capsize=3, label=literal(kind))
        if slope is None:
            trust = 1 / (bars + bias + _LINE_TOLERANCE * np.abs(y) + TINY) ** 2
            fitted = np.average(y / x, weights=trust * x**2)
            ax.plot(ends, fitted * ends, "--", color=f"C{k}", linewidth=1, label=f"fitted slope {fitted:.4g}")
    if slope is not None:
        ax.plot(ends, slope * ends, "k--", linewidth=1, label=f"Bisognano-Wichmann, slope {slope:.4g}")
    ring_flagged(ax, [] if result.sound else list(zip(distances, values)))
    return finish(ax, "distance from the cut", "coupling")


def chain_envelope(results: Iterable[Result], ax: "Axes | None" = None) -> "Axes":
    """Chains' bond weights, scaled to the height of the exact or conformal envelope, and the paper's parabola."""
    results = checked_results(results)
    ax, boundaries, flagged = axes_or_new(ax), set(), []
    for k, result in enumerate(results):
        chain = from_description(result.input) if result.input.get("model") == "chain" else None
        if chain is None or chain.boundary == "infinite" or chain.length != len(result.labels) + 1:
            raise InputError(
                "chain_envelope needs finite chains in their default basis. Use `weights` for other results."
            )
        n, periodic = np.arange(1, chain.length), chain.boundary == "periodic"
        x = n / chain.length if periodic else (n + 0.5) / (chain.length + 0.5)
        height = np.linalg.norm(np.sin(np.pi * x) if periodic else np.cos(np.pi * x / 2))
        style: dict[str, Any] = {"fmt": MARKERS[k % 8], "markerfacecolor": "none", "label": f"L = {chain.length}"}
        ax.errorbar(x, height * result.weights, height * result.weight_errors, **style)
        flagged += [] if result.sound else list(zip(x, height * result.weights))
        boundaries.add(chain.boundary)
    x = np.linspace(0, 1, 200)
    if "periodic" in boundaries:
        ax.plot(x, np.sin(np.pi * x), "k", linewidth=1, label="sin πx (exact or conformal)")
        ax.plot(x, 4 * x * (1 - x), "k--", linewidth=1, label="4x(1 - x) (the paper)")
    if "open" in boundaries:
        ax.plot(x, np.cos(np.pi * x / 2), "k-.", linewidth=1, label="cos πx/2 (exact or conformal)")
    ring_flagged(ax, flagged)
    return finish(ax, "place of the bond in A, x", "bond coupling, scaled")


def _shortened(label: str) -> str:
    return literal(label if len(label) <= _LONGEST_TICK else label[: _LONGEST_TICK - 1] + "…")
