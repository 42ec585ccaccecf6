"""A state that loses one weight on every Schmidt state, on pairs of sites whose Schmidt values are chosen."""

import numpy as np
import pytest

from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cells import bond_roots, right_canonical_cell
from mps_eh.mps.tensors.shrinking import shrunk
from mps_eh.mps.tensors.spectra import schmidt_values


def pair(values):
    """Two sites with these Schmidt values, in a basis that does not show them."""
    size = len(values)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    first = {(0, s, 0): (values * turn)[s : s + 1] for s in range(size)}
    second = {(0, s, 0): turn[:, s : s + 1] for s in range(size)}
    return BlockMps([first, second], [(0,) * size] * 2, 1)


@pytest.mark.parametrize("infinite", [False, True])
@pytest.mark.parametrize(
    ("weights", "cutoff", "left"),
    [([0.9, 0.0989, 0.001, 0.0001], 0.02, [0.8996, 0.0985, 0.0006]), ([0.25] * 4, 0.9, [0.25] * 4)],
    ids=["falling", "flat and all below the cutoff"],
)
def test_every_state_loses_the_same_weight(weights, cutoff, left, infinite):
    state = shrunk((right_canonical_cell if infinite else right_canonical)(pair(np.sqrt(weights))), cutoff, infinite)
    values = np.linalg.svd(bond_roots(state)[1][0], compute_uv=False) if infinite else next(schmidt_values(state))
    np.testing.assert_allclose(values**2, np.divide(left, sum(left)), atol=1e-12)
