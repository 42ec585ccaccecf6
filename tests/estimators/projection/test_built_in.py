"""The projection on the built-in models: against reference values, ED, perturbation theory and itself."""

import json
import math
import shutil

import numpy as np
import pytest
from support import DATA, LOGARITHM, SPIN, codes, dense_fidelity, dense_ground_state, dense_projection, marked, row_name

import mps_eh as eh
from mps_eh.basis import default_basis
from mps_eh.models import from_description

close = np.testing.assert_allclose
INFINITE = {(round(row["theta"], 2), row["delta"]): row for row in LOGARITHM if "length" not in row}


def project(model, **options):
    return eh.reconstruct(model, method="projection", **{"fidelity": False} | options)


def assert_covered(result, couplings, slack=0.0):
    assert np.all(np.abs(result.couplings - couplings) <= 3 * result.coupling_errors + slack)


@pytest.mark.parametrize("row", [row for row in LOGARITHM if "length" in row], ids=row_name)
def test_reference_rings_by_ed(row):
    result = project(from_description(row), solver="ed")
    close(result.couplings, row["couplings"], atol=1e-8, rtol=0)
    close([result.captured_share, result.entropy_per_site], [row["captured_share"], row["entropy_per_site"]], atol=1e-8)
    close(result.scale * result.weights, result.couplings)
    assert (result.method, result.sound, result.correlation_matrix) == ("projection", True, None)


@pytest.mark.parametrize("row", marked([row for row in LOGARITHM if "length" in row], lambda row: row["theta"] < 0))
def test_reference_rings_by_mps(row, monkeypatch):
    monkeypatch.setattr("mps_eh.exact.ground.solve", None)
    result = project(from_description(row))
    assert_covered(result, row["couplings"])
    assert result.sound or row["theta"] < 0


@pytest.mark.parametrize("row", INFINITE.values(), ids=row_name)
def test_reference_infinite_ladders(row):
    tolerance = {1.33: 1e-6, 1.05: 1e-5, 0.79: 1e-4}[round(row["theta"], 2)]
    result = project(from_description({"length": None} | row), tolerance=tolerance)
    assert result.sound
    assert result.weight_errors.max() <= tolerance
    assert_covered(result, row["couplings"], row["uncertainty"])
    close(
        [result.captured_share, result.entropy_per_site],
        [row["captured_share"], row["entropy_per_site"]],
        atol=tolerance,
    )


@pytest.mark.parametrize("model", [eh.Ladder(6, 2.2, 0.6, "open"), eh.Ladder(6, -0.9, 1.3), eh.Chain(3, 0.4)], ids=str)
@pytest.mark.parametrize("solver", ["ed", "mps"])
def test_any_basis_against_dense_algebra(model, solver):
    length, ops = model.length, eh.basis
    basis = ops.xyz(length, 1, periodic=False, uniform=False) + ops.three_spin(length, periodic=False)
    basis += {
        "mixed": [(1.0, [("Sz", 0), ("Sz", 1)]), (0.5, [("Sz", 0), ("Sz", 2)]), (2.0, [("Sx", 1)]), (1.0, [("Id", 0)])]
    }
    state, sites = dense_ground_state(model)[1], list(range(length))
    couplings, share, entropy = dense_projection(state, sites, basis, [SPIN] * length)
    result = project(model, solver=solver, basis=basis, tolerance=1e-6, fidelity=True)
    close(result.couplings, couplings, atol=1e-5)
    close([result.captured_share, result.entropy_per_site], [share, entropy], atol=1e-6)
    fidelity = dense_fidelity(state, sites, basis.combine(result.couplings), [SPIN] * length)
    assert result.fidelity["per_site"] == pytest.approx(fidelity ** (1 / length), abs=1e-7)


@pytest.mark.parametrize(
    ("model", "starved"),
    [
        (eh.Ladder(10, 1.0, 0.7, "open"), {"max_window": 6}),
        (eh.Ladder(10, 0.8, 1.0, "open"), {"max_window": 7, "chi_max": 16}),
        (eh.Ladder(10, 0.9), {"max_window": 8, "chi_max": 48}),
        (eh.Ladder(10, 0.9), {"max_window": 6, "solver": "ed"}),
        (eh.Ladder(10, 1.2, reach=4), {"max_window": 4}),
        (eh.Ladder(8, 0.8, 1.2), {"chi_max": 32}),
        (eh.Ladder(10, -0.8), {"max_window": 7, "chi_max": 24}),
    ],
    ids=str,
)
def test_a_starved_run_says_so_and_its_bars_hold(model, starved):
    result, exact = project(model, tolerance=1e-5, fidelity=None, **starved), project(model, solver="ed")
    assert not result.converged
    assert_covered(result, exact.couplings)
    assert abs(result.entropy_per_site - exact.entropy_per_site) <= 3 * result.diagnostics["entropy_per_site_error"]
    terms = default_basis(model).combine(result.couplings)
    fidelity = eh.validation.thermal_fidelity(eh.validation.Eigenbases(eh.solve(model, solver="ed").rho, terms), 1.0)
    assert abs(result.fidelity["per_site"] - fidelity ** (1 / model.length)) <= 3 * result.fidelity["per_site_error"]


