"""What the random families of states have in common."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from numpy.random import Generator

from .case import KnownState
from .terms import Operators

Choice = TypeVar("Choice")


class Drawn(NamedTuple):
    """A state, with the bases by name and the values of `max_window` that suit it. None stands for the default."""

    name: str
    state: KnownState
    bases: dict[str, Operators]
    windows: Sequence[int | None] = (None,)


def pick(rng: Generator, choices: Sequence[Choice]) -> Choice:
    """Return one of the choices."""
    return choices[rng.integers(len(choices))]


def signed(rng: Generator, low: float, high: float) -> float:
    """Return a number of either sign, whose logarithm is uniform between those of the bounds."""
    return pick(rng, (-1, 1)) * low * (high / low) ** rng.uniform()


def in_words(couplings: dict[str, float]) -> str:
    """Return some couplings as they appear in the name of a case."""
    return " ".join(f"{label}={value:.2g}" for label, value in couplings.items())
