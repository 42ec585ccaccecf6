"""The commutator method as an `Estimator`: couplings against the distance from the cut, with a bar on each."""

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.arrays import TINY
from mps_eh.error_bars.refinement import refine
from mps_eh.estimators.commutator.assessment import LARGE_BIAS, CommutatorAssessment, CommutatorProblem
from mps_eh.estimators.commutator.elements import ElementSource
from mps_eh.estimators.estimate import Estimate, Notice, Scale, not_converged, refuse_options_of_the_fit, warning
from mps_eh.estimators.protocol import Solver, Subsystem
from mps_eh.options import Options

POOR_RESIDUAL = 0.05  # of the equations' left-hand sides
_NAMED = 8  # operators in one message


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
        with solver.monitor.stage("commutators"):
            problem = CommutatorProblem(source, solver.subsystem.ring_size, options)
            return _estimate(refine(lambda: CommutatorAssessment(problem)), source, solver.subsystem, options)


def _estimate(now: CommutatorAssessment, source: ElementSource, subsystem: Subsystem, options: Options) -> Estimate:
    solved, operators, psi = now.solved, source.operators, source.psi.facts()
    scale = float(np.linalg.norm(solved.couplings))
    weights = solved.couplings / scale if scale else np.full(len(now.errors), len(now.errors) ** -0.5)
    errors = np.where(solved.unseen, np.maximum(now.errors, scale or 1.0), now.errors)
    residual = solved.residual / (solved.target + TINY)
    determined = bool(scale) and not solved.unseen.any()
    hidden = [label for label, unseen in zip(operators.basis, solved.unseen) if unseen]
    warnings = [] if determined else [_undetermined(hidden)]
    if now.worst > options.tolerance:
        cure = "Far couplings show only in tiny Schmidt values: keep more of those, or stay nearer to the cut"
        warnings.append(not_converged(now.worst, psi.limit, options, cure))
    biased = {label: bias for label, bias in zip(operators.basis, now.bias.total) if bias > LARGE_BIAS * scale}
    if residual > POOR_RESIDUAL or biased:
        warnings.append(_poor_basis(residual, biased))
    diagnostics = {
        "commutator_residual": residual,
        "distances": _distances(source, subsystem),
        "basis_bias": now.bias.total.tolist(),
    }
    if "own_state" in psi.faults:
        diagnostics["truncation_cost"] = (now.errors if now.from_psi.any() else now.from_psi).tolist()
    return Estimate(
        operators=operators,
        weights=weights,
        weight_errors=now.weight_errors if scale else np.ones(len(weights)),
        scale=Scale(scale, float(np.abs(weights) @ errors), "the norm of the couplings that solve the commutators"),
        couplings=solved.couplings,
        coupling_errors=errors,
        converged=determined and now.worst <= options.tolerance,
        determined=determined,
        energy=psi.energy,
        faults=list(psi.faults),
        warnings=warnings,
        diagnostics=psi.diagnostics | diagnostics,
    )


def _distances(source: ElementSource, subsystem: Subsystem) -> list[float]:
    """For each operator, the mean distance of its terms' middles from the cut, in rings."""
    distances = []
    for strings in source.operators.expansions:
        ends = [site for string in strings for site in (string[0][0], string[-1][0])]
        distances.append(float(np.mean([source.depths[site] // subsystem.ring_size for site in ends])) + 0.5)
    return distances


def _poor_basis(residual: float, biased: dict[str, float]) -> Notice:
    moved = _first_few([f"{label} by {biased[label]:.2g}" for label in sorted(biased, key=lambda a: -biased[a])])
    finding = (
        f"Terms beyond the basis may move {moved}" if biased else "H_E has terms near the cut that the basis lacks"
    )
    message = (
        f"{finding}, and the equations leave a residual of {residual:.1e}. That is in `basis_bias`, and not in the "
        "error bars. Add longer or other operators."
    )
    return warning("poor_basis", message)


def _undetermined(labels: list[str]) -> Notice:
    which = _first_few(labels) or "the basis"
    message = (
        f"The Schmidt vectors of psi do not show {which}, so those couplings are not known; the others hold. "
        "Drop the operators that lie furthest from the cut."
    )
    return warning("undetermined", message)


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:_NAMED] + ["..."] * (len(names) > _NAMED))
