"""Renyi entropies of states that are truncated, critical, or have terms that no window holds."""

import math

import numpy as np
import pytest
from known_answers import fermions
from known_answers.classical import IsingChain
from known_answers.entropies import renyi_of, truncated_ground_state
from known_states import classical
from scipy.special import ellipk
from support import codes, exact_state, schmidt, tenpy_amplitudes
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh


@pytest.mark.parametrize("sites", [range(3, 8), range(5)], ids=["middle", "end"])
def test_the_bars_cover_the_truncation_of_a_users_psi(sites):
    model, start = TFIChain({"L": 10, "g": 1.2}), ["up"] * 10
    p = np.exp(-schmidt(tenpy_amplitudes(exact_state(model, start)), sites)[1])
    solution = eh.solve(truncated_ground_state(model, start, 6), subsystem=sites)
    for order in (0.3, 1, 3, math.inf):
        value, error = solution.renyi(order)
        assert 1e-11 < abs(value - renyi_of(p, order) / 5) < 3 * error
        assert error < (0.03 if order < 1 else 1e-4)


def test_psi_is_refined_for_a_small_order():
    energies = (2 * np.arange(200) + 1) * np.pi * ellipk(1 - 1.3**-2) / ellipk(1.3**-2)
    solution = eh.solve(TFIChain({"L": 2, "g": 1.3, "bc_MPS": "infinite"}), subsystem="half")
    value, error = solution.renyi(0.3)
    assert abs(value - fermions.renyi_of_modes(energies, 0.3)) < 3 * error < 3e-3


def test_the_entropies_fall_with_the_order_and_stay_below_ln_2():
    chain = IsingChain((1.0, 2.0))
    solution, orders = eh.solve(chain.purification(), subsystem=[0, 1], max_window=8), (0.3, 1, 2, 6, 20, math.inf)
    values, errors = np.transpose([solution.renyi(order) for order in orders])
    assert np.all(np.abs(values - [chain.renyi(order) for order in orders]) < 3 * errors + 1e-7)
    assert np.all(np.diff([math.log(2), *values]) < 0)


def test_a_term_that_no_window_holds_is_in_the_bar():
    terms = [(0.5, [("Sz", n), ("Sz", n + 1)]) for n in range(11)]
    terms += [(1.0, [("Sz", n), ("Sz", n + 6)]) for n in range(6)]
    state = classical.finite_state(terms, SpinHalfSite("Sz"), list(range(12)))
    value, error = eh.solve(state.target, subsystem=range(12), max_window=5).renyi(1)
    assert 1e-3 < abs(value - state.entropy_per_site) < 3 * error


@pytest.mark.parametrize(("length", "theta", "delta"), [(6, -1.39, 2.02), (8, -1.05, 2.52)])
def test_the_entropy_of_the_two_patterns_of_an_ordered_ring_is_in_the_bar(length, theta, delta):
    ring = eh.Ladder(length, theta, delta)
    p, solution = np.exp(-eh.solve(ring, solver="ed").rho.entanglement_levels), eh.solve(ring, max_window=5)
    for order in (0.5, 1, 2, 6, math.inf):
        value, error = solution.renyi(order)
        assert abs(value - renyi_of(p, order) / length) < 3 * error
    assert error < 1e-3


@pytest.mark.parametrize("chi_max", [12, 24])
def test_half_of_a_critical_chain_has_no_bars_on_what_diverges(chi_max):
    model = TFIChain({"L": 2, "g": 1.0, "bc_MPS": "infinite"})
    solution = eh.solve(model, subsystem="half", chi_max=chi_max, tolerance=0.03)
    result = solution.fit(eh.basis.ising(3, 1, "x", periodic=False, uniform=False) + eh.basis.field(3, uniform=False))
    assert "critical" in codes(result)
    assert result.diagnostics["entropy_error"] is None
    assert result.entanglement_level_errors is None
    assert "+-" not in next(line for line in str(result).splitlines() if line.startswith("entropy"))
    with pytest.warns(RuntimeWarning, match="diverges"):
        assert solution.renyi(2)[1] == math.inf
