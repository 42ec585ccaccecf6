"""Grow the window and ask for a better psi until the tolerance is met, and a longer window has confirmed that.

Once a window meets the tolerance, one more site is added, until the shorter of the two meets it too and the last site
has moved the weights by less than the tolerance. At the longest window allowed, it is enough if the last change is
within the shorter window's bar and below `CONFIRMING_STEP` tolerances. An operator that no window holds counts as zero,
with a bar as large as H_E itself.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars.factors import CONFIRMING_STEP, OWN_CUT
from mps_eh.error_bars.refinement import ErrorSource, Step, refine
from mps_eh.error_bars.rules import weight_errors
from mps_eh.errors import InputError
from mps_eh.estimators.projection.errors import ErrorModel, Errors
from mps_eh.estimators.projection.line import Windows, WindowSource
from mps_eh.estimators.projection.scan import Scan, UnresolvedError, scan
from mps_eh.estimators.projection.strings import PlacedStrings
from mps_eh.operators import Operators

LEAST_SIZE = 2  # of a window that is not the whole of A
_FIRST_DIMENSION = 128  # of the first windows, unless the basis needs longer ones
_MARGIN = 2  # sites that the first windows have beyond the longest string
_SIGNIFICANT = 3  # error bars that the couplings must stand clear of zero by, for weights to mean anything


@dataclass(frozen=True, eq=False)
class Projection:
    """A scan with its errors."""

    scan: Scan
    errors: Errors

    @property
    def couplings(self) -> Array:
        """Those from the longest windows."""
        return self.scan.couplings[0]

    @property
    def significant(self) -> bool:
        """Whether any coupling differs from zero."""
        return bool(np.any(np.abs(self.couplings) > _SIGNIFICANT * self.errors.total.couplings))

    @property
    def worst(self) -> float:
        """The largest error of a weight, or the relative one of their norm."""
        return self.in_weights(self.errors.total.couplings)

    @property
    def last_change(self) -> float:
        """How far the last site of the windows moved the weights."""
        return self.in_weights(np.abs(self.couplings - self.scan.couplings[:2][-1]))

    def is_confirmed(self, tolerance: float) -> bool:
        """Say whether the longest windows passed a test: they changed little, or no more than shorter ones foretold."""
        changes = np.abs(self.couplings - self.scan.couplings[:2][-1])
        surprise = self.in_weights(np.where(changes > self.errors.shorter_window, changes, 0.0))
        return surprise <= tolerance and self.last_change <= CONFIRMING_STEP * tolerance

    def in_weights(self, errors: Array) -> float:
        """Return the largest error that some errors of the couplings cause in a weight, or in their norm.

        The norm counts as a relative error. Windows can miss a part of every coupling alike, which no weight shows.
        """
        scale = float(np.linalg.norm(self.couplings)) + TINY
        of_norm = float(np.linalg.norm(self.couplings / scale * np.minimum(errors, scale))) / scale
        return max(of_norm, float(weight_errors(self.couplings, errors).max()))


class Growth:
    """The projection of one basis. While it runs, it is the `Assessment` of its latest scan.

    Args:
        source: of the windows.
        operators: the basis, with its sites along the source's line.
        longest: the most sites that a window may have.
        max_memory: the most, in GB, that one may take.
        may_improve: whether a better psi may be asked for.

    Attributes:
        window_limit: what has kept the windows from growing: "max_window", "max_memory" or "rounding".
    """

    def __init__(
        self, source: WindowSource, operators: Operators, longest: int, max_memory: float, may_improve: bool
    ) -> None:
        self._source, self._line, self._max_memory, self._may_improve = source, source.line, max_memory, may_improve
        self._longest, self.window_limit = longest, "max_window"
        self._strings = PlacedStrings(operators, self._line)
        self._inverse_gram = np.linalg.inv(operators.gram)
        self._model = ErrorModel(source, self._strings, operators.gram)
        self._scans: dict[tuple[Windows, int], Scan] = {}

    def run(self, tolerance: float) -> Projection:
        """Return the projection of the longest windows that were needed, or that could be afforded."""
        self._tolerance, self._size = tolerance, self._first_size()
        self._best: Projection | None = None
        refine(self._assess)
        assert self._best is not None
        return self._best

    @property
    def longest(self) -> int:
        """The most sites that `window_limit` has allowed."""
        return self._longest

    @property
    def longest_string(self) -> int:
        """The most sites that a string of the basis covers."""
        return int(self._strings.spans.max())

    def due_check(self) -> Step | None:
        """Return the step to a longer window, unless the present one has confirmed a shorter one that was enough."""
        now, errors = self._now, self._now.errors
        doubt = max(now.in_weights(errors.shorter_window), now.last_change) if now.significant else 0.0
        return self._longer(1) if self.meets_tolerance and max(doubt, errors.far_share) > self._tolerance else None

    def sources(self) -> list[ErrorSource]:
        """Return the size of the window, psi, and the rest, which nothing lowers."""
        now, errors = self._now, self._now.errors
        from_window, from_psi = now.in_weights(errors.window.couplings), now.in_weights(errors.psi.couplings)
        one_is_enough = from_window <= self._tolerance
        can_improve = self._may_improve and self._source.psi.can_improve
        return [
            ErrorSource(from_window, self._longer(1 if one_is_enough else 2)),
            ErrorSource(from_psi, partial(self._improve, from_psi) if can_improve else None),
            ErrorSource(now.in_weights(errors.wrap_around.couplings + errors.rounding.couplings), None),
        ]

    def cost_of_truncation(self, projection: Projection) -> Array | None:
        """Return about how far the truncation of a user's psi has moved the couplings, if it may be truncated."""
        windows = self._source.cut_further()
        if windows is None:
            return None
        try:
            change = np.abs(projection.couplings - self._scan(windows, projection.scan.size).couplings[0])
        except UnresolvedError:
            relative = min(1.0, projection.scan.sensitivity * windows.amplitude)
            change = np.full(len(projection.couplings), relative * np.linalg.norm(projection.couplings))
        return OWN_CUT * self._model.not_by_chance(change)

    def _assess(self) -> "Growth":
        self._now = now = self._project(self._size)
        errors, best = now.errors, self._best
        # A longer window overrules a shorter one, unless it is spoilt by more than that one's whole error.
        spoilt = now.in_weights(errors.psi.couplings + errors.rounding.couplings + errors.wrap_around.couplings)
        self._best = best if best and spoilt > max(best.worst, now.last_change) else now
        held = np.sqrt(np.maximum(errors.total.couplings**2 - errors.unheld.couplings**2, 0.0))
        vanishes = not now.significant and held.max() <= self._tolerance * math.sqrt(abs(now.scan.squared_norms[0]))
        self.meets_tolerance = vanishes or now.in_weights(held) <= self._tolerance
        return self

    def _longer(self, sites: int) -> Step | None:
        size = self._affordable(min(self._now.scan.size + sites, self._longest))
        return partial(setattr, self, "_size", size) if size > self._now.scan.size else None

    def _improve(self, error: float) -> None:
        self._source.psi.improve(error, self._tolerance)
        self._size, self._best = self._now.scan.size, None

    def _first_size(self) -> int:
        if self._longest == self._line.length:
            return self._longest
        spans = self._strings.spans
        needed = int(spans[spans <= self._longest].max(initial=0)) + _MARGIN
        size = min(self._longest, max(self._line.longest_within(_FIRST_DIMENSION), needed))
        if self._line.periodic and self._line.winding is None:  # a longer window's ends meet the other way round
            size = min(size, max(self._line.counted_sites // 2 + 1, needed - _MARGIN))
        return size

    def _affordable(self, size: int) -> int:
        affordable, lowered = affordable_size(self._source.best, size, self._max_memory)
        if lowered:
            self._longest, self.window_limit = affordable, "max_memory"
        return affordable

    def _project(self, size: int) -> Projection:
        """At `size`, or at the largest below it that memory and rounding allow."""
        while True:
            size, best = self._affordable(size), self._source.best
            try:
                fine = self._scan(best, size)
                break
            except UnresolvedError as error:
                whole = size == self._line.length
                if whole and self._may_improve and self._source.psi.can_improve:
                    self._source.psi.improve(1.0, 0.0)  # truncation may be what emptied the levels
                elif whole or error.size <= LEAST_SIZE:
                    raise no_logarithm(error) from None
                else:
                    size = self._longest = min(size, error.size) - 1
                    self.window_limit = "rounding"
        return Projection(fine, self._model.errors(fine, best, self._coarse(size)))

    def _coarse(self, size: int) -> tuple[Scan | None, Windows] | None:
        windows = self._source.coarser()
        if windows is None:
            return None
        try:
            return self._scan(windows, size), windows
        except UnresolvedError:
            return None, windows

    def _scan(self, windows: Windows, size: int) -> Scan:
        if (windows, size) not in self._scans:
            self._scans[windows, size] = scan(self._line, windows, size, self._strings, self._inverse_gram)
        return self._scans[windows, size]


def affordable_size(windows: Windows, size: int, max_memory: float) -> tuple[int, bool]:
    """The largest size up to `size` that fits in `max_memory` GB, and whether that is less than was asked for."""
    affordable = size
    while (needed := windows.bytes_needed(affordable) / 1e9) > max_memory:
        if affordable <= LEAST_SIZE:
            raise InputError(
                f"A window of {affordable} sites needs about {needed:.2g} GB, above max_memory {max_memory:g}. "
                "Raise max_memory."
            )
        affordable -= 1
    return affordable, affordable < size


class NoLogarithmError(InputError):
    """Windows cannot give -ln rho_A. The estimator adds the remedy, which depends on the kind of state."""


def no_logarithm(error: UnresolvedError) -> InputError:
    """The refusal of a rho_A that has eigenvalues of noise."""
    return NoLogarithmError(
        f"The density matrix of {error.size} sites of A has an eigenvalue of {error.least:.0e}, which is zero or "
        "rounding noise, so method 'projection' cannot take its logarithm"
    )
