"""States on which the windows rest on a plateau, or miss a term: each is right within its bars, or is flagged."""

import known_states
import numpy as np
import pytest
from known_states import examples
from support import codes
from tenpy.models.model import CouplingMPOModel
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh


def assert_covered(result, exact, uncertainty=0.0):
    np.testing.assert_array_less(np.abs(result.couplings - exact), 3 * result.coupling_errors + uncertainty + 1e-12)


@pytest.mark.parametrize(
    ("example", "options", "sound"),
    [
        (examples.third_neighbours_alone, {}, True),
        (examples.ising_chain_at_distance_seven, {}, True),
        (examples.ising_chain_at_distance_seven, {"max_window": 7}, False),
        (examples.far_hopping, {"max_window": 8}, False),
        (examples.unfolded_fermion_ring, {"max_window": 8}, False),
        pytest.param(examples.cold_heisenberg_chain, {}, True, marks=pytest.mark.slow),
        pytest.param(examples.thermal_heisenberg_strip, {}, True, marks=pytest.mark.slow),
        pytest.param(examples.ladder_with_third_neighbours, {"tolerance": 1e-5}, True, marks=pytest.mark.slow),
        pytest.param(examples.quenched_ladder, {"max_window": 10}, False, marks=pytest.mark.slow),
    ],
)
def test_the_bars_cover_the_exact_couplings(example, options, sound):
    case = example()
    result = case.run(fidelity=False, **options)
    assert result.sound == sound
    assert_covered(result, case.couplings, case.uncertainty)
    for key in ("entropy_per_site", "captured_share"):
        error = abs(getattr(result, key) - getattr(case, key))
        assert error < 3 * result.diagnostics[f"{key}_error"] + 10 * case.uncertainty + 1e-12


def test_short_couplings_do_not_vouch_for_one_that_has_only_just_come_into_the_window():
    """Thermal fermions on a folded ring. Their t3 covers 7 sites, and its next step comes at a window of 9."""
    case = known_states.draw(15, 353, "projection")
    result = case.run()
    assert result.diagnostics["window"] == 8 and not result.sound
    assert_covered(result, case.couplings, case.uncertainty)


def test_the_share_counts_a_term_at_distance_seven():
    result = examples.ising_chain_at_distance_seven().run(fidelity=False)
    assert result.captured_share == pytest.approx(0.8)
    assert result.entropy_per_site == pytest.approx(0.623845, abs=1e-6)


@pytest.mark.parametrize("example", [examples.far_hopping, examples.far_three_spin_term])
def test_an_operator_that_no_window_holds_is_not_a_measured_zero(example):
    result = example().run(fidelity=False, max_window=6)
    assert not result.sound
    assert result.coupling_errors[result.labels.index("far")] > 0.02
    assert "not measured" in next(w["message"] for w in result.warnings if w["code"] == "not_converged")


class HeisenbergLadder(CouplingMPOModel):
    def init_sites(self, parameters):
        return SpinHalfSite("Sz")

    def init_terms(self, parameters):
        for first, second, step, strength in ((0, 0, 1, 1.0), (1, 1, 1, 1.0), (0, 1, 0, 5.0)):
            self.add_coupling(strength / 2, first, "Sp", second, "Sm", [step], plus_hc=True)
            self.add_coupling(strength, first, "Sz", second, "Sz", [step])


def test_a_short_ring_allows_for_the_way_round():
    ring = HeisenbergLadder({"lattice": "Ladder", "L": 9, "bc_x": "periodic", "order": "folded"})
    options = {"leg": 0, "solver": "ed", "method": "projection", "fidelity": False, "tolerance": 1e-4}
    basis = eh.basis.heisenberg(9, 4)
    whole, windows = (eh.reconstruct(ring, basis=basis, max_window=size, **options) for size in (9, 8))
    assert whole.couplings[3] == pytest.approx(-0.000225, abs=1e-6)
    assert not windows.converged
    assert_covered(windows, whole.couplings)


@pytest.mark.slow
def test_a_psi_that_drowns_the_smallest_eigenvalues_converges_slowly():
    by_mps, by_ed = (
        eh.reconstruct(eh.Ladder(10, -0.7), solver=solver, method="projection", fidelity=False)
        for solver in ("mps", "ed")
    )
    assert not by_mps.converged
    assert_covered(by_mps, by_ed.couplings)


@pytest.mark.slow
def test_the_bars_allow_for_the_drift_in_the_haldane_phase():
    result = eh.reconstruct(eh.Ladder(None, -0.4 * np.pi, boundary="infinite"), method="projection", fidelity=False)
    at_fourteen_sites, drift = -1.4113, 0.005
    assert not result.sound and "not_converged" in codes(result)
    assert abs(result.couplings[1] - at_fourteen_sites) + drift < result.coupling_errors[1]
    assert not any("max_window" in warning["message"] for warning in result.warnings)


def test_a_windows_ends_meet_across_the_rest_of_a_ring_in_a_field():
    """It is a classical ring of 13, whose windows of 7 and 8 sites are off alike."""
    case = known_states.draw(10, 351, "projection")
    assert case.name.startswith("folded ring of 13")
    assert_covered(case.run(fidelity=False), case.couplings, case.uncertainty)
