"""Infinite models whose ground state does not fit the unit cell, and some like them whose state does."""

import re

import numpy as np
import pytest
from known_states.blocks import kitaev_cell
from known_states.models import fermion_model
from support import codes
from tenpy.models.spins import SpinChain
from tenpy.models.spins_nnn import SpinChainNNN2
from tenpy.networks.mps import MPS

import mps_eh as eh
from mps_eh.common.monitor import Monitor
from mps_eh.mps.ground.dmrg import mixed_start
from mps_eh.problems.own import model_problem


def dimerised(field):
    bonds = np.array([1.0, 0.6])
    return SpinChain({"L": 2, "Jx": bonds, "Jy": bonds, "Jz": 0.0, "hz": field, "bc_MPS": "infinite"})


def period_three(cell):
    ising = {"Jx": 0.0, "Jy": 0.0, "Jz": 1.0, "Jxp": 0.0, "Jyp": 0.0, "Jzp": 0.7, "hz": 0.9, "hx": 0.15}
    return SpinChainNNN2(ising | {"L": cell, "bc_MPS": "infinite"})


def survey(model, sector=None):
    return model_problem(model, "half", None, None, sector).source().survey(None, 64, Monitor())


def test_another_density_is_found():
    """The chain is one of free fermions, whose bands are +-|1 + 0.6 exp(ik)|/2."""
    filled = np.abs(1 + 0.6 * np.exp(1j * np.linspace(0, np.pi, 10001))) / 2 < 0.5
    result = eh.reconstruct(dimerised(0.5), subsystem="half", basis=eh.basis.field(2, "z", uniform=False))
    assert not result.sound and "unstable" in codes(result)
    found = re.search(r"2\*Sz = ([\d.]+)", result.warnings[0]["message"])
    assert float(found[1]) == pytest.approx(2 * filled.mean(), abs=0.02)


@pytest.mark.parametrize(("pairing", "potential"), [(0.72, -1.2), (-0.54, 1.1), (0.9, 0.5), (1.1, -0.7)])
def test_a_cell_with_an_odd_number_of_fermions(pairing, potential):
    """The topological Kitaev chain has such a ground state. Its energy is that of the Bogoliubov modes."""
    cell = kitaev_cell(-1.0, pairing, potential)
    terms = [(value, [(name, x + shift) for name, x in factors]) for shift in (0, 1) for value, factors in cell]
    model = fermion_model(terms, 2, infinite=True)
    result = eh.reconstruct(model, subsystem="half", basis={"n": [(1.0, [("N", 0)])]}, method="commutator")
    k = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    modes = np.hypot(potential - 2 * np.cos(k), 2 * pairing * np.sin(k))
    assert result.energy_per_site == pytest.approx((potential - modes.mean()) / 2, abs=1e-8)


@pytest.mark.parametrize(("field", "sector"), [(0.1, None), (0.5, {"2*Sz": 0})])
def test_a_plateau_or_a_chosen_density_is_stable(field, sector):
    assert survey(dimerised(field), sector).faults == ()


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0.0, 1.0])
def test_a_critical_chain_is_not_beaten_by_a_rival_that_breaks_its_symmetry(coupling):
    assert survey(SpinChain({"L": 2, "Jz": coupling, "bc_MPS": "infinite"})).faults == ()


def test_a_longer_period_is_named():
    found = survey(period_three(2))
    assert found.faults == ("unstable",)
    assert "period of 3 sites" in found.finding and "cell of 6 sites" in found.finding


@pytest.mark.slow
def test_the_cell_that_is_advised_will_do():
    assert survey(period_three(6)).faults == ("pure_phase",)


def test_idmrg_stops_when_it_oscillates():
    model = period_three(2)
    psi = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    dmrg = mixed_start(model, psi, 1e-5, 16, Monitor())
    assert not dmrg.grow()
    assert dmrg.oscillates and dmrg.engine.sweeps < 60
