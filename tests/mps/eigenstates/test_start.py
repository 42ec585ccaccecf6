"""The states that the sweeps start from, and the sectors that they reach."""

import numpy as np
import pytest
from support import exact_state
from tenpy.models.hubbard import FermiHubbardModel

import mps_eh as eh
from mps_eh.common.charges import SPIN_CODE
from mps_eh.mps.tensors.cut import Cut, SiteCut


@pytest.mark.parametrize("repulsion", [1.0, 2.5, 4.0, 7.0])
def test_both_members_of_a_spin_doublet_are_found_where_two_charges_are_conserved(repulsion):
    model = FermiHubbardModel({"lattice": "Ladder", "L": 3, "U": repulsion})
    psi, leg = exact_state(model, ["up", "down"] * 3), [0, 2, 4]
    basis = eh.basis.hubbard_u(3) + eh.basis.heisenberg(3, 1, periodic=False)
    result = eh.reconstruct_state(psi, leg, basis, fidelity=False)
    assert result.entanglement_levels[1] == pytest.approx(result.entanglement_levels[0], abs=1e-8)
    np.testing.assert_array_equal(sorted(result.entanglement_sz[:2]), [-0.5, 0.5])


@pytest.mark.parametrize(
    ("sites", "sizes"),
    [("ABAB", [2, 2]), ("BABA", [2, 2]), ("ABBAAB", [2, 2, 2]), ("ABBABB", [3, 3]), ("BBBBBBAAB", [1, 1, 1, 4, 2])],
)
def test_each_site_of_a_is_grouped_with_its_share_of_b(sites, sizes):
    parts = tuple(SiteCut.whole((0, 0), name == "A", 1) for name in sites)
    assert [len(group) for group in Cut(parts, SPIN_CODE, tuple(range(sites.count("A")))).groups] == sizes
