"""A solved ground state and its entanglement eigenstates, which any number of bases can be fitted to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .basis import Basis, BasisLike, default_basis, xxz
from .errors import InputError
from .estimate import Outcome, Top
from .files import PathLike
from .models import MAX_EXACT_LENGTH, Ladder, Model, fits_exact
from .moments import Array
from .monitor import Monitor
from .operators import LocalSpace, Operators
from .options import Options
from .report import Scale, build_result, scale_of, warning
from .result import Result

if TYPE_CHECKING:
    from .exact.density import ReducedState
    from .exact.solver import ExactSolver
    from .mps.purification import Bound
    from .mps.refine import Refinement
    from .mps.sources import Source
    from .validation import Eigenbases

CHEAP_EXACT_LENGTH = 12
MAX_SCHMIDT_LENGTH = 16
LOW_FIDELITY = 0.9
_TOO_ROUGH = 0.05  # an error of a weight at which the purification would cost minutes and tell nothing
_REFIT_OPTIONS = ("tolerance", "fidelity", "orthonormalize")


@dataclass(frozen=True)
class Problem:
    """What is to be solved, in terms that do not depend on where psi comes from.

    Attributes:
        description: its part of a result's `input`.
        spaces: the Hilbert space at each position of the subsystem.
        order: each position's place along the MPS.
        sites: how many the energy belongs to.
        source: makes the source of psi for the tensor-network solver.
        model: if it is a built-in one.
        faults: codes of warnings that are known beforehand.
    """

    description: dict[str, Any]
    spaces: Sequence[LocalSpace]
    order: Callable[[], Sequence[int]]
    sites: int
    source: Callable[[], "Source"]
    model: Model | None = None
    faults: tuple[str, ...] = ()


class Solution:
    """Holds psi and xi between fits. `solve` makes one; the work starts with the first fit."""

    def __init__(self, problem: Problem, options: Options, progress: bool, checkpoint: PathLike | None) -> None:
        self._problem, self._options, self._checkpoint = problem, options, checkpoint
        self._monitor = Monitor(progress)

    def fit(self, basis: BasisLike | None = None, **options: Any) -> Result:
        """Fit a basis, by default the model's own. psi and xi are refined only if its error bars need that.

        The options `tolerance`, `fidelity` and `orthonormalize` may differ from fit to fit.
        """
        for name in options:
            if name not in _REFIT_OPTIONS:
                raise InputError(f"option {name!r} is fixed by `solve`. Here, give only {', '.join(_REFIT_OPTIONS)}.")
        problem, chosen = self._problem, replace(self._options, **options)
        operators = self._operators(basis, chosen.solver == "mps")
        self._monitor.seconds = {}
        outcome = (self._refinement if chosen.solver == "mps" else self._exact).run(operators, chosen)
        outcome.faults += problem.faults
        description = problem.description | asdict(chosen)
        description |= {"basis": None, "edge": None} if basis is None else operators.basis.record()
        bound = None
        if operators.infinite:
            scale, bound = self._infinite_scale(outcome, operators)
        else:
            scale = scale_of(outcome)
        result = build_result(outcome, scale, operators, chosen, description, problem.sites)
        if chosen.fidelity is not False:
            self._add_fidelities(result, operators, bool(chosen.fidelity), bound)
        result.diagnostics["seconds"] = {name: round(time, 3) for name, time in self._monitor.seconds.items()}
        return result

    @cached_property
    def rho(self) -> "ReducedState":
        """The exact rho_A of a built-in model: by ED, or for a chain beyond ED from psi's Schmidt vectors."""
        model = self._built_in("rho_A")
        if self._fits_exact():
            return self._exact.rho
        if isinstance(model, Ladder) or model.length > MAX_SCHMIDT_LENGTH:
            raise InputError(
                f"length {model.length or 'infinite'} is too large for an exact rho_A. "
                f"Use at most {MAX_EXACT_LENGTH['periodic']} for a ring, {MAX_EXACT_LENGTH['open']} for an open "
                f"ladder, or {MAX_SCHMIDT_LENGTH} for a chain."
            )
        from .mps.dense import reduced_state

        return reduced_state(self._states().history.grounds[-1], model)

    def eigenbases(self, result: Result) -> "Eigenbases":
        """rho_A and the H_P of a result, diagonalised side by side, for the functions of `mps_eh.validation`."""
        from .validation import Eigenbases

        return Eigenbases(self.rho, self._basis(result.input["basis"]).combine(result.weights))

    def leg_overlap(self, result: Result) -> float:
        """|<phi_0|phi_A>| between the ground states of a result's H_P and of one leg by itself, at the least |Sz|."""
        model = self._problem.model
        if not isinstance(model, Ladder) or model.length is None:
            raise InputError("The overlap with one leg needs a finite ladder. Use a periodic or open Ladder.")
        leg = xxz(model.length, 1, periodic=model.boundary == "periodic")
        parent = self._basis(result.input["basis"]).combine(result.weights)
        pair = parent, leg.combine([model.j_par, model.j_par * model.delta])
        if self._options.solver == "ed":
            from .exact.solver import ground_state_overlap

            return ground_state_overlap(*pair, model.length)
        from .mps.parent import ground_state_overlap as by_dmrg

        with self._monitor.stage("leg_overlap"):
            return by_dmrg(*pair, model, self._options, self._monitor)

    def xi_vector(self) -> Array:
        """xi of a built-in model of up to 16 sites in A, as a vector in which bit i is set where spin i is up."""
        model = self._built_in("xi as a vector")
        if (model.length or math.inf) > MAX_SCHMIDT_LENGTH:
            raise InputError(f"length {model.length} is too large for a vector. Use {MAX_SCHMIDT_LENGTH} or less.")
        if self._options.solver == "ed":
            return self.rho.eigenvector(Top.of(self.rho.levels).members[0])
        from .mps.dense import dense_vector

        return dense_vector(self._states().xi(), self._problem.order())

    def _built_in(self, what: str) -> Model:
        if self._problem.model is None:
            raise InputError(f"{what} is computed for the built-in models only. Use a Ladder or a Chain.")
        return self._problem.model

    def _basis(self, basis: BasisLike | None) -> Basis:
        if basis is None and self._problem.model is None:
            raise InputError("A state or model of your own has no default basis. Give one: see mps_eh.basis.")
        return default_basis(self._built_in("A default basis")) if basis is None else Basis(basis)

    def _operators(self, basis: BasisLike | None, along_mps: bool) -> Operators:
        problem = self._problem
        infinite = problem.model is not None and problem.model.length is None
        order = problem.order() if along_mps and not infinite else None
        return Operators(self._basis(basis), problem.spaces, order, infinite)

    @cached_property
    def _exact(self) -> "ExactSolver":
        from .exact.solver import ExactSolver

        return ExactSolver(self._built_in("Exact diagonalisation"), self._monitor)

    @cached_property
    def _refinement(self) -> "Refinement":
        from .mps.checkpoint import Checkpoint
        from .mps.refine import Refinement

        source = self._problem.source()
        if self._checkpoint is None:
            return Refinement(source, self._options, self._monitor)
        checkpoint = Checkpoint(self._checkpoint, self._problem.description, self._options)
        return Refinement(source, self._options, self._monitor, checkpoint.load(), checkpoint.save)

    def _states(self) -> "Refinement":
        """The tensor-network solver, once it has fitted something."""
        if self._refinement.history.current is None:
            self.fit(fidelity=False)
        return self._refinement

    def _bound(self, operators: Operators, weights: Array, guess: float) -> "Bound":
        from .mps.purification import lower_bound

        model = self._problem.model
        assert isinstance(model, Ladder)
        with self._monitor.stage("purification"):
            return lower_bound(model, self._refinement.history.grounds[-1], operators, weights, guess, self._monitor)

    def _infinite_scale(self, outcome: Outcome, operators: Operators) -> tuple[Scale, "Bound | None"]:
        """With no gap to match, the scale is the b at which the purification overlaps psi most."""
        model, fit = self._problem.model, outcome.fit
        if isinstance(model, Ladder) and model.j_perp < 0:
            return Scale(None, None, "not fixed: there is no gap, and no useful purification for J_perp < 0"), None
        if outcome.errors.max() > _TOO_ROUGH:
            return Scale(None, None, "not fixed: the weights are too uncertain to purify"), None
        guess = (math.log(2) - outcome.diagnostics["level_per_rung"]) / max(-fit.mean, 1e-9)
        try:
            bound = self._bound(operators, fit.weights, max(guess, 1e-6))
        except InputError as error:
            return Scale(None, None, f"not fixed: {str(error).split('. ')[0]}"), None
        spread = math.hypot(bound.scale_error, bound.scale * float(np.linalg.norm(outcome.errors)))
        return Scale(bound.scale, spread, "maximum of the purification overlap per rung"), bound

    def _add_fidelities(self, result: Result, operators: Operators, asked: bool, bound: "Bound | None") -> None:
        """Fill in what the size allows if `asked`, and otherwise what is cheap."""
        model = self._problem.model
        ladder = isinstance(model, Ladder)
        useless = isinstance(model, Ladder) and model.j_perp < 0
        if model is None and not asked:
            return
        try:
            length = self._built_in("A fidelity").length or math.inf
            if length <= CHEAP_EXACT_LENGTH or (asked and (self._fits_exact() or not ladder)):
                self._add_exact_fidelities(result)
            elif ladder and not useless and (bound or asked or _cheap_purification(result)):
                if bound is None and result.scale is None:
                    raise InputError("The lower bound needs a scale to start from. Use a better basis.")
                bound = bound or self._bound(operators, result.weights, result.scale or 0.0)
                result.fidelity["lower_bound"] = bound.value
                result.diagnostics["lower_bound_scale"] = bound.scale
        except InputError as error:
            result.warnings.append(warning("no_fidelity", str(error)))
        if useless:
            message = (
                "With J_perp < 0 the purification from rung singlets bounds the fidelity too weakly to be of use, so "
                f"lower_bound is left out. Go by the exact fidelities, which lengths up to {CHEAP_EXACT_LENGTH} have."
            )
            result.warnings.append(warning("no_lower_bound", message))

    def _add_exact_fidelities(self, result: Result) -> None:
        from .validation import fidelities

        _ = self.rho  # a stage of its own
        with self._monitor.stage("fidelity"):
            result.fidelity.update(fidelities(self.eigenbases(result)))
        source = "exact diagonalisation" if self._fits_exact() else "Schmidt vectors of psi"
        result.diagnostics["fidelity_reference"] = source
        if (thermal := result.fidelity["thermal"] or 0.0) < LOW_FIDELITY:
            message = (
                f"exp(-b H_P) has a fidelity of only {thermal:.2f} with rho_A. Use more --states, or another basis."
            )
            result.warnings.append(warning("low_fidelity", message))

    def _fits_exact(self) -> bool:
        return fits_exact(self._built_in("rho_A"))


def _cheap_purification(result: Result) -> bool:
    """Whether the evolution takes a few short steps, and so only seconds."""
    return result.scale is not None and result.input["length"] * max(result.scale, 0.5) ** 2 <= 5
