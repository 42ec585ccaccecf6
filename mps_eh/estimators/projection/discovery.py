"""The basis "auto": H_E's largest terms, joined by the symmetries that they show.

All terms up to some span are read off the windows and sorted by their shape. Those that are alike along A become
one operator, and so do those that have the same size in a shape or in its mirror image.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mps_eh.basis import Basis, Term
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.estimators.projection.alphabet import Alphabet, is_spin
from mps_eh.estimators.projection.line import Line, Windows, WindowSource
from mps_eh.estimators.projection.patterns import Pattern, invariant_patterns, string_patterns
from mps_eh.estimators.projection.terms import Shape, all_terms
from mps_eh.operators import LocalSpace

MAX_FOUND = 40
_ROUNDING = 1e-9  # of H_E's norm on one site
_FLAT = 1e-13  # the rounding of a term, where H_E has no norm to compare with
_PSI_NOISE = 3  # a term below this many times psi's amplitude on one site may be truncation's
_SAME_SIZE = 1e-3  # relative difference, beyond the noise, of terms that a symmetry joins
_NOISY_SIZE = 0.02  # the most that noise may add to that
_ALIKE = 0.1  # of a pattern's squared norm: what may vary along A for it to be summed over all places
_LEAST_PLACES = 3  # that make a sum worth it


class _Placed(NamedTuple):
    """A pattern at some first sites. `size` is its coefficient at each, times its norm."""

    label: str
    terms: list[Term]
    norm: float
    starts: tuple[int, ...]
    size: float


@dataclass(frozen=True, eq=False)
class _Candidate:
    """An operator for the basis: placed patterns of one size.

    Attributes:
        family: its shape and its places, each up to a reflection.
        invariant: that of its pattern.
    """

    members: list[_Placed]
    family: tuple
    invariant: tuple | None

    @property
    def weight(self) -> float:
        return sum(member.size**2 * len(member.starts) for member in self.members)


def discover_basis(source: WindowSource, longest: int, max_memory: float) -> Basis:
    """Up to MAX_FOUND operators, the largest first, from windows of at most `longest` sites."""
    line, windows = source.line, source.best
    terms = all_terms(line, windows, longest, max_memory)
    noise = least_term(windows, terms.norm)

    @cache
    def alphabet(space: LocalSpace, cartesian: bool) -> Alphabet:
        return Alphabet(space, cartesian)

    shapes = terms.by_shape(lambda space: alphabet(space, True), noise)
    isotropic = all(map(is_spin, line.spaces)) and _is_isotropic(shapes, noise)
    if not isotropic and terms.conserves("Sz", noise):
        shapes = terms.by_shape(lambda space: alphabet(space, False), noise)

    period = 1 if not line.infinite or _repeats_at_every_site(shapes, line, noise) else len(line.spaces)
    candidates = [
        candidate
        for shape in shapes
        for pattern in _patterns(shape, isotropic, noise)
        for candidate in _place(pattern, shape, line, period)
        if abs(candidate.members[0].size) > noise
    ]
    chosen = _largest(_joined(candidates, noise))
    if not chosen:
        raise InputError("H_E has no terms above the noise: rho_A is flat. There is no basis to find.")
    return Basis(_as_basis(chosen, line), period=period)


def least_term(windows: Windows, norm: float) -> float:
    """Return the size below which a term may be noise, given H_E's norm on one site."""
    return _PSI_NOISE * windows.site_amplitude + max(_ROUNDING * norm, _FLAT)


def _repeats_at_every_site(shapes: Sequence[Shape], line: Line, noise: float) -> bool:
    """Whether the terms of an infinite line are the same at every site of its cell."""
    largest = max((np.abs(shape.parts).max() for shape in shapes), default=0.0)
    return all(
        len(shape.starts) == len(line.spaces)
        and np.abs(shape.parts - shape.parts[0]).max() <= noise + _SAME_SIZE * largest
        for shape in shapes
    )


def _vector_part(shape: Shape) -> tuple[slice, ...]:
    """Where a shape's strings of Sx, Sy and Sz lie."""
    return (slice(None), *[slice(3)] * len(shape.offsets))


def _is_isotropic(shapes: Sequence[Shape], noise: float) -> bool:
    """Whether the terms of one and two spins are multiples of S . S."""
    few = [shape.parts[_vector_part(shape)] for shape in shapes if len(shape.offsets) <= 2]
    pairs = [parts for parts in few if parts.ndim == 3]
    rests = [parts - np.einsum("pii->p", parts)[:, None, None] * np.eye(3) / 3 for parts in pairs]
    rests += [parts for parts in few if parts.ndim == 2]
    largest = max((np.abs(parts).max() for parts in pairs), default=0.0)
    return bool(pairs) and all(np.abs(rest).max() <= noise + _SAME_SIZE * largest for rest in rests)


