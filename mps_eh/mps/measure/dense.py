"""Small states of spins 1/2 written out in full, for comparisons with exact results. No fit uses them."""

import math
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.exact.density import ReducedState
from mps_eh.exact.spins import configurations
from mps_eh.models import Model
from mps_eh.mps.eigenstates.schmidt import schmidt_states
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical, without_empty_sites
from mps_eh.mps.tensors.convert import to_dense

_SMALLEST_LEVEL = 36.0  # Schmidt vectors beyond it change a fidelity by less than rounding does


def dense_vector(xi: BlockMps, order: Sequence[int]) -> Array:
    """The amplitudes, indexed so that bit i is the spin at place `order[i]` along the MPS."""
    vector = np.ones((1, 1))
    for array in to_dense(without_empty_sites(xi)):
        vector = (vector @ array.reshape(len(array), -1)).reshape(-1, array.shape[2])
    return vector.reshape([2] * len(order)).transpose(order[::-1]).ravel()


def reduced_state(ground: GroundState, chain: Model) -> ReducedState:
    """rho_A of a chain, from the Schmidt vectors of psi."""
    order, cut = lattice.subsystem_order(chain), lattice.cut(chain)
    columns: dict[int, list[Array]] = {}
    for state in schmidt_states(ground, cut, ground.state.bond):
        if state.level < _SMALLEST_LEVEL:
            up = round((cut.code.value(state.xi.charge) or 0.0) + len(order) / 2)
            vector = dense_vector(right_canonical(state.xi), order)[configurations(len(order), up)]
            columns.setdefault(up, []).append(math.exp(-state.level / 2) * vector)
    return ReducedState(len(order), {up: np.array(vectors).T for up, vectors in columns.items()})
