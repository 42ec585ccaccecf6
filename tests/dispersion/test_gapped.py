"""The dispersion of an infinite H_E that is gapped, or whose filling fits no cell, against closed forms."""

import math

import numpy as np
import pytest
from known_answers import fermions
from known_answers.classical import IsingChain
from known_answers.gapped import two_spinon_edge

import mps_eh as eh


@pytest.mark.parametrize("chi_max", [64, pytest.param(None, marks=pytest.mark.slow)])
def test_a_larger_space_that_is_no_better_confirms_nothing(chi_max):
    result = eh.reconstruct(eh.Ladder(ratio=40, delta=3.5, boundary="infinite", reach=1), method="projection")
    edge = two_spinon_edge(*result.couplings, np.array([np.pi]))[0]
    found = eh.dispersion(result, momenta=[np.pi], tolerance=3e-3, chi_max=chi_max)
    assert edge == pytest.approx(0.13191, abs=1e-5)
    assert abs(found.gaps[0] - edge) < 2 * found.gap_errors[0] < 0.1 * edge
    assert not found.sound or abs(found.gaps[0] - edge) < 3e-3 * edge


@pytest.mark.parametrize(("delta", "momentum"), [(2.6, 7 * np.pi / 8), (3.92, 3 * np.pi / 8)])
def test_a_last_step_that_stands_still_does_not_undo_the_earlier_ones(delta, momentum):
    result = eh.reconstruct(eh.Ladder(ratio=40, delta=delta, boundary="infinite", reach=1), method="projection")
    found = eh.dispersion(result, momenta=[momentum])
    edge = two_spinon_edge(*result.couplings, np.array([momentum]))[0]
    assert abs(found.gaps[0] - edge) < 3 * found.gap_errors[0] < 0.1 * edge


@pytest.mark.parametrize("order", [None, math.inf, 2])
def test_the_band_of_an_empty_leg_whatever_was_asked_before(order):
    solution, momenta = fermions.solution(rung=4.0, bias=3.0, flux=0.4), np.array([-0.4, 0.5, 2.0])
    if order:
        solution.renyi(order)
    found, band = solution.dispersion(momenta=momenta), 2 * np.arcsinh((3 - 2 * np.cos(momenta + 0.4)) / 4)
    assert found.sound
    assert np.all(np.abs(found.gaps - band) < np.minimum(3 * found.gap_errors, 1e-3))


def test_a_filling_that_the_cell_does_not_hold():
    momenta = np.array([2.0, np.pi])
    found = fermions.solution(rung=4.0, bias=1.0, flux=0.0).dispersion(momenta=momenta)
    assert found.sound
    assert np.all(np.abs(found.gaps - fermions.band(4.0, 1.0, 0.0, momenta)) < np.minimum(3 * found.gap_errors, 0.01))


def test_correlations_that_outlast_those_that_are_followed_are_not_taken_for_an_asymmetry():
    chain = IsingChain((0.03, -1.76, 2.94))
    found = eh.solve(chain.purification(), subsystem=[0, 1]).dispersion(operator="Sp", momenta=[1.0])
    assert found.sound
    assert found.gaps[0] == pytest.approx(chain.cost_of_raising(chain.ground_patterns()[0]), abs=1e-7)
