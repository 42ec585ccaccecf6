"""The paper's fit as an `Estimator`: weights from G, and their scale from the levels, a purification or windows."""

import math
from typing import Any

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.unavailable import Unavailable
from mps_eh.error_bars.refinement import refine
from mps_eh.errors import InputError
from mps_eh.estimators.eigenstate.assessment import FitAssessment
from mps_eh.estimators.eigenstate.verdict import EigenstateFit, find_cautions, find_doubts, scale_without_field
from mps_eh.estimators.estimate import Bound, Estimate, Scale, not_converged
from mps_eh.estimators.projection.estimator import cheap_projection
from mps_eh.estimators.protocol import WEAK_PURIFICATION, Purify, Solver, Subsystem
from mps_eh.options import Options

_TOO_ROUGH = 0.05  # an error of a weight at which the purification would cost minutes and tell nothing
_LEAST_DEPTH, _LEAST_GUESS = 1e-9, 1e-6  # keep the first guess of the scale finite and positive


class EigenstateEstimator:
    """H_P is the combination of the basis that comes nearest to having xi as an eigenstate."""

    name = "eigenstate"
    finds_basis = False

    def objection(self, subsystem: Subsystem) -> str | None:
        """Why the method is not for this kind of state or cut, if it is not."""
        if subsystem.half:
            return "H_E of half an infinite system grows without end, so no finite basis has xi as an eigenstate"
        return "the top eigenstate of a thermal state's rho_A has too little weight" if subsystem.mixed else None

    def check(self, subsystem: Subsystem, options: Options) -> None:
        """Refuse discrete levels where there are none."""
        if subsystem.infinite and (options.states > 1 or options.levels):
            name, value = ("states", options.states) if options.states > 1 else ("levels", options.levels)
            raise InputError(
                f"{name} {value} needs discrete levels, which an infinite subsystem lacks. Use a finite length."
            )

    def estimate(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        """Fit the weights, fix their scale, and judge both."""
        assert basis is not None
        source = solver.eigenstates(basis, options)
        last = refine(lambda: FitAssessment(source, options))
        outcome, psi = EigenstateFit(last), source.psi.facts()
        fit = outcome.fit
        if solver.subsystem.infinite and not isinstance(solver.purify, Unavailable):
            scale, bound = _scale_from_purification(outcome, solver.purify)
        elif solver.subsystem.infinite and solver.purify is WEAK_PURIFICATION:
            scale, bound = _scale_from_dispersion(outcome), None
        elif solver.subsystem.infinite:
            scale, bound = _scale_from_windows(outcome, solver, options), None
        else:
            scale, bound = _scale_from_levels(outcome), None

        doubts = find_doubts(outcome, options)
        errors = np.maximum(last.errors, outcome.ambiguity * fit.softness)
        if doubts:  # the weights may be any mixture of the modes in question
            errors, scale = np.ones(len(errors)), scale._replace(error=scale.value)
        worst, warnings = float(errors.max()), list(doubts)
        if worst > options.tolerance and not doubts:
            cure = "Rounding allows no better in this basis: use fewer operators"
            warnings.append(not_converged(worst, last.limit(), options, cure))

        couplings = coupling_errors = cost = None
        if (moved := last.cost_of_truncation()) is not None:
            cost = moved[0] if scale.value is None else scale.value * np.hypot(moved[0], moved[1] * fit.weights)
        if scale.value is not None:
            couplings = scale.value * fit.weights
            coupling_errors = np.hypot(scale.value * errors, (scale.error or 0.0) * fit.weights)
        return Estimate(
            operators=outcome.operators,
            weights=fit.weights,
            weight_errors=errors,
            scale=scale,
            couplings=couplings,
            coupling_errors=coupling_errors,
            converged=worst <= options.tolerance,
            determined=not doubts,
            energy=psi.energy,
            faults=list(psi.faults),
            warnings=warnings + find_cautions(outcome, scale, options, bool(doubts)),
            diagnostics=psi.diagnostics | source.diagnostics() | _diagnostics(last),
            truncation_cost=cost,
            bound=bound,
            is_fit=True,
            cross_checked=options.states > 1 or outcome.agreement is not None,
            keys=_own_keys(outcome),
        )


def _scale_from_levels(outcome: EigenstateFit) -> Scale:
    """The scale from the fitted levels, or else from one entanglement gap."""
    fit = outcome.fit
    if fit.scale is not None:
        return Scale(fit.scale, fit.scale * outcome.last.scale_error, f"least squares on {outcome.last.count} levels")
    if not outcome.gaps:
        return Scale(None, None, "not fixed: rho_A has no second level")
    gap = outcome.gaps[0]
    if (value := gap.scale(fit.weights)) is None:
        return Scale(None, None, "not fixed: H_P does not put the next eigenstate above xi")
    other = scale_without_field(outcome)
    return Scale(
        value, math.hypot(value * outcome.last.scale_error, 0.0 if other is None else other - value), gap.method
    )


def _scale_from_purification(outcome: EigenstateFit, purify: Purify) -> tuple[Scale, Bound | None]:
    """With no gap to match, the scale is the b at which the purification overlaps psi most."""
    fit, operators = outcome.fit, outcome.operators
    if outcome.last.errors.max() > _TOO_ROUGH:
        return Scale(None, None, "not fixed: the weights are too uncertain to purify"), None
    flat_level = math.log(operators.space(0).dim)
    guess = (flat_level - outcome.last.spectra.current.levels[0].value) / max(-fit.mean, _LEAST_DEPTH)
    try:
        bound = purify(operators, fit.weights, max(guess, _LEAST_GUESS))
    except InputError as error:
        return Scale(None, None, f"not fixed: {str(error).split('. ')[0]}"), None
    spread = math.hypot(bound.scale_error, bound.scale * float(np.linalg.norm(outcome.last.errors)))
    return Scale(bound.scale, spread, "maximum of the purification overlap per rung"), bound


def _scale_from_dispersion(outcome: EigenstateFit) -> Scale:
    """With no gap and no useful purification, the scale is the one that gives H_P the low levels of H_E.

    The two dispersions differ in shape, so the error is mostly how far the ratios of their levels scatter.
    """
    last, steps = outcome.last, outcome.last.source.xi
    assert steps is not None
    try:
        own, parent = steps.levels_by_momentum(outcome.fit.weights)
    except InputError as error:
        return Scale(None, None, f"not fixed: there is no gap, and {str(error).split('. ')[0]}")
    if not (np.all(own > 0) and np.all(parent > 0)):
        return Scale(None, None, "not fixed: H_P does not put the next eigenstates above xi")
    value = float(own @ parent / (parent @ parent))
    spread = math.hypot(np.abs(own / parent - value).max(), value * np.linalg.norm(last.errors))
    return Scale(value, spread, "least squares on the levels of H_E and H_P at k = pi/8, pi/4 and 3 pi/8")


def _scale_from_windows(outcome: EigenstateFit, solver: Solver, options: Options) -> Scale:
    """With no gap and no purification, the scale is the one that brings H_P nearest to H_E."""
    weights, gram = outcome.fit.weights, outcome.operators.gram
    try:
        with solver.monitor.stage("windows"):
            projection = cheap_projection(
                solver.subsystem, solver.windows(options, cheap=True), outcome.operators.basis, options
            )
    except InputError as error:
        return Scale(None, None, f"not fixed: there is no gap, and windows fail ({str(error).split('. ')[0]})")
    response = weights @ gram / (weights @ gram @ weights)
    value = float(response @ projection.couplings)
    if value <= 0:
        return Scale(None, None, "not fixed: H_P has no overlap with H_E")
    spread = math.hypot(
        np.abs(response) @ projection.errors.total.couplings, value * np.linalg.norm(outcome.last.errors)
    )
    return Scale(value, spread, "the one that brings H_P nearest to H_E")


def _diagnostics(last: FitAssessment) -> dict[str, Any]:
    from_psi = last.psi.worst if last.spectra.response else None
    found: dict[str, Any] = {"error_from_psi": from_psi, "error_from_xi": last.xi.worst, "states_fitted": last.count}
    found["g0_error"] = last.lowest_mode_error
    if (ratio := last.fit.ansatz_ratio) is not None:
        g1 = np.linalg.eigvalsh(last.fit.covariance.real)[1] if last.fit.scale else last.fit.modes[1]
        found["ansatz_ratio_error"] = min(1.0, math.sqrt(ratio**2 + last.lowest_mode_error / g1)) - ratio
    if last.source.operators.infinite:
        found |= {
            "bias_correction": last.xi.correction.tolist(),
            "level_per_rung": last.spectra.current.levels[0].value,
        }
    return found


def _own_keys(outcome: EigenstateFit) -> dict[str, Any]:
    """G and the entanglement levels."""
    covariance, levels = outcome.fit.covariance, [] if outcome.operators.infinite else outcome.last.levels
    keys: dict[str, Any] = {
        "correlation_spectrum": np.linalg.eigvalsh(covariance.real),
        "correlation_matrix": covariance.real.copy(),
        "correlation_matrix_imag": covariance.imag.copy(),
        "ansatz_ratio": outcome.fit.ansatz_ratio,
    }
    if levels:
        keys["entanglement_levels"] = np.array([level.value for level in levels])
        keys["entanglement_level_errors"] = np.array([level.error for level in levels])
        if levels[0].charge is not None:
            keys["entanglement_sz"] = np.array([level.charge for level in levels])
    return keys
