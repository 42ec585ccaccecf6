"""The estimators by name."""

from mps_eh.estimators.eigenstate.estimator import EigenstateEstimator
from mps_eh.estimators.protocol import Estimator, Subsystem
from mps_eh.options import Options


def choose_estimator(subsystem: Subsystem, options: Options) -> Estimator:
    """The estimator that the options ask for, if it applies."""
    estimator = EigenstateEstimator()
    estimator.check(subsystem, options)
    return estimator
