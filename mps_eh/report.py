"""From a solver's outcome to a result: the scale, the verdicts, and the warnings that go with them."""

import platform
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from .estimate import Outcome
from .operators import Operators
from .options import Options
from .result import FIDELITY_KEYS, Result

POOR_BASIS = 0.02  # of sqrt(g0/g1)

_FAULTS = {
    "own_state": "The error bars cannot cover the truncation of your psi. Repeat the fit on a psi with a larger "
    "bond dimension, and compare.",
    "stuck": "DMRG did not reach an eigenstate: the energy variance stays far above what truncation explains. "
    "Raise --chi-max, or check a short length with --solver ed.",
    "near_degenerate": "The ground state has a nearly degenerate partner of broken symmetry. This result is for "
    "their symmetric sum, the exact ground state of the finite system; expect a real sample to differ.",
    "ordered": "The infinite ladder has Neel order, so its ground state is degenerate and rho_A depends on the "
    "pattern chosen. Use a finite ring, whose ground state is unique.",
    "degenerate_ground_state": "Another state has the same energy as the ground state, so rho_A is not unique. "
    "Choose one with initial_state, or lift the degeneracy in the model.",
    "edge_states": "An open ladder with ferromagnetic rungs has the Haldane phase's edge spins, with four nearly "
    "degenerate ground states. This result is for the lowest, which links the two ends. Use boundary periodic "
    "for couplings that are free of them.",
    "ungrouped": "The basis names operators of single sites, so the grouped sites of psi were split, and "
    "`subsystem` counts the single sites. Use the groups' own operator names to count groups.",
}
_UNCONVERGED = {"stuck"}
_UNDETERMINED = {"ordered", "degenerate_ground_state"}


class Scale(NamedTuple):
    """The factor from weights to couplings, its error, and how it was fixed or why it was not."""

    value: float | None
    error: float | None
    method: str


def warning(code: str, message: str) -> dict[str, str]:
    """An entry of a result's `warnings`."""
    return {"code": code, "message": message}


def scale_of(outcome: Outcome) -> Scale:
    """The scale from the fitted levels, or else from one entanglement gap."""
    fit = outcome.fit
    if fit.scale is not None:
        count = outcome.diagnostics["states_fitted"]
        return Scale(fit.scale, fit.scale * outcome.gap_error, f"least squares on {count} levels")
    if not outcome.gaps:
        return Scale(None, None, "not fixed: rho_A has no second level")
    gap = outcome.gaps[0]
    if (value := gap.scale(fit.weights)) is None:
        return Scale(None, None, "not fixed: H_P does not put the next eigenstate above xi")
    return Scale(value, value * outcome.gap_error, gap.method)


def build_result(
    outcome: Outcome, scale: Scale, operators: Operators, options: Options, description: dict[str, Any], sites: int
) -> Result:
    """The result, with no fidelities yet. `sites` is the number of sites that the outcome's energy belongs to."""
    fit, levels = outcome.fit, outcome.levels
    doubts = _doubts(outcome, operators, options)
    errors = np.maximum(outcome.errors, outcome.ambiguity * fit.softness)
    if doubts:  # the weights may be any mixture of the modes in question
        errors, scale = np.ones(len(errors)), scale._replace(error=scale.value)
    worst = float(errors.max())
    converged = worst <= options.tolerance and not _UNCONVERGED & set(outcome.faults)
    warnings = doubts + [warning(code, _FAULTS[code]) for code in outcome.faults]
    if worst > options.tolerance and not doubts:
        warnings.append(_unconverged(worst, outcome.limit, options))
    warnings += _cautions(outcome, scale, options)
    couplings = coupling_errors = None
    if scale.value is not None:
        couplings = scale.value * fit.weights
        coupling_errors = np.hypot(scale.value * errors, (scale.error or 0.0) * fit.weights)
    return Result(
        input=description,
        energy=None if operators.infinite else outcome.energy,
        energy_per_site=None if outcome.energy is None else outcome.energy / sites,
        labels=list(operators.basis),
        weights=fit.weights,
        weight_errors=errors,
        correlation_spectrum=np.linalg.eigvalsh(fit.covariance.real),
        correlation_matrix=fit.covariance.real.copy(),
        correlation_matrix_imag=fit.covariance.imag.copy(),
        gram_matrix=operators.gram,
        ansatz_ratio=fit.ansatz_ratio,
        scale=scale.value,
        scale_error=scale.error,
        scale_method=scale.method,
        couplings=couplings,
        coupling_errors=coupling_errors,
        entanglement_levels=np.array([level.value for level in levels]) if levels else None,
        entanglement_level_errors=np.array([level.error for level in levels]) if levels else None,
        entanglement_sz=np.array([x.charge for x in levels]) if levels and levels[0].charge is not None else None,
        fidelity=dict.fromkeys(FIDELITY_KEYS),
        converged=converged,
        determined=not doubts and not _UNDETERMINED & set(outcome.faults),
        warnings=warnings,
        diagnostics=outcome.diagnostics,
        versions=dict(_versions()),
    )


