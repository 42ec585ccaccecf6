"""Renyi entropies, S_a = ln Tr rho_A^a / (1 - a), for each site of A.

Where all eigenvalues of rho_A are at hand, they give it directly. Otherwise it is a cluster sum over windows, like the
couplings. Windows converge slowly at a large order, where the top level alone gives bounds:

    S_inf <= S_a <= S_inf a / (a - 1),    S_inf = -ln p_0.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars.factors import ANGLE_PER_AMPLITUDE, OWN_CUT, WINDOW_CHANCE
from mps_eh.error_bars.refinement import ErrorSource, refine
from mps_eh.error_bars.rules import truncation_error
from mps_eh.estimators.eigenstate.spectrum import DEFAULT_LEVELS
from mps_eh.estimators.projection.fidelity import ESTIMATES, left_by_window
from mps_eh.estimators.projection.growth import affordable_size
from mps_eh.estimators.projection.limits import longest_cheap_window, longest_window
from mps_eh.estimators.projection.line import Windows, WindowSource, cluster_sums
from mps_eh.estimators.projection.window import Density
from mps_eh.estimators.protocol import Solver, Weights
from mps_eh.options import Options

_NEAR_ONE = 1e-6  # an order that is taken as 1, where the formula would cancel its digits
_ROUNDING = 1e-13


class Entropy(NamedTuple):
    """A value and its error."""

    value: float
    error: float


def renyi(solver: Solver, order: float, options: Options) -> Entropy:
    """Return the entropy for each site of A; or the whole of it, if A is half of an infinite system."""
    if spectra := solver.spectra_of_rho(options.tolerance):
        whole, sites = _from_spectra(spectra, order), solver.subsystem.length or 1
        return Entropy(whole.value / sites, whole.error / sites)
    if math.isinf(order):
        return Entropy(*solver.top_level(options.tolerance))
    with solver.monitor.stage("windows"):
        found = refine(_WindowSum(solver.windows(options), order, options).assessed).entropy
    if found.error <= options.tolerance or order <= 1 or found.value / (2 * order) > found.error:
        return found
    least, error = solver.top_level(options.tolerance)
    half_width = least / (2 * (order - 1))
    return min(found, Entropy(least + half_width, error + half_width), key=lambda entropy: entropy.error)


def of_half(solver: Solver, options: Options) -> tuple[dict[str, Any], Entropy]:
    """Return a result's keys for the lowest levels of half an infinite system, and its von Neumann entropy."""
    spectra = solver.spectra_of_rho(options.tolerance)
    best, *coarser = (-np.log(np.sort(own.values)[::-1][:DEFAULT_LEVELS]) for own in spectra)
    errors = 2 * spectra[0].amplitude * np.exp(best / 2) + _ROUNDING  # sqrt(p) moves no more than psi does
    for levels in coarser:
        shared = min(len(best), len(levels))
        errors[:shared] += _left_by_psi(best[:shared] - levels[:shared], spectra[0], spectra[1])
    return {"entanglement_levels": best, "entanglement_level_errors": errors}, _from_spectra(spectra, 1.0)


def entropy_of(values: Array, order: float) -> float:
    """Return that of some eigenvalues, which need not be normalised."""
    p = values[values > 0] / values[values > 0].sum()
    if abs(order - 1) < _NEAR_ONE:
        return float(-p @ np.log(p))
    if math.isinf(order):
        return -math.log(p.max())
    return float((order * math.log(p.max()) + math.log(np.sum((p / p.max()) ** order))) / (1 - order))


def _with_floor(weights: Weights, order: float) -> Entropy:
    """The error is what the weight that psi has lost would change, if all eigenvalues shared it, and their rounding."""
    value = entropy_of(weights.values, order)
    floor = (ANGLE_PER_AMPLITUDE * weights.amplitude) ** 2 / len(weights.values) + weights.rounding
    return Entropy(value, abs(entropy_of(np.maximum(weights.values, 0.0) + floor, order) - value) + _ROUNDING)


def _from_spectra(spectra: Sequence[Weights], order: float) -> Entropy:
    best, *coarser = (_with_floor(weights, order) for weights in spectra)
    from_psi = sum(_left_by_psi(best.value - other.value, spectra[0], spectra[1], order) for other in coarser)
    return Entropy(best.value, best.error + float(from_psi))


def _left_by_psi(change: Any, fine: Weights | Windows, coarse: Weights | Windows, order: float = 1.0) -> Any:
    """At a small order, the weight w that is cut off counts as w^order. A user's psi has no amplitude of its own."""
    if not fine.amplitude:
        return OWN_CUT * np.abs(change)
    return truncation_error(change, fine.amplitude, coarse.amplitude, min(1.0, 2 * order))


class _WindowSum:
    """The cluster sum of the entropy. It is an `Assessment`, once it is `assessed`."""

    def __init__(self, source: WindowSource, order: float, options: Options) -> None:
        self._source, self._line, self._order, self._options = source, source.line, order, options
        longest = longest_window(self._line, options, source.exact)
        self._longest = affordable_size(source.best, longest, options.max_memory)[0]
        self._size = min(self._longest, longest_cheap_window(self._line, options))

    def assessed(self) -> "_WindowSum":
        """Bring the value and its errors up to date."""
        best, coarser = self._source.best, self._source.coarser()
        estimates, floors = self._sums(best).T
        self._from_window = left_by_window(estimates, self._line, self._size)
        self._from_psi = abs(float(floors[0])) + _ROUNDING
        if coarser is not None:
            change = estimates[0] - self._sums(coarser)[0, 0]
            self._from_psi += max(float(_left_by_psi(change, best, coarser, self._order)), self._least(estimates[0]))
        self.entropy = Entropy(float(estimates[0]), self._from_window + self._from_psi)
        self.meets_tolerance = self.entropy.error <= self._options.tolerance
        return self

    def due_check(self) -> None:
        """Several sizes come with each sum."""

    def sources(self) -> list[ErrorSource]:
        """Return the size of the window, and psi."""
        psi, longer = self._source.psi, min(self._size + 2, self._longest)
        improve = partial(psi.improve, self._from_psi, self._options.tolerance) if psi.can_improve else None
        return [
            ErrorSource(self._from_window, partial(setattr, self, "_size", longer) if longer > self._size else None),
            ErrorSource(self._from_psi, improve),
        ]

    def _least(self, entropy: float) -> float:
        """Return the least error that psi leaves, since the change from a coarser one can be small by chance.

        Near a flat rho_A, the entropy falls short of its largest value by D = a h^2 / 2, where h is the norm of H_E on
        one site. So an error of h that follows psi's amplitude moves it by sqrt(2 a D) times that.
        """
        largest = float(np.mean([math.log(space.dim) for space in self._line.spaces]))
        slope = math.sqrt(2 * min(self._order, 1.0) * max(largest - entropy, 0.0))
        return WINDOW_CHANCE * slope * self._source.best.site_amplitude

    def _sums(self, windows: Windows) -> Array:
        """Return the estimates of the value and of its floor, as [estimate, which]."""

        def measure(density: Density, starts: Sequence[int]) -> Array:
            spectrum, amplitude = density.spectrum, windows.site_amplitude * math.sqrt(len(density.offsets))
            rounding = float(np.concatenate(spectrum.rounding).min())
            weights = Weights(np.concatenate(spectrum.values), amplitude, rounding)
            return len(starts) * np.array(_with_floor(weights, self._order))

        return np.array(cluster_sums(self._line, windows, self._size, ESTIMATES, measure)) / self._line.counted_sites
