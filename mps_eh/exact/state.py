"""What exact diagonalisation finds."""

from dataclasses import dataclass

from mps_eh.estimators.survey import Survey
from mps_eh.exact.density import ReducedState

ROUNDING = 1e-15  # of psi, beside its residual


@dataclass(frozen=True, eq=False)
class ExactState:
    """The ground state, by its rho_A.

    Attributes:
        residual: |H psi - E psi|.
        uniform_ring: whether A is known to be a ring that is alike at every site.
    """

    energy: float
    rho: ReducedState
    residual: float
    survey: Survey
    uniform_ring: bool = False
