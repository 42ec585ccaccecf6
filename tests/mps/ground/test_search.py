"""The dense DMRG of the search, against closed forms and dense algebra."""

import numpy as np
import pytest
from support import codes
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.hubbard import FermiHubbardChain
from tenpy.models.spins import SpinChain
from tenpy.models.tf_ising import TFIChain

import mps_eh as eh
from mps_eh.common.monitor import Monitor
from mps_eh.mps.ground.own_model import model_starts
from mps_eh.mps.ground.search import conversion, pair
from mps_eh.mps.ground.search.cell_descent import CellDescent
from mps_eh.mps.ground.search.conversion import cell_to_tenpy
from mps_eh.mps.ground.search.descent import Descent
from mps_eh.problems.own import model_problem
from mps_eh.problems.tenpy_model import read_hamiltonian

K = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
INFINITE = {"L": 2, "bc_MPS": "infinite"}
HOPPING = np.array([np.exp(0.4j), 0.5])


@pytest.mark.parametrize(
    ("model", "sector", "energy"),
    [
        (TFIChain(INFINITE | {"g": 1.5}), None, -np.abs(1.5 + np.exp(1j * K)).mean()),
        *(
            (
                FermionChain(INFINITE | {"J": HOPPING, "V": 0, "mu": 0, "explicit_plus_hc": half}),
                {"N": 1},
                -np.abs(1 + 0.5 * np.exp(1j * K)).mean() / 2,
            )
            for half in (False, True)
        ),
    ],
)
def test_an_infinite_run_bounds_the_energy_closely_and_tenpy_gets_its_state(model, sector, energy):
    hamiltonian, rng = read_hamiltonian(model, None, sector), np.random.default_rng(0)
    start = model_starts(model, hamiltonian, rng).product((0, 1) if sector else (1, 1))
    run = CellDescent(hamiltonian, start, [np.ones(1)] * 2, rng)
    run.run(16, 20)
    cell = run.measured()
    assert -1e-9 < cell.energy - energy < 1e-5
    psi = cell_to_tenpy(cell, hamiltonian, model.lat)
    assert model.H_MPO.expectation_value(psi) == pytest.approx(cell.energy, abs=1e-7)
    np.testing.assert_allclose(cell.density(1), psi.get_rho_segment([1]).to_ndarray(), atol=1e-6)


def test_h_is_the_same_charge_by_charge(monkeypatch):
    model = FermiHubbardChain({"L": 4, "U": 3.0, "t": np.full(3, np.exp(0.3j))})
    hamiltonian, energies = read_hamiltonian(model, None, {"N": 4}), []
    for least in (0, 10**9):
        monkeypatch.setattr(pair, "_BLOCKS_PAY", least)
        rng = np.random.default_rng(1)
        descent = Descent(hamiltonian, model_starts(model, hamiltonian, rng).random((4, 0)), rng)
        energies.append([descent.sweep(pair.Pass(16, 12, mixer=1e-3))[0] for _ in range(8)][-1])
    exact = eh.reconstruct(model, subsystem=[0], sector={"N": 4}, basis={"n": [(1.0, [("NuNd", 0)])]}, solver="ed")
    np.testing.assert_allclose(energies, exact.energy, atol=1e-8)


@pytest.mark.parametrize(("field", "is_symmetric"), [(0.0, True), (1e-7, False)])
def test_the_flip_is_used_only_where_it_is_a_symmetry(field, is_symmetric):
    model = SpinChain({"L": 6, "S": 1, "D": 0.3, "hz": field, "conserve": "Sz"})
    assert (read_hamiltonian(model, None, None).flip is not None) == is_symmetric
    assert read_hamiltonian(model, None, {"2*Sz": 2}).flip is None


def test_a_ground_state_with_an_image_is_degenerate():
    model = SpinChain({"L": 5, "conserve": "Sz"})
    assert "degenerate_ground_state" in codes(eh.reconstruct(model, subsystem=[0, 1], basis="xxz", reach=1))


@pytest.mark.parametrize("field", [0.0, 0.35])
def test_the_gap_of_a_long_chain_of_free_fermions(field):
    bonds = np.resize([1.0, 0.5], 19)
    model = SpinChain({"L": 20, "Jx": bonds, "Jy": bonds, "Jz": 0.0, "hz": field, "conserve": "Sz"})
    levels = np.linalg.eigvalsh(np.diag(bonds / 2, -1)) - field
    survey = model_problem(model, [0, 1], None, None, None).source().survey(None, 64, Monitor())
    assert survey.sector == (("2*Sz", 2 * np.sum(levels < 0) - 20),)
    assert abs(survey.gap - np.abs(levels).min()) < 3 * survey.gap_error < 0.1 * survey.gap


def test_a_rough_run_goes_on_from_a_given_infinite_state(monkeypatch):
    monkeypatch.setattr(conversion, "_START_BOND", 5)
    model = FermionChain(INFINITE | {"J": HOPPING, "V": 0, "mu": 0})
    start = {"subsystem": "half", "initial_state": ["full", "empty"], "search": False}
    psi, _ = eh.solve(model, tolerance=0.01, **start).psi_mps()
    hamiltonian = read_hamiltonian(model, psi, None)
    run = CellDescent(hamiltonian, *conversion.labelled_cell(psi, hamiltonian), np.random.default_rng(0))
    assert run.measured().energy == pytest.approx(model.H_MPO.expectation_value(psi), abs=1e-3)
    run.run(16, 8)
    assert run.measured().energy == pytest.approx(model.H_MPO.expectation_value(psi), abs=1e-5)