def _patterns(shape: Shape, isotropic: bool, noise: float) -> list[Pattern]:
    if not isotropic:
        return string_patterns(shape.offsets, shape.alphabets, shape.parts, noise)
    others = shape.parts.copy()  # quadrupoles and beyond, for spins above 1/2
    others[_vector_part(shape)] = 0
    invariants = invariant_patterns(shape.offsets, shape.parts[_vector_part(shape)])
    return invariants + string_patterns(shape.offsets, shape.alphabets, others, noise)


def _place(pattern: Pattern, shape: Shape, line: Line, period: int) -> list[_Candidate]:
    """The pattern summed over A, or over its even and odd sites, where it is alike there; and what is left at each."""
    starts, span = np.array(shape.starts), shape.offsets[-1]
    outline = min(shape.offsets, tuple(span - offset for offset in shape.offsets[::-1]))

    def candidate(suffix: str, places: Array, size: float, where: object) -> _Candidate:
        member = _Placed(pattern.label + suffix, pattern.terms, pattern.norm, tuple(places.tolist()), float(size))
        return _Candidate([member], (outline, where), pattern.invariant)

    if line.infinite and period == 1:
        return [candidate("", starts[:1], pattern.sizes.mean(), "all")]
    if line.infinite:
        return [candidate(f" at {n}", starts[k : k + 1], pattern.sizes[k], "cell") for k, n in enumerate(starts)]
    found, rest, spare = [], pattern.sizes, []
    for classes in ({"": starts >= 0}, {" even": starts % 2 == 0, " odd": starts % 2 == 1}):
        if min(inside.sum() for inside in classes.values()) < _LEAST_PLACES:
            break
        usual = sum(inside * np.median(pattern.sizes[inside]) for inside in classes.values())
        if np.sum((pattern.sizes - usual) ** 2) <= _ALIKE * np.sum(pattern.sizes**2):
            found = [
                candidate(name, starts[inside], np.median(pattern.sizes[inside]), name)
                for name, inside in classes.items()
            ]
            rest = pattern.sizes - usual
            # A sum and all its places would depend on each other.
            spare = [np.flatnonzero(inside)[np.abs(rest[inside]).argmin()] for inside in classes.values()]
            break
    position = np.argsort(line.order)
    for k, start in enumerate(shape.starts):
        if k not in spare:
            mirror_start = line.counted_sites - 1 - start - span
            found.append(candidate(f" at {position[start]}", starts[k : k + 1], rest[k], min(start, mirror_start)))
    return found


def _joined(candidates: list[_Candidate], noise: float) -> list[_Candidate]:
    """Join those of one family that have the same size."""
    families: dict[tuple, list[_Candidate]] = defaultdict(list)
    for candidate in candidates:
        known, size = families[candidate.family, candidate.invariant], abs(candidate.members[0].size)
        for k, other in enumerate(known):
            if abs(abs(other.members[0].size) - size) <= min(noise, _NOISY_SIZE * size) + _SAME_SIZE * size:
                known[k] = replace(other, members=other.members + candidate.members)
                break
        else:
            known.append(candidate)
    return [candidate for known in families.values() for candidate in known]


def _largest(candidates: list[_Candidate]) -> list[_Candidate]:
    """Those that hold the most of H_E for each operator that they take."""
    groups: dict[object, list[_Candidate]] = defaultdict(list)
    for candidate in candidates:
        groups[candidate.family if candidate.invariant else candidate].append(candidate)
    chosen: list[_Candidate] = []
    for group in sorted(groups.values(), key=lambda group: -np.mean([candidate.weight for candidate in group])):
        if len(chosen) + len(group) <= MAX_FOUND:
            chosen += group
    return chosen


def _as_basis(candidates: list[_Candidate], line: Line) -> Basis:
    position = np.argsort(line.order).tolist()

    def place(site: int) -> int:
        return site if line.infinite else position[site % len(position)]

    operators: dict[str, list[Term]] = {}
    for candidate in candidates:
        first, *others = candidate.members
        label = first.label
        if others:
            label += f" & {others[0].label}" if len(others) == 1 else f" & {len(others)} more"
        while label in operators:  # the same shape on other kinds of site
            label += "'"
        operators[label] = [
            (
                value * np.sign(member.size * first.size) * first.norm / member.norm,
                tuple((name, place(start + offset)) for name, offset in factors),
            )
            for member in candidate.members
            for start in member.starts
            for value, factors in member.terms
        ]
    return Basis(operators)
