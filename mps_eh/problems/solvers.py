"""The solvers of one problem, each made when it is first needed."""

from functools import cached_property

from mps_eh.common.files import PathLike
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable, require
from mps_eh.errors import InputError
from mps_eh.estimators.projection.limits import USUAL_DIMENSION
from mps_eh.estimators.protocol import Solver
from mps_eh.exact.density import ReducedState
from mps_eh.exact.solver import ExactSolver
from mps_eh.models import MAX_EXACT_LENGTH
from mps_eh.mps.accuracy.checkpoint import Checkpoint
from mps_eh.mps.measure.dense import from_one_window, from_schmidt_vectors
from mps_eh.mps.solver import MpsSolver
from mps_eh.options import Options
from mps_eh.problems.built_in import MAX_VECTOR_LENGTH
from mps_eh.problems.problem import Problem

_BY_ED, _BY_SCHMIDT_VECTORS, _BY_WINDOW = "exact diagonalisation", "Schmidt vectors of psi", "density matrix of psi"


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
        """The solver that the estimators use."""
        return self.mps if self.options.solver == "mps" else self.exact

    @cached_property
    def exact(self) -> ExactSolver:
        """The solver by exact diagonalisation."""
        return ExactSolver(self.problem.subsystem, require(self.problem.exact_twin), self.monitor)

    @cached_property
    def checkpoint(self) -> Checkpoint | None:
        """The file in which the tensor-network solver keeps its states, if there is one."""
        path = self._checkpoint
        return None if path is None else Checkpoint(path, self.problem.description, self.options)

    @cached_property
    def mps(self) -> MpsSolver:
        """The tensor-network solver."""
        problem = self.problem
        return MpsSolver(
            problem.subsystem,
            problem.source(),
            problem.bulk,
            problem.purification,
            self.options,
            self.monitor,
            self.checkpoint,
        )

    @property
    def rho_source(self) -> str | Unavailable:
        """The name of the calculation that would give an exact rho_A."""
        problem = self.problem
        if problem.exact_twin and (self.options.solver == "ed" or problem.cheap_twin):
            return _BY_ED
        if problem.sites and problem.schmidt_vectors:
            return _BY_SCHMIDT_VECTORS
        if problem.sites and problem.subsystem.dimension <= USUAL_DIMENSION:
            return _BY_WINDOW
        return Unavailable(
            f"An exact rho_A is beyond reach here. Use a subsystem of at most {USUAL_DIMENSION} states, a ring of at "
            f"most {MAX_EXACT_LENGTH['periodic']} rungs, or a block of {MAX_VECTOR_LENGTH} spins at one end."
        )

    @cached_property
    def rho(self) -> ReducedState:
        """The exact rho_A: of the model by ED, or else of psi as it is."""
        source = require(self.rho_source)
        if source == _BY_ED:
            return self.exact.rho

        self.mps.psi.begin(self.options.tolerance)
        contract = from_one_window if source == _BY_WINDOW else from_schmidt_vectors
        return contract(self.mps.psi.best, self.mps.cut, require(self.problem.sites)())
