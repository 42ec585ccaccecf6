"""psi at one accuracy, and the sources that give it."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from mps_eh.common.monitor import Monitor
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.cut import Cut

COARSE_FACTOR = 30  # the first psi, which only serves the error bars, has this many times the cutoff


@dataclass(frozen=True, eq=False)
class GroundState:
    """psi at one accuracy.

    Attributes:
        state: right-canonical.
        energy: the total, or that of one site if infinite; None for a state of the user's.
        cutoff: the smallest Schmidt value that DMRG was to keep.
        discarded: the weight that it dropped, summed over bonds, or more if the energy variance calls for that.
        variance: of the energy, where it was measured.
        faults: the codes of the warnings that the state earns.
    """

    state: BlockMps
    energy: float | None = None
    cutoff: float = 0.0
    discarded: float = 0.0
    variance: float | None = None
    faults: tuple[str, ...] = ()

    @property
    def amplitude(self) -> float:
        """A measure of the distance from the exact state. Errors in the weights follow it, not its square."""
        return math.sqrt(self.discarded + self.cutoff**2 / 4)

    def diagnostics(self) -> dict[str, Any]:
        """Its part of a result's `diagnostics`."""
        return {
            "psi_bond": self.state.bond,
            "psi_cutoff": self.cutoff or None,
            "psi_discarded_weight": self.discarded if self.cutoff else None,
            "energy_variance": self.variance,
        }


class Source(Protocol):
    """A ground state that can be had at a chosen accuracy.

    Attributes:
        cut: its bipartition.
        fixed: whether there is only one accuracy.
        signal: below 1 where rho_A is nearly flat or nearly pure, so that psi must be that much more accurate.
    """

    cut: Cut
    fixed: bool
    signal: float

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""


class FixedSource:
    """A state that the user brings."""

    fixed = True
    signal = 1.0

    def __init__(self, state: BlockMps, cut: Cut) -> None:
        self.cut, self._ground = cut, GroundState(state, faults=("own_state",))

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """The state as it is."""
        return self._ground
