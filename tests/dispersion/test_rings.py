"""The spectrum by momentum of rings, against stored exact values, dense algebra and closed forms."""

import json

import numpy as np
import pytest
from calibration_dispersion import FermionLadder, FrustratedLadder
from support import DATA, SPIN, codes, dense_ground_state, marked, matrix_of, schmidt
from tenpy.models.model import CouplingMPOModel
from tenpy.networks.site import FermionSite

import mps_eh as eh

ROWS = json.loads((DATA / "spectrum.json").read_text())
RING = {"lattice": "Ladder", "bc_x": "periodic", "order": "folded"}


def ladder_of(row):
    return eh.Ladder(row["length"], row["theta"], row["delta"])


def assert_agrees(found, gaps, uncertainty=1e-9):
    assert found.sound
    np.testing.assert_array_equal(np.isnan(found.gaps), np.isnan(gaps))
    errors = np.abs(found.gaps - gaps)[np.isfinite(gaps)]
    assert np.all(errors <= 3 * found.gap_errors[np.isfinite(gaps)] + uncertainty)
    assert errors.max() <= 0.01 * np.nanmax(gaps)


@pytest.mark.parametrize("row", marked([row for row in ROWS[::-1] if row["length"] <= 12], lambda row: False))
def test_ed_gives_the_reference(row):
    found = eh.dispersion(ladder_of(row), solver="ed")
    assert found.sound
    for name in ("gaps", "residues", "structure_factor"):
        np.testing.assert_allclose(getattr(found, name), row[name], rtol=0, atol=1e-8)
    np.testing.assert_allclose([weights.sum() for weights in found.pole_weights], 1, atol=1e-7)


@pytest.mark.parametrize("row", marked(ROWS, lambda row: abs(row["theta"]) < 1))
def test_mps_gives_the_reference(row):
    found = eh.dispersion(ladder_of(row))
    assert_agrees(found, np.array(row["gaps"]), row["uncertainty"])
    np.testing.assert_allclose(found.structure_factor, row["structure_factor"], rtol=5e-3)
    np.testing.assert_allclose(found.residues, row["residues"], atol=0.02)


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize("operator", ["Sz", "Sy"])
def test_other_operators_against_dense_algebra(operator, solver):
    ladder, momenta = eh.Ladder(6, theta=-0.9, delta=0.6), 2 * np.pi * np.array([-1, 2, 3]) / 6
    vectors, levels = schmidt(dense_ground_state(ladder)[1], range(6))
    found = eh.dispersion(ladder, operator=operator, momenta=momenta, solver=solver, tolerance=1e-4)
    for n, k in enumerate(momenta):
        wave = matrix_of([(np.exp(1j * k * x) / 6**0.5, [(operator, x)]) for x in range(6)], [SPIN] * 6)
        weights = np.abs(vectors.conj().T @ (wave @ vectors[:, 0]))[1:] ** 2
        gaps = (levels - levels[0])[1:]
        lowest = gaps[weights > 1e-9].min()
        assert found.gaps[n] == pytest.approx(lowest, abs=1e-3)
        assert found.structure_factor[n] == pytest.approx(weights.sum(), rel=1e-3)
        assert found.residues[n] == pytest.approx(weights[abs(gaps - lowest) < 1e-6].sum() / weights.sum(), abs=1e-3)


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize("order", ["folded", "default"])
def test_free_fermions_have_their_closed_form(order, solver):
    model = FermionLadder(RING | {"L": 6, "rung": 3.0, "order": order})
    found = eh.dispersion(model, leg=0, sector={"N": 6}, solver=solver)
    cost = -2 * np.arcsinh(2 * np.cos(found.momenta) / 3)
    assert found.operator == "Cd"
    assert "no_weight" in codes(found)
    assert_agrees(found, np.where(cost > 0, cost, np.nan))


class FluxLadder(CouplingMPOModel):
    """Its H_E is complex, and not even in k."""

    default_lattice = "Ladder"

    def init_sites(self, params):
        return FermionSite("N")

    def init_terms(self, params):
        self.add_coupling(-3.0, 0, "Cd", 1, "C", [0], plus_hc=True)
        for leg, sign in ((0, 1), (1, -1)):
            self.add_coupling(-sign * np.exp(0.3j), leg, "Cd", leg, "C", [1], plus_hc=True)


@pytest.mark.parametrize("solver", ["ed", "mps"])
def test_the_sign_of_the_momentum(solver):
    momenta = 2 * np.pi * np.array([-2, 2, 3]) / 6
    found = eh.dispersion(FluxLadder(RING | {"L": 6}), leg=0, sector={"N": 6}, momenta=momenta, solver=solver)
    assert_agrees(found, -2 * np.arcsinh(2 * np.cos(momenta + 0.3) / 3))


def test_a_state_of_ones_own_with_a_on_one_side_of_a_bond():
    model = FrustratedLadder(RING | {"L": 4, "order": "Fstyle", "rung": 2.0, "second": 0.0, "delta": 0.7})
    exact = eh.dispersion(model, leg=0, solver="ed")
    psi, lattice = eh.solve(model, leg=0, tolerance=1e-6).psi_mps()
    assert_agrees(eh.dispersion(psi, leg=0, lattice=lattice), exact.gaps, 1e-6)


@pytest.mark.parametrize("chi_max", [4, 8, 12])
def test_a_starved_ring_says_so_and_its_bars_cover(chi_max):
    found = eh.dispersion(ladder_of(ROWS[1]), chi_max=chi_max)
    assert not found.converged
    assert "`chi_max`" in found.warnings[-1]["message"]
    assert np.all(np.abs(found.gaps - ROWS[1]["gaps"]) <= 3 * found.gap_errors)


def test_a_degenerate_xi_is_not_determined():
    found = eh.dispersion(FermionLadder(RING | {"L": 4}), leg=0, sector={"N": 4})
    assert not found.determined
    assert "degenerate_top_level" in codes(found)


def test_a_result_gives_the_levels_of_its_own_hamiltonian(ring):
    hamiltonian = matrix_of(ring.terms(), [SPIN] * 10).toarray().real
    energies, states = np.linalg.eigh(hamiltonian)
    found, gaps = eh.dispersion(ring), []
    for k in found.momenta:
        wave = matrix_of([(np.exp(1j * k * x), [("Sp", x)]) for x in range(10)], [SPIN] * 10)
        gaps.append(energies[np.abs(states.T @ (wave @ states[:, 0])) > 1e-4].min() - energies[0])
    assert_agrees(found, np.array(gaps))


def test_a_result_of_fermions_gives_its_band():
    result = eh.reconstruct(
        FermionLadder(RING | {"L": 6}), leg=0, sector={"N": 6}, solver="ed", basis="hopping", reach=1
    )
    found = eh.dispersion(result)
    cost = 2 * abs(result.couplings[0]) * -np.cos(found.momenta)
    assert_agrees(found, np.where(cost > 0, cost, np.nan))
