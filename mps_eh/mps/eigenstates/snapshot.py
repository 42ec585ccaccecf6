"""The entanglement eigenstates at one accuracy, and the protocol of the solvers that find them."""

import math
from dataclasses import dataclass
from typing import Protocol

from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.cut import Cut


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Eigenstates of one psi at one bond dimension.

    Attributes:
        states: ascending. Where the cut has the spin flip, a state of Sz > 0 may stand for its image too.
        frontier: no level below this is missing.
        complete: False if only xi was brought to this bond dimension.
    """

    ground: GroundState
    bond: int
    states: tuple[Eigenstate, ...]
    frontier: float = math.inf
    complete: bool = True


class Eigensolver(Protocol):
    """A way to find entanglement eigenstates.

    Attributes:
        variational: whether it has a bond dimension of its own to converge.
        halves_charges: whether it leaves out the sectors that the spin flip gives.
    """

    variational: bool
    halves_charges: bool

    def solve(self, ground: GroundState, bond: int, start: Snapshot | None, complete: bool) -> Snapshot:
        """Find the states, from those of `start` if it is given."""

    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Adapt the states to another psi, by the same work for any psi."""


def level_of(state: Eigenstate, cut: Cut, psi_error: float, image: bool = False) -> Level:
    """The level of a state, or of its image under the spin flip. `psi_error` is psi's distance from the exact state."""
    sector = -state.xi.charge % cut.code.modulus if image else state.xi.charge
    return Level(state.level, cut.code.value(sector), state.stiffness * state.amplitude**2, sector, psi_error)
