"""The entropy for each site of A as a cluster sum over windows, like the couplings."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars.factors import ANGLE_PER_AMPLITUDE, OWN_ENTROPY, WINDOW_CHANCE
from mps_eh.error_bars.refinement import ErrorSource, Step
from mps_eh.estimators.entropies.eigenvalues import ROUNDING, Entropy, left_by_psi, with_lost_weight
from mps_eh.estimators.projection.fidelity import ESTIMATES, left_by_window
from mps_eh.estimators.projection.growth import affordable_size
from mps_eh.estimators.projection.limits import longest_cheap_window, longest_window
from mps_eh.estimators.projection.line import Windows, WindowSource, cluster_sums
from mps_eh.estimators.projection.window import Density
from mps_eh.estimators.protocol import Weights
from mps_eh.estimators.survey import Survey
from mps_eh.options import Options

_STEP = 2  # sites by which a window grows, since the sums often alternate


class ClusterSum:
    """The sum over windows of one size, which grows. It is an `Assessment`, once it is `assessed`.

    Attributes:
        entropy: the value with its error.
    """

    def __init__(self, source: WindowSource, survey: Survey, order: float, options: Options) -> None:
        self._source, self._line, self._order, self._options = source, source.line, order, options
        self._own_amplitude = survey.truncation if survey.looks_truncated else 0.0
        longest = longest_window(self._line, options, source.exact)
        self._longest = affordable_size(source.best, longest, options.max_memory)[0]
        cheap = longest_cheap_window(self._line, options)
        self._size = self._longest if self.is_one_window else min(self._longest, cheap)
        self._from_coarser: dict[Windows, float] = {}
        self._is_tested = False

    @property
    def is_one_window(self) -> bool:
        """Whether a window can hold all of A."""
        return self._longest == self._line.length

    def assessed(self) -> "ClusterSum":
        """Bring the value and its errors up to date."""
        best, size = self._source.best, self._size
        # What a user's psi has lost is read off its Schmidt values, so it needs no factor for what DMRG never built up.
        estimates, lost = self._sums(best, best.site_amplitude + self._own_amplitude / ANGLE_PER_AMPLITUDE).T
        unseen = self._from_far_terms() + self._round_the_ring()
        self._from_window = left_by_window(estimates, self._line, size) + unseen
        self._one_site_earlier = left_by_window(estimates[1:], self._line, size - 1)
        if best not in self._from_coarser:
            self._from_coarser[best] = self._compared_with_coarser(best, float(estimates[0]))
        self._from_psi = abs(float(lost[0])) + self._from_coarser[best] + ROUNDING
        self.entropy = Entropy(float(estimates[0]), self._from_window + self._from_psi)
        self.meets_tolerance = self.entropy.error <= self._options.tolerance
        return self

    def due_check(self) -> Step | None:
        """Return the step to one more site, if this window is the first to meet the tolerance and so is untested."""
        if not self._is_tested and self._from_window <= self._options.tolerance < self._one_site_earlier:
            self._is_tested = True
            return self._growth(1)
        return None

    def sources(self) -> list[ErrorSource]:
        """Return the size of the window, and psi."""
        psi = self._source.psi
        improve = partial(psi.improve, self._from_psi, self._options.tolerance) if psi.can_improve else None
        return [ErrorSource(self._from_window, self._growth(_STEP)), ErrorSource(self._from_psi, improve)]

    def _growth(self, sites: int) -> Step | None:
        longer = min(self._size + sites, self._longest)
        return partial(setattr, self, "_size", longer) if longer > self._size else None

    def _from_far_terms(self) -> float:
        """Return what the terms that no window holds may take off: a J^2 / 2 for each of the norm J, or J at most."""
        if self.is_one_window:
            return 0.0
        far = self._source.far_terms
        norms = np.minimum(far.terms, far.correlations)[self._size :]
        return float(np.minimum(self._order * norms**2 / 2, norms).sum())

    def _round_the_ring(self) -> float:
        """Return the entropy for each site that only a whole ring has, from the correlation across it.

        An ordered ring is a sum of patterns. Each window has the entropy of that choice, so it cancels in their sum.
        """
        if self.is_one_window or not self._line.periodic:
            return 0.0
        length = self._line.counted_sites
        across = float(self._source.far_terms.correlations[length // 2 :].max(initial=0.0))
        return across**2 * self._flat_entropy / length

    @property
    def _flat_entropy(self) -> float:
        return float(np.mean([math.log(space.dim) for space in self._line.spaces]))

    def _compared_with_coarser(self, best: Windows, entropy: float) -> float:
        """Return the error from psi that a coarser one shows; or a user's psi with more of it cut off."""
        coarser = self._source.cut_further() if self._own_amplitude else self._source.coarser()
        if coarser is None:
            return 0.0
        change = entropy - self._sums(coarser, 0.0)[0, 0]
        left = left_by_psi(change, best.amplitude + self._own_amplitude, coarser.amplitude, self._order)
        return max(float(left), self._least_from_psi(entropy, best.site_amplitude), OWN_ENTROPY * self._own_amplitude)

    def _least_from_psi(self, entropy: float, site_amplitude: float) -> float:
        """Return the least error that psi leaves, since the change from a coarser one can be small by chance.

        Near a flat rho_A, the entropy falls short of its largest value by D = a h^2 / 2, where h is the norm of H_E on
        one site. So an error of h that follows psi's amplitude moves it by sqrt(2 a D) times that.
        """
        slope = math.sqrt(2 * min(self._order, 1.0) * max(self._flat_entropy - entropy, 0.0))
        return WINDOW_CHANCE * slope * site_amplitude

    def _sums(self, windows: Windows, site_amplitude: float) -> Array:
        """Return the estimates of the value and of what the lost weight would change, as [estimate, which]."""

        def measure(density: Density, starts: Sequence[int]) -> Array:
            spectrum, amplitude = density.spectrum, site_amplitude * math.sqrt(len(density.offsets))
            rounding = float(np.concatenate(spectrum.rounding).min())
            weights = Weights(np.concatenate(spectrum.values), amplitude, rounding)
            return len(starts) * np.array(with_lost_weight(weights, self._order))

        return np.array(cluster_sums(self._line, windows, self._size, ESTIMATES, measure)) / self._line.counted_sites
