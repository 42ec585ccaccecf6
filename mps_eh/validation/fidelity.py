"""Uhlmann fidelities F = Tr sqrt(sqrt(rho_A) varrho sqrt(rho_A)), with varrho = sum_n q_n |phi_n><phi_n|."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from mps_eh.common.arrays import TINY, Array
from mps_eh.common.threads import blas_threads
from mps_eh.validation.eigenbases import Eigenbases

_ROUNDING = 1e-13  # taken off the lower bound, so that it stays one
_NO_WEIGHT = 1e-30  # a q_n that adds nothing to a fidelity
_MAX_UPDATES = 200
_FIRST_FACTOR, _MAX_BRACKETS = 1.05, 9  # the search for b widens by this factor, squared at each try
_SCALE_ACCURACY = 1e-11


@blas_threads()
def fidelities(bases: Eigenbases) -> dict[str, float | None]:
    """Return the `fidelity` object of a result."""
    energies = np.concatenate([sector.energies for sector in bases.sectors])
    diagonal = _diagonal_weights(bases)
    guess = _slope(diagonal, energies)
    scale, thermal = _best_thermal(lambda q: _fidelity_diagonal(bases, q), energies, guess)
    bound = None
    if all(sector.purification is not None for sector in bases.sectors):
        amplitudes = np.concatenate([np.asarray(sector.purification) for sector in bases.sectors])
        bound = _best_thermal(lambda q: np.sqrt(q) * amplitudes, energies, guess)[1] - _ROUNDING
    return {
        "diagonal": min(1.0, float(_fidelity_diagonal(bases, diagonal).sum())),
        "optimal": min(1.0, optimal_weights(bases)[1]),
        "thermal": min(1.0, thermal),
        "thermal_scale": scale,
        "lower_bound": bound,
    }


@blas_threads()
def thermal_fidelity(bases: Eigenbases, scale: float) -> float:
    """Return the fidelity of exp(-scale H_P)/Z."""
    energies = np.concatenate([sector.energies for sector in bases.sectors])
    return float(_fidelity_diagonal(bases, _boltzmann(energies, scale)).sum())


@blas_threads()
def optimal_weights(bases: Eigenbases) -> tuple[Array, float]:
    """Return the q_n of highest fidelity, sector after sector, and that fidelity.

    They solve q_n = F_nn / Tr F. The update q_n <- F_nn^2 / q_n has the same fixed point, never lowers the
    fidelity, and is exact in one step when the two eigenbases agree.
    """
    q = diagonal = _diagonal_weights(bases)
    fidelity = 0.0
    for _ in range(_MAX_UPDATES):
        elements = _fidelity_diagonal(bases, q)
        before, fidelity = fidelity, float(elements.sum())
        if fidelity - before < _ROUNDING:
            break
        q = np.minimum(elements**2 / np.maximum(q, _NO_WEIGHT), diagonal)  # an exact bound, which rounding can break
        q /= q.sum()
    return q, fidelity


def _diagonal_weights(bases: Eigenbases) -> Array:
    """Return q_n = <phi_n|rho_A|phi_n>."""
    return np.concatenate([np.abs(sector.overlaps) ** 2 @ sector.weights for sector in bases.sectors])


def _fidelity_diagonal(bases: Eigenbases, q: Array) -> Array:
    """Return F_nn, the diagonal of sqrt(sqrt(varrho) rho_A sqrt(varrho)) in the eigenbasis of H_P."""
    elements, start = np.zeros(len(q)), 0
    for sector in bases.sectors:
        rows = np.flatnonzero(q[start : start + len(sector.energies)] > _NO_WEIGHT)
        product = np.sqrt(q[start + rows])[:, None] * sector.overlaps[rows] * np.sqrt(sector.weights)
        left, values, _ = np.linalg.svd(product, full_matrices=False)
        elements[start + rows] = np.abs(left) ** 2 @ values
        start += len(sector.energies)
    return elements


def _boltzmann(energies: Array, scale: float) -> Array:
    q = np.exp(-scale * (energies - energies.min()))
    return q / q.sum()


def _slope(q: Array, energies: Array) -> float:
    """Return a first value of b, from a line through -ln q_n against the energies."""
    shifted = energies - q @ energies
    return float(abs(q @ (shifted * np.log(np.maximum(q, TINY)))) / (q @ shifted**2 + TINY)) or 1.0


def _best_thermal(elements: Callable[[Array], Array], energies: Array, guess: float) -> tuple[float | None, float]:
    """Return the b that maximises sum_n elements(q)_n for q ~ exp(-b H_P), if there is one, and the maximum.

    The root of the derivative, -sum_n F_nn (e_n - <e>)/2, fixes b far better than the flat maximum does.
    """
    excitations = energies - energies.min()
    seen: dict[float, tuple[float, float]] = {}

    def derivative(b: float) -> float:
        if b not in seen:
            q = _boltzmann(energies, b)
            values = elements(q)
            seen[b] = float(values.sum()), float(values @ (q @ excitations - excitations))
        return seen[b][1]

    factor = _FIRST_FACTOR if derivative(guess) > 0 else 1 / _FIRST_FACTOR
    for _ in range(_MAX_BRACKETS):
        if derivative(guess) * derivative(guess * factor) < 0:
            best = float(brentq(derivative, guess, guess * factor, rtol=_SCALE_ACCURACY, xtol=TINY))
            derivative(best)
            return best, seen[best][0]
        guess, factor = guess * factor, factor**2
    return None, max(value for value, _ in seen.values())
