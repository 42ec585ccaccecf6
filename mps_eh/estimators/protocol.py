"""The contract between the estimators and the solvers. Each side knows the other by these names alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from mps_eh.basis import Basis
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.eigenstate.spectrum import EigenstateFit
from mps_eh.estimators.estimate import Bound, Estimate
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.estimators.survey import Survey
from mps_eh.operators import LocalSpace, Operators
from mps_eh.options import Options

Purify = Callable[[Operators, Array, float], Bound]  # from the operators, their weights and a rough scale


@dataclass(frozen=True)
class Subsystem:
    """The sites of A.

    Attributes:
        spaces: the Hilbert space at each position; if A is infinite, at each position of one period.
        infinite: whether the positions repeat without end.
        block: whether A is one stretch of a pure chain, so that the eigenvalues of rho_A fall off steeply.
        singular: whether A has states that the rest has no partners for, so that rho_A has zero eigenvalues.
    """

    spaces: Sequence[LocalSpace]
    infinite: bool = False
    block: bool = False
    singular: bool = False

    @property
    def length(self) -> int | None:
        """The number of positions, if it is finite."""
        return None if self.infinite else len(self.spaces)

    @property
    def dimension(self) -> float:
        """The number of states."""
        return math.inf if self.infinite else math.prod(space.dim for space in self.spaces)


class Solver(Protocol):
    """Measures rho_A for the estimators. It does no work until it is asked, and keeps its states."""

    subsystem: Subsystem
    monitor: Monitor

    @property
    def survey(self) -> Survey:
        """psi's charges and gap."""

    @property
    def purify(self) -> Purify | Unavailable:
        """Finds the scale at which a purification of exp(-scale H_P) overlaps psi most."""

    def fit_eigenstates(self, basis: Basis, options: Options) -> EigenstateFit:
        """Measure a basis in the lowest eigenstates of rho_A, as accurately as the options ask."""

    def windows(self, options: Options, cheap: bool = False) -> WindowSource:
        """The density matrices of windows of A. If `cheap`, from the states at hand, or from rough ones."""

    def entropy(self) -> float | None:
        """The von Neumann entropy of rho_A, where the states at hand give it with no windows."""


class Estimator(Protocol):
    """One method.

    Attributes:
        finds_basis: whether it can do without a basis.
    """

    name: str
    finds_basis: bool

    def check(self, subsystem: Subsystem, options: Options) -> None:
        """Refuse, with no work done, what the method cannot apply to."""

    def estimate(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        """The couplings of a basis, or of the one that it finds."""
