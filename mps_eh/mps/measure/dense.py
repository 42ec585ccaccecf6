"""Small states written out in full, for comparisons with exact results. No fit uses them."""

import math
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.exact.density import ReducedState
from mps_eh.exact.sites import Sites
from mps_eh.mps.eigenstates.schmidt import schmidt_states
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.windows import WindowContractor
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical, without_empty_sites
from mps_eh.mps.tensors.convert import to_dense
from mps_eh.mps.tensors.cut import Cut

_SMALLEST_LEVEL = 36.0  # Schmidt vectors beyond it change a fidelity by less than rounding does


def dense_vector(xi: BlockMps, order: Sequence[int]) -> Array:
    """The amplitudes, indexed so that digit i is the site at place `order[i]` along the MPS."""
    vector, arrays = np.ones((1, 1)), to_dense(without_empty_sites(xi))
    for array in arrays:
        vector = (vector @ array.reshape(len(array), -1)).reshape(-1, array.shape[2])
    return vector.reshape([array.shape[1] for array in arrays]).transpose(order[::-1]).ravel()


def from_schmidt_vectors(ground: GroundState, cut: Cut, sites: Sites) -> ReducedState:
    """rho_A of a block at one end of the MPS."""
    sector_of = {int(state): key for key, members in sites.members.items() for state in members}
    columns: dict[int, list[Array]] = {}
    for state in schmidt_states(ground, cut, ground.state.bond):
        if state.level < _SMALLEST_LEVEL:
            vector = dense_vector(right_canonical(state.xi), cut.order)
            key = sector_of[int(np.abs(vector).argmax())]
            columns.setdefault(key, []).append(math.exp(-state.level / 2) * vector[sites.members[key]])
    return ReducedState(sites, {key: np.array(vectors).T for key, vectors in columns.items()})


def from_one_window(ground: GroundState, cut: Cut, sites: Sites) -> ReducedState:
    """rho_A of any small subsystem."""
    density = WindowContractor(ground.state, cut).density(cut.order)
    sectors, spectrum = density.sectors, density.spectrum
    digits = [sectors.digits(density.offsets.index(position)) for position in range(len(cut.order))]
    configuration = np.ravel_multi_index(tuple(digits), sites.dims, order="F")
    factors = {}
    for (key, members), p, vectors in zip(sectors.members.items(), spectrum.values, spectrum.vectors):
        kept = p > math.exp(-_SMALLEST_LEVEL)
        if kept.any():
            factors[key] = (vectors[:, kept] * np.sqrt(p[kept]))[np.argsort(configuration[members])]
    return ReducedState(sites, factors)
