"""Each coupling has its own error bar, and the advice in the warnings comes to an end."""

import re

import numpy as np
import pytest
from known_states import examples
from known_states.chains import Truncation
from known_states.gaussian import FERMION
from known_states.terms import combine, onsite, uniform
from known_states.thermal import thermal_state
from support import codes
from tenpy.algorithms import dmrg
from tenpy.models.tj_model import tJModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh

LENGTH = 8
COUPLINGS = {"t1": -2.5, "V1": 3.0, "n": -2.0}
BASIS = uniform("t V", LENGTH, [1]) | onsite("n", LENGTH)
QUICK = {"method": "projection", "fidelity": False}


@pytest.fixture(scope="module")
def cold():
    """A thermal chain of interacting fermions, whose H_E is its Hamiltonian."""
    state = thermal_state(combine(BASIS, COUPLINGS), FERMION, list(range(LENGTH)), Truncation(64, 1e-6))
    return lambda basis, **options: eh.reconstruct_state(state.target, state.subsystem, basis, **QUICK | options)


@pytest.mark.parametrize("window", [5, 6, 7])
def test_strong_terms_have_bars_of_the_size_of_their_errors(cold, window):
    result = cold(BASIS, max_window=window)
    errors = np.abs(result.couplings - [COUPLINGS[label] for label in result.labels])
    np.testing.assert_array_less(errors, result.coupling_errors)
    np.testing.assert_array_less(result.coupling_errors, np.abs(result.couplings) / 5)
    assert result.determined
    assert result.coupling_errors[0] <= cold({"t1": BASIS["t1"]}, max_window=window).coupling_errors[0] * (1 + 1e-9)


def test_an_operator_that_overlaps_others_gets_no_wider_bar(cold):
    """n_i n_j beside n_i has the coupling of (n_i - 1/2)(n_j - 1/2), which is orthogonal to it."""
    centred = {"V1": [(1.0, [("dN", i), ("dN", i + 1)]) for i in range(LENGTH - 1)]}
    fields = eh.basis.number(LENGTH, uniform=False)
    overlapping, alone = (cold(basis, max_window=6) for basis in ({"V1": BASIS["V1"]} + fields, centred))
    assert overlapping.couplings[0] == pytest.approx(alone.couplings[0])
    assert (
        abs(overlapping.couplings[0] - COUPLINGS["V1"])
        < overlapping.coupling_errors[0]
        < 1.1 * alone.coupling_errors[0]
    )


def follow_the_advice(run, basis, **options):
    """Take every remedy that names an option, until none is left. Return the requests that were made."""
    waiting, made = [(basis, options)], []
    while waiting:
        basis, options = request = waiting.pop()
        made.append(request)
        text = " ".join(warning["message"] for warning in run(basis, **options).warnings)
        advised = [("auto", options)] * ("basis='auto'" in text)
        for word, size in re.findall(r"`max_window` (above|to) (\d+)", text):
            advised.append((basis, options | {"max_window": int(size) + (word == "above")}))
        if found := re.search(r"is (\S+), above the tolerance.*looser `tolerance`", text):
            assert float(found[1]) <= 0.5, "no tolerance is that loose"
        assert request not in advised
        waiting += [new for new in advised if new not in made + waiting]
    return made


@pytest.mark.slow
def test_the_advice_ends_at_the_whole_of_a(cold):
    made = follow_the_advice(cold, "current", max_window=6)
    assert ("auto", {"max_window": LENGTH}) in made


def test_bars_that_hide_every_coupling_are_not_blamed_on_the_basis(cold):
    result = cold(BASIS, max_window=3)
    message = result.warnings[codes(result).index("undetermined")]["message"]
    assert "`max_window` above 3" in message
    assert "auto" not in message


def test_a_flat_rho_is_not_sent_to_a_search_that_refuses_it():
    singlets = MPS.from_singlets(SpinHalfSite(), 8, [(n, n + 1) for n in range(0, 8, 2)], unit_cell_width=8)
    with pytest.raises(eh.InputError, match="flat"):
        eh.reconstruct_state(singlets, [0, 2, 4, 6], "auto")
    result = eh.reconstruct_state(singlets, [0, 2, 4, 6], "heisenberg", **QUICK)
    assert not any("auto" in warning["message"] for warning in result.warnings)


def test_a_term_that_auto_cannot_reach_is_not_left_to_it():
    result = examples.ising_chain_at_distance_seven().run(fidelity=False, max_window=8)
    message = result.warnings[codes(result).index("low_share")]["message"]
    assert "more than 6 sites" in message
    assert "auto" not in message


def test_a_long_operator_is_told_the_window_that_holds_it(cold):
    basis = {"t1": BASIS["t1"]} | uniform("t", LENGTH, [7])
    assert "`max_window` to 8" in cold(basis, max_window=6).warnings[1]["message"]
    assert not any("not measured" in warning["message"] for warning in cold(basis, max_window=8).warnings)


@pytest.mark.slow
def test_a_doped_t_j_ladder():
    model = tJModel({"lattice": "Ladder", "L": 4, "bc_MPS": "infinite", "bc_x": "periodic", "J": 0.5})
    start = ["up", "down", "down", "up", "empty", "empty", "up", "down"]
    psi = MPS.from_product_state(model.lat.mps_sites(), start, "infinite", unit_cell_width=4)
    sweeps = {"max_sweeps": 8, "N_sweeps_check": 2, "mixer": True, "mixer_params": {"disable_after": 4}}
    dmrg.run(psi, model, sweeps | {"trunc_params": {"chi_max": 32}, "max_trunc_err": 1.0, "update_env": 0})
    psi.canonical_form()

    def run(basis, **options):
        reach = {} if basis == "auto" else {"reach": 1}
        return eh.reconstruct_state(psi, basis=basis, lattice=model.lat, leg=0, **QUICK | reach | options)

    names = "hopping,heisenberg,density,number"
    longest = run(names, max_window=7)
    for window in (5, 6):
        result = run(names, max_window=window)
        assert result.determined and not result.converged
        assert abs(result.couplings[0] - longest.couplings[0]) < result.coupling_errors[0] < 0.3
        np.testing.assert_array_less(np.abs(result.couplings - longest.couplings), 3 * result.coupling_errors)
    assert len(follow_the_advice(run, names, max_window=6)) <= 6
