"""What is known of psi apart from any estimate: its charges, how near the next state lies, and its accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

_SOFT_GAP = 0.01  # of the energy scale: below it, psi takes in more of the next state than truncation explains
_LOOKS_TRUNCATED = 0.04  # a user's psi that would have lost a larger amplitude is more likely to be exact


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
        finding: a sentence that goes before the message of the last of them. A checkpoint leaves it out.
    """

    sector: tuple[tuple[str, int], ...] | None = None
    gap: float | None = None
    gap_error: float | None = None
    softness: float | None = None
    truncation: float = 0.0
    faults: tuple[str, ...] = ()
    finding: str = field(default="", metadata={"stored": False})

    @property
    def is_soft(self) -> bool:
        """Whether the next state of psi's sector lies so near that it needs care."""
        return self.softness is not None and self.softness < _SOFT_GAP and not self.faults

    @property
    def looks_truncated(self) -> bool:
        """Whether psi is a user's, whose bonds end at Schmidt values that are small but not zero."""
        return 0 < self.truncation < _LOOKS_TRUNCATED

    def psi_error(self, amplitude: float) -> float:
        """psi's distance from the exact state, from every cause, given its truncated amplitude."""
        return amplitude + self.admixture(amplitude) + self.truncation

    def admixture(self, amplitude: float) -> float:
        """How much of the next state a psi can hold at the cost in energy of its truncation, where that is more."""
        if self.softness is None or not self.is_soft:
            return 0.0
        return min(1.0, amplitude * math.sqrt(_SOFT_GAP / self.softness))


BUILT_IN_SURVEY = Survey((("2*Sz", 0),))


@dataclass(frozen=True)
class PsiFacts:
    """What is to be reported of psi.

    Attributes:
        energy: the total, or that of one MPS site if A is infinite.
        faults: the codes of the warnings that it earns.
        limit: the option that keeps it from being more accurate, if one does.
        diagnostics: its part of a result's.
    """

    energy: float | None
    faults: Sequence[str]
    limit: str | None
    diagnostics: dict[str, Any]


class Psi(Protocol):
    """The physical state at a rising accuracy."""

    @property
    def can_improve(self) -> bool:
        """Whether a more accurate state is to be had."""

    def improve(self, error: float, tolerance: float) -> None:
        """Find a state that should bring psi's part of the error, now `error`, below the tolerance."""

    def facts(self) -> PsiFacts:
        """Return what is to be reported of the best state."""
