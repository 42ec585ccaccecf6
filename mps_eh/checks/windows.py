"""What windows add to any estimate at a small cost: H_E's own couplings, and the fidelity and entropy per site.

That cost is bounded: psi is not refined, a long ring's infinite ladder has chi <= 64, and a window has at most 1024
states, or 256 if A is not uniform, unless it is the whole of A.
"""

import numpy as np

from mps_eh.errors import InputError
from mps_eh.estimators.eigenstate.evidence import LEAST_AGREEMENT, cosine
from mps_eh.estimators.estimate import Estimate, warning
from mps_eh.estimators.projection.estimator import cheap_projection, operators_along, window_diagnostics, window_keys
from mps_eh.estimators.projection.fidelity import per_site
from mps_eh.estimators.projection.growth import LEAST_SIZE, affordable_size
from mps_eh.estimators.projection.limits import CHEAP_VARYING_DIMENSION, check_cut, is_one_window, longest_cheap_window
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.estimators.projection.strings import PlacedStrings
from mps_eh.estimators.protocol import Solver
from mps_eh.operators import Operators
from mps_eh.options import Options

ANSATZ_BIAS = 0.02  # of the scale
_CLEAR = 3  # errors by which two fidelities must differ, for short windows to settle which is higher
_LEAST_SHOWN = 1e-8  # difference of two fidelities in a message


def add_windows(estimate: Estimate, solver: Solver, options: Options) -> None:
    """Fill in what the estimate lacks. Where windows do not apply, `diagnostics` says why."""
    subsystem = solver.subsystem
    if subsystem.half:
        return
    with solver.monitor.stage("windows"):
        try:
            if subsystem.block and not is_one_window(subsystem, options):
                check_cut(subsystem, options)
            source = estimate.windows or solver.windows(options, cheap=True)
            operators = operators_along(source.line, estimate.operators.basis)
            longest = longest_cheap_window(source.line, options)
            size, _ = affordable_size(source.best, longest, options.max_memory)
        except InputError as error:
            estimate.diagnostics["no_projection"] = str(error)
        else:
            if estimate.is_fit:
                _add_projection(estimate, solver, source, operators, options)
            _add_per_site(estimate, source, operators, size)
            if "projected_couplings" in estimate.keys:
                _warn_of_bias(estimate, source, operators, size, subsystem.block)
        if estimate.windows is None and (entropy := solver.entropy()) is not None:
            estimate.keys["entropy_per_site"] = entropy / len(subsystem.spaces)


def _add_projection(
    estimate: Estimate, solver: Solver, source: WindowSource, operators: Operators, options: Options
) -> None:
    try:
        projection = cheap_projection(solver.subsystem, source, operators.basis, options)
    except InputError as error:
        estimate.diagnostics["no_projection"] = str(error)
        return
    estimate.windows = source
    estimate.keys |= window_keys(projection, operators, source.line)
    estimate.keys["projected_couplings"] = projection.couplings
    estimate.keys["projected_coupling_errors"] = projection.errors.total.couplings
    estimate.diagnostics |= window_diagnostics(projection, operators, source.line)
    if estimate.determined and not estimate.cross_checked and projection.significant:
        _check_agreement(estimate, cosine(estimate.weights, projection.couplings, operators.gram))


def _check_agreement(estimate: Estimate, agreement: float) -> None:
    """Where no further levels were fitted, H_E itself is the evidence for a fit to one state."""
    if agreement < LEAST_AGREEMENT:
        message = (
            f"H_E's own couplings point another way (cosine {agreement:.2f}), so H_P is not H_E, though xi may be an "
            "eigenstate of it. Go by projected_couplings, which are those of `method='projection'`."
        )
        estimate.warnings.append(warning("contradicted", message))
        estimate.determined = False


def _warn_of_bias(estimate: Estimate, source: WindowSource, operators: Operators, size: int, is_block: bool) -> None:
    """Warn if the fit differs from H_E's own couplings. If it has no scale, it is given H_E's."""
    own = estimate.keys["projected_couplings"]
    scale = estimate.scale.value or float(np.linalg.norm(own))
    differences = np.abs(scale * estimate.weights - own)
    if differences.max() > ANSATZ_BIAS * scale:
        worst = int(differences.argmax())
        message = (
            f"The fit is biased by what its basis lacks: it gives {list(estimate.operators.basis)[worst]} = "
            f"{scale * estimate.weights[worst]:.4g}, and H_E has {own[worst]:.4g}, a difference of "
            f"{differences[worst] / scale:.0%} of the scale. H_E's own couplings are in projected_couplings, which "
            f"weigh all levels alike. {_better_for_low_levels(estimate, source, operators, size, is_block)}"
        )
        estimate.warnings.append(warning("ansatz_bias", message))


def _better_for_low_levels(
    estimate: Estimate, source: WindowSource, operators: Operators, size: int, is_block: bool
) -> str:
    """Say whether the fit or the projection has the higher fidelity with rho_A, in which the low levels count most.

    The fit's is known. The projection's is taken from short windows first, which mostly decide it at little cost.
    """
    line, fit, fit_error = source.line, estimate.fidelity["per_site"], estimate.fidelity["per_site_error"]
    assert fit is not None and fit_error is not None
    strings = PlacedStrings(operators, line)
    short = size if is_block else min(size, max(LEAST_SIZE, line.longest_within(CHEAP_VARYING_DIMENSION)))
    for sites in sorted({short, size}):
        own = per_site(line, source.best, sites, strings, estimate.keys["projected_couplings"])
        is_clear = abs(fit - own.fidelity) > fit_error + own.fidelity_error
        if abs(fit - own.fidelity) > _CLEAR * (fit_error + own.fidelity_error):
            break
    estimate.diagnostics["projected_fidelity_per_site"] = own.fidelity
    estimate.diagnostics["projected_fidelity_per_site_error"] = own.fidelity_error
    power, of = (size, "fidelity") if size == line.length else (1, "fidelity per site")
    digits = 2 + int(-np.log10(max(abs(fit**power - own.fidelity**power), _LEAST_SHOWN)))
    of_fit, of_own = (f"{value**power:.{digits + 1}f}" for value in (fit, own.fidelity))
    figures = f"the {of} with rho_A is {of_fit} for the fit, and {of_own} for the projection"
    if not is_clear:
        return f"Neither is known to describe the low levels better: {figures}, which agree within their errors."
    return f"The {'fit' if fit > own.fidelity else 'projection'} describes the low levels better: {figures}."


def _add_per_site(estimate: Estimate, source: WindowSource, operators: Operators, size: int) -> None:
    """If the fit has no scale, the fidelity is taken at the one that brings H_P nearest to H_E."""
    weights, couplings = estimate.weights, estimate.couplings
    if couplings is None and (own := estimate.keys.get("projected_couplings")) is not None:
        scale = float(weights @ operators.gram @ own / (weights @ operators.gram @ weights))
        couplings, estimate.diagnostics["per_site_scale"] = scale * weights, scale
    strings = PlacedStrings(operators, source.line)
    found = per_site(source.line, source.best, size, strings, 0 * weights if couplings is None else couplings)
    if couplings is not None:
        estimate.fidelity |= {"per_site": found.fidelity, "per_site_error": found.fidelity_error}
    if "entropy_per_site" not in estimate.keys:
        estimate.keys["entropy_per_site"] = found.entropy
        estimate.diagnostics["entropy_per_site_error"] = found.entropy_error
