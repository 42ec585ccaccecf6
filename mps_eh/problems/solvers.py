"""The solvers of one problem, each made when it is first needed."""

from functools import cached_property
from typing import TYPE_CHECKING

from mps_eh.common.files import PathLike
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable, require
from mps_eh.errors import InputError
from mps_eh.estimators.protocol import Solver
from mps_eh.models import MAX_EXACT_LENGTH
from mps_eh.options import Options
from mps_eh.problems.built_in import MAX_VECTOR_LENGTH
from mps_eh.problems.problem import Problem

if TYPE_CHECKING:
    from mps_eh.exact.density import ReducedState
    from mps_eh.exact.solver import ExactSolver
    from mps_eh.mps.solver import MpsSolver


class Solvers:
    """The solver that the options choose, and the other one for checks."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor, checkpoint: PathLike | None) -> None:
        if options.solver == "ed":
            require(problem.exact_twin)
            if checkpoint is not None:
                raise InputError(
                    f"checkpoint {str(checkpoint)!r} holds MPS, which solver 'ed' has none of. Leave it out."
                )
        self.problem, self.options, self.monitor, self._checkpoint = problem, options, monitor, checkpoint

    @property
    def chosen(self) -> Solver:
        """The one that the estimators use."""
        return self.mps if self.options.solver == "mps" else self.exact

    @cached_property
    def exact(self) -> "ExactSolver":
        """Exact diagonalisation."""
        return require(self.problem.exact_twin)(self.monitor)

    @cached_property
    def mps(self) -> "MpsSolver":
        """The tensor-network solver."""
        from mps_eh.mps.accuracy.checkpoint import Checkpoint
        from mps_eh.mps.solver import MpsSolver

        problem, path = self.problem, self._checkpoint
        checkpoint = None if path is None else Checkpoint(path, problem.description, self.options)
        return MpsSolver(
            problem.subsystem,
            problem.source(),
            problem.bulk,
            problem.purification,
            self.options,
            self.monitor,
            checkpoint,
        )

    @property
    def rho_source(self) -> str | Unavailable:
        """Where an exact rho_A would come from."""
        problem = self.problem
        if problem.exact_twin:
            return "exact diagonalisation"
        if problem.schmidt_vectors and problem.small_model:
            return "Schmidt vectors of psi"
        return Unavailable(
            "An exact rho_A is beyond reach here. Use a built-in model with a length of at most "
            f"{MAX_EXACT_LENGTH['periodic']} for a ring, {MAX_EXACT_LENGTH['open']} for an open ladder, or "
            f"{MAX_VECTOR_LENGTH} for a chain."
        )

    @cached_property
    def rho(self) -> "ReducedState":
        """The exact rho_A."""
        require(self.rho_source)
        if self.problem.exact_twin:
            return self.exact.rho
        from mps_eh.mps.measure.dense import reduced_state

        self.mps.psi.begin(self.options.tolerance)
        return reduced_state(self.mps.psi.best, require(self.problem.small_model))
