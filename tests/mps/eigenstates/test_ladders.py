"""The MPS solver on the built-in models, against ED and against known limits."""

import math

import numpy as np
import pytest
from support import REFERENCE, codes, marked

import mps_eh as eh
from mps_eh.common.unavailable import Unavailable
from mps_eh.models import from_description

close = np.testing.assert_allclose
RING_LIMIT = [0.99788, -0.0649, 0.0039, -0.0023]


def assert_covered(result, weights):
    assert np.all(np.abs(result.weights - weights) <= 3 * result.weight_errors)


def is_costly(row):
    return row["theta"] < 1.1 or row["length"] > 10


@pytest.mark.parametrize("row", marked([row for row in REFERENCE if row["model"] == "ladder"], is_costly))
def test_reference_ladders(row):
    result = eh.reconstruct(from_description(row), tolerance=1e-4)
    assert_covered(result, row["w"])
    assert abs(result.scale - row["scale_gap"]) <= 3 * result.scale_error
    close(result.entanglement_levels, row["levels"][: len(result.entanglement_levels)], atol=1e-4)
    assert result.energy == pytest.approx(row["energy"], abs=1e-6)
    if row["theta"] >= math.pi / 3:
        close(result.weights, row["w"], atol=1e-4)
        assert result.sound
    if "fidelity_best" in row:
        assert result.fidelity["thermal"] == pytest.approx(row["fidelity_best"], abs=2e-6)
        assert result.diagnostics["fidelity_reference"] == "exact diagonalisation"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (eh.Ladder(8, 2.0), {}),
        (eh.Ladder(8, 2.1, 0.4), {}),
        (eh.Ladder(8, 1.1, -0.6), {}),
        (eh.Ladder(6, -2.2, 0.3), {}),
        (eh.Ladder(8, 1.5705), {}),
        (eh.Ladder(6, 0.004), {}),
        (eh.Ladder(4, 1.0), {}),
        (eh.Ladder(11, 1.2, 1, "open"), {}),
        (eh.Ladder(10, -0.9, 1, "open"), {}),
        (eh.Ladder(10, 0.3, 2.5, "open", 2), {}),
        (eh.Ladder(10, 1.3), {"chi_max": 40}),
        (eh.Ladder(8, 1.3), {"states": 8}),
        (eh.Ladder(7, 1.304, 1, "open"), {"states": 8}),  # both cutoffs lie in one gap of the Schmidt values
        (eh.Ladder(8, 1.3, 1.5), {"orthonormalize": True}),
        (eh.Chain(9, 0.5, "open"), {"states": 6}),
        (eh.Chain(7, 1.0), {}),
        (eh.Chain(5, -0.66), {}),  # truncation splits the top doublet, and that is no gap to fix the scale by
    ],
    ids=str,
)
def test_error_bars_cover_the_exact_answer(model, options):
    result = eh.reconstruct(model, fidelity=False, **options)
    exact = eh.reconstruct(model, solver="ed", fidelity=False, **options)
    assert_covered(result, exact.weights)
    assert result.determined == exact.determined
    assert result.diagnostics["states_fitted"] == exact.diagnostics["states_fitted"]
    if result.sound:
        assert abs(result.scale - exact.scale) <= 3 * result.scale_error + 1e-9


@pytest.mark.parametrize("model", [eh.Ladder(8, 1.3), eh.Ladder(8, 1.2, 2.0), eh.Ladder(7, -1.0, 1, "open")], ids=str)
@pytest.mark.slow
def test_lowest_levels_with_their_sz(model):
    result, exact = (eh.reconstruct(model, solver=solver, levels=12, fidelity=False) for solver in ("mps", "ed"))
    close(result.entanglement_levels, exact.entanglement_levels, atol=5e-4)
    whole = exact.entanglement_levels < exact.entanglement_levels[-1] - 1e-3  # the last multiplet may be cut
    assert sorted(result.entanglement_sz[whole]) == sorted(exact.entanglement_sz[whole])


@pytest.mark.slow
def test_nearly_degenerate_top_level_is_not_left_with_broken_symmetry():
    model = eh.Ladder(12, ratio=4, delta=3.0, reach=2)
    comparison = eh.compare(model, fidelity=False)
    assert np.diff(comparison.ed.entanglement_levels[:2]) < 1e-3
    assert comparison.xi_overlap > 1 - 1e-4
    assert_covered(comparison.mps, comparison.ed.weights)


def test_caps_end_a_run_with_a_flag_and_a_remedy():
    for options, remedy in (({"chi_max": 24}, "`chi_max`"), ({"max_memory": 0.005}, "`max_memory`")):
        result = eh.reconstruct(eh.Ladder(16, ratio=4, reach=2), fidelity=False, tolerance=1e-4, **options)
        assert not result.converged
        assert remedy in result.warnings[codes(result).index("not_converged")]["message"]


