"""A as a line or ring of sites, the windows along it, and what a solver must give for them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.correlations import FarTerms
from mps_eh.estimators.projection.window import Density
from mps_eh.estimators.survey import Psi, PsiFacts
from mps_eh.operators import LocalSpace


@dataclass(frozen=True, eq=False)
class Line:
    """The order in which windows run through A. A site is a place along the line.

    Attributes:
        spaces: at each site; of one period if the line is infinite.
        order: the site of each position of the subsystem.
        infinite: whether it has no end.
        periodic: whether it closes into a ring.
        period: the shift after which windows repeat, if they do.
        winding: if a ring has the windows of the infinite system, what is left of that one's correlations round it.
    """

    spaces: Sequence[LocalSpace]
    order: Sequence[int]
    infinite: bool = False
    periodic: bool = False
    period: int | None = None
    winding: float | None = None

    @property
    def length(self) -> int | None:
        """The number of sites, if it is finite."""
        return None if self.infinite else len(self.spaces)

    @property
    def counted_sites(self) -> int:
        """How many sites an extensive quantity belongs to: all of them, or one."""
        return self.length or 1

    def sites(self, start: int, size: int) -> list[int]:
        """Those of a window."""
        return [site % len(self.spaces) if self.periodic else site for site in range(start, start + size)]

    def spaces_of(self, start: int, size: int) -> list[LocalSpace]:
        """The space at each offset of a window."""
        return [self.spaces[site % len(self.spaces)] for site in range(start, start + size)]

    def starts(self, size: int) -> range:
        """Where the windows of one size start; within one period if the line is infinite."""
        if self.length is None:
            return range(self.period or 1)
        return range(self.length if self.periodic and size < self.length else self.length - size + 1)

    def longest_within(self, dimension: int) -> int:
        """The most sites that a window can have, wherever it lies, with no more states than `dimension`."""
        if self.length is not None and math.prod(space.dim for space in self.spaces) <= dimension:
            return self.length
        size = 0
        while all(
            math.prod(space.dim for space in self.spaces_of(start, size + 1)) <= dimension
            for start in range(len(self.spaces))
        ):
            size += 1
        return size


class Windows(Protocol):
    """The windows of one psi.

    Attributes:
        amplitude: about the distance from psi to the exact state.
        site_amplitude: the part of it that one site of A has.
    """

    amplitude: float
    site_amplitude: float

    def density(self, start: int, size: int) -> Density:
        """The density matrix of one window."""

    def bytes_needed(self, size: int) -> int:
        """The peak memory of a window of that size."""


class WindowSource(Protocol):
    """psi's windows at a rising accuracy.

    Attributes:
        exact: whether the whole of rho_A is at hand, so that A can be one window whatever its size.
    """

    exact: bool

    @property
    def psi(self) -> Psi:
        """The state that they are windows of."""

    @property
    def line(self) -> Line:
        """Along which the windows run."""

    @property
    def best(self) -> Windows:
        """Those of the most accurate psi so far."""

    @property
    def far_terms(self) -> FarTerms:
        """What the correlations of two sites show at any distance along the line."""

    def coarser(self) -> Windows | None:
        """Those of a psi that has lost clearly more than the best; None if the best has lost nothing."""

    def cut_further(self) -> Windows | None:
        """Those of a user's psi with more of it cut off, if it may be truncated, to show what that did."""

    def facts(self) -> PsiFacts:
        """What is to be reported of the best psi."""


Measure = Callable[[Density, Sequence[int]], Array]  # of a window, summed over the starts at which it recurs


def cluster_sums(line: Line, windows: Windows, size: int, count: int, measure: Measure) -> list[Array]:
    """An extensive quantity of A, as windows of `size`, `size` - 1, ... sites give it: `count` estimates at most.

    Each is the sum over all windows less the sum over their overlaps, in which the artificial ends cancel. If the
    line is infinite it is that of one site. If A is one window, there is one estimate, which is exact.
    """
    if size == line.length:
        return [measure(windows.density(0, size), [0])]
    count = min(count, size)
    sums: list[Any] = [0.0] * count
    for density, starts in _windows_and_parts(line, windows, size, max(1, size - count)):
        part = len(density.offsets)
        value = measure(density, starts)
        if size - part < count:
            sums[size - part] += value
        at_an_end = not (line.infinite or line.periodic) and starts[0] in (0, line.counted_sites - part)
        if part < size and not at_an_end:
            sums[size - part - 1] -= value
    return [total / len(line.starts(size)) if line.infinite else total for total in sums]


def _windows_and_parts(line: Line, windows: Windows, size: int, least: int) -> Iterator[tuple[Density, range]]:
    """Every window of `least` to `size` sites with its starts. Only the longest are contracted."""
    starts = line.starts(size)
    distinct = starts[: line.period]
    for start in distinct:
        density = windows.density(start, size)
        yield from _shortened(density, starts[start :: len(distinct)], least)
    if not (line.infinite or line.periodic):  # shorter windows also start inside the last long one
        for start in range(len(starts), len(starts) + size - least):
            density = density.without_first()
            yield from _shortened(density, range(start, start + 1), least)


def _shortened(density: Density, starts: range, least: int) -> Iterator[tuple[Density, range]]:
    yield density, starts
    while len(density.offsets) > least:
        density = density.without_last()
        yield density, starts
