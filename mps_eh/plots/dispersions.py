"""The entanglement spectral function, and its lowest levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.plots.kinds import check_kind
from mps_eh.plots.style import MARKERS, axes_or_new, finish, literal, ring_flagged
from mps_eh.result import Result
from mps_eh.spectrum import Dispersion

_HEIGHT = 1.7  # of the colour map, over the largest gap
_WIDTH = 0.025  # of the Gaussian that stands for a pole, over the largest gap
_ROWS = 300
_RANGE = 1e-3  # of the colours, below the largest value


def dispersion(
    found: Dispersion,
    ax: Axes | None = None,
    *,
    result: Result | Dispersion | None = None,
    weights: bool = True,
    label: str = "",
) -> Axes:
    """Draw the lowest levels with their bars against momentum, over a colour map of all poles' weights.

    Args:
        found: the dispersion.
        ax: where to draw.
        result: whose Hamiltonian's own levels are computed and drawn too; or those, from `eh.dispersion(result)`.
        weights: whether to draw the colour map. Leave it out to lay several dispersions over each other.
        label: for the legend.
    """
    check_kind("found", found, Dispersion)
    parent = None if result is None else _of_parent(result, found)
    ax, order = axes_or_new(ax), np.argsort(found.momenta)
    if weights and np.isfinite(found.gaps).any():
        _draw_weights(ax, found)
    k, gaps, count = found.momenta[order] / np.pi, found.gaps[order], len(ax.containers)
    colour = "black" if weights else f"C{count}"
    style: dict[str, Any] = {
        "color": colour,
        "markerfacecolor": "white" if weights else "none",
        "markersize": 5,
        "capsize": 2,
    }
    name = literal(label) or "lowest level"
    ax.errorbar(k, gaps, found.gap_errors[order], fmt=MARKERS[count % len(MARKERS)], label=name, **style)
    if parent is not None:
        along = np.argsort(parent.momenta)
        name = "$H_P$" + ("" if parent.sound else " (not converged)")
        ax.plot(parent.momenta[along] / np.pi, parent.gaps[along], "x--", color="C1", linewidth=1, label=name)
    if not found.sound:
        ring_flagged(ax, list(zip(k, gaps)))
    return finish(ax, r"$k/\pi$", r"level above $\xi$")


def _of_parent(result: Result | Dispersion, found: Dispersion) -> Dispersion:
    if isinstance(result, Dispersion):
        return result
    check_kind("result", result, Result)
    for key in ("length", "theta", "delta"):
        if result.input.get(key) != found.input.get(key):
            raise InputError(
                f"The result has {key} {result.input.get(key)!r}, and the dispersion {found.input.get(key)!r}. "
                "Give a result of the same system."
            )
    from mps_eh.dispersions import dispersion as compute  # only now, since it loads TeNPy

    return compute(result, operator=found.operator, momenta=found.momenta)


def _draw_weights(ax: Axes, found: Dispersion) -> None:
    """Draw S(k, level), with each pole as a Gaussian."""
    scale = float(np.nanmax(np.abs(found.gaps))) or 1.0
    levels, width = np.linspace(min(0.0, np.nanmin(found.gaps)), _HEIGHT * scale, _ROWS + 1), _WIDTH * scale
    middles = (levels[1:] + levels[:-1]) / 2
    momenta, chosen = np.unique(found.momenta / np.pi, return_index=True)
    columns = [
        found.structure_factor[n]
        * (np.exp(-(((middles[:, None] - found.poles[n]) / width) ** 2) / 2) @ found.pole_weights[n])
        for n in chosen
    ]
    density = np.array(columns).T / (width * np.sqrt(2 * np.pi))
    norm = LogNorm(_RANGE * density.max(), density.max())
    shown = np.maximum(density, _RANGE * density.max())
    mesh = ax.pcolormesh(_edges(momenta), levels, shown, norm=norm, cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"spectral weight of {literal(found.operator)}")


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-1, 1]) / 32
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
