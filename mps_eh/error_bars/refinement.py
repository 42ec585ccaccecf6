"""The loop of every method: assess the answer, refine whichever source of error dominates, and assess it again."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

Step = Callable[[], None]

_DOMINATED = 3  # an error this many times below one that nothing can lower is not worth lowering


class ErrorSource(NamedTuple):
    """One cause of error, such as the truncation of psi.

    Attributes:
        error: the largest error of a weight that it causes.
        refine: lowers it. It is None if a cap has been reached.
        goes_first: whether it is to be refined even if another is larger, because that is cheaper now than later.
    """

    error: float
    refine: Step | None
    goes_first: bool = False


class Assessment(Protocol):
    """An answer with its errors."""

    @property
    def meets_tolerance(self) -> bool:
        """Whether the error bars are small enough."""

    def due_check(self) -> Step | None:
        """Return a calculation that must be made before the error bars mean anything, if there is one."""

    def sources(self) -> Sequence[ErrorSource]:
        """Return the causes of its error."""


Assessed = TypeVar("Assessed", bound=Assessment)


def refine(assess: Callable[[], Assessed]) -> Assessed:
    """Refine until the tolerance is met or no step would help, and return the last assessment."""
    while True:
        now = assess()
        step = now.due_check() or (None if now.meets_tolerance else _best_step(now.sources()))
        if step is None:
            return now
        step()


def _best_step(sources: Sequence[ErrorSource]) -> Step | None:
    stuck = max((source.error for source in sources if source.refine is None), default=0.0)
    useful = [source for source in sources if source.refine and source.error > stuck / _DOMINATED]
    return max(useful, key=lambda source: (source.goes_first, source.error)).refine if useful else None
