"""Whether the sites of a subsystem form a ring on their lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def is_ring(lattice: Any, sites: Sequence[int]) -> bool:
    """Say whether the step from the last site back to the first is like the others.

    It is if all steps are the same shift, round the periodic directions; or if all of them join nearest neighbours.
    """
    if lattice is None or len(sites) < 3:
        return False
    places = lattice.order[list(sites)]
    steps = np.roll(places, -1, axis=0) - places
    periodic = np.append(~np.asarray(lattice.bc, bool), False)
    steps = np.where(periodic, steps % np.array(lattice.shape), steps)
    if (steps == steps[0]).all():
        return True
    bonds = set()
    for first, second, shift in lattice.pairs.get("nearest_neighbors", ()):
        bonds |= set(map(frozenset, zip(*lattice.possible_couplings(first, second, shift)[:2])))
    return all(frozenset(pair) in bonds for pair in zip(sites, np.roll(sites, -1)))
