"""Which infinite states are called critical or ordered, against what is known of them exactly."""

import numpy as np
import pytest
from support import codes
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.spins_nnn import SpinChainNNN2
from tenpy.models.tf_ising import TFIChain

import mps_eh as eh
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.ground.dmrg import drift_as_weight
from mps_eh.mps.ground.own_infinite import InfiniteModelSource

CELL = {"L": 2, "bc_MPS": "infinite"}
THREE_LEGS = {"lattice": "Square", "Lx": 2, "Ly": 3, "bc_y": "ladder", "bc_MPS": "infinite"}
NEAR_THE_CUT = eh.basis.field(4, "z", uniform=False) + eh.basis.ising(4, periodic=False, uniform=False)
# H_E of half the critical Ising chain is 2 pi / v times the sum of x h(x), with v = 2. Here it is in terms of S.
EXACT = -np.pi * np.array([1, 3, 5, 7, 4, 8, 12])


def ising(g, **more):
    return TFIChain(CELL | {"g": g} | more)


def slow(*values, id):
    return pytest.param(*values, marks=pytest.mark.slow, id=id)


def half_of(model, basis="xxz", **keywords):
    return eh.reconstruct(model, subsystem="half", basis=basis, **{"tolerance": 0.03} | keywords)


def test_half_of_the_critical_ising_chain_needs_only_a_small_state():
    result = half_of(ising(1.0), NEAR_THE_CUT)
    assert result.sound and codes(result) == ["critical"]
    assert result.diagnostics["psi_bond"] <= 16
    assert np.all(np.abs(result.couplings - EXACT) < result.coupling_errors)
    assert result.energy_per_site == pytest.approx(-4 / np.pi, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("chi_max", [12, 14, 20, None])
def test_the_critical_ising_chain_at_the_default_tolerance(chi_max):
    result = half_of(ising(1.0), NEAR_THE_CUT, chi_max=chi_max, tolerance=1e-3)
    assert "critical" in codes(result)
    assert np.all(np.abs(result.couplings - EXACT) < result.coupling_errors)
    assert result.energy_per_site == pytest.approx(-4 / np.pi, abs=2e-5)


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        pytest.param(SpinChain(CELL | {"Jz": 1.0}), {}, id="Heisenberg"),
        slow(SpinChain(CELL | {"Jz": 0.0}), {}, id="XX"),
        slow(SpinModel(dict(THREE_LEGS)), {}, id="three legs"),
        slow(FermionChain(CELL | {"V": 0.0}), {"sector": {"N": 1}, "basis": "hopping"}, id="fermions"),
        slow(SpinChain(CELL | {"Jx": 0.0, "Jy": 0.0, "Jz": -2.0, "hx": 1.0}), {"basis": "field-x"}, id="Ising along z"),
    ],
)
def test_a_critical_state_is_called_so_and_has_no_order(model, keywords):
    found = codes(half_of(model, chi_max=12, **keywords))
    assert "critical" in found and "pure_phase" not in found


def test_the_built_in_chain():
    assert "critical" in codes(eh.reconstruct(eh.Chain(3, 0.5, "infinite"), chi_max=12))
    assert "critical" not in codes(eh.reconstruct(eh.Chain(3, 2.0, "infinite"), chi_max=12))


@pytest.mark.parametrize(
    ("model", "ordered"),
    [
        pytest.param(ising(1.1), False, id="Ising at 1.1"),
        pytest.param(ising(0.5, conserve=None), True, id="Ising at 0.5"),
        slow(ising(0.9, conserve=None), True, id="Ising at 0.9"),
        slow(SpinChain(CELL | {"Jz": 2.0}), True, id="Neel"),
        pytest.param(SpinChainNNN2(CELL | {"Jxp": 0.5, "Jyp": 0.5, "Jzp": 0.5}), True, id="Majumdar-Ghosh"),
        slow(SpinChain(CELL | {"S": 1}), False, id="Haldane"),
    ],
)
def test_a_gapped_state_is_not_critical_and_keeps_true_order(model, ordered):
    found = codes(half_of(model, eh.basis.field(2, "z", uniform=False), chi_max=12))
    assert ("critical" in found, "pure_phase" in found) == (False, ordered)


@pytest.mark.slow
def test_order_that_fades_as_the_bond_grows_is_not_claimed():
    """The three-leg ladder has a staggered moment at any finite bond dimension."""
    assert eh.solve(SpinModel(dict(THREE_LEGS)), subsystem="half")._solvers.mps.survey.faults == ()


@pytest.mark.slow
def test_an_interval_of_the_critical_ising_chain():
    """The Majorana correlations are 2 / (pi (2 r + 1)), and their singular values give the levels."""
    solution = eh.solve(ising(1.0), subsystem=range(16), repeat=False, tolerance=0.03)
    result = solution.fit("field-z,ising")
    distances = np.subtract.outer(np.arange(16), np.arange(16))
    modes = np.linalg.svd(2 / np.pi / (2 * distances + 1), compute_uv=False)
    assert "critical" in codes(result)
    error = abs(result.entanglement_levels[0] + np.log((1 + modes) / 2).sum())
    assert error < min(0.03, 3 * result.entanglement_level_errors[0])


def test_a_checkpoint_with_no_verdict_gets_one_from_its_own_states(tmp_path, monkeypatch):
    keywords = {"chi_max": 12, "checkpoint": tmp_path / "states.npz", "search": False, "initial_state": ["up", "down"]}
    with monkeypatch.context() as patch:
        patch.setattr(PsiRefinement, "_judge", lambda self, may_compute: None)
        assert "critical" not in codes(half_of(SpinChain(CELL | {"Jz": 1.0}), **keywords))
    monkeypatch.setattr(InfiniteModelSource, "ground", lambda *_: pytest.fail("a state was computed"))
    solver = eh.solve(SpinChain(CELL | {"Jz": 1.0}), subsystem="half", **keywords)._solvers.mps
    solver.psi.begin(0.03)
    assert "critical" in solver.psi.facts().faults


def test_only_a_drift_that_dies_away_counts_as_truncation():
    growing, stalled = [1e-3 / n**2 for n in range(1, 401)], [1e-8] * 400
    assert drift_as_weight(growing, 400, halved=True) == pytest.approx(growing[-1], rel=0.05)
    assert drift_as_weight(growing, 400, halved=False) == pytest.approx(1e-3)
    assert drift_as_weight(stalled, 400, halved=True) == pytest.approx(400**2 * 1e-8)
