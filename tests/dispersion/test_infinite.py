"""The spectrum by momentum at infinite length, against closed forms."""

import numpy as np
import pytest
from calibration_dispersion import FermionLadder
from support import codes

import mps_eh as eh

FILLED = ["full", "empty", "empty", "full"]


def test_strong_rungs_have_the_spinon_edge():
    ratio, momenta = 40, np.pi * np.array([0.25, 0.5, 0.8, 1])
    found = eh.dispersion(eh.Ladder(ratio=ratio, boundary="infinite"), momenta=momenta, tolerance=0.03)
    top = np.pi / 2 * 2 / ratio  # J1 = 2 J_par/J_perp
    assert found.sound
    np.testing.assert_allclose(found.gaps, top * np.abs(np.sin(momenta)), atol=0.03 * top)
    assert found.gaps[-1] < 3 * found.gap_errors[-1]


@pytest.mark.parametrize("bias", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
def test_adding_a_fermion(bias):
    """A bias gives xi a density that fits no cell, so that it has no charges, and the fermion is a kink."""
    model, momenta = FermionLadder({"L": 2, "bc_MPS": "infinite", "bias": bias}), np.array([0.5, 2.0, 3.0, -2.5])
    found = eh.dispersion(model, leg=0, operator="Cd", momenta=momenta, initial_state=FILLED)
    cost = -2 * np.arcsinh((2 * np.cos(momenta) - bias) / 4)
    assert found.sound
    assert codes(found) == ["no_weight"]
    assert np.isnan(found.gaps[0])
    assert np.all(np.abs(found.gaps - cost)[1:] < np.minimum(3 * found.gap_errors[1:], 0.01 * cost.max()))
    np.testing.assert_allclose(found.structure_factor, [0, 1, 1, 1], atol=1e-3)


def aklt_result():
    """A result whose Hamiltonian is S.S + (S.S)^2 / 3."""
    basis = eh.basis.heisenberg(None, 1) + eh.basis.biquadratic(None, 1)
    template = eh.reconstruct(eh.Ladder(6, ratio=4), solver="ed").to_dict()
    site = {"class": "SpinSite", "S": 1.0, "conserve": "Sz"}
    description = {"model": "state", "length": None, "unit_cell": 2, **basis.record()}
    changes = {"input": description, "labels": list(basis), "couplings": np.array([1, 1 / 3])}
    return eh.Result(**template | changes | {"diagnostics": {"site": site}})


def test_an_exact_xi_still_gets_a_large_enough_tangent_space():
    """Its own tangent space gives only the single-mode value, 20/27. The true gap is 0.70025."""
    found = eh.dispersion(aklt_result(), momenta=[np.pi])
    assert found.sound
    assert abs(found.gaps[0] - 0.70025) < min(3 * found.gap_errors[0], 0.007)
    assert found.structure_factor[0] == pytest.approx(4, rel=1e-2)


@pytest.mark.slow
def test_the_haldane_side_has_the_levels_of_a_ring():
    """The ring of 12 at the same angle has 7.277 and 6.295 at these momenta, by ED."""
    found = eh.dispersion(eh.Ladder(theta=-np.pi / 4, boundary="infinite"), momenta=np.pi * np.array([1, 2]) / 3)
    assert np.all(found.gap_errors < 0.3)
    assert 0.8 * 6.295 < found.gaps[1] < 6.295
    assert found.gaps[0] == pytest.approx(found.gaps[1], abs=3 * found.gap_errors.max())  # the edge is symmetric


def test_a_results_own_edge_is_symmetric():
    """Its M is so flat that rounding outside the tangent space grows ten thousand times in each step."""
    result = eh.reconstruct(eh.Ladder(ratio=4, boundary="infinite", reach=1), method="projection")
    found = eh.dispersion(result, momenta=np.pi * np.array([1, 4, 7]) / 8, tolerance=0.03)
    top = np.pi / 2 * result.couplings[0]
    assert found.sound
    np.testing.assert_allclose(found.gaps, top * np.sin(found.momenta), atol=0.015 * top)
