"""The estimators by name, and the choice among them."""

from mps_eh.errors import InputError
from mps_eh.estimators.commutator.estimator import CommutatorEstimator
from mps_eh.estimators.eigenstate.estimator import EigenstateEstimator
from mps_eh.estimators.projection.estimator import ProjectionEstimator
from mps_eh.estimators.protocol import Estimator, Subsystem
from mps_eh.options import Options

# In order of preference, where the user names none.
_ESTIMATORS: tuple[Estimator, ...] = (EigenstateEstimator(), ProjectionEstimator(), CommutatorEstimator())


def choose_estimator(subsystem: Subsystem, options: Options, find_basis: bool = False) -> Estimator:
    """Return the estimator that the options ask for, if it applies; or else the first that can give what is asked."""
    objections = {estimator.name: estimator.objection(subsystem) for estimator in _ESTIMATORS}
    able = [estimator for estimator in _ESTIMATORS if not objections[estimator.name]]
    if options.method is not None and (objection := objections[options.method]):
        raise InputError(f"method {options.method!r} does not apply: {objection}. Use method {able[0].name!r}.")
    finders = [estimator for estimator in able if estimator.finds_basis or not find_basis]
    chosen = next((estimator for estimator in finders if options.method in (None, estimator.name)), None)
    if chosen is None:
        for finder in finders:
            finder.check(subsystem, Options(max_window=options.max_window))  # so that it is not advised in vain
        remedy = f"Use method {finders[0].name!r}" if finders else "Give a basis"
        raise InputError(f"method {options.method or able[0].name!r} cannot find basis 'auto'. {remedy}.")
    chosen.check(subsystem, options)
    return chosen
