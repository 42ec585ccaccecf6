"""The package's one exception, and the checks that every entry point shares."""

import math
import reprlib
import sys
from collections.abc import Sequence
from numbers import Integral, Real

_MAX_BITS = 200
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


class InputError(ValueError):
    """A request that cannot be answered. The message is one line: the value, the rule and the way out."""


def quoted(value: object) -> str:
    """Return a value for a message, however large it is."""
    return _SHORT.repr(value) if not isinstance(value, int) or value.bit_length() < _MAX_BITS else "(a huge integer)"


def check_integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} {quoted(value)} is not allowed. Use a whole number from {low} to {high}.")
    return int(value)


def check_real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= sys.float_info.max:  # type: ignore[operator]
        raise InputError(f"{name} {quoted(value)} is not a finite real number. Give a finite number.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} {float(value):g} is out of range. Use a number from {low:g} to {high:g}.")
    return float(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} {quoted(value)} is not known. Use one of: {', '.join(choices)}.")
    return value
