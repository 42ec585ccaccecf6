"""A thing that a problem lacks, with the reason to give to whoever asks for it."""

from dataclasses import dataclass
from typing import TypeVar

from mps_eh.errors import InputError

Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Unavailable:
    """A placeholder for something that cannot be had. It is false in a condition."""

    reason: str

    def __bool__(self) -> bool:
        return False


def require(thing: Thing | Unavailable) -> Thing:
    """Return the thing, or refuse with the reason why there is none."""
    if isinstance(thing, Unavailable):
        raise InputError(thing.reason)
    return thing
