"""The placing of one bond's or one site's terms along a line, a ring or an infinite subsystem."""

from collections.abc import Mapping, Sequence

from mps_eh.basis.core import MAX_LENGTH, Basis, Pattern, Term, check_term_count
from mps_eh.errors import InputError, check_integer
from mps_eh.models import DEFAULT_REACH, check_reach, longest_reach


def by_distance(
    patterns: Mapping[str, Pattern], length: int | None, reach: int | None, periodic: bool, uniform: bool
) -> Basis:
    """Place each two-site pattern at the distances 1..reach, and label it with its name and the distance."""
    length = _check_length(length)
    if reach is None:
        reach = min(DEFAULT_REACH, longest_reach(length, periodic))
    distances = range(1, check_reach(reach, length, periodic, all_distances=True) + 1)
    shapes = {f"{name}{n}": (pattern, (0, n)) for name, pattern in patterns.items() for n in distances}
    return translate(shapes, length, periodic, uniform)


def translate(
    shapes: Mapping[str, tuple[Pattern, Sequence[int]]], length: int | None, periodic: bool, uniform: bool
) -> Basis:
    """Place each pattern, on its offsets, at every position where it fits."""
    length = _check_length(length)
    check_term_count((length or 1) * sum(len(pattern(*offsets)) for pattern, offsets in shapes.values()))
    operators: dict[str, list[Term]] = {}
    for label, (pattern, offsets) in shapes.items():
        if length is None:
            operators[label] = pattern(*offsets)
            continue
        if max(offsets) >= length:
            raise InputError(f"length {length} is too short for {label}. Use {max(offsets) + 1} or more.")
        for start in range(length if periodic else length - max(offsets)):
            terms = pattern(*((start + offset) % length for offset in offsets))
            operators.setdefault(label if uniform else f"{label}_{start}", []).extend(terms)
    basis = Basis(operators)
    basis._built_for = frozenset([length])
    return basis


def _check_length(length: object) -> int | None:
    return None if length is None else check_integer("length", length, 1, MAX_LENGTH)
