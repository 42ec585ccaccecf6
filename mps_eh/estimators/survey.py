"""What is known of psi apart from any estimate: its charges, and how near the next state lies."""

import math
from dataclasses import dataclass

_SOFT_GAP = 0.01  # of the energy scale: below it, psi takes in more of the next state than truncation explains


@dataclass(frozen=True)
class Survey:
    """It is stored in checkpoints, so its field names are part of their format.

    Attributes:
        sector: (name, value) for each conserved charge; None if they are not known.
        gap: to the next state that was found, in any sector that was open to the search.
        gap_error: its numerical error.
        softness: the gap within psi's own sector, over the energy scale.
        truncation: about the amplitude that a user's psi has lost, if it looks truncated.
        faults: the codes of the warnings that follow.
    """

    sector: tuple[tuple[str, int], ...] | None = None
    gap: float | None = None
    gap_error: float | None = None
    softness: float | None = None
    truncation: float = 0.0
    faults: tuple[str, ...] = ()

    @property
    def is_soft(self) -> bool:
        """Whether the next state of psi's sector lies so near that it needs care."""
        return self.softness is not None and self.softness < _SOFT_GAP and not self.faults

    def psi_error(self, amplitude: float) -> float:
        """psi's distance from the exact state, from every cause, given its truncated amplitude."""
        return amplitude + self.admixture(amplitude) + self.truncation

    def admixture(self, amplitude: float) -> float:
        """How much of the next state a psi can hold at the cost in energy of its truncation, where that is more."""
        if self.softness is None or not self.is_soft:
            return 0.0
        return min(1.0, amplitude * math.sqrt(_SOFT_GAP / self.softness))


BUILT_IN_SURVEY = Survey((("2*Sz", 0),))
