"""Every term of H_E up to some span, with no basis, sorted by the set of sites that it acts on."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.alphabet import Alphabet
from mps_eh.estimators.projection.growth import LEAST_SIZE, affordable_size, no_logarithm
from mps_eh.estimators.projection.line import Line, Windows, cluster_sums
from mps_eh.estimators.projection.scan import UnresolvedError
from mps_eh.estimators.projection.window import Density
from mps_eh.operators import LocalSpace

# States of the sites that a term may cover. The number of terms at each site is the square of it.
_SPAN_DIMENSION = 256
_LONG_LINE, _LONG_LINE_SPAN_DIMENSION = 24, 64  # a longer line that varies along its length gets shorter terms
_MARGIN = 2  # sites by which a window is longer than a term, so that the term feels little of its ends


@dataclass(frozen=True, eq=False)
class Shape:
    """H_E's terms on one set of offsets.

    Attributes:
        alphabets: of the site at each offset.
        starts: the first site of each place where the shape lies.
        parts: the coefficients, as [place, normalised element at each offset]; the identity is left out.
    """

    offsets: tuple[int, ...]
    alphabets: tuple[Alphabet, ...]
    starts: list[int]
    parts: Array


@dataclass(frozen=True, eq=False)
class Terms:
    """For each first site, the coefficients of the strings that begin there, with an axis of letters for each site."""

    line: Line
    strings: list[Array]

    @property
    def norm(self) -> float:
        """Of H_E, on one site."""
        return math.sqrt(np.mean([np.vdot(strings, strings).real for strings in self.strings]))

    def conserves(self, name: str, noise: float) -> bool:
        """Whether H_E commutes with the sum of a diagonal operator; true too where the sites have no such name."""
        if any(name not in space.operators for space in self.line.spaces):
            return True
        for start, strings in enumerate(self.strings):
            values = [np.diag(space.operators[name]).real for space in self.line.spaces_of(start, strings.ndim)]
            changes = reduce(np.add.outer, [np.subtract.outer(v, v).ravel() for v in values])
            if np.abs(strings[~np.isclose(changes, 0)]).max(initial=0.0) > noise:
                return False
        return True

    def by_shape(self, alphabet_of: Callable[[LocalSpace], Alphabet], noise: float) -> list[Shape]:
        """The shapes that have a term above the noise, in the elements of the sites' alphabets."""
        places: dict[tuple[tuple, tuple], dict[int, Array]] = defaultdict(dict)
        for start, strings in enumerate(self.strings):
            alphabets = [alphabet_of(space) for space in self.line.spaces_of(start, strings.ndim)]
            named = _in_elements(strings, alphabets)
            for support in range(1, 1 << strings.ndim, 2):
                offsets = tuple(k for k in range(strings.ndim) if support >> k & 1)
                if self._begins_at(start, offsets):
                    part = named[tuple(slice(1, None) if k in offsets else 0 for k in range(strings.ndim))]
                    places[offsets, tuple(alphabets[k] for k in offsets)][start] = part
        shapes = (Shape(*key, list(parts), np.array(list(parts.values()))) for key, parts in places.items())
        return [shape for shape in shapes if np.abs(shape.parts).max(initial=0.0) > noise]

    def _begins_at(self, start: int, offsets: tuple[int, ...]) -> bool:
        """On a ring, a set of sites is counted once: from after its widest gap."""
        if not self.line.periodic:
            return True
        length = self.line.counted_sites
        sites = [(start + offset) % length for offset in offsets]
        views = [(sorted(((site - first) % length for site in sites), reverse=True), first) for first in sites]
        return min(views)[1] == start


def all_terms(line: Line, windows: Windows, longest: int, max_memory: float) -> Terms:
    """From windows of at most `longest` sites."""
    size = longest if longest == line.length else min(longest, longest_term(line, math.inf) + _MARGIN)
    size, _ = affordable_size(windows, size, max_memory)
    while True:
        try:
            return _read_terms(line, windows, size, longest_term(line, size))
        except UnresolvedError as error:
            if size == line.length or error.size <= LEAST_SIZE:
                raise no_logarithm(error) from None
            size = error.size - 1


def longest_term(line: Line, size: float) -> int:
    """Return the most sites that a term may cover, if it is to be read off windows of `size` sites."""
    varies_far = line.period is None and line.counted_sites > _LONG_LINE
    span = line.longest_within(_LONG_LINE_SPAN_DIMENSION if varies_far else _SPAN_DIMENSION)
    return int(max(2, min(span, size if size == line.length else size - _MARGIN)))


def _read_terms(line: Line, windows: Windows, size: int, span: int) -> Terms:
    count = len(line.spaces)
    repeats = line.periodic and line.period is not None and size < count
    distinct = line.period if repeats and line.period else count  # first sites whose strings differ
    spans = [span if line.infinite or line.periodic else min(span, count - start) for start in range(distinct)]
    shapes = [[space.dim**2 for space in line.spaces_of(start, n)] for start, n in enumerate(spans)]
    ends = np.cumsum([0, *map(math.prod, shapes)])

    def measure(density: Density, starts: Sequence[int]) -> Array:
        part = len(density.offsets)
        if not density.spectrum.resolved:
            raise UnresolvedError(part, density.spectrum.least)
        letters = density.letters(line.spaces_of(starts[0], part))
        total = np.zeros(ends[-1], letters.dtype)
        for offset in range(part):
            home = (starts[0] + offset) % distinct
            offsets = list(range(offset, offset + spans[home]))
            offsets = [k % part for k in offsets] if line.periodic and part == count else offsets[: part - offset]
            strings = total[ends[home] : ends[home + 1]].reshape(shapes[home])
            identity_beyond: tuple = (..., *[0] * (spans[home] - len(offsets)))
            strings[identity_beyond] += _strings_on(density, letters, offsets)
        return total

    total = cluster_sums(line, windows, size, 1, measure)[0] * (count if line.infinite else 1)
    strings = [total[ends[start] : ends[start + 1]].reshape(shape) for start, shape in enumerate(shapes)]
    for found in strings:
        found[0] = 0  # these begin further on
    return Terms(line, [strings[start % distinct] for start in range(count)])


def _strings_on(density: Density, letters: Array, offsets: list[int]) -> Array:
    """The coefficients of all strings on some sites of a window, with one axis of letters (i, j) for each site."""
    sectors, axes = density.sectors, [density.offsets.index(offset) for offset in offsets]
    digits = [np.divmod(np.arange(sectors.dims[axis] ** 2), sectors.dims[axis]) for axis in axes]
    rows, columns = (
        reduce(np.add.outer, [sectors.strides[axis] * pair[side] for axis, pair in zip(axes, digits)])
        for side in (0, 1)
    )
    conserving = sectors.charge_of[rows] == sectors.charge_of[columns]
    strings = np.zeros(rows.shape, letters.dtype)
    strings[conserving] = letters[sectors.index(rows[conserving], columns[conserving])]
    return strings


def _in_elements(strings: Array, alphabets: Sequence[Alphabet]) -> Array:
    """From letters to elements, last site first, since the fermions after a site decide what its letters mean."""
    odd_after = np.zeros((), bool)
    for axis, alphabet in reversed(list(enumerate(alphabets))):
        plain, under_string = (
            np.moveaxis(np.tensordot(alphabet.from_letters(flag), strings, (1, axis)), 0, axis)
            for flag in (False, True)
        )
        strings = np.where(odd_after, under_string, plain)
        odd_after = np.not_equal.outer(alphabet.odd, odd_after)
    return strings
