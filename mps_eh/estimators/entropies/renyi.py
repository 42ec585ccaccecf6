"""The Renyi entropy for each site of A, by the best way that there is, and checked against identities.

Where all eigenvalues of rho_A are at hand, they give it directly. Otherwise it is a cluster sum over windows. Those
converge slowly at a large order a, where the top level alone gives bounds:

    S_inf <= S_a <= S_inf a / (a - 1),    S_inf = -ln p_0,    S_a <= ln d.

The windows and xi share nothing but psi, so each is a check of the other.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mps_eh.error_bars.factors import BARS
from mps_eh.error_bars.refinement import refine
from mps_eh.errors import InputError
from mps_eh.estimators.entropies.cluster_sum import ClusterSum
from mps_eh.estimators.entropies.eigenvalues import Entropy, from_spectra, lowest_levels
from mps_eh.estimators.protocol import Solver
from mps_eh.options import Options

Warn = Callable[[str], None]

_CHECKING_ORDER = 2.0  # of the windows that an infinite order is checked by


def renyi(solver: Solver, order: float, options: Options, warn: Warn) -> Entropy:
    """Return the entropy for each site of A; or the whole of it, if A is half of an infinite system."""
    if solver.spectra_of_rho(options.tolerance):
        return _from_eigenvalues(solver, order, options, warn)
    found = _from_windows(solver, order, options)
    if order > 1 and (found is None or not found.is_one_window):
        return _within_bounds_of_xi(solver, None if found is None else found.entropy, order, options, warn)
    assert found is not None
    return _within(found.entropy, 0.0, _flat_entropy(solver))


def of_half(solver: Solver, options: Options) -> tuple[dict[str, Any], dict[str, float | None]]:
    """Return a result's keys for the lowest levels of half an infinite system, and its entries for the entropy.

    In a critical state they all grow with the bond dimension, without limit, and so have no error bars.
    """
    spectra = solver.spectra_of_rho(options.tolerance)
    (levels, errors), entropy, has_limit = lowest_levels(spectra), from_spectra(spectra, 1.0), not _is_critical(solver)
    keys = {"entanglement_levels": levels, "entanglement_level_errors": errors if has_limit else None}
    return keys, {"entropy": entropy.value, "entropy_error": entropy.error if has_limit else None}


def _from_eigenvalues(solver: Solver, order: float, options: Options, warn: Warn) -> Entropy:
    sites, psi = solver.subsystem.length or 1, solver.psi
    while True:
        whole = from_spectra(solver.spectra_of_rho(options.tolerance), order)
        if solver.subsystem.half and _is_critical(solver):
            warn("psi is critical, so the entropy of a half diverges. This value only reflects the bond dimension.")
            return Entropy(whole.value, math.inf)
        if whole.error / sites <= options.tolerance or not psi.can_improve:
            return Entropy(whole.value / sites, whole.error / sites)
        psi.improve(whole.error / sites, options.tolerance)


def _from_windows(solver: Solver, order: float, options: Options) -> ClusterSum | None:
    """Return the cluster sum. At an infinite order there is one only if A is one window."""
    with solver.monitor.stage("windows"):
        try:
            found = ClusterSum(solver.windows(options), solver.survey, order, options)
        except InputError:
            if math.isinf(order):
                return None
            raise
        return refine(found.assessed) if found.is_one_window or math.isfinite(order) else None


def _within_bounds_of_xi(solver: Solver, found: Entropy | None, order: float, options: Options, warn: Warn) -> Entropy:
    """Return the windows' value, or the range that the top level allows where that says more."""
    flat = _flat_entropy(solver)
    if found is not None and found.error <= options.tolerance:
        return _within(found, 0.0, flat)
    least = _top_level(solver, options)
    second = _second_entropy(solver, options) or _between(0.0, flat)
    most = min(flat, *(each.value + BARS * each.error for each in (second, found or second)))
    upper = min(flat, (least.value + least.error) / (1 - 1 / order))
    if least.value - BARS * least.error > most:
        warn(
            f"The entanglement ground state that was found has the level {least.value:.4g} for each site, but another "
            f"entropy is at most {most:.4g}. So either it is not the top eigenstate of rho_A, or the windows are too "
            "short, and the error bar spans both. Raise `max_window`, or use a shorter subsystem."
        )
        lower = found.value - found.error if found else (second.value - second.error) / _CHECKING_ORDER
        return _between(max(0.0, lower), upper)
    if found is None:
        return _within(least, 0.0, flat)
    return _within(found, least.value - least.error, upper)


def _top_level(solver: Solver, options: Options) -> Entropy:
    """Return S_inf, for which psi is refined if its truncation matters."""
    while True:
        top, psi = solver.top_level(options.tolerance), solver.psi
        if top.from_psi <= max(options.tolerance / 2, top.from_xi) or not psi.can_improve:
            return Entropy(top.value, top.from_xi + top.from_psi)
        psi.improve(top.from_psi, options.tolerance)


def _second_entropy(solver: Solver, options: Options) -> Entropy | None:
    """Return S_2 from cheap windows, if A has any."""
    with solver.monitor.stage("windows"):
        try:
            source = solver.windows(options, cheap=True)
            return ClusterSum(source, solver.survey, _CHECKING_ORDER, options).assessed().entropy
        except InputError:
            return None


def _within(found: Entropy, lower: float, upper: float) -> Entropy:
    """Return an estimate that respects two bounds. One that misses them by more than its error gives way to them."""
    value = min(max(found.value, lower), upper)
    if abs(value - found.value) > found.error or (upper - lower) / 2 < found.error:
        return _between(lower, upper)
    return Entropy(value, found.error)


def _between(lower: float, upper: float) -> Entropy:
    return Entropy((lower + upper) / 2, abs(upper - lower) / 2)


def _flat_entropy(solver: Solver) -> float:
    """Return ln d, as a mean over the sites of A."""
    return float(np.mean([math.log(space.dim) for space in solver.subsystem.spaces]))


def _is_critical(solver: Solver) -> bool:
    return "critical" in (*solver.psi.facts().faults, *solver.survey.faults)
