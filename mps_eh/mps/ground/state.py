"""psi at one accuracy, and the sources that give it."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.cells import last_schmidt_value
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.shrinking import shrunk
from mps_eh.mps.tensors.spectra import smallest_kept_value

COARSE_FACTOR = 30  # the first psi, which only serves the error bars, has this many times the cutoff
COARSE_BOND = 64  # and at most this bond dimension
_MAY_BE_TRUNCATED = 0.1  # a user's psi whose bonds end at larger Schmidt values is taken as exact
LOST_PER_KEPT = 2.0  # the amplitude that a bond has lost, over the smallest Schmidt value that it kept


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
        whole: the infinite state, if this is a few sites of one. A checkpoint leaves it out.
    """

    state: BlockMps
    energy: float | None = None
    cutoff: float = 0.0
    discarded: float = 0.0
    variance: float | None = None
    faults: tuple[str, ...] = ()
    whole: "GroundState | None" = field(default=None, metadata={"stored": False})

    def set_faults(self, faults: tuple[str, ...]) -> None:
        """Replace them after a comparison with other states. It is done in place, since each xi refers to its psi."""
        object.__setattr__(self, "faults", faults)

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
        may_be_critical: whether psi is infinite, can be refined, and is not known to have a gap.
    """

    cut: Cut
    fixed: bool
    signal: float
    may_be_critical: bool

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """What is known of psi's charges and gap. It is called first, with what an earlier run found."""

    def vouches_for(self, ground: GroundState) -> bool:
        """Whether a stored state that came with no survey is the right one."""

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""


class FixedSource:
    """A state that the user brings."""

    fixed = True
    signal = 1.0
    may_be_critical = False

    def __init__(self, state: BlockMps, cut: Cut, sector: dict[str, int], faults: tuple[str, ...] = ()) -> None:
        self._sector, self._faults = tuple(sector.items()), faults
        self.cut, self._ground = cut, GroundState(state, faults=("own_state",))

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Its charges, and about how much of it was cut off."""
        state = self._ground.state
        smallest = last_schmidt_value(state) if self.cut.infinite else smallest_kept_value(state)
        truncation = LOST_PER_KEPT * smallest if smallest < _MAY_BE_TRUNCATED else 0.0
        return Survey(self._sector, truncation=truncation, faults=self._faults)

    def vouches_for(self, ground: GroundState) -> bool:
        """A checkpoint is tied to this state by its fingerprint."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """The state as it is."""
        return self._ground

    def truncated(self, cutoff: float) -> BlockMps:
        """Return the state without its Schmidt values below `cutoff`, and with that much weight off the others."""
        return shrunk(self._ground.state, cutoff, self.cut.infinite)
