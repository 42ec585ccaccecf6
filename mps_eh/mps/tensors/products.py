"""An MPO times an MPS, truncated."""

from dataclasses import replace

import numpy as np

from mps_eh.mps.tensors.blocks import BlockMps, Layout, right_dimensions, truncated
from mps_eh.mps.tensors.growth import split_two_site
from mps_eh.mps.tensors.network import Environment, MpoTensor, OpenSite


def apply_operator(operator: list[MpoTensor], state: BlockMps, cutoff: float, bond: int) -> tuple[BlockMps, float]:
    """The normalised product of a right-canonical operator and state, and the weight lost, in O(d L m^3 D)."""
    environment: Environment = {(0, 0): np.ones((1, 1, 1))}
    tensors, lost = [], 0.0
    for w, ket in zip(operator, state.tensors):
        products = OpenSite(environment, w, Layout.like(ket)).absorb(ket)
        isometry, rest, dropped = split_two_site(
            {(key, (b, 0, key[2])): x for key, b, x in products}, 2 * bond, cutoff / 2
        )
        widths = right_dimensions(ket)
        environment = {(a, b): matrix.reshape(len(matrix), widths[b], -1) for (a, _, b), matrix in rest.items()}
        tensors.append(isometry)
        lost += dropped
    short, dropped = truncated(replace(state, tensors=tensors).mirrored(), bond, cutoff)
    return short.mirrored(), lost + dropped
