"""Grow the window and ask for a better psi, whichever leaves the larger error, until the tolerance is met."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars.factors import MAX_DECAY, WINDOW_OWN_CUT
from mps_eh.error_bars.refinement import ErrorSource, refine
from mps_eh.error_bars.rules import weight_errors
from mps_eh.errors import InputError
from mps_eh.estimators.projection.errors import ErrorModel, Errors
from mps_eh.estimators.projection.line import Windows, WindowSource
from mps_eh.estimators.projection.scan import Scan, UnresolvedError, scan
from mps_eh.estimators.projection.strings import PlacedStrings
from mps_eh.operators import Operators

LEAST_SIZE = 2  # of a window that is not the whole of A
_FIRST_DIMENSION = 64  # of the first windows, unless the basis needs longer ones
_MARGIN = 2  # sites that the first windows have beyond the longest string
_LARGEST_STEP = 2  # sites; each one costs four times more, and the decay may change
_SIGNIFICANT = 3  # error bars that the couplings must stand clear of zero by, for weights to mean anything


@dataclass(frozen=True, eq=False)
class Projection:
    """The best scan, with its errors."""

    scan: Scan
    errors: Errors

    @property
    def couplings(self) -> Array:
        """From the longest windows."""
        return self.scan.couplings[0]

    @property
    def significant(self) -> bool:
        """Whether any coupling differs from zero."""
        return bool(np.any(np.abs(self.couplings) > _SIGNIFICANT * self.errors.total))

    @property
    def worst(self) -> float:
        """The largest error of a weight."""
        return self.in_weights(self.errors.total)

    def in_weights(self, errors: Array) -> float:
        """The largest error that some errors of the couplings cause in a weight. A lone one counts as relative."""
        scale = float(np.linalg.norm(self.couplings))
        if len(errors) == 1:
            return float(errors[0] / max(scale, errors[0])) if errors[0] else 0.0
        return float(weight_errors(self.couplings, errors).max())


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
        self._model = ErrorModel(self._line, self._strings, self._inverse_gram)
        self._scans: dict[tuple[Windows, int], Scan] = {}

    def run(self, tolerance: float) -> Projection:
        """Return the most accurate projection that was met on the way to the tolerance."""
        self._tolerance, self._size = tolerance, self._first_size()
        self._best: Projection | None = None
        refine(self._assess)
        assert self._best is not None
        return self._best

    def _assess(self) -> "Growth":
        self._now = now = self._project(self._size)
        self._best = best = min(now, self._best or now, key=lambda projection: projection.errors.total.max())
        self.meets_tolerance = best.worst <= self._tolerance or self._known_to_vanish(now, self._tolerance)
        return self

    def due_check(self) -> None:
        """Return nothing, as shorter windows and a coarser psi are always compared."""

    def sources(self) -> list[ErrorSource]:
        """Return the size of the window, psi, and the rest, which nothing lowers."""
        now, errors = self._now, self._now.errors
        from_window, from_psi = now.in_weights(errors.window), now.in_weights(errors.psi)
        longer = self._next_size(now.scan.size, from_window, errors.decay, self._tolerance)
        can_improve = self._may_improve and self._source.psi.can_improve
        return [
            ErrorSource(from_window, partial(self._lengthen, longer) if longer > now.scan.size else None),
            ErrorSource(from_psi, partial(self._improve, from_psi) if can_improve else None),
            ErrorSource(now.in_weights(errors.wrap_around + errors.stray + errors.rounding), None),
        ]

    def _lengthen(self, size: int) -> None:
        self._size = size

    def _improve(self, error: float) -> None:
        self._source.psi.improve(error, self._tolerance)
        self._size, self._best = self._now.scan.size, None

    def response_to_truncation(self, projection: Projection) -> float | None:
        """About how far the truncation of a user's psi has moved the weights, if it looks truncated."""
        windows = self._source.cut_further()
        if windows is None:
            return None
        try:
            rougher = self._scan(windows, projection.scan.size).couplings[0]
        except UnresolvedError:
            return min(1.0, projection.scan.sensitivity * windows.amplitude * WINDOW_OWN_CUT)
        return projection.in_weights(WINDOW_OWN_CUT * np.abs(projection.couplings - rougher))

    def _first_size(self) -> int:
        if self._longest == self._line.length:
            return self._longest
        needed = int(self._strings.spans.max()) + _MARGIN
        size = min(self._longest, max(self._line.longest_within(_FIRST_DIMENSION), needed))
        if self._line.periodic and self._line.winding is None:  # a longer window's ends meet the other way round
            size = min(size, self._line.counted_sites // 2 + 1)
        return size

    def _next_size(self, size: int, error: float, decay: float, tolerance: float) -> int:
        """The size that should meet the tolerance, as far as one step and the caps allow."""
        if error == 0:
            return size
        needed = math.ceil(math.log(tolerance / 2 / error) / math.log(min(decay, MAX_DECAY)))
        return self._affordable(min(size + max(1, min(needed, _LARGEST_STEP)), self._longest))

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

    @staticmethod
    def _known_to_vanish(now: Projection, tolerance: float) -> bool:
        """Whether the couplings are zero to within the tolerance of H_E's own size. No work would give weights."""
        return not now.significant and now.errors.total.max() <= tolerance * math.sqrt(abs(now.scan.squared_norm))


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
