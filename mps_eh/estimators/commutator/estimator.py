"""The commutator method as an `Estimator`: couplings against the distance from the cut, with a bar on each."""

from functools import partial

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.arrays import TINY
from mps_eh.error_bars import factors
from mps_eh.error_bars.refinement import ErrorSource, refine
from mps_eh.error_bars.rules import truncation_error, weight_errors
from mps_eh.errors import InputError
from mps_eh.estimators.commutator.elements import ElementSource
from mps_eh.estimators.commutator.equations import Equations
from mps_eh.estimators.estimate import Estimate, Notice, Scale, not_converged, refuse_options_of_the_fit, warning
from mps_eh.estimators.protocol import Solver, Subsystem
from mps_eh.options import Options

POOR_RESIDUAL = 0.05  # of the equations' left-hand sides
LARGE_BIAS = 0.02  # of the scale


class _Assessed:
    """The solution for the best psi, with its errors. It is an `Assessment`.

    Attributes:
        bias: about how far the terms that the basis lacks may move each coupling.
        worst: the largest error of a weight, among those that the equations show.
    """

    def __init__(self, source: ElementSource, safe: list[int], others: list[int], tolerance: float) -> None:
        self._psi, self._tolerance, best = source.psi, tolerance, source.best()
        equations = Equations(best)
        probes = equations.choose_probes(safe, others)
        if not probes:
            raise InputError(
                "Every operator of the basis lies near its far end, where terms of H_E are missing, so method "
                "'commutator' has none to probe with. Use a basis that goes further from the cut."
            )
        self.solved = solved = equations.solve(probes)
        from_truncation = min(solved.residual, factors.TRUNCATION_RESIDUAL * best.amplitude)
        noise = best.amplitude**2 + factors.MISLEADING_RESIDUAL * from_truncation
        self.errors = solved.rounding + noise * solved.response
        if (coarse := source.coarser()) is not None:
            changes = np.abs(solved.couplings - Equations(coarse).solve(probes).couplings)
            large = np.where(changes > factors.SMALL_CHANGE * np.abs(solved.couplings), changes, 0.0)
            from_psi = np.maximum(large, truncation_error(changes, best.amplitude, coarse.amplitude))
            self.errors = np.hypot(self.errors, from_psi)
        self.bias = factors.BIASING_RESIDUAL * (solved.residual - from_truncation) * solved.response
        seen = ~solved.unseen
        self.worst = float(weight_errors(solved.couplings[seen], self.errors[seen]).max(initial=0.0))
        self.meets_tolerance = self.worst <= tolerance

    def due_check(self) -> None:
        """Return nothing, as the coarser psi is always compared."""

    def sources(self) -> list[ErrorSource]:
        """Return psi's truncation."""
        improve = partial(self._psi.improve, self.worst, self._tolerance)
        return [ErrorSource(self.worst, improve if self._psi.can_improve else None)]


class CommutatorEstimator:
    """H_P has the same commutators with the basis as H_E, between the states that carry rho_A's weight."""

    name = "commutator"
    finds_basis = False

    def objection(self, subsystem: Subsystem) -> str | None:
        """Why the method is not for this kind of state or cut, if it is not."""
        return None if subsystem.depths else "it needs a pure state, cut through one bond of its MPS"

    def check(self, subsystem: Subsystem, options: Options) -> None:
        """Refuse the options of a fit to eigenstates."""
        refuse_options_of_the_fit(options)

    def estimate(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        """Solve the equations, with a better psi until the tolerance is met."""
        assert basis is not None
        source = solver.schmidt_elements(basis, options)
        safe, others = _sort_probes(source, solver.subsystem)
        with solver.monitor.stage("commutators"):
            now = refine(lambda: _Assessed(source, safe, others, options.tolerance))
        return _estimate(now, source, solver.subsystem, options)


def _sort_probes(source: ElementSource, subsystem: Subsystem) -> tuple[list[int], list[int]]:
    """The operators that cannot meet a term beyond the basis; and the others, the nearest to the cut first."""
    strings = [
        [[source.depths[site] for site, _ in string] for string in found] for found in source.operators.expansions
    ]
    reaches = [max(map(max, depths)) for depths in strings]
    longest_step = max(max(depths) - min(depths) for found in strings for depths in found)
    covers_a = subsystem.length is not None and max(reaches) == max(source.depths)
    limit = max(reaches) - (0 if covers_a else max(longest_step, 1))
    by_reach = np.argsort(reaches, kind="stable").tolist()
    return [k for k in by_reach if reaches[k] <= limit], [k for k in by_reach if reaches[k] > limit]


def _estimate(now: _Assessed, source: ElementSource, subsystem: Subsystem, options: Options) -> Estimate:
    solved, operators, psi = now.solved, source.operators, source.psi.facts()
    scale = float(np.linalg.norm(solved.couplings))
    weights = solved.couplings / scale if scale else np.full(len(now.errors), len(now.errors) ** -0.5)
    errors = np.where(solved.unseen, np.maximum(now.errors, scale or 1.0), now.errors)
    residual = solved.residual / (solved.target + TINY)
    determined = bool(scale) and not solved.unseen.any()
    warnings = (
        []
        if determined
        else [_undetermined([label for label, hidden in zip(operators.basis, solved.unseen) if hidden])]
    )
    if now.worst > options.tolerance:
        cure = "Far couplings show only in tiny Schmidt values: keep more of those, or stay nearer to the cut"
        warnings.append(not_converged(now.worst, psi.limit, options, cure))
    biased = {label: bias for label, bias in zip(operators.basis, now.bias) if bias > LARGE_BIAS * scale}
    if residual > POOR_RESIDUAL or biased:
        warnings.append(_poor_basis(residual, biased))
    distances = _distances(source, subsystem)
    return Estimate(
        operators=operators,
        weights=weights,
        weight_errors=weight_errors(solved.couplings, errors) if determined else np.ones(len(weights)),
        scale=Scale(scale, float(np.abs(weights) @ errors), "the norm of the couplings that solve the commutators"),
        couplings=solved.couplings,
        coupling_errors=errors,
        converged=determined and now.worst <= options.tolerance,
        determined=determined,
        energy=psi.energy,
        faults=list(psi.faults),
        warnings=warnings,
        diagnostics=psi.diagnostics
        | {"commutator_residual": residual, "distances": distances, "basis_bias": now.bias.tolist()},
    )


def _distances(source: ElementSource, subsystem: Subsystem) -> list[float]:
    """For each operator, the mean distance of its terms' middles from the cut, in rings."""
    distances = []
    for strings in source.operators.expansions:
        ends = [site for string in strings for site in (string[0][0], string[-1][0])]
        distances.append(float(np.mean([source.depths[site] // subsystem.ring_size for site in ends])) + 0.5)
    return distances


def _poor_basis(residual: float, biased: dict[str, float]) -> Notice:
    moved = ", ".join(f"{label} by {bias:.2g}" for label, bias in list(biased.items())[:8])
    effect = f"They may move {moved}, which is not in" if biased else "They bias the couplings beyond"
    message = (
        f"The equations leave a residual of {residual:.1%}, so H_E has terms near the cut that the basis lacks. "
        f"{effect} the error bars. Add longer or other operators."
    )
    return warning("poor_basis", message)


def _undetermined(labels: list[str]) -> Notice:
    which = ", ".join(labels[:8]) + (", ..." if len(labels) > 8 else "") if labels else "the basis"
    message = (
        f"A combination of {which} commutes with every probe, so those couplings are not known; the others hold. "
        "Drop an operator whose sum is conserved, or one at the far end."
    )
    return warning("undetermined", message)
