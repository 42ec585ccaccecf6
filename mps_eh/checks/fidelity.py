"""How well exp(-b H_P) stands for the whole of rho_A: exactly where A is small, and otherwise by a lower bound."""

from mps_eh.common.unavailable import Unavailable, require
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Estimate, warning
from mps_eh.estimators.protocol import WEAK_PURIFICATION
from mps_eh.problems.solvers import Solvers
from mps_eh.validation import Eigenbases, fidelities

CHEAP_DIMENSION = 4096  # of A, where ED gives its symmetries
CHEAP_OWN_DIMENSION = 1024  # and where it may have none
LOW_FIDELITY = 0.9
_CHEAP_EVOLUTION = 5  # L scale^2 up to which the purification takes a few short steps, and so only seconds
_LEAST_COSTLY_SCALE = 0.5  # a smaller one takes no fewer steps


def add_fidelities(estimate: Estimate, solvers: Solvers, asked: bool) -> None:
    """Fill in what the size allows if `asked`, and otherwise what is cheap."""
    problem = solvers.problem
    length = problem.subsystem.length
    small = problem.subsystem.dimension <= (CHEAP_DIMENSION if problem.cheap_twin else CHEAP_OWN_DIMENSION)
    by_eigenstate = estimate.is_fit  # other methods have the fidelity per site, and need no finite psi
    try:
        if solvers.rho_source and (small or asked):
            _add_exact(estimate, solvers)
        elif problem.purification:
            if estimate.bound or (by_eigenstate and (asked or _cheap_to_purify(estimate, length))):
                _add_lower_bound(estimate, solvers)
        elif asked and by_eigenstate and problem.purification is not WEAK_PURIFICATION:
            require(solvers.rho_source)
    except InputError as error:
        estimate.warnings.append(warning("no_fidelity", str(error)))
    if by_eigenstate and problem.purification is WEAK_PURIFICATION:
        message = (
            "With J_perp < 0 the purification from rung singlets bounds the fidelity too weakly to be of use, so "
            "lower_bound is left out. Go by the fidelity per site."
        )
        estimate.warnings.append(warning("no_lower_bound", message))


def _add_exact(estimate: Estimate, solvers: Solvers) -> None:
    rho = solvers.rho  # a stage of its own
    with solvers.monitor.stage("fidelity"):
        estimate.fidelity |= fidelities(Eigenbases(rho, estimate.operators.basis.combine(estimate.weights)))
    estimate.diagnostics["fidelity_reference"] = solvers.rho_source
    if (thermal := estimate.fidelity["thermal"] or 0.0) < LOW_FIDELITY:
        remedy = "Use more `states`, or another basis" if estimate.is_fit else "Use a larger basis"
        message = f"exp(-b H_P) has a fidelity of only {thermal:.2f} with rho_A. {remedy}."
        estimate.warnings.append(warning("low_fidelity", message))


def _add_lower_bound(estimate: Estimate, solvers: Solvers) -> None:
    bound, purify = estimate.bound, solvers.chosen.purify
    if bound is None:
        if estimate.scale.value is None or isinstance(purify, Unavailable):
            raise InputError("The lower bound needs a scale to start from. Use a better basis.")
        bound = purify(estimate.operators, estimate.weights, estimate.scale.value)
    estimate.fidelity["lower_bound"] = bound.value
    estimate.diagnostics["lower_bound_scale"] = bound.scale


def _cheap_to_purify(estimate: Estimate, length: int | None) -> bool:
    scale = estimate.scale.value
    return bool(length and scale and length * max(scale, _LEAST_COSTLY_SCALE) ** 2 <= _CHEAP_EVOLUTION)