def test_each_limit_is_named():
    infinite = eh.Ladder(theta=math.pi / 4, boundary="infinite")
    for model, options, remedy in (
        (infinite, {"max_window": 6}, "`max_window`"),
        (infinite, {"chi_max": 12}, "`chi_max`"),
        (infinite, {"max_memory": 0.003, "chi_max": 64, "tolerance": 1e-5}, "`max_memory`"),
        (eh.Ladder(14, math.pi / 4), {"chi_max": 160, "max_window": 10, "tolerance": 1e-4}, "wraps round"),
    ):
        result = project(model, **options)
        assert remedy in result.warnings[codes(result).index("not_converged")]["message"]


@pytest.mark.parametrize("delta", [1.0, 0.5])
def test_strong_rungs_approach_perturbation_theory(delta):
    misses = []
    for ratio in (10, 100):
        ladder = eh.Ladder(ratio=ratio, delta=delta, boundary="infinite", reach=2)
        result, expected = project(ladder, tolerance=1e-6), eh.theory.perturbative_couplings(ladder)
        misses.append(max(abs(result.couplings[result.labels.index(a)] / value - 1) for a, value in expected.items()))
    assert misses[1] < min(misses[0] / 5, 0.02)


@pytest.mark.slow
def test_open_ring_and_infinite_agree_at_the_isotropic_point():
    infinite = project(eh.Ladder(theta=math.pi / 4, boundary="infinite"), tolerance=1e-4)
    ring = project(eh.Ladder(48, math.pi / 4))
    assert ring.sound
    assert np.all(np.abs(ring.couplings - infinite.couplings) <= ring.coupling_errors + infinite.coupling_errors)
    by_bond = project(
        eh.Ladder(32, math.pi / 4, 1, "open"), basis=eh.basis.heisenberg(32, periodic=False, uniform=False)
    )
    middle = [by_bond.labels.index(f"J{n}_{15 - n // 2}") for n in range(1, 5)]
    assert by_bond.sound
    misses = np.abs(by_bond.couplings[middle] - infinite.couplings)
    assert np.all(misses <= by_bond.coupling_errors[middle] + infinite.coupling_errors)


def test_a_long_ring_takes_the_infinite_ladders_windows(tmp_path):
    ring = eh.Ladder(200, ratio=4)
    result = project(ring, tolerance=1e-6, checkpoint=tmp_path / "ring.npz")
    assert result.sound
    assert result.diagnostics["windows_from"] == "the infinite system"
    assert_covered(result, INFINITE[1.33, 1.0]["couplings"], 3e-8)
    assert result.energy_per_site == pytest.approx(-0.37645126, abs=1e-8)
    assert "ground_state" not in project(ring, tolerance=1e-6, checkpoint=tmp_path / "ring.npz").diagnostics["seconds"]
    assert project(eh.Ladder(16, 0.9), chi_max=32, max_window=6).energy is None  # it is not the infinite ladder's


def test_checkpoint_format_2_opens(tmp_path):
    path = shutil.copy(DATA / "checkpoint_v2.npz", tmp_path)
    result = project(eh.Ladder(32, ratio=4), checkpoint=path)
    assert "ground_state" not in result.diagnostics["seconds"]
    assert_covered(result, INFINITE[1.33, 1.0]["couplings"])


def test_an_ordered_ring_is_not_taken_for_the_infinite_ladder():
    result = project(eh.Ladder(14, 0.5, 3.0, reach=2), chi_max=32, max_window=6)
    assert "windows_from" not in result.diagnostics
    assert not result.sound


@pytest.mark.parametrize(
    ("model", "options"),
    [(eh.Chain(40), {}), (eh.Chain(10, 0.0, "open"), {"solver": "ed"}), (eh.Chain(8, 0.5, "open"), {"chi_max": 64})],
    ids=str,
)
def test_eigenvalues_of_noise_are_refused_with_another_method(model, options):
    with pytest.raises(eh.InputError, match="method 'eigenstate'"):
        project(model, **options)


def test_options_of_the_other_method_are_refused():
    for options, message in (
        ({"method": "projection", "states": 4}, "states 4 belongs to method 'eigenstate'"),
        ({"method": "eigenstate", "basis": "auto"}, "Use method 'projection'"),
        ({"method": "log"}, "'log' is not known"),
        ({"max_window": 15}, "from 2 to 14"),
    ):
        with pytest.raises(eh.InputError, match=message):
            eh.reconstruct(eh.Ladder(200, 1.0), **options)
    with pytest.raises(eh.InputError, match="has no G"):
        eh.principal_components(project(eh.Ladder(6, 1.0), solver="ed"))


def test_a_basis_that_misses_h_e_has_couplings_and_no_weights():
    result = project(eh.Ladder(ratio=4, boundary="infinite"), basis=eh.basis.field(None, "xz"))
    assert np.all(np.abs(result.couplings) <= 3 * result.coupling_errors)
    assert result.coupling_errors.max() < 1e-3
    assert {"undetermined", "low_share"} <= set(codes(result))
    assert json.loads(result.to_json())["determined"] is False


def test_compare_sets_the_solvers_side_by_side(cli):
    status, out, _ = cli("compare ladder --length 8 --theta 1.1 --method projection --json")
    rows = {row["quantity"]: row for row in json.loads(out)["rows"]}
    assert status == 0
    assert {"coupling J3", "captured share", "entropy per site", "fidelity per_site"} <= set(rows)
    assert abs(rows["coupling J3"]["difference"]) <= 3 * rows["coupling J3"]["error_bar"]


def test_a_missed_tolerance_says_that_the_scale_counts_too():
    result = project(eh.Ladder(theta=math.pi / 4, boundary="infinite"), max_window=6, chi_max=32)
    assert "a weight, or the relative one of the scale," in result.warnings[0]["message"]
