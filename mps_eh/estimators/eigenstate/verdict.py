"""Whether an eigenstate fit singles out one operator, and what else its reader should know."""

from dataclasses import replace

import numpy as np

from mps_eh.error_bars.factors import OWN_SHIFT
from mps_eh.estimators.eigenstate.assessment import FitAssessment
from mps_eh.estimators.eigenstate.evidence import LEAST_AGREEMENT, agreement_with_levels
from mps_eh.estimators.eigenstate.spectrum import Gap, ambiguity, find_gaps
from mps_eh.estimators.estimate import Notice, Scale, warning
from mps_eh.options import MAX_STATES, Options

POOR_BASIS = 0.02  # of sqrt(g0/g1)
_ALIGNED = 0.999  # the cosine with a conserved quantity at which H_P is that quantity
_NEAR_NOISE = 10  # g0 is zero if it is below this many times its noise
_UNCERTAIN_SCALE = 0.05  # relative error
_UNEQUAL_GAPS = 0.1  # relative difference of the scales from Sz + 1 and Sz - 1


class EigenstateFit:
    """The last assessment of a fit, and what the other eigenstates say of it.

    Attributes:
        fit: with its weights extrapolated, where they can be.
        ambiguity: how far the weights move among the states of a degenerate top level.
        gaps: those that can fix the scale, the preferred one first.
        agreement: the cosine of H_P with a fit to several levels, where their gaps gave cause to make one.
    """

    def __init__(self, last: FitAssessment) -> None:
        source, options, spectrum = last.source, last.options, last.spectra.complete
        self.last, self.operators, weights = last, source.operators, last.fit.weights + last.xi.correction
        self.fit = replace(last.fit, weights=weights / np.linalg.norm(weights))
        self.ambiguity = ambiguity(spectrum, self.operators, options, by_parity=source.spin_flip and bool(source.xi))
        self.gaps = find_gaps(spectrum, both=not source.spin_flip)
        self.agreement = agreement_with_levels(spectrum, last.fit, self.operators) if options.states == 1 else None


def find_doubts(outcome: EigenstateFit, options: Options) -> list[Notice]:
    """The reasons why the data do not single out one operator."""
    operators = outcome.operators
    fit, noise = outcome.fit, max(outcome.last.noise, outcome.fit.floor)
    more_states = (
        "Use a finite length" if operators.infinite else f"Use `states={min(MAX_STATES, max(16, 2 * options.states))}`"
    )
    if fit.stiffness <= noise:
        cure = "raise `chi_max`" if outcome.last.limit() else "drop operators whose sum is conserved"
        message = (
            f"Two modes of the fit lie within the noise (gap {max(fit.stiffness, 0):.1e}, noise {noise:.1e}), so the "
            f"weights are an arbitrary mixture. {more_states} to fit several eigenstates, or {cure}."
        )
        return [warning("undetermined", message)]
    if outcome.ambiguity > options.tolerance:
        message = (
            f"The top level of rho_A is {outcome.last.degeneracy}-fold degenerate, and the weights depend on the state "
            f"taken from it. {more_states} to fit whole multiplets."
        )
        return [warning("degenerate_top_level", message)]
    if (split := outcome.last.unconfirmed_split) is not None:
        message = (
            f"The top level of rho_A looks degenerate: the next state lies only {split:.1e} above xi, which a psi that "
            f"has not quite converged can explain. {more_states} to fit both. If your own psi is far more accurate "
            f"than that, say so by `tolerance={split / (4 * OWN_SHIFT):.0e}`."
        )
        return [warning("degenerate_top_level", message)]
    cosine, name = operators.conserved_overlap(fit.weights)
    if options.states == 1 and cosine > _ALIGNED and fit.modes[0] < _NEAR_NOISE * noise:
        message = (
            f"The fit found the {name}, which is conserved in xi and says nothing of H_E. "
            f"{more_states}, or drop it from the basis."
        )
        return [warning("conserved_quantity", message)]
    return _contradictions(outcome, more_states) if options.states == 1 else []


def _contradictions(outcome: EigenstateFit, more_states: str) -> list[Notice]:
    """What the next levels say against a fit to one state."""
    if outcome.gaps and outcome.gaps[0].scale(outcome.fit.weights) is None:
        finding = "H_P does not put the next eigenstate of rho_A above xi"
    elif outcome.agreement is not None and outcome.agreement < LEAST_AGREEMENT:
        finding = f"A fit to the next levels too finds another operator (cosine {outcome.agreement:.2f})"
    else:
        return []
    message = (
        f"{finding}, so H_P is not H_E, though xi may be an eigenstate of it. {more_states} to fit the levels too, "
        "with a uniform field in the basis if H_E may have one."
    )
    return [warning("contradicted", message)]


def scale_without_field(outcome: EigenstateFit) -> float | None:
    """The scale from the gaps to Sz + 1 and Sz - 1 together, if each alone gives another: a uniform field cancels."""
    if outcome.fit.scale is not None or len(outcome.gaps) != 2:
        return None
    up, down = outcome.gaps
    first, second = (gap.scale(outcome.fit.weights) or 0.0 for gap in outcome.gaps)
    if abs(second - first) <= _UNEQUAL_GAPS * first:
        return None
    return Gap(up.size + down.size, up.shifts + down.shifts, "").scale(outcome.fit.weights) or 0.0


def find_cautions(outcome: EigenstateFit, scale: Scale, options: Options, doubted: bool) -> list[Notice]:
    """What a reader should know about a result that may be sound."""
    fit, found = outcome.fit, []
    ratio = fit.ansatz_ratio
    is_poor = (ratio or 0.0) > POOR_BASIS and fit.modes[0] > outcome.last.lowest_mode_error
    if options.states == 1 and is_poor:
        check = "H_E's own couplings (`method='projection'`)" if outcome.operators.infinite else "`states=16`"
        message = (
            f"sqrt(g0/g1) is {ratio:.2g}, so no operator in this basis has xi as an eigenstate, and the fit is biased "
            f"by an amount that neither this number nor the error bars give. Compare with {check}."
        )
        found.append(warning("poor_basis", message))
    if outcome.last.degeneracy > 1 and options.states == 1 and outcome.ambiguity <= options.tolerance:
        message = (
            f"The top level of rho_A is {outcome.last.degeneracy}-fold degenerate. Its states give the same weights; "
            "use `states` to fit them together."
        )
        found.append(warning("degenerate_top_level", message))
    if scale.value is None:
        advice = "" if doubted else " Use the weights, or ratios of them."
        found.append(warning("no_scale", f"The scale is {scale.method}.{advice}"))
    elif (other := scale_without_field(outcome)) is not None:
        message = (
            f"The gap to Sz + 1 gives the scale {scale.value:.3g}, and with that to Sz - 1 it is {other:.3g}, so H_E "
            "has a uniform field, which one eigenstate cannot show. Add it to the basis and use `states=16`."
        )
        found.append(warning("uncertain_scale", message))
    elif (
        not doubted
        and (scale.error or 0.0) > _UNCERTAIN_SCALE * scale.value
        and outcome.last.errors.max() <= options.tolerance
    ):
        message = f"The scale is only known to {scale.error:.2g}. Use the weights alone, or try a tighter `tolerance`."
        found.append(warning("uncertain_scale", message))
    if options.levels and len(outcome.last.levels) < options.levels:
        message = f"Only {len(outcome.last.levels)} levels were resolved. Ask for fewer, or use a tighter `tolerance`."
        found.append(warning("fewer_levels", message))
    return found
