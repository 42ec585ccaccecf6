"""The paper's fit on rings with an easy axis, where G has soft modes and the top level of rho_A is a close doublet."""

import numpy as np
from known_states.drawing import pick
from numpy.random import Generator

import mps_eh as eh

from .answer import Answer


def easy_axis_ring(rng: Generator) -> Answer:
    """A built-in ring with default options. Half of them have very strong rungs."""
    theta = pick(rng, (rng.uniform(1.45, 1.55), rng.uniform(1.2, 1.5)))
    ring = eh.Ladder(pick(rng, (6, 8, 8, 8, 10)), round(theta, 3), round(rng.uniform(1.5, 8), 2))
    found, exact = (eh.reconstruct(ring, solver=solver, fidelity=False) for solver in ("mps", "ed"))
    name = f"ring of {ring.length}, theta {ring.theta}, delta {ring.delta}"
    tolerance, uncertainty = found.input["tolerance"], float(np.max(exact.weight_errors))
    return Answer(name, found.weights, found.weight_errors, exact.weights, tolerance, found.sound, True, uncertainty)


FAMILIES = (easy_axis_ring,)