@pytest.mark.slow
def test_ring_of_32_with_no_exact_vector(monkeypatch):
    monkeypatch.setattr("mps_eh.exact.ground.solve", None)
    result = eh.reconstruct(eh.Ladder(32, ratio=4))
    assert result.energy == pytest.approx(-24.0928806, abs=1e-7)
    close(result.weights, [0.99789, -0.06484, 0.00389, -0.00231], atol=1e-3)
    assert result.sound
    assert not result.warnings


@pytest.fixture(scope="module")
def infinite():
    return eh.reconstruct(eh.Ladder(ratio=4, boundary="infinite"))


def test_infinite_ladder(infinite):
    assert infinite.energy is None
    assert infinite.entanglement_levels is None
    assert infinite.energy_per_site == pytest.approx(-0.37645126, abs=1e-8)
    close(infinite.weights, RING_LIMIT, atol=1e-3)
    assert infinite.scale == pytest.approx(0.523, rel=0.01)
    assert 1 - 1e-5 < infinite.fidelity["lower_bound"] < 1
    assert infinite.sound


def test_infinite_ladder_whose_rho_is_nearly_flat():
    ratio = 3000
    result = eh.reconstruct(eh.Ladder(ratio=ratio, boundary="infinite", reach=2), fidelity=False)
    assert result.sound
    assert_covered(result, [1, -1 / (4 * ratio)])  # perturbation theory
    assert result.scale == pytest.approx(2 / ratio, rel=2e-3)


@pytest.mark.slow
def test_open_ladder_bulk_reads_against_the_infinite_one(infinite):
    result = eh.reconstruct(eh.Ladder(48, ratio=4, boundary="open"))
    assert result.labels[:5] == ["J1", "J2", "J3", "J4", "J1_edge0"]
    (ratio, error), (limit, limit_error) = result.ratio("J2", "J1"), infinite.ratio("J2", "J1")
    assert abs(ratio - limit) < error + limit_error
    close(result.weights[:4], RING_LIMIT, atol=1e-3)


@pytest.mark.slow
def test_infinite_isotropic_ladder_energy():
    result = eh.reconstruct(eh.Ladder(theta=math.pi / 4, boundary="infinite"), chi_max=64, tolerance=3e-3)
    assert result.energy_per_site == pytest.approx(-0.578043140 * math.cos(math.pi / 4), abs=1e-7)


def test_infinite_haldane_ladder_has_a_scale_and_says_how():
    result = eh.reconstruct(eh.Ladder(theta=-1.0, boundary="infinite"), chi_max=32)
    ring = eh.reconstruct(eh.Ladder(10, theta=-1.0), solver="ed", fidelity=False)
    assert abs(result.scale - ring.scale) < 2 * result.scale_error < result.scale
    assert "levels of H_E and H_P" in result.scale_method
    assert not result.converged
    assert "no_lower_bound" in codes(result)


@pytest.mark.slow
def test_infinite_ladder_with_neel_order_is_flagged():
    result = eh.reconstruct(eh.Ladder(theta=0.5, delta=3.0, boundary="infinite", reach=2), chi_max=24)
    assert not result.determined
    assert "ordered" in codes(result)


@pytest.mark.parametrize("model", [eh.Ladder(10, ratio=4), eh.Ladder(8, 1.1, 0.7, "open")], ids=str)
def test_lower_bound_by_mps_lies_just_below_the_exact_one(model, monkeypatch):
    solution = eh.solve(model)
    exact = solution.fit().fidelity
    monkeypatch.setattr("mps_eh.problems.solvers.Solvers.rho_source", Unavailable("as if it were too long"))
    result = solution.fit(fidelity=True)
    assert result.fidelity["thermal"] is None
    slack = 1e-5 if model.delta == 1 else 0.3 * (1 - exact["thermal"])
    assert exact["thermal"] - slack < result.fidelity["lower_bound"] <= exact["lower_bound"]
    assert result.diagnostics["lower_bound_scale"] == pytest.approx(exact["thermal_scale"], rel=3e-3)


def test_overlap_with_one_leg_by_both_solvers():
    found = []
    for solver in ("mps", "ed"):
        solution = eh.solve(eh.Ladder(10, 1.2), solver=solver, fidelity=False)
        found.append(solution.leg_overlap(solution.fit()))
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert 0.99 < found[1] < 1 - 1e-4


def test_growing_the_basis_redoes_neither_psi_nor_xi():
    results = list(eh.grow_basis(eh.Ladder(10, ratio=4), fidelity=False))
    assert [len(result.labels) for result in results] == [1, 2, 3, 4]
    assert np.all(np.diff([result.correlation_spectrum[0] for result in results]) < 0)
    assert all(set(result.diagnostics["seconds"]) == {"correlation_matrix"} for result in results[:-1])
    assert_covered(results[1], eh.reconstruct(eh.Ladder(10, ratio=4), reach=2, solver="ed", fidelity=False).weights)


@pytest.mark.parametrize("chi_max", [2, 3, 4])
def test_a_ruined_state_is_never_called_converged(chi_max):
    assert not eh.reconstruct(eh.Chain(4, -0.5), chi_max=chi_max, fidelity=False).converged
