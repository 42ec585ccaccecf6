"""Whether a projection can be trusted, and if not, why, and what would help.

Each remedy is given only where it changes something and is not refused, so that following them comes to an end.
"""

import math
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars.factors import MAX_DECAY, SMALL_CHANGE
from mps_eh.estimators.estimate import Notice, warning
from mps_eh.estimators.projection.discovery import least_term
from mps_eh.estimators.projection.growth import Growth, Projection
from mps_eh.estimators.projection.limits import USUAL_DIMENSION, longest_on_request
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.estimators.projection.terms import longest_term
from mps_eh.options import Options

LOW_SHARE = 0.9  # of H_E's squared norm: a basis that holds less earns a warning
_LOOSEST_TOLERANCE = 0.5  # that the options take
_ROUNDING = 1e-9
_LEAST_EIGENVALUE = 1e-15  # that a window's logarithm can be taken of


def unsettled(projection: Projection) -> Array:
    """Say for each coupling whether longer windows go on changing it, so that no error bar can be given."""
    errors = projection.errors
    matters = projection.in_weights(errors.window.couplings) > SMALL_CHANGE
    return np.logical_and(errors.decays > MAX_DECAY + _ROUNDING, matters)


@dataclass(frozen=True)
class Verdict:
    """A projection with the circumstances that its warnings name.

    Attributes:
        growth: the run that gave it, which knows what kept the windows from growing.
        otherwise: the remedy if no window will do.
        gram: the Hilbert-Schmidt products of the basis.
        is_auto: whether the basis is the one that "auto" has found.
    """

    projection: Projection
    source: WindowSource
    growth: Growth
    options: Options
    otherwise: str
    gram: Array
    is_auto: bool

    def doubts(self) -> list[Notice]:
        """Return the reason why the weights mean nothing, if there is one."""
        projection = self.projection
        if unsettled(projection).any():
            message = (
                f"H_E's terms do not fall off within windows of {projection.scan.size} sites, so they say little of "
                f"the whole of A. Take a subsystem that is small enough to be one window, or {self._longer_window(1)}."
            )
            return [warning("long_range", message)]
        if projection.significant or projection.worst <= self.options.tolerance or self._is_unheld():
            return []
        # Either H_E lacks these terms, or the errors are so large that they would hide them.
        hidden = self._squared_norm_of(projection.errors.total.couplings)
        if hidden > (SMALL_CHANGE * self._norm) ** 2 and not self._is_flat():
            remedy = f"The errors are too large to show H_E's terms. {self._cure()}."
        else:
            remedy = f"Go by the couplings. {self._other_terms()}"
        message = f"No coupling differs from zero by more than its error, so the weights are arbitrary. {remedy}"
        return [warning("undetermined", message)]

    def shortfall(self) -> list[Notice]:
        """Return the warning that names the largest source of error, unless the tolerance is met and confirmed."""
        projection, tolerance, size = self.projection, self.options.tolerance, self.projection.scan.size
        if self._is_unheld():
            message = (
                f"The basis has terms that no window of {size} sites holds. They were not measured. They count as "
                f"zero, and the error bars allow for any size. Drop them, or {self._window_for_the_basis()}."
            )
        elif projection.worst > tolerance:
            looser = ", or ask for a looser `tolerance`" if projection.worst < _LOOSEST_TOLERANCE else ""
            message = (
                f"The largest error of a weight, or the relative one of the scale, is {projection.worst:.1e}, above "
                f"the tolerance {tolerance:g}. {self._cure()}{looser}."
            )
        elif not projection.is_confirmed(tolerance):
            message = (
                f"The last site of the window of {size} still moved the weights by {projection.last_change:.1e}, and "
                f"no longer one confirms them. Ask for a looser `tolerance`, or {self._longer_window(0.0)}."
            )
        else:
            return []
        return [warning("not_converged", message)]

    def cautions(self, share: float) -> list[Notice]:
        """Return a warning if the basis holds only a small `share` of H_E's squared norm."""
        message = (
            f"The basis holds only {share:.0%} of H_E's squared norm. Each coupling is still H_E's own, but together "
            f"they are a poor model of it. {self._other_terms()}"
        )
        return [warning("low_share", message)] if share < LOW_SHARE else []

    def _cure(self) -> str:
        """Return the remedy for the largest source of error."""
        projection, errors, options = self.projection, self.projection.errors, self.options
        noise = f"The smallest eigenvalues of rho_A are close to noise: {self.otherwise}"
        limit = self.source.facts().limit
        of_psi = f"Raise `{limit}` above {getattr(options, limit):g}" if limit else noise
        too_short = f"Windows of {projection.scan.size} sites are too short for H_E's terms"
        of_window = f"{too_short}: {self._longer_window(errors.decay)}"
        cures = [
            (errors.window, noise if self.growth.window_limit == "rounding" else of_window),
            (errors.wrap_around, "Windows miss what wraps round this ring: use a longer one"),
            (errors.psi, of_psi),
            (errors.rounding, noise),
        ]
        if projection.significant:
            return max(cures, key=lambda entry: projection.in_weights(entry[0].couplings))[1]
        return max(cures, key=lambda entry: entry[0].couplings.max())[1]  # the weights' errors may all be 1

    def _other_terms(self) -> str:
        """Say where the rest of H_E is. The basis "auto" is named only if it has not been used, and would find more."""
        scan, shown = self.projection.scan, "diagnostics['terms'] shows how they are spread."
        if self._is_flat():
            return "The windows show no terms above the noise, in any basis."
        if self.is_auto:
            return f"These are already H_E's largest terms. The rest is in many small or long ones: {shown}"
        span = longest_term(self.source.line, self.growth.longest)
        beyond = float(scan.terms[:, span + 1 :].sum())
        if self._norm**2 - self._squared_norm_of(self.projection.couplings) > 2 * beyond:
            return "Use `basis='auto'` to find the other terms."
        return f"Most of the other terms cover more than {span} sites, so add those by hand: {shown}"

    @property
    def _norm(self) -> float:
        return math.sqrt(abs(self.projection.scan.squared_norms[0]))

    def _squared_norm_of(self, couplings: Array) -> float:
        """Return that of a combination of the basis, for each site."""
        return float(couplings @ self.gram @ couplings) / self.source.line.counted_sites

    def _is_flat(self) -> bool:
        return self._norm <= least_term(self.source.best, self._norm) + _ROUNDING

    def _is_unheld(self) -> bool:
        return bool(self.projection.errors.unheld.couplings.any())

    def _window_for_the_basis(self) -> str:
        """Return the advice to ask for windows that hold the whole basis, if they can be had."""
        needed = self.growth.longest_string
        if self.growth.window_limit == "max_memory" and needed <= self._longest_useful():
            return self._more_memory()
        if self.growth.window_limit == "max_window" and self.growth.longest < needed <= self._longest_useful():
            return f"raise `max_window` to {needed} or more"
        return f"as no window that can be afforded would do, {self.otherwise}"

    def _longer_window(self, decay: float) -> str:
        """Return the advice to raise a cap. The usual one is named only if the few sites beyond it can be enough."""
        size, line, limit = self.projection.scan.size, self.source.line, self.growth.window_limit
        if size < self.growth.longest:  # so it was no cap that stopped them
            of_psi = self.source.facts().limit
            remedy = f"raise `{of_psi}`" if of_psi else self.otherwise
            return f"as other errors outweigh what longer windows gain, {remedy}"
        if limit == "max_memory":
            return self._more_memory()
        useful = self._longest_useful()
        is_enough = self.projection.worst * min(decay, 1.0) ** (useful - size) <= self.options.tolerance
        is_enough |= useful == line.length  # A is then one window, which is exact
        if limit == "max_window" and useful > size and (is_enough or size < line.longest_within(USUAL_DIMENSION)):
            return f"raise `max_window` above {size}" + (
                f", to {useful} at most" if useful < longest_on_request(line) else ""
            )
        return f"as no window that can be afforded would do, {self.otherwise}"

    def _more_memory(self) -> str:
        return f"raise `max_memory` above {self.options.max_memory:g}"

    def _longest_useful(self) -> int:
        """Return the longest window that can be asked for, and whose smallest eigenvalue will not be rounding.

        That eigenvalue falls exponentially with the number of sites.
        """
        scan = self.projection.scan
        resolved = scan.size * math.log(_LEAST_EIGENVALUE) / math.log(scan.least)
        return min(longest_on_request(self.source.line), max(scan.size, int(resolved)))
