"""What is done about truncation: its part is taken out of G, and a steady psi earns a tighter bar."""

from dataclasses import replace

import numpy as np
import pytest
from support import REFERENCE, top_state

import mps_eh as eh
from mps_eh.basis import default_basis
from mps_eh.error_bars.rules import is_steady
from mps_eh.estimators.eigenstate.fit import fit_ground_state
from mps_eh.estimators.eigenstate.moments import Level, Moments
from mps_eh.models import from_description
from mps_eh.mps.eigenstates import finite
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators, spin_half


@pytest.fixture(scope="module")
def starved():
    """The ring of 14 at ratio 4 with 24 states in xi: its moments, operators and exact weights."""
    row = next(row for row in REFERENCE if row["model"] == "ladder" and row["length"] == 14 and row["delta"] == 1)
    model = from_description(row)
    cut, _, state = top_state(model, 24)
    operators = Operators(default_basis(model), [spin_half()] * 14, cut.order)
    evaluator = MomentEvaluator(operators, state.xi)
    means, covariance = evaluator.finite(state.xi)
    moments = Moments(Level(0.0, 0.0), means, covariance, None, evaluator.tangent(state.xi), state.discarded / 14)
    return moments, operators, row["w"]


def test_the_weights_of_a_starved_xi_come_much_nearer_the_exact_ones(starved):
    moments, operators, exact = starved
    fit, plain = (fit_ground_state(m, operators) for m in (moments, replace(moments, tangent=None)))
    assert np.abs(plain.weights - exact).max() > 5e-3
    assert np.abs(fit.weights - exact).max() < np.abs(plain.weights - exact).max() / 5
    np.testing.assert_allclose(fit.correction, fit.weights - plain.weights, atol=1e-14)
    assert abs(np.linalg.eigh(fit.covariance.real)[1][:, 0] @ fit.weights) == pytest.approx(1, abs=1e-12)


def test_nothing_is_put_down_to_a_truncation_that_lost_nothing(starved):
    moments, operators, _ = starved
    fit = fit_ground_state(replace(moments, discarded=1e-16), operators)
    np.testing.assert_allclose(fit.covariance, moments.covariance, atol=1e-9)


def test_single_precision_is_lost_in_truncation_and_ends_where_there_is_none(monkeypatch):
    _, psi, start = top_state(eh.Ladder(10, ratio=4), 8)
    assert start.is_rough(12) and not start.is_rough(512)
    monkeypatch.setattr(finite, "_SINGLE_BOND", 0)
    rough = [finite.optimise(psi, start, bond, 1e-9) for bond in (12, 32)]
    monkeypatch.setattr(finite, "_ROUGH_LEVEL", np.inf)
    precise = [finite.optimise(psi, start, bond, 1e-9) for bond in (12, 32)]
    assert abs(rough[0].level - precise[0].level) < 0.1 * precise[0].stiffness * precise[0].discarded
    assert rough[1].level == pytest.approx(precise[1].level, abs=1e-12)


def test_a_sequence_is_steady_only_if_it_follows_the_amplitudes(starved):
    fit = fit_ground_state(*starved[:2])
    along, across, amplitudes = np.eye(4)[1], np.eye(4)[2], [1.6e-2, 4e-3, 1e-3]

    def steady(*errors):
        return is_steady([fit.weights + error for error in errors], amplitudes)

    assert steady(*(amplitude * along for amplitude in amplitudes))
    assert not steady(1.6e-2 * along, 4e-3 * along, 4e-3 * across)  # it turns
    assert not steady(1.6e-2 * along, 1.2e-2 * along, 8e-3 * along)  # it does not slow down
    assert not steady(*(10 * amplitude * along for amplitude in amplitudes))  # it starts too far off


@pytest.mark.slow
def test_an_isotropic_ring_converges_with_a_bar_that_holds():
    model = eh.Ladder(12, np.pi / 4)
    result, exact = (eh.reconstruct(model, solver=solver, fidelity=False) for solver in ("mps", "ed"))
    assert result.sound
    assert np.all(np.abs(result.weights - exact.weights) < result.weight_errors)
