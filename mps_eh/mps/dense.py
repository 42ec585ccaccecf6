"""Small states of spins 1/2 written out in full, for comparisons with exact results. No fit uses them."""

import math
from collections.abc import Sequence

import numpy as np

from ..exact.density import ReducedState
from ..exact.spins import configurations
from ..models import Chain
from ..moments import Array
from . import lattice
from .blocks import Mps, right_canonical, without_empty_sites
from .convert import to_dense
from .ground import Ground
from .schmidt import schmidt_states

_SMALLEST_LEVEL = 36.0  # Schmidt vectors beyond it change a fidelity by less than rounding does


def dense_vector(xi: Mps, order: Sequence[int]) -> Array:
    """The amplitudes, indexed so that bit i is the spin at place `order[i]` along the MPS."""
    vector = np.ones((1, 1))
    for array in to_dense(without_empty_sites(xi)):
        vector = (vector @ array.reshape(len(array), -1)).reshape(-1, array.shape[2])
    return vector.reshape([2] * len(order)).transpose(order[::-1]).ravel()


def reduced_state(ground: Ground, chain: Chain) -> ReducedState:
    """rho_A of a chain, from the Schmidt vectors of psi."""
    order, cut = lattice.subsystem_order(chain), lattice.cut(chain)
    columns: dict[int, list[Array]] = {}
    for state in schmidt_states(ground, cut, ground.state.bond):
        if state.level < _SMALLEST_LEVEL:
            up = round((cut.code.value(state.xi.charge) or 0.0) + chain.length / 2)
            vector = dense_vector(right_canonical(state.xi), order)[configurations(chain.length, up)]
            columns.setdefault(up, []).append(math.exp(-state.level / 2) * vector)
    return ReducedState(chain.length, {up: np.array(vectors).T for up, vectors in columns.items()})
