"""Many parameter points, with one file each, so that a stopped sweep goes on where it was. `run` computes them."""

from mps_eh.sweeps.points import Failure, Sweep
from mps_eh.sweeps.reading import load_sweep

__all__ = ["Failure", "Sweep", "load_sweep"]
