"""One DMRG run from the user's initial state."""

import numpy as np
import pytest
from support import codes
from tenpy.models.spins import SpinModel

import mps_eh as eh
from mps_eh.mps.ground import own_infinite, own_model

LADDER = {"lattice": "Ladder", "L": 4, "Jz": 1.5}
NEEL = ["up", "down", "down", "up"]
LEG = {"leg": 0, "basis": "xxz", "reach": 2, "method": "projection", "fidelity": False}


def test_it_agrees_with_ed_and_warns(monkeypatch):
    monkeypatch.setattr(own_model, "Search", None)
    both = eh.compare(SpinModel(LADDER), initial_state=NEEL * 2, search=False, **LEG)
    np.testing.assert_allclose(both.mps.couplings, both.ed.couplings, atol=1e-5)
    assert (codes(both.mps), codes(both.ed), both.sound) == (["no_search"], [], True)
    assert (both.mps.sector, both.mps.energy_gap, both.mps.input["search"]) == ({"2*Sz": 0}, None, False)


def test_an_infinite_model_is_not_tested_for_stability(monkeypatch):
    monkeypatch.setattr(own_infinite, "instability", None)
    ladder = SpinModel({"lattice": "Ladder", "L": 2, "bc_MPS": "infinite"})
    keywords = LEG | {"chi_max": 16, "max_window": 4, "tolerance": 0.05}
    result = eh.reconstruct(ladder, initial_state=NEEL, search=False, **keywords)
    assert "no_search" in codes(result)
    assert result.energy_per_site == pytest.approx(-0.578043, abs=2e-3)  # the known value


def test_a_checkpoint_serves_only_the_same_kind_of_run(tmp_path):
    keywords = LEG | {"checkpoint": tmp_path / "states.npz", "initial_state": NEEL * 2}
    first = eh.reconstruct(SpinModel(LADDER), search=False, **keywords)
    written = keywords["checkpoint"].stat().st_mtime_ns
    again = eh.reconstruct(SpinModel(LADDER), search=False, **keywords)
    np.testing.assert_allclose(again.couplings, first.couplings)
    assert (keywords["checkpoint"].stat().st_mtime_ns, "no_search" in codes(again)) == (written, True)
    with pytest.raises(eh.InputError, match="made without the search"):
        eh.reconstruct(SpinModel(LADDER), **keywords)


def test_bad_input():
    for keywords, message in (({}, "initial_state"), ({"solver": "ed"}, "no DMRG run")):
        with pytest.raises(eh.InputError, match=message):
            eh.solve(SpinModel(LADDER), leg=0, search=False, **keywords)
