"""Numbers, angles, lists and ranges as they are typed."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_ANGLE = re.compile(rf"([-+]?)({_NUMBER})?\*?(pi|π|deg|°)?(?:/({_NUMBER}))?")
_UNITS = {None: 1.0, "pi": math.pi, "π": math.pi, "deg": math.pi / 180, "°": math.pi / 180}
_MAX_COUNT = 100_000
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "null": None, "~": None}


def number(text: str) -> float:
    """Read a finite number."""
    try:
        if math.isfinite(value := float(_plain(text))):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a finite number. Write one such as 0.5 or 1e-4.")


def integer(text: str) -> int:
    """Read a whole number."""
    try:
        return int(_plain(text))
    except ValueError:
        raise ArgumentTypeError(f"{text!r:.40} is not a whole number. Write one such as 12.") from None


def angle(text: str) -> float:
    """Read an angle such as 0.785, pi/4, -0.3pi or 45deg, and return it in radians."""
    if match := _ANGLE.fullmatch(_plain(text).replace(" ", "").lower()):
        sign, size, unit, divisor = match.groups()
        if (size or unit in ("pi", "π")) and float(divisor or 1):
            value = float(sign + (size or "1")) * _UNITS[unit] / float(divisor or 1)
            if math.isfinite(value):
                return value
    raise ArgumentTypeError(f"{text!r} is not an angle. Write one such as 0.785, pi/4, -0.3pi or 45deg.")


def series(single: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return a reader for a list A,B,C of values or of ranges START:STOP:COUNT, whose ends are included."""

    def read(text: str) -> list[Any]:
        return [
            value for item in text.split(",") for value in (_range(item, single) if ":" in item else [single(item)])
        ]

    return read


def sites(text: str) -> list[int] | str:
    """Read a list of MPS sites, or the word "half"."""
    return "half" if text.strip() == "half" else series(integer)(text)


def assignment(text: str) -> tuple[str, list[Any]]:
    """Read NAME=VALUES. The values are a list of numbers, ranges START:STOP:COUNT, YAML's switches, or text."""
    name, _, values = text.partition("=")
    if not name.strip() or not all(item.strip() for item in values.split(",")):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUES. Write one such as Jz=0.5,1 or Jz=0.5:1.5:5.")
    name = name.strip().removeprefix("model_params.")  # as TeNPy's own command line names it
    if re.search(r"[][(){}]", values):
        raise ArgumentTypeError(
            f"{name} has brackets in its values {values!r}. Write {name}=A,B for two points. A value that is itself "
            "a list goes in the file."
        )
    try:
        return name, [value for item in values.split(",") for value in _values(item.strip())]
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"for {name}, {error}") from None


def charge(text: str) -> tuple[str, int]:
    """Read NAME=VALUE, for a conserved charge."""
    name, _, value = text.rpartition("=")
    if not name:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE. Write one such as N=6.")
    return name, integer(value)


def _values(item: str) -> list[Any]:
    """Read one entry of a list. Whole numbers stay whole, as a length must."""
    if item.lower() in _WORDS:
        return [_WORDS[item.lower()]]
    for single in (integer, angle):
        with suppress(ArgumentTypeError):
            return _range(item, single) if ":" in item else [single(item)]
    if ":" in item and re.match(r"[-+.\d]", _plain(item)):
        return _range(item, angle)  # a mistyped range is refused, and not passed on as text
    if re.fullmatch(rf"([-+]?{_NUMBER}[-+]|[-+]?){_NUMBER}j", _plain(item).lower()):
        return [complex(_plain(item))]
    return [number(item) if re.fullmatch(r"[-+]?(\.?nan|\.?inf|[\d.]+e\d+)", item.lower()) else item]


def _range(text: str, single: Callable[[str], Any]) -> list[Any]:
    parts = text.split(":")
    if len(parts) != 3 or not 1 <= integer(parts[2]) <= _MAX_COUNT:
        raise ArgumentTypeError(f"{text!r} is not a range. Write START:STOP:COUNT, with 1 to {_MAX_COUNT} points.")
    start, stop, steps = single(parts[0]), single(parts[1]), integer(parts[2]) - 1
    if steps == 0 and start != stop:
        raise ArgumentTypeError(f"{text!r} has one point, which cannot include both ends. Use a COUNT of 2 or more.")
    if single is integer:
        if (stop - start) % (steps or 1):
            raise ArgumentTypeError(f"{text!r} does not step through whole numbers. Change its COUNT, or give a list.")
        return [start + k * (stop - start) // (steps or 1) for k in range(steps + 1)]
    # Rounded, so that a finer range meets the points of a coarser one and a sweep can reuse them.
    return [start, *(round(start + (stop - start) * k / steps, 13) + 0.0 for k in range(1, steps)), stop][: steps + 1]


def _plain(text: str) -> str:
    return text.strip().replace("\N{MINUS SIGN}", "-")
