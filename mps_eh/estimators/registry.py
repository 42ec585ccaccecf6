"""The estimators by name, and the choice among them."""

from mps_eh.errors import InputError
from mps_eh.estimators.eigenstate.estimator import EigenstateEstimator
from mps_eh.estimators.projection.estimator import ProjectionEstimator
from mps_eh.estimators.protocol import Estimator, Subsystem
from mps_eh.options import Options

# In order of preference, where the user names none.
_ESTIMATORS: list[Estimator] = [EigenstateEstimator(), ProjectionEstimator()]


def choose_estimator(subsystem: Subsystem, options: Options, find_basis: bool = False) -> Estimator:
    """The estimator that the options ask for, if it applies; or else the first that can give what is asked."""
    able = [estimator for estimator in _ESTIMATORS if estimator.finds_basis or not find_basis]
    chosen = next((estimator for estimator in able if options.method in (None, estimator.name)), None)
    if chosen is None:
        raise InputError(f"method {options.method!r} cannot find basis 'auto'. Use method {able[0].name!r}.")
    chosen.check(subsystem, options)
    return chosen
