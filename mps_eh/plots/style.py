"""What all plots share: axes, legends, flags, and the quantities of a result."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars.rules import weight_errors
from mps_eh.errors import InputError, check_choice
from mps_eh.output.views import beside_the_bars
from mps_eh.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "os^Dv<>p"
QUANTITIES = {
    "weights": "weight",
    "couplings": "coupling",
    "ratios": "ratio to the first weight",
    "projected": "coupling of $H_E$",
}
_LEGEND_INSIDE = 7  # a longer legend goes beside the axes
MAX_LEGEND = 20
_BIAS = "bias from the basis"


def values_of(result: Result, quantity: str) -> tuple[Array, Array]:
    """A quantity and its errors for each operator; NaN where the result lacks it."""
    if check_choice("quantity", quantity, list(QUANTITIES)) == "weights":
        return result.weights, result.weight_errors
    if quantity == "ratios":
        ratios, spreads = np.array([result.ratio(label, result.labels[0]) for label in result.labels]).T
        return ratios, spreads
    values, errors = result.couplings, result.coupling_errors
    if quantity == "projected" and result.method != "projection":
        values, errors = result.projected_couplings, result.projected_coupling_errors
    if values is None or errors is None:
        return np.full(len(result.labels), np.nan), np.zeros(len(result.labels))
    return values, errors


def bias_of(result: Result, quantity: str) -> Array:
    """Return how far terms beyond the basis may have moved a quantity. Only the commutator method knows that."""
    bias, couplings = beside_the_bars(result, "basis_bias"), result.couplings
    if bias is None or couplings is None or quantity == "projected":
        return np.zeros(len(result.labels))
    if quantity == "ratios":
        first = abs(couplings[0]) + TINY
        return np.append(0.0, np.hypot(bias[1:], bias[0] * couplings[1:] / first)) / first
    return weight_errors(couplings, bias) if quantity == "weights" else bias


def draw_bias(ax: "Axes", x: Array, y: Array, bias: Array, colour: Any) -> None:
    """Draw the bias of some points, if they have any, as pale bars with one entry in the legend."""
    if bias.any():
        label = "" if _BIAS in ax.get_legend_handles_labels()[1] else _BIAS
        ax.vlines(x, y - bias, y + bias, colour, linewidth=7, alpha=0.25, label=label, zorder=1)


def split_at_zero(rows: Array) -> Array:
    """Break a curve at theta = 0, the transition between the two phases."""
    return np.insert(rows, np.flatnonzero(np.diff(np.sign(rows[:, 0]))) + 1, np.nan, axis=0)


def ring_flagged(ax: "Axes", points: list[tuple]) -> None:
    """Ring the points that are not converged or not determined."""
    if points:
        x, y = np.array(points).T
        ax.scatter(x, y, s=110, facecolors="none", edgecolors="red", label="not converged or not determined")


def literal(label: str) -> str:
    """A user's label as literal text: not mathematics, and not hidden from the legend."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax has the type {type(ax).__name__}, not Axes. Give one pair of axes, such as `figure.subplots()`, "
            "or leave it out."
        )
    return ax


def finish(ax: "Axes", x: str, y: str) -> "Axes":
    """Name the axes, and add a legend that leaves them room."""
    ax.set(xlabel=x, ylabel=y)
    named = set()
    for handle, name in zip(*ax.get_legend_handles_labels()):
        if name in named:  # a legend that the user draws again then has each name once too
            handle.set_label("_nolegend_")
        named.add(name)
    handles, names = legend_entries(ax)
    if len(names) > _LEGEND_INSIDE:
        ax.legend(handles, names, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif names:
        ax.legend(handles, names, fontsize="small")
    return ax


def legend_entries(*axes: "Axes") -> tuple[list, list[str]]:
    """Each name once, and no more than MAX_LEGEND of them, evenly chosen."""
    found = {name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels())}
    names = list(found)
    if len(names) > MAX_LEGEND:
        names = [names[round(k)] for k in np.linspace(0, len(names) - 1, MAX_LEGEND)]
    return [found[name] for name in names], names
