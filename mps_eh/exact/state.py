"""What exact diagonalisation finds."""

from dataclasses import dataclass

from mps_eh.estimators.survey import PsiFacts, Survey
from mps_eh.exact.density import ReducedState

ROUNDING = 1e-15  # of psi, beside its residual


@dataclass(frozen=True, eq=False)
class ExactState:
    """The ground state, by its rho_A. It is a `Psi` with one accuracy.

    Attributes:
        residual: |H psi - E psi|.
        uniform_ring: whether A is known to be a ring that is alike at every site.
    """

    energy: float
    rho: ReducedState
    residual: float
    survey: Survey
    uniform_ring: bool = False
    can_improve = False

    def improve(self, error: float, tolerance: float) -> None:
        """Do nothing, as there is no better state."""

    def facts(self) -> PsiFacts:
        """Return what is to be reported of the state."""
        return PsiFacts(self.energy, (), None, {"residual": self.residual})
