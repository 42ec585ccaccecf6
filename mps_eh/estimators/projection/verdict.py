"""Whether a projection can be trusted, and if not, why, and what would help."""

from dataclasses import dataclass

from mps_eh.error_bars.factors import MAX_DECAY, SMALL_CHANGE
from mps_eh.estimators.estimate import Notice, not_converged, warning
from mps_eh.estimators.projection.growth import Projection
from mps_eh.estimators.projection.limits import USUAL_DIMENSION, longest_on_request
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.options import Options

_ROUNDING = 1e-9


def is_unsettled(projection: Projection) -> bool:
    """Say whether longer windows go on changing the couplings, so that no error bar can be given."""
    errors = projection.errors
    return errors.decay > MAX_DECAY + _ROUNDING and projection.in_weights(errors.window.couplings) > SMALL_CHANGE


@dataclass(frozen=True)
class Verdict:
    """A projection with the circumstances that its warnings name.

    Attributes:
        window_limit: what kept the windows from growing, as `Growth` names it.
        otherwise: the remedy if no window will do.
    """

    projection: Projection
    source: WindowSource
    window_limit: str
    options: Options
    otherwise: str

    def doubts(self) -> list[Notice]:
        """Return the reason why the weights mean nothing, if there is one."""
        projection = self.projection
        if is_unsettled(projection):
            message = (
                f"H_E's terms do not fall off within windows of {projection.scan.size} sites, so they say little "
                f"of the whole of A. Take a subsystem that is small enough to be one window, or {self.otherwise}."
            )
            return [warning("long_range", message)]
        if not projection.significant and projection.worst > self.options.tolerance and not self._is_unheld():
            message = (
                "No coupling differs from zero by more than its error, so the weights are arbitrary. Go by the "
                "couplings, or use --basis auto to find the terms that H_E has."
            )
            return [warning("undetermined", message)]
        return []

    def shortfall(self) -> list[Notice]:
        """Return the warning that names the largest source of error, unless the tolerance is met and confirmed."""
        projection, errors, options = self.projection, self.projection.errors, self.options
        size, noise = projection.scan.size, f"The smallest eigenvalues of rho_A are close to noise: {self.otherwise}"
        memory = self.window_limit if self.window_limit == "max_memory" else None
        if self._is_unheld():
            message = (
                f"The basis has terms that no window of {size} sites holds. They were not measured. They count as "
                f"zero, and the error bars allow for any size. Drop them, or {self._longer_window(1.0)}."
            )
            return [warning("not_converged", message)]
        if projection.worst <= options.tolerance:
            if projection.is_confirmed(options.tolerance):
                return []
            message = (
                f"The last site of the window of {size} still moved the weights by {projection.last_change:.1e}, and "
                f"no longer one confirms them. Ask for a looser --tolerance, or {self._longer_window(0.0)}."
            )
            return [warning("not_converged", message)]
        too_short = f"Windows of {size} sites are too short for H_E's terms: {self._longer_window(errors.decay)}"
        cures = [
            (errors.window, memory, noise if self.window_limit == "rounding" else too_short),
            (errors.wrap_around, None, "Windows miss what wraps round this ring: use a longer one"),
            (errors.psi, self.source.facts().limit, noise),
            (errors.rounding, None, noise),
        ]
        _, limit, cure = max(cures, key=lambda entry: projection.in_weights(entry[0].couplings))
        return [not_converged(projection.worst, limit, options, cure, "a weight, or the relative one of the scale,")]

    def _is_unheld(self) -> bool:
        return bool(self.projection.errors.unheld.couplings.any())

    def _longer_window(self, decay: float) -> str:
        """Return the advice to raise a cap. The usual one is named only if the few sites beyond it can be enough."""
        size, line = self.projection.scan.size, self.source.line
        if self.window_limit == "max_memory":
            return f"raise --max-memory above {self.options.max_memory:g}"
        room = longest_on_request(line) - size
        is_enough = self.projection.worst * min(decay, 1.0) ** room <= self.options.tolerance
        if (
            self.window_limit == "max_window"
            and room > 0
            and (is_enough or size < line.longest_within(USUAL_DIMENSION))
        ):
            return f"raise --max-window above {size}"
        return f"as no window that can be afforded would do, {self.otherwise}"
