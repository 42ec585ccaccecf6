"""What a solver must give for the commutator method."""

from dataclasses import dataclass
from typing import Protocol

from mps_eh.common.arrays import Array
from mps_eh.estimators.survey import Psi
from mps_eh.operators import Operators

MAX_STATES = 256  # eigenstates of rho_A whose matrix elements are taken
_ARRAYS = 3  # of the size of the commutators, at the peak


@dataclass(frozen=True, eq=False)
class Elements:
    """The basis between the lowest eigenstates a, b of rho_A.

    Attributes:
        levels: E_a = -ln p_a.
        operators: <a|L_c|b>, as [c, a, b].
        commutators: <a|[L_c, L_o]|b>, as [o, c, a, b].
        amplitude: about the distance from psi to the exact state.
    """

    levels: Array
    operators: Array
    commutators: Array
    amplitude: float


class ElementSource(Protocol):
    """The elements of one basis, at a rising accuracy of psi.

    Attributes:
        operators: the basis.
        depths: for each of their sites, the number of sites between it and the cut.
    """

    operators: Operators
    depths: list[int]

    @property
    def psi(self) -> Psi:
        """The state whose Schmidt vectors they lie between."""

    def best(self) -> Elements:
        """Those of the most accurate psi so far."""

    def coarser(self) -> Elements | None:
        """Those of a psi that has lost clearly more; None if the best has lost nothing."""


def affordable_states(operator_count: int, max_memory: float) -> int:
    """How many eigenstates' commutators fit in `max_memory` GB."""
    complex_bytes = 16
    return max(2, min(MAX_STATES, int((1e9 * max_memory / (_ARRAYS * complex_bytes)) ** 0.5 / operator_count)))