def _doubts(outcome: Outcome, operators: Operators, options: Options) -> list[dict[str, str]]:
    """The reasons why the data do not single out one operator."""
    fit, noise = outcome.fit, max(outcome.noise, outcome.fit.floor)
    more_states = "Use a finite length" if operators.infinite else f"Use --states {max(16, 2 * options.states)}"
    if fit.stiffness <= noise:
        cure = "raise --chi-max" if outcome.limit else "drop operators whose sum is conserved"
        message = (
            f"Two modes of the fit lie within the noise (gap {max(fit.stiffness, 0):.1e}, noise {noise:.1e}), so the "
            f"weights are an arbitrary mixture. {more_states} to fit several eigenstates, or {cure}."
        )
        return [warning("undetermined", message)]
    if outcome.ambiguity > options.tolerance:
        message = (
            f"The top level of rho_A is {outcome.degeneracy}-fold degenerate, and the weights depend on the state "
            f"taken from it. {more_states} to fit whole multiplets."
        )
        return [warning("degenerate_top_level", message)]
    cosine, name = operators.conserved_overlap(fit.weights)
    if options.states == 1 and cosine > 0.999 and fit.modes[0] < 10 * noise:
        message = (
            f"The fit found the {name}, which is conserved in xi and says nothing of H_E. "
            f"{more_states}, or drop it from the basis."
        )
        return [warning("conserved_quantity", message)]
    return []


def _unconverged(worst: float, limit: str | None, options: Options) -> dict[str, str]:
    cure = {
        "chi_max": f"Raise --chi-max above {options.chi_max}",
        "max_memory": f"Raise --max-memory above {options.max_memory:g}",
    }.get(limit or "", "Rounding allows no better in this basis: use fewer operators")
    message = f"The largest error of a weight is {worst:.1e}, above the tolerance {options.tolerance:g}."
    return warning("not_converged", f"{message} {cure}, or ask for a looser --tolerance.")


def _cautions(outcome: Outcome, scale: Scale, options: Options) -> list[dict[str, str]]:
    """What a reader should know about a result that may be sound."""
    fit, found = outcome.fit, []
    ratio = fit.ansatz_ratio
    if options.states == 1 and ratio and fit.modes[0] - outcome.noise > POOR_BASIS**2 * fit.modes[1]:
        message = (
            f"sqrt(g0/g1) is {ratio:.2g}: operators missing from the basis can move the weights by about that "
            "much, whatever the error bars say. Compare with --states 16, and with a longer --reach."
        )
        found.append(warning("poor_basis", message))
    if outcome.degeneracy > 1 and options.states == 1 and outcome.ambiguity <= options.tolerance:
        message = (
            f"The top level of rho_A is {outcome.degeneracy}-fold degenerate. Its states give the same weights; "
            "use --states to fit them together."
        )
        found.append(warning("degenerate_top_level", message))
    if scale.value is None:
        found.append(warning("no_scale", f"The scale is {scale.method}. Use the weights, or ratios of them."))
    elif (scale.error or 0.0) > 0.05 * scale.value and outcome.errors.max() <= options.tolerance:
        message = f"The scale is only known to {scale.error:.2g}. Use a tighter --tolerance, or the weights alone."
        found.append(warning("uncertain_scale", message))
    elif fit.scale is None and len(outcome.gaps) == 2:
        other = outcome.gaps[1].scale(fit.weights) or 0.0
        if abs(other / scale.value - 1) > 0.1:
            message = (
                f"The gaps to Sz + 1 and Sz - 1 give the scales {scale.value:.3g} and {other:.3g}, so H_E has a "
                "uniform field, which one eigenstate cannot show. Add it to the basis and use --states 16."
            )
            found.append(warning("uncertain_scale", message))
    if options.levels and len(outcome.levels) < options.levels:
        message = f"Only {len(outcome.levels)} levels were resolved. Ask for fewer, or use a tighter --tolerance."
        found.append(warning("fewer_levels", message))
    return found


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("mps_eh", "physics-tenpy", "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
