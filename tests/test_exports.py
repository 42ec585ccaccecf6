"""xi, psi and H_E in TeNPy's hands, and Renyi entropies."""

import json
import math

import numpy as np
import pytest
from calibration_dispersion import FermionLadder
from support import DATA, SPIN, dense_ground_state, exact_state, matrix_of, schmidt
from tenpy.algorithms.exact_diag import ExactDiag
from tenpy.models.spins import SpinModel
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh
from mps_eh.tenpy_io import to_model

ROWS = json.loads((DATA / "spectrum.json").read_text())
RING = {"lattice": "Ladder", "bc_x": "periodic", "order": "folded"}


def correlation(state, lattice, first, second, names=("Sz", "Sz")):
    sites = [int(lattice.lat2mps_idx(place)) for place in (first, second)]
    return state.expectation_value_term(list(zip(names, sites)))


@pytest.mark.parametrize(("row", "solver"), [(ROWS[3], "ed"), (ROWS[3], "mps"), (ROWS[4], "mps"), (ROWS[2], "ed")])
def test_xi_and_the_second_renyi_entropy_of_the_reference(row, solver):
    solution = eh.solve(eh.Ladder(row["length"], row["theta"], row["delta"]), solver=solver)
    xi, lattice = solution.xi_mps()
    xi.test_sanity()
    for start in (0, 3):
        found = [correlation(xi, lattice, (start, 0), (start + r, 0)) for r in range(1, 5)]
        np.testing.assert_allclose(found, row["xi_zz"], atol=1e-8 if solver == "ed" else 2e-4)
    if row["delta"] == 1:  # no sublattice rotation is left
        assert correlation(xi, lattice, (0, 0), (1, 0), ("Sp", "Sm")) == pytest.approx(2 * row["xi_zz"][0], abs=1e-3)
    value, error = solution.renyi(2)
    assert abs(value - row["renyi_2_per_site"]) <= 3 * error + 1e-8 < 1e-3


@pytest.mark.parametrize(
    "model", [eh.Ladder(6, 1.0, 0.6), eh.Ladder(5, -2.0, -0.4, "open"), eh.Ladder(4, 2.5, 0.3), eh.Chain(4, 0.5)]
)
def test_psi_has_the_energy_of_the_model_in_its_own_frame(model):
    psi, lattice = eh.solve(model).psi_mps()
    on_a_leg = lattice.shape[0]
    energy = 0.0
    for bond in model.bonds():
        ends = [divmod(spin, on_a_leg)[::-1] for spin in (bond.first, bond.second)]
        energy += bond.zz * correlation(psi, lattice, *ends) + bond.xy * correlation(psi, lattice, *ends, ("Sp", "Sm"))
    assert energy == pytest.approx(dense_ground_state(model)[0], abs=1e-7)


def test_infinite_states():
    ladder = eh.Ladder(ratio=4, boundary="infinite")
    solution = eh.solve(ladder)
    (psi, lattice), (xi, chain) = solution.psi_mps(), solution.xi_mps()
    assert max(np.abs(state.norm_test()).max() for state in (psi, xi)) < 1e-8
    rung, leg = (
        correlation(psi, lattice, (1, 0), end) + correlation(psi, lattice, (1, 0), end, ("Sp", "Sm"))
        for end in ((1, 1), (2, 0))
    )
    assert ladder.j_perp * rung / 2 + ladder.j_par * leg == pytest.approx(solution.fit().energy_per_site, abs=1e-7)
    bonds = [correlation(xi, chain, (x, 0), (x + 1, 0), ("Sp", "Sm")) for x in (0, 1)]
    assert np.mean(bonds) == pytest.approx(2 / 3 * (1 / 4 - math.log(2)), abs=1e-3)  # nearly a Heisenberg chain


def test_the_fermi_sea_of_an_infinite_model():
    model = FermionLadder({"L": 2, "bc_MPS": "infinite"})
    solution = eh.solve(model, leg=0, initial_state=["full", "empty", "empty", "full"], tolerance=3e-3)
    (xi, chain), (psi, lattice) = solution.xi_mps(), solution.psi_mps()
    hops = [np.mean([correlation(xi, chain, (x, 0), (x + r, 0), ("Cd", "C")) for x in (0, 1)]) for r in (1, 2, 3)]
    np.testing.assert_allclose(hops, [1 / np.pi, 0, -1 / (3 * np.pi)], atol=3e-3)
    k = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    band = np.hypot(2 * np.cos(k), 4)
    assert lattice is model.lat
    assert model.H_MPO.expectation_value(psi) == pytest.approx(-band.mean() / 2, abs=1e-7)
    filling = (1 + 2 * np.cos(k) / band) / 2
    for order, exact in ((0.5, None), (3, None), (math.inf, -np.log(np.maximum(filling, 1 - filling)).mean())):
        exact = exact or np.log(filling**order + (1 - filling) ** order).mean() / (1 - order)
        value, error = solution.renyi(order)
        assert abs(value - exact) <= 3 * error < 0.01


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize("model", [eh.Ladder(6, 0.9, 0.7, "open"), eh.Chain(6, 0.5, "open")])
def test_renyi_entropies_against_dense_algebra(model, solver):
    p = np.exp(-schmidt(dense_ground_state(model)[1], range(6))[1])
    solution = eh.solve(model, solver=solver)
    exact = {1: -p @ np.log(p), math.inf: -np.log(p[0])} | {a: np.log(np.sum(p**a)) / (1 - a) for a in (0.4, 2, 30)}
    for order, entropy in exact.items():
        value, error = solution.renyi(order)
        assert abs(value - entropy / 6) <= 3 * error + 1e-12 < 0.01


