"""What a solver must give for the commutator method."""

from collections.abc import Sequence
from typing import Protocol

from mps_eh.common.arrays import Array
from mps_eh.estimators.survey import Psi
from mps_eh.operators import Operators, String

MAX_STATES = 256  # eigenstates of rho_A whose matrix elements are taken


class SchmidtVectors(Protocol):
    """The lowest eigenstates of rho_A, for one psi.

    Attributes:
        levels: E_a = -ln p_a.
        amplitude: about the distance from psi to the exact state.
    """

    levels: Array
    amplitude: float

    def elements(self, strings: Sequence[String], bras: Array, kets: Array) -> Array:
        """Return <a|S|b> for each string S and each pair of a bra a and a ket b, as [string, pair]."""


class ElementSource(Protocol):
    """The eigenstates of rho_A at a rising accuracy of psi.

    Attributes:
        operators: the basis, with its sites along the MPS.
        depths: for each of those sites, the number of sites between it and the cut.
    """

    operators: Operators
    depths: list[int]

    @property
    def psi(self) -> Psi:
        """The state whose Schmidt vectors they are."""

    def best(self) -> SchmidtVectors:
        """Return those of the most accurate psi so far."""

    def coarser(self) -> SchmidtVectors | None:
        """Return those of a psi that has lost clearly more; None if the best has lost nothing."""
