"""The projection as an `Estimator`: the coefficients of -ln rho_A itself, and the verdicts on them."""

from typing import Any

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars.rules import weight_errors
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Estimate, Scale, refuse_options_of_the_fit
from mps_eh.estimators.projection.discovery import discover_basis
from mps_eh.estimators.projection.growth import Growth, NoLogarithmError, Projection
from mps_eh.estimators.projection.limits import check_cut, longest_cheap_window, longest_window, without_windows
from mps_eh.estimators.projection.line import Line, WindowSource
from mps_eh.estimators.projection.verdict import Verdict, unsettled
from mps_eh.estimators.protocol import Solver, Subsystem
from mps_eh.operators import Operators
from mps_eh.options import Options

_USELESS = 0.3  # an error of a weight at which H_E's couplings are not worth showing beside a fit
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
        line = source.line
        longest = longest_window(line, options, source.exact)
        with solver.monitor.stage("windows"):
            is_auto = basis is None
            if basis is None:
                basis = discover_basis(source, longest, options.max_memory)
            operators = operators_along(line, basis)
            growth = Growth(source, operators, longest, options.max_memory, True)
            projection = growth.run(options.tolerance)
            cost = growth.cost_of_truncation(projection)
        verdict = Verdict(
            projection, source, growth, options, without_windows(solver.subsystem), operators.gram, is_auto
        )
        return _estimate(verdict, operators, cost)


def cheap_projection(subsystem: Subsystem, source: WindowSource, basis: Basis, options: Options) -> Projection:
    """From short windows of the psi at hand, to stand beside another method.

    Raises:
        InputError: if they give nothing of use.
    """
    check_cut(subsystem, options)
    longest, operators = longest_cheap_window(source.line, options), operators_along(source.line, basis)
    projection = Growth(source, operators, longest, options.max_memory, may_improve=False).run(options.tolerance)
    if unsettled(projection).any() or (projection.significant and projection.worst > _USELESS):
        raise InputError(f"Windows of {projection.scan.size} sites leave H_E too uncertain. Try method 'projection'.")
    return projection


def operators_along(line: Line, basis: Basis) -> Operators:
    """A basis with its sites counted along the line."""
    if line.infinite:
        return Operators(basis, line.spaces, infinite=True)
    return Operators(basis, [line.spaces[site] for site in line.order], line.order)


def window_keys(projection: Projection, operators: Operators, line: Line) -> dict[str, Any]:
    """The keys of a result that come with a projection."""
    return {
        "captured_share": _share(projection, operators, line)[0],
        "entropy_per_site": float(projection.scan.entropies[0]),
    }


def _share(projection: Projection, operators: Operators, line: Line) -> tuple[float, float]:
    """Return the share of H_E's squared norm that the basis holds, and its error."""
    couplings, errors = projection.couplings, projection.errors.total
    gram, norm = operators.gram / line.counted_sites, max(projection.scan.squared_norms[0], TINY)
    share = min(1.0, float(couplings @ gram @ couplings / norm))
    of_basis = (2 * np.abs(gram @ couplings) + np.abs(gram) @ errors.couplings) @ errors.couplings
    return share, min(1.0, float((1 - share) * of_basis + share * errors.squared_norm) / norm)


def window_diagnostics(projection: Projection, operators: Operators, line: Line) -> dict[str, Any]:
    """How the projection was found, and H_E's terms by their number of sites and the distance between their ends."""
    scan = projection.scan
    shares = scan.terms / max(scan.squared_norms[0], TINY)
    return {
        "window": scan.size,
        "least_eigenvalue": scan.least,
        "entropy_per_site_error": projection.errors.total.entropy,
        "captured_share_error": _share(projection, operators, line)[1],
        "terms": [
            {"sites": sites, "distance": span - 1, "share": float(shares[sites, span])}
            for sites, span in np.argwhere(shares > _SHOWN_SHARE).tolist()
        ],
    }


def _estimate(verdict: Verdict, operators: Operators, truncation_cost: Array | None) -> Estimate:
    projection, source, psi = verdict.projection, verdict.source, verdict.source.facts()
    couplings, errors = projection.couplings, projection.errors
    scale = float(np.linalg.norm(couplings))
    weights = couplings / scale if scale else np.full(len(couplings), len(couplings) ** -0.5)
    bars = np.maximum(errors.total.couplings, scale * unsettled(projection))
    doubts = verdict.doubts()
    warnings = doubts or verdict.shortfall()
    converged, keys = not warnings, window_keys(projection, operators, source.line)
    warnings = warnings + verdict.cautions(keys["captured_share"])
    sources = {"window": errors.window, "wrap_around": errors.wrap_around, "psi": errors.psi}
    return Estimate(
        operators=operators,
        weights=weights,
        weight_errors=np.ones(len(weights)) if doubts else weight_errors(couplings, bars),
        scale=Scale(scale, float(np.abs(weights) @ bars), "the norm of H_E's own couplings"),
        couplings=couplings,
        coupling_errors=bars,
        converged=converged,
        determined=not doubts,
        energy=psi.energy,
        faults=list(psi.faults),
        warnings=warnings,
        diagnostics=psi.diagnostics
        | {f"error_from_{name}": projection.in_weights(part.couplings) for name, part in sources.items()}
        | window_diagnostics(projection, operators, source.line),
        truncation_cost=truncation_cost,
        windows=source,
        keys=keys,
    )