@pytest.mark.parametrize("order", [0, -1, math.nan, "2", -math.inf])
def test_a_bad_order_is_refused(order):
    with pytest.raises(eh.InputError, match="order"):
        eh.solve(eh.Ladder(6, ratio=4)).renyi(order)


def test_half_of_the_ising_chain_has_its_levels_and_entropy():
    """Peschel, Kaulke and Legeza, Ann. Phys. 8, 153 (1999): fermions of the energies (2 n + 1) e."""
    from scipy.special import ellipk

    modes = (2 * np.arange(8) + 1) * np.pi * ellipk(1 - 0.6**2) / ellipk(0.6**2)
    solution = eh.solve(TFIChain({"L": 2, "bc_MPS": "infinite", "g": 1 / 0.6}), subsystem="half")
    result = solution.fit(eh.basis.ising(4, 1, "x", periodic=False, uniform=False) + eh.basis.field(4, uniform=False))
    lowest = np.log1p(np.exp(-modes)).sum()
    exact = lowest + np.array([0, modes[0], modes[1]])
    assert np.all(np.abs(result.entanglement_levels[:3] - exact) <= 3 * result.entanglement_level_errors[:3])
    entropy = lowest + np.sum(modes / (1 + np.exp(modes)))
    assert abs(result.diagnostics["entropy"] - entropy) <= 3 * result.diagnostics["entropy_error"] < 1e-3
    assert solution.renyi(1)[0] == result.diagnostics["entropy"]


def levels_of(model):
    solver = ExactDiag(model)
    solver.build_full_H_from_mpo()
    return np.linalg.eigvalsh(solver.full_H.to_ndarray())


def test_terms_and_model_of_a_loaded_result(tmp_path):
    basis = eh.basis.xyz(6, 2) + eh.basis.four_spin(6)
    eh.reconstruct(eh.Ladder(6, 1.1, 0.5), basis=basis, method="projection", solver="ed").save(tmp_path / "r.json")
    result = eh.load(tmp_path / "r.json")
    dense = sum(value * matrix_of(terms, [SPIN] * 6) for value, terms in zip(result.couplings, basis.values()))
    assert abs(matrix_of(result.terms(), [SPIN] * 6) - dense).max() < 1e-14
    np.testing.assert_allclose(levels_of(to_model(result)), np.linalg.eigvalsh(dense.toarray()), atol=1e-12)


def test_the_model_of_free_fermions_has_the_entanglement_spectrum():
    solution = eh.solve(FermionLadder(RING | {"L": 6}), leg=0, sector={"N": 6}, solver="ed")
    terms = [(1.0, [("Cd", x), ("C", (x + 3) % 6)]) for x in range(6)]
    result = solution.fit(eh.basis.hopping(6, 2) + {"t3": terms}, method="projection")
    model, levels = to_model(result), solution.rho.entanglement_levels
    assert model.lat.unit_cell[0].conserve == "N"
    np.testing.assert_allclose(np.diff(levels_of(model)), np.diff(levels), atol=1e-9)


def test_the_model_of_an_infinite_result_has_xi_near_its_ground_state():
    solution = eh.solve(eh.Ladder(ratio=4, boundary="infinite"), tolerance=5e-3)
    result, (xi, chain) = solution.fit(fidelity=False), solution.xi_mps()
    bonds = [
        np.mean([correlation(xi, chain, (x, 0), (x + r, 0), names) for x in (0, 1)])
        for r in range(1, 5)
        for names in (("Sz", "Sz"), ("Sp", "Sm"))
    ]
    assert to_model(result).H_MPO.expectation_value(xi) == pytest.approx(np.repeat(result.couplings, 2) @ bonds)


def test_a_result_without_a_site_or_couplings_says_what_to_do():
    old = eh.load(DATA / "result_v1.json")
    assert len(to_model(old).lat.mps_sites()) == old.input["length"]
    model = SpinModel({"lattice": "Ladder", "L": 4, "S": 0.5})
    values = eh.reconstruct_state(exact_state(model), [0, 2, 4, 6], "xxz", method="projection").to_dict()
    nameless = eh.Result(**values | {"diagnostics": {}})
    with pytest.raises(eh.InputError, match="site="):
        to_model(nameless)
    assert to_model(nameless, site=SpinHalfSite("Sz")).lat.N_sites == 4
    with pytest.raises(eh.InputError, match="no couplings"):
        eh.Result(**values | {"couplings": None}).terms()
