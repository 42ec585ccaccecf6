"""The projection as an `Estimator`: the coefficients of -ln rho_A itself, and the verdicts on them."""

from typing import Any

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.arrays import TINY
from mps_eh.error_bars.factors import MAX_DECAY, SMALL_CHANGE
from mps_eh.error_bars.rules import weight_errors
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Estimate, Notice, Scale, not_converged, refuse_options_of_the_fit, warning
from mps_eh.estimators.projection.discovery import discover_basis
from mps_eh.estimators.projection.growth import Growth, NoLogarithmError, Projection
from mps_eh.estimators.projection.limits import (
    can_lengthen,
    check_cut,
    longest_cheap_window,
    longest_window,
    without_windows,
)
from mps_eh.estimators.projection.line import Line, WindowSource
from mps_eh.estimators.protocol import Solver, Subsystem
from mps_eh.operators import Operators
from mps_eh.options import Options

_USELESS = 0.3  # an error of a weight at which H_E's couplings are not worth showing beside a fit
_LOW_SHARE = 0.9  # of H_E's squared norm: a basis that holds less earns a warning
_SHOWN_SHARE = 1e-14  # terms with less are rounding


class ProjectionEstimator:
    """The orthogonal projection of H_E on the basis and the identity, in the Hilbert-Schmidt product."""

    name = "projection"
    finds_basis = True

    def objection(self, subsystem: Subsystem) -> str | None:
        """Why the method is not for this kind of state or cut, if it is not."""
        return "H_E of half an infinite system grows without end, so no window holds it" if subsystem.half else None

    def check(self, subsystem: Subsystem, options: Options) -> None:
        """Refuse the options of a fit to eigenstates, and cuts whose rho_A has no logarithm."""
        refuse_options_of_the_fit(options)
        check_cut(subsystem, options)

    def estimate(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        """Project on a basis, or if there is none, on the largest terms."""
        try:
            return self._project(solver, basis, options)
        except NoLogarithmError as error:
            raise InputError(f"{error}: {without_windows(solver.subsystem)}.") from None

    def _project(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        if basis is not None:
            Operators(basis, solver.subsystem.spaces, infinite=solver.subsystem.infinite)  # refused before any work
        source = solver.windows(options)
        line, otherwise = source.line, without_windows(solver.subsystem)
        longest = longest_window(line, options, source.exact)
        with solver.monitor.stage("windows"):
            if basis is None:
                basis = discover_basis(source, longest, options.max_memory)
            operators = operators_along(line, basis)
            growth = Growth(source, operators, longest, options.max_memory, True)
            projection = growth.run(options.tolerance)
            response = growth.response_to_truncation(projection)
        estimate = _estimate(projection, operators, source, growth.window_limit, options, otherwise)
        if response is not None:
            _add_response_to_truncation(estimate, response, options, otherwise)
        return estimate


def cheap_projection(subsystem: Subsystem, source: WindowSource, basis: Basis, options: Options) -> Projection:
    """From short windows of the psi at hand, to stand beside another method.

    Raises:
        InputError: if they give nothing of use.
    """
    check_cut(subsystem, options)
    longest, operators = longest_cheap_window(source.line, options), operators_along(source.line, basis)
    projection = Growth(source, operators, longest, options.max_memory, may_improve=False).run(options.tolerance)
    if is_unsettled(projection) or (projection.significant and projection.worst > _USELESS):
        raise InputError(f"Windows of {projection.scan.size} sites leave H_E too uncertain. Try method 'projection'.")
    return projection


def operators_along(line: Line, basis: Basis) -> Operators:
    """A basis with its sites counted along the line."""
    if line.infinite:
        return Operators(basis, line.spaces, infinite=True)
    return Operators(basis, [line.spaces[site] for site in line.order], line.order)


def is_unsettled(projection: Projection) -> bool:
    """Whether longer windows go on changing the couplings, so that no error bar can be given."""
    errors = projection.errors
    return errors.decay > MAX_DECAY and projection.in_weights(errors.window) > SMALL_CHANGE


def window_keys(projection: Projection, operators: Operators, line: Line) -> dict[str, Any]:
    """The keys of a result that come with a projection."""
    couplings, scan = projection.couplings, projection.scan
    held = float(couplings @ operators.gram @ couplings) / line.counted_sites
    return {
        "captured_share": min(1.0, held / max(scan.squared_norm, TINY)),
        "entropy_per_site": float(scan.entropies[0]),
    }


def window_diagnostics(projection: Projection) -> dict[str, Any]:
    """How the projection was found, and H_E's terms by their number of sites and the distance between their ends."""
    scan = projection.scan
    shares = scan.terms / max(scan.squared_norm, TINY)
    return {
        "window": scan.size,
        "least_eigenvalue": scan.least,
        "entropy_per_site_error": projection.errors.entropy,
        "terms": [
            {"sites": sites, "distance": span - 1, "share": float(shares[sites, span])}
            for sites, span in np.argwhere(shares > _SHOWN_SHARE).tolist()
        ],
    }


def _estimate(
    projection: Projection,
    operators: Operators,
    source: WindowSource,
    window_limit: str,
    options: Options,
    otherwise: str,
) -> Estimate:
    couplings, errors, psi = projection.couplings, projection.errors, source.facts()
    scale = float(np.linalg.norm(couplings))
    weights = couplings / scale if scale else np.full(len(couplings), len(couplings) ** -0.5)
    coupling_errors = np.maximum(errors.total, scale) if is_unsettled(projection) else errors.total
    doubts = _doubts(projection, otherwise)
    converged = not doubts and projection.worst <= options.tolerance
    keys = window_keys(projection, operators, source.line)
    warnings = doubts or ([] if converged else [_not_converged(projection, source, window_limit, options, otherwise)])
    if keys["captured_share"] < _LOW_SHARE:
        message = (
            f"The basis holds only {keys['captured_share']:.0%} of H_E's squared norm. Each coupling is still H_E's "
            "own, but together they are a poor model of it. Use --basis auto to find the other terms."
        )
        warnings = [*warnings, warning("low_share", message)]
    sources = {"window": errors.window, "wrap_around": errors.wrap_around, "psi": errors.psi}
    return Estimate(
        operators=operators,
        weights=weights,
        weight_errors=np.ones(len(weights)) if doubts else weight_errors(couplings, coupling_errors),
        scale=Scale(scale, float(np.abs(weights) @ coupling_errors), "the norm of H_E's own couplings"),
        couplings=couplings,
        coupling_errors=coupling_errors,
        converged=converged,
        determined=not doubts,
        energy=psi.energy,
        faults=list(psi.faults),
        warnings=warnings,
        diagnostics=psi.diagnostics
        | {f"error_from_{name}": projection.in_weights(values) for name, values in sources.items()}
        | window_diagnostics(projection),
        windows=source,
        keys=keys,
    )


def _add_response_to_truncation(estimate: Estimate, response: float, options: Options, otherwise: str) -> None:
    """The bars are those of the user's psi as it is. Say how little that may have to do with the exact state."""
    estimate.diagnostics["error_from_psi"] = response
    if response > options.tolerance:
        message = (
            f"Your psi looks truncated, and cutting it further suggests that this has moved the weights by about "
            f"{response:.1e}, which the error bars leave out. Use a psi with a larger bond dimension"
        )
        noise = response > SMALL_CHANGE
        more = f", or {otherwise}: the small eigenvalues of rho_A are noise." if noise else "."
        estimate.warnings.append(warning("truncated_state", message + more))
        estimate.converged &= not noise


def _doubts(projection: Projection, otherwise: str) -> list[Notice]:
    if is_unsettled(projection):
        message = (
            f"H_E's terms do not fall off within windows of {projection.scan.size} sites, so the windows say little "
            f"of the whole of A. Take a subsystem that is small enough to be one window, or {otherwise}."
        )
        return [warning("long_range", message)]
    if not projection.significant:
        message = (
            "No coupling differs from zero by more than its error, so the weights are arbitrary. Go by the couplings, "
            "or use --basis auto to find the terms that H_E has."
        )
        return [warning("undetermined", message)]
    return []


def _not_converged(
    projection: Projection, source: WindowSource, window_limit: str, options: Options, otherwise: str
) -> Notice:
    """Name the cure for the largest source of error."""
    errors, size, psi = projection.errors, projection.scan.size, source.facts()
    noise = f"The smallest eigenvalues of rho_A are close to noise: {otherwise}"
    longer = f"raise --max-window above {size}" if can_lengthen(source.line, size) else otherwise
    window_cures = {"max_window": f"Windows of {size} sites are too short: {longer}", "rounding": noise}
    cures = [
        (errors.window, window_limit if window_limit == "max_memory" else None, window_cures.get(window_limit, "")),
        (errors.wrap_around, None, "Windows miss what wraps round this ring: use a longer one"),
        (errors.stray, None, f"Sites that lie further apart in A than a window of {size} are coupled: {longer}"),
        (errors.psi, psi.limit, noise),
        (errors.rounding, None, noise),
    ]
    _, limit, cure = max(cures, key=lambda entry: projection.in_weights(entry[0]))
    return not_converged(projection.worst, limit, options, cure)
