"""What a solver hands to the fit: the moments of the basis in entanglement eigenstates."""

from dataclasses import dataclass
from typing import NamedTuple

from mps_eh.common.arrays import Array


class Level(NamedTuple):
    """One entanglement eigenvalue.

    Attributes:
        value: -ln p_n, from the normalised rho_A (per rung when L is infinite).
        charge: Sz of the subsystem, or whichever U(1) charge is conserved; None if there is none.
        error: the numerical error of `value`.
        sector: a number that differs between states that any conserved charge tells apart.
        shift: how far psi's own error may have moved it against the others.
    """

    value: float
    charge: float | None
    error: float = 0.0
    sector: int = 0
    shift: float = 0.0


@dataclass(frozen=True)
class Moments:
    """The basis, measured in one entanglement eigenstate.

    Attributes:
        level: that state's eigenvalue.
        means: <L_a>.
        covariance: the Hermitian matrix <L_a L_b> - <L_a><L_b>, whose real part is G.
        root: R with G = R^T R, where the solver has it. It resolves modes that G itself loses to rounding.
        tangent: the part of G in the tangent space of the state, if that is a truncated MPS.
        discarded: the weight that its truncation took, for each site.
    """

    level: Level
    means: Array
    covariance: Array
    root: Array | None = None
    tangent: Array | None = None
    discarded: float = 0.0
