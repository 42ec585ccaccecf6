"""A solved ground state, which any number of bases can be fitted to."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Unpack

from tenpy.models.lattice import Lattice
from tenpy.networks.mps import MPS

from mps_eh.basis import AUTO, Basis, BasisChoice, is_names
from mps_eh.checks.faults import add_survey, add_truncation_cost, fault_verdict
from mps_eh.checks.fidelity import add_fidelities
from mps_eh.checks.placement import check_placement
from mps_eh.checks.windows import add_windows
from mps_eh.common.arrays import Array
from mps_eh.common.files import PathLike
from mps_eh.common.monitor import Monitor
from mps_eh.common.threads import blas_threads, check_threads
from mps_eh.common.unavailable import require
from mps_eh.errors import InputError, check_real
from mps_eh.estimators.entropies.renyi import of_half, renyi
from mps_eh.estimators.estimate import Estimate, warning
from mps_eh.estimators.protocol import Solver
from mps_eh.estimators.registry import choose_estimator
from mps_eh.exact.density import ReducedState
from mps_eh.exact.solver import ground_state_overlap
from mps_eh.keywords import FitKeywords
from mps_eh.momentum import find_dispersion
from mps_eh.mps.measure.parent import ground_state_overlap as overlap_by_dmrg
from mps_eh.mps.solver import MpsSolver
from mps_eh.options import Options
from mps_eh.output.record import FIDELITY_KEYS
from mps_eh.output.versions import versions
from mps_eh.problems.export import psi_as_mps, sites_of_a, vector_as_mps, xi_as_mps
from mps_eh.problems.layout import Layout
from mps_eh.problems.problem import Problem
from mps_eh.problems.site_record import describe_site
from mps_eh.problems.solvers import Solvers
from mps_eh.result import Result
from mps_eh.spectrum import Dispersion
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
        if problem.subsystem.half:
            levels, entropy = of_half(solvers.chosen, options)
            estimate.keys |= levels
            estimate.diagnostics |= entropy
        if isinstance(problem.home, Layout) and (site := describe_site(sites_of_a(problem))):
            estimate.diagnostics["site"] = site
        if isinstance(problem.home, Layout) and problem.home.finite and problem.home.first is None:
            estimate.diagnostics["psi_sites"] = len(problem.home.sites)
        return _result(estimate, problem, request)

    def dispersion(
        self,
        *,
        operator: str | None = None,
        momenta: Iterable[float] | None = None,
        tolerance: float | None = None,
        workers: int | None = None,
    ) -> Dispersion:
        """Find the entanglement spectrum by momentum. psi and xi are refined only if its error bars need that.

        Args:
            operator: the name of an operator of A's sites; by default one that raises the first U(1) charge.
            momenta: in radians for each position; by default 2 pi n/L up to pi, or 16 of them at infinite length.
            tolerance: the largest error wanted in any gap, over the largest gap; by default 0.01.
            workers: the most threads that the momenta are shared among; by default one for each core.

        Returns:
            For each momentum, the lowest level that the operator reaches from xi, and all poles with their weights.
        """
        with blas_threads(self._threads):
            return find_dispersion(self._solvers, operator, momenta, tolerance, workers)

    def renyi(self, order: float) -> tuple[float, float]:
        """Find the Renyi entropy ln Tr rho_A^order / (1 - order), for each site of A.

        Args:
            order: any number above zero. 1 gives the von Neumann entropy, and infinity the level of xi.

        Returns:
            The value and its error, which also covers the truncation of a psi of your own. For half of an infinite
            state it is the whole entropy. If that state is critical the error is infinite, with a warning.

        Example:
            >>> value, error = eh.solve(eh.Ladder(ratio=4, boundary="infinite")).renyi(2)
            >>> round(value, 4), error < 1e-4
            (0.6339, True)
        """
        if order != math.inf and check_real("order", order) <= 0:
            raise InputError(f"order {order:g} is not allowed. Use a number above zero, or math.inf.")
        doubts: list[str] = []
        with blas_threads(self._threads):
            value, error = renyi(self._solvers.chosen, float(order), self._solvers.options, doubts.append)
            self._warn_of_psi()
        for message in doubts:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return value, error

    def xi_mps(self) -> tuple[MPS, Lattice]:
        """Give the entanglement ground state to TeNPy, finite or infinite, in the model's own spin frame.

        It is refined until each site has lost an amplitude below the tolerance, or warns that a cap is in the way.

        Returns:
            The MPS and its lattice, in which `lattice.lat2mps_idx((x, 0))` is the site of position x.

        Example:
            >>> xi, lattice = eh.solve(eh.Ladder(8, ratio=4)).xi_mps()
            >>> sites = [int(lattice.lat2mps_idx((x, 0))) for x in (0, 1)]
            >>> round(float(xi.expectation_value_term([("Sz", n) for n in sites])), 3)
            -0.152
        """
        solvers, problem, options = self._solvers, self._solvers.problem, self._solvers.options
        require(problem.home)
        if problem.subsystem.half:
            raise InputError("xi of half an infinite system has an end but no unit cell. Use psi_mps, and cut it.")
        with blas_threads(self._threads):
            if options.solver == "ed":
                exported = vector_as_mps(problem, solvers.exact.xi_vector(), solvers.exact.rho.sites.order)
            else:
                xi, amplitude = solvers.mps.accurate_xi(options.tolerance)
                if amplitude > options.tolerance:
                    message = f"xi has lost an amplitude of {amplitude:.1e} on each site, above the tolerance."
                    warnings.warn(f"{message} Raise chi_max or max_memory.", RuntimeWarning, stacklevel=2)
                exported = xi_as_mps(problem, xi, solvers.mps.cut.order)
            self._warn_of_psi()
        return exported

    def psi_mps(self) -> tuple[MPS, Lattice]:
        """Give the physical state to TeNPy, in the model's own spin frame. It is the best that DMRG has found so far.

        Returns:
            The MPS and its lattice. On a built-in ladder, (x, 0) is position x of A, and (x, 1) shares its rung.
        """
        solvers = self._solvers
        require(solvers.problem.home)
        with blas_threads(self._threads):
            solvers.mps.psi.begin(solvers.options.tolerance)
            self._warn_of_psi(solvers.mps)
            return psi_as_mps(solvers.problem, solvers.mps.psi.best.state, solvers.mps.cut.infinite)

    def _warn_of_psi(self, solver: Solver | None = None) -> None:
        """Raise Python warnings for the faults that would make a result unsound, where there is no result."""
        solver = solver or self._solvers.chosen
        found = (
            [code for ground in solver.history.grounds[-1:] for code in ground.faults]
            if isinstance(solver, MpsSolver)
            else []
        )
        for notice in fault_verdict(found, solver.survey, ()).serious:
            warnings.warn(notice["message"], RuntimeWarning, stacklevel=3)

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
