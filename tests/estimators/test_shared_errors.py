"""Errors of psi that its truncation does not show: one that two states share, and one that splits a multiplet."""

import numpy as np
import pytest
from support import codes, exact_state
from tenpy.algorithms import dmrg
from tenpy.models.hubbard import FermiHubbardModel
from tenpy.models.spins import SpinChain
from tenpy.networks.mps import MPS

import mps_eh as eh
from mps_eh.mps.ground import dmrg as our_dmrg

HOPS = (("Cdu", "Cu"), ("Cdd", "Cd"))
HUBBARD_BASIS = {f"t{n}": [(1.0, [(a, n + x), (b, n + 1 - x)]) for a, b in HOPS for x in (0, 1)] for n in range(2)}
HUBBARD_BASIS |= {f"U{n}": [(1.0, [("NuNd", n)])] for n in range(3)}
FOUR_ELECTRONS = ["up", "down", "empty"] * 2


@pytest.mark.parametrize(("theta", "delta"), [(1.52, 6.0), (1.5, 4.0)])
def test_an_easy_axis_ring_takes_a_third_psi(theta, delta):
    """The first two lack the same small Schmidt values, and G's softest mode magnifies that a thousand times."""
    found, exact = (eh.reconstruct(eh.Ladder(8, theta, delta), solver=name, fidelity=False) for name in ("mps", "ed"))
    assert found.sound
    assert np.all(np.abs(found.weights - exact.weights) < np.minimum(3 * found.weight_errors, 1e-3))
    if delta == 6:
        assert exact.weights[exact.labels.index("Jzz2")] == pytest.approx(-0.043953, abs=1e-6)


def test_the_bars_hold_a_shared_error_that_the_tolerance_allows():
    ring = eh.Ladder(8, 1.52, 6.0)
    found, exact = eh.reconstruct(ring, tolerance=0.05, fidelity=False), eh.reconstruct(ring, solver="ed")
    assert np.all(np.abs(found.weights - exact.weights) < 3 * found.weight_errors)


def hubbard_ring():
    return FermiHubbardModel({"L": 6, "U": 4.0, "bc_x": "periodic", "order": "folded"})


@pytest.mark.parametrize("sweeps", [2, 3])
def test_a_doublet_that_too_few_sweeps_have_split(sweeps):
    model = hubbard_ring()
    exact = eh.reconstruct_state(exact_state(model, FOUR_ELECTRONS), range(3), HUBBARD_BASIS, fidelity=False)
    psi = MPS.from_product_state(model.lat.mps_sites(), FOUR_ELECTRONS, unit_cell_width=6)
    rough = {"min_sweeps": 1, "max_sweeps": sweeps, "diag_method": "lanczos", "lanczos_params": {"N_max": 4}}
    dmrg.run(psi, model, rough | {"mixer": True, "trunc_params": {"chi_max": 100}})
    found = eh.reconstruct_state(psi, range(3), HUBBARD_BASIS, fidelity=False)
    assert np.diff(exact.entanglement_levels[:2]) < 1e-9 < 1e-5 < np.diff(found.entanglement_levels[:2])
    assert "degenerate_top_level" in codes(found)
    assert not found.sound


def test_a_doublet_that_our_own_dmrg_has_split(monkeypatch):
    monkeypatch.setattr(our_dmrg, "_LANCZOS_STEPS", 2)
    options = {"initial_state": FOUR_ELECTRONS, "search": False, "fidelity": False, "tolerance": 0.01}
    found = eh.reconstruct(hubbard_ring(), subsystem=range(3), basis=HUBBARD_BASIS, **options)
    assert "degenerate_top_level" in codes(found)
    assert not found.sound


def test_a_true_close_pair_is_resolved_by_a_tighter_tolerance_or_by_a_better_psi():
    """A weak staggered field splits the doublet of a cut singlet, and no charge tells its members apart."""
    model = SpinChain({"L": 8, "hz": np.array([2e-4, -2e-4] * 4), "conserve": None})
    request = {"subsystem": range(3), "basis": eh.basis.heisenberg(3, 1, periodic=False, uniform=False)}
    psi = exact_state(model)
    doubted = eh.reconstruct_state(psi, **request)
    assert not doubted.sound
    assert "degenerate_top_level" in codes(doubted)
    assert "degenerate_top_level" not in codes(eh.reconstruct_state(psi, tolerance=1e-5, **request))
    assert "degenerate_top_level" not in codes(eh.reconstruct(model, **request))
