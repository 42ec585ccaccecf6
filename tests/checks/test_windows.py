"""H_E's own couplings, and the fidelity and entropy per site, beside the paper's fit."""

import csv
import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.linalg import expm, sqrtm
from support import LOGARITHM, SPIN, codes, dense_fidelity, dense_ground_state, dense_projection
from tenpy.models.spins import SpinModel

import mps_eh as eh
from mps_eh.basis import default_basis
from mps_eh.sweeps import Sweep

close = np.testing.assert_allclose


@pytest.fixture(scope="module")
def biased():
    return eh.reconstruct(eh.Ladder(10, math.pi / 3), solver="ed")


def test_a_bias_is_shown_and_warned_of(biased, ring):
    close(biased.couplings, [1.2749, -0.1893, -0.0095, -0.0276], atol=3e-4)
    close(biased.projected_couplings, LOGARITHM[1]["couplings"], atol=1e-8)
    assert "ansatz_bias" in codes(biased)
    assert biased.sound
    assert "ansatz_bias" not in codes(ring)
    assert "1.185523" in repr(biased)
    assert "ansatz's error" not in repr(biased)


def bias_message(result):
    return result.warnings[codes(result).index("ansatz_bias")]["message"]


def test_on_half_a_cylinder_the_fit_describes_the_low_levels_better():
    model = SpinModel({"lattice": "Square", "Lx": 4, "Ly": 4, "bc_y": "cylinder"})
    solution = eh.solve(model, subsystem=range(8), solver="ed", states=16, sector={"2*Sz": 0})
    result = solution.fit("bonds")
    root, basis = sqrtm(solution.rho.matrix()), eh.Basis(result.input["basis"])
    fidelities = []
    for couplings in (result.couplings, result.projected_couplings):
        other = expm(-solution.rho.sites.matrix(basis.combine(couplings)).toarray() / 2)
        fidelities.append(np.linalg.svd(root @ other, compute_uv=False).sum() / np.linalg.norm(other))
    assert fidelities[0] > 0.999 > 0.98 > fidelities[1]
    assert result.diagnostics["projected_fidelity_per_site"] ** 8 == pytest.approx(fidelities[1], abs=1e-6)
    assert "The fit describes the low levels better" in bias_message(result)
    assert "{:.4f} for the fit, and {:.4f} for the projection".format(*fidelities) in bias_message(result)


def test_on_a_warm_leg_the_projection_does():
    model = eh.Ladder(6, math.pi / 3, reach=2)
    result = eh.reconstruct(model, solver="ed")
    of_fit, of_projection = (
        dense_fidelity(dense_ground_state(model)[1], list(range(6)), default_basis(model).combine(found), [SPIN] * 6)
        for found in (result.couplings, result.projected_couplings)
    )
    assert of_projection > of_fit
    assert result.diagnostics["projected_fidelity_per_site"] ** 6 == pytest.approx(of_projection, abs=1e-9)
    assert "The projection describes the low levels better" in bias_message(result)


def test_tables_and_plots_carry_both(biased, tmp_path):
    biased.save(tmp_path / "a.json")
    loaded = eh.load(tmp_path / "a.json")
    row = next(csv.DictReader(io.StringIO(Sweep([loaded]).to_csv())))
    assert float(row["projected_J3"]) == biased.projected_couplings[2] == loaded.to_pandas()["projected"]["J3"]
    assert [float(row[key]) for key in ("captured_share", "fidelity_per_site")] == [
        biased.captured_share,
        biased.fidelity["per_site"],
    ]
    for draw, given in ((eh.plots.weights, loaded), (eh.plots.couplings_vs_theta, [loaded])):
        ax = draw(given, Figure().subplots(), quantity="couplings", labels=["J3"])
        shown = [container[0].get_ydata()[0] for container in ax.containers]
        assert shown == [biased.couplings[2], biased.projected_couplings[2]]
    lines = eh.plots.terms(loaded, Figure().subplots()).lines
    assert [line.get_label() for line in lines][:2] == ["2 sites", "4 sites"]
    assert lines[0].get_ydata()[:4].sum() == pytest.approx(biased.captured_share)


def test_it_changes_nothing_in_the_fit_and_can_be_turned_off():
    model = eh.Ladder(16, 1.3, reach=2)
    plain, checked = (eh.reconstruct(model, fidelity=asked, tolerance=3e-3) for asked in (False, None))
    assert (plain.projected_couplings, plain.entropy_per_site, plain.fidelity["per_site"]) == (None, None, None)
    assert checked.couplings.tolist() == plain.couplings.tolist()
    own = eh.reconstruct(model, method="projection", tolerance=1e-6)
    assert np.all(np.abs(checked.projected_couplings - own.couplings) <= 3 * checked.projected_coupling_errors)


@pytest.mark.parametrize(
    "model", [eh.Ladder(6, -0.8), eh.Ladder(6, 1.0, 0.5, "open"), eh.Chain(7, 0.5, "open")], ids=str
)
@pytest.mark.parametrize("solver", ["ed", "mps"])
def test_fidelity_and_entropy_per_site(model, solver):
    result, length = eh.reconstruct(model, solver=solver, states=8), model.length
    state, basis = dense_ground_state(model)[1], default_basis(model)
    exact = dense_fidelity(state, list(range(length)), basis.combine(result.couplings), [SPIN] * length) ** (1 / length)
    assert abs(result.fidelity["per_site"] - exact) <= 3 * result.fidelity["per_site_error"] < 1e-4
    assert result.entropy_per_site == pytest.approx(
        dense_projection(state, list(range(length)), basis, [SPIN] * length)[2], abs=1e-6
    )


def test_fidelity_per_site_at_infinite_length():
    result = eh.reconstruct(eh.Ladder(theta=math.pi / 3, boundary="infinite"), method="projection", tolerance=1e-5)
    assert -math.log(result.fidelity["per_site"]) == pytest.approx(5.65e-6, abs=2e-8)
    assert result.fidelity["per_site_error"] < 1e-7


def test_a_fit_with_no_scale_is_judged_at_that_of_h_e():
    """Its basis does not conserve Sz, so it has no levels to match with those of H_E."""
    result = eh.reconstruct(eh.Ladder(theta=-1.2, boundary="infinite", reach=1), basis="xyz", chi_max=16)
    assert result.couplings is None
    assert result.projected_couplings[0] > 1
    assert 0.9 < result.fidelity["per_site"] < 1
    assert result.diagnostics["per_site_scale"] > 1


def test_a_long_block_has_its_entropy_and_says_why_no_more():
    length = 14
    orbitals = np.linalg.eigh(np.eye(2 * length, k=1) + np.eye(2 * length, k=-1))[1][:length, :length]
    filling = np.clip(np.linalg.eigvalsh(orbitals @ orbitals.T), 1e-30, 1 - 1e-16)
    result = eh.reconstruct(eh.Chain(length, 0.0, "open"), states=8)
    assert result.entropy_per_site * length == pytest.approx(
        -filling @ np.log(filling) - (1 - filling) @ np.log1p(-filling)
    )
    assert result.projected_couplings is None
    assert "block of 14 sites" in result.diagnostics["no_projection"]
