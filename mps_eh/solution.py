"""A solved ground state, which any number of bases can be fitted to."""

from dataclasses import asdict, replace
from typing import Any, Unpack

from mps_eh.basis import AUTO, Basis, BasisChoice, is_names
from mps_eh.checks.faults import add_survey, add_truncation_cost
from mps_eh.checks.fidelity import add_fidelities
from mps_eh.checks.placement import check_placement
from mps_eh.checks.windows import add_windows
from mps_eh.common.arrays import Array
from mps_eh.common.files import PathLike
from mps_eh.common.monitor import Monitor
from mps_eh.common.threads import blas_threads, check_threads
from mps_eh.common.unavailable import require
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Estimate, warning
from mps_eh.estimators.registry import choose_estimator
from mps_eh.exact.density import ReducedState
from mps_eh.exact.solver import ground_state_overlap
from mps_eh.keywords import FitKeywords
from mps_eh.mps.measure.parent import ground_state_overlap as overlap_by_dmrg
from mps_eh.options import Options
from mps_eh.output.record import FIDELITY_KEYS
from mps_eh.output.versions import versions
from mps_eh.problems.problem import Problem
from mps_eh.problems.solvers import Solvers
from mps_eh.result import Result
from mps_eh.validation import Eigenbases


class Solution:
    """The holder of psi and xi between fits. `solve` makes one; the work starts with the first fit.

    Example:
        >>> solution = eh.solve(eh.Ladder(6, ratio=4), solver="ed")
        >>> short, long = solution.fit(eh.basis.heisenberg(6, 1)), solution.fit()
        >>> bool(long.correlation_spectrum[0] < short.correlation_spectrum[0])
        True
    """

    def __init__(
        self, problem: Problem, options: Options, progress: bool, checkpoint: PathLike | None, threads: int = 1
    ) -> None:
        self._threads = threads
        self._solvers = Solvers(problem, options, Monitor(progress), checkpoint)
        choose_estimator(problem.subsystem, options)

    def fit(self, basis: BasisChoice | None = None, **keywords: Unpack[FitKeywords]) -> Result:
        """Find the couplings of a basis. psi and xi are refined only if its error bars need that.

        Args:
            basis: label -> terms, or names; by default the model's own. "auto" finds H_E's largest terms.
            **keywords: `method`, `tolerance`, `fidelity`, `orthonormalize` and `threads`, for this fit, in place of
                those given to `solve`. Any other option is fixed by `solve`, and refused here.

        Returns:
            The couplings with their error bars.
        """
        changed: dict[str, Any] = dict(keywords)
        for name in changed:
            if name not in (free := FitKeywords.__annotations__):
                raise InputError(f"option {name!r} is fixed by `solve`. Here, give only {', '.join(free)}.")
        with blas_threads(check_threads(changed.pop("threads", self._threads))):
            return self._fit(basis, replace(self._solvers.options, **changed))

    def _fit(self, basis: BasisChoice | None, options: Options) -> Result:
        solvers, problem = self._solvers, self._solvers.problem
        find_basis = isinstance(basis, str) and basis == AUTO
        estimator = choose_estimator(problem.subsystem, options, find_basis)
        options = replace(options, method=estimator.name)
        named = problem.named_basis(basis) if is_names(basis) else None
        if named is None and problem.names_only:
            raise InputError(problem.names_only)
        operators = None if find_basis else self._basis(named.basis if named else basis)
        mismatches = [] if operators is None else check_placement(operators, problem.subsystem, options)

        solvers.monitor.seconds = {}
        estimate = estimator.estimate(solvers.chosen, operators, options)
        estimate.warnings[:0] = mismatches
        add_survey(estimate, solvers.chosen.survey, problem.faults)
        add_truncation_cost(estimate, solvers.chosen.survey, options.tolerance)
        if options.fidelity is not False:
            add_windows(estimate, solvers.chosen, options)
            add_fidelities(estimate, solvers, asked=bool(options.fidelity))
        if solvers.checkpoint and solvers.checkpoint.failure:
            estimate.warnings.append(warning("no_checkpoint", solvers.checkpoint.failure))
        estimate.diagnostics["seconds"] = {name: round(time, 3) for name, time in solvers.monitor.seconds.items()}

        basis_record = {"basis": None, "edge": None} if basis is None else estimate.operators.basis.record()
        request = problem.description | asdict(options) | basis_record | ({"auto_basis": True} if find_basis else {})
        if named:
            named.note_in(request, estimate.diagnostics)
        return _result(estimate, problem, request)

    @property
    def rho(self) -> ReducedState:
        """The exact rho_A of a small subsystem.

        Its `matrix()` is dense, and its `entanglement_levels` are the array of the -ln p_n. Its `levels` are the same
        as records, each with a `value`, a `charge` and an `error`.
        """
        with blas_threads(self._threads):
            return self._solvers.rho

    def eigenbases(self, result: Result) -> Eigenbases:
        """Diagonalise rho_A and a result's H_P side by side.

        Args:
            result: one that this solution gave.

        Returns:
            The input of the functions in `mps_eh.validation`.
        """
        with blas_threads(self._threads):
            return Eigenbases(self.rho, self._basis(result.input["basis"]).combine(result.weights))

    def leg_overlap(self, result: Result) -> float:
        """Compare the ground states of a result's H_P and of one leg by itself, at the least `|Sz|`.

        Args:
            result: one that this solution gave, for a finite ladder.

        Returns:
            The modulus of their overlap.
        """
        solvers = self._solvers
        model, leg_terms = require(solvers.problem.leg)
        pair = self._basis(result.input["basis"]).combine(result.weights), leg_terms()
        if solvers.options.solver == "ed":
            with blas_threads(self._threads):
                return ground_state_overlap(*pair, solvers.exact.rho.length)

        with blas_threads(self._threads), solvers.monitor.stage("leg_overlap"):
            return overlap_by_dmrg(*pair, model, solvers.options, solvers.monitor)

    def xi_vector(self) -> Array:
        """Write out the entanglement ground state of a subsystem with up to 65,536 states (16 spins 1/2).

        Returns:
            Its amplitudes, indexed so that digit i, the least significant first, is the basis state at position i.
            In a built-in model, bit i is set where spin i is up.
        """
        solvers = self._solvers
        require(solvers.problem.sites)
        with blas_threads(self._threads):
            if solvers.options.solver == "ed":
                return solvers.exact.xi_vector()
            if solvers.mps.history.current is None:  # xi is then found as accurately as the default basis needs
                self.fit(method="eigenstate", fidelity=False)
            return solvers.mps.xi_vector()

    def _basis(self, basis: Any) -> Basis:
        return require(self._solvers.problem.default_basis)() if basis is None else Basis(basis)


def _result(estimate: Estimate, problem: Problem, request: dict[str, Any]) -> Result:
    energy = estimate.energy
    return Result(
        input=request,
        method=request["method"],
        energy=None if problem.subsystem.length is None else energy,
        energy_per_site=None if energy is None else energy / problem.energy_sites,
        labels=list(estimate.operators.basis),
        weights=estimate.weights,
        weight_errors=estimate.weight_errors,
        gram_matrix=estimate.operators.gram,
        scale=estimate.scale.value,
        scale_error=estimate.scale.error,
        scale_method=estimate.scale.method,
        couplings=estimate.couplings,
        coupling_errors=estimate.coupling_errors,
        fidelity=dict.fromkeys(FIDELITY_KEYS) | estimate.fidelity,
        converged=estimate.converged,
        determined=estimate.determined,
        warnings=estimate.warnings,
        diagnostics=estimate.diagnostics,
        versions=dict(versions()),
        **estimate.keys,
    )
