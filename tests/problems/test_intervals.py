"""A few sites of an infinite state, against the AKLT state's closed form and free fermions."""

import tracemalloc

import numpy as np
import pytest
from support import DATA, codes
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.fermions_spinless import FermionModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinSite

import mps_eh as eh
from mps_eh.mps.tensors import interval

WEAK = 0.5  # every other hopping, beside 1


def dimerised():
    return FermionModel({"L": 2, "J": np.array([1, WEAK]), "V": 0, "mu": 0, "bc_MPS": "infinite", "conserve": "N"})


def exact_hopping(sites):
    """Return h in H_E = sum h_ij Cd_i C_j, from the correlations on a long ring (Peschel's formula)."""
    hopping = np.roll(np.diag(np.tile([1, WEAK], 100)), 1, axis=1)
    filled = np.linalg.eigh(-hopping - hopping.T)[1][np.array(sites) % 200, :100]
    values, vectors = np.linalg.eigh(filled @ filled.T)
    return vectors * np.log(1 / values - 1) @ vectors.T


def every_bond(count):
    pairs = [(i, j) for j in range(count) for i in range(j)]
    basis = {f"t{i}{j}": [(1.0, [("Cd", i), ("C", j)]), (1.0, [("Cd", j), ("C", i)])] for i, j in pairs}
    return basis, tuple(np.array(pairs).T)


def ground_state(bond):
    model = dimerised()
    psi = MPS.from_product_state(model.lat.mps_sites(), ["full", "empty"], "infinite", unit_cell_width=2)
    options = {"trunc_params": {"chi_max": bond, "svd_min": 1e-9}, "max_sweeps": 30, "mixer": False}
    TwoSiteDMRGEngine(psi, model, options | {"max_trunc_err": 1.0}).run()
    psi.canonical_form()
    return psi


@pytest.fixture(scope="module")
def psi():
    return ground_state(40)


@pytest.mark.parametrize("length", [2, 5, 30])
def test_levels_of_the_aklt_state(length):
    plus = np.array([[0, 2**0.5], [0, 0]])
    aklt = eh.tenpy_io.from_tensors([np.stack([plus, np.diag([-1, 1]), -plus.T], axis=1)], SpinSite(1), bc="infinite")
    result = eh.reconstruct_state(aklt, range(length), "heisenberg", reach=1, repeat=False)
    decay = (-1 / 3) ** length
    p = np.array([1 + 3 * decay, *[1 - decay] * 3]) / 4
    np.testing.assert_allclose(result.entanglement_levels, np.sort(-np.log(p)), atol=1e-10)
    np.testing.assert_allclose(result.entropy_per_site, -p @ np.log(p) / length, atol=1e-10)
    with pytest.raises(eh.InputError):  # rho_A has four eigenvalues that are not zero, and so no logarithm
        eh.reconstruct_state(aklt, range(length), "heisenberg", reach=1, repeat=False, method="projection")


@pytest.mark.parametrize(
    "keywords", [{"method": "projection"}, {"method": "commutator"}, {"method": "eigenstate", "states": 8}], ids=str
)
@pytest.mark.parametrize("sites", [[0, 1, 2, 3], [5, 6, 7, 8], [2, 1, 0, -1]], ids=str)
def test_free_fermions_by_every_method(psi, sites, keywords):
    basis, pairs = every_bond(4)
    result = eh.reconstruct_state(psi, sites, basis, repeat=False, **keywords)
    np.testing.assert_allclose(result.couplings, exact_hopping(sites)[pairs], atol=1e-3)
    assert (result.input["subsystem"], result.input["repeat"], result.energy) == (sites, False, None)


def test_fermions_between_the_sites_give_their_signs(psi):
    sites, (basis, pairs) = [0, 3, 4, 7], every_bond(4)
    result = eh.reconstruct_state(psi, sites, basis, repeat=False, method="projection")
    np.testing.assert_allclose(result.couplings, exact_hopping(sites)[pairs], atol=1e-4)


def test_the_cost_of_truncation_is_that_of_the_infinite_state():
    basis, pairs = every_bond(5)
    result = eh.reconstruct_state(ground_state(8), range(5), basis, repeat=False, method="projection")
    error = np.abs(result.couplings - exact_hopping(range(5))[pairs]).max()
    assert "truncated_state" in codes(result)
    assert 1e-3 < error < 3 * max(result.diagnostics["truncation_cost"])


def test_levels_count_the_particles_in_a(psi):
    result = eh.reconstruct_state(psi, range(6), "hopping", repeat=False)
    assert result.entanglement_sz[0] == 3
    energies = np.linalg.eigvalsh(exact_hopping(range(6)))
    np.testing.assert_allclose(result.entanglement_levels[0], np.log1p(np.exp(-abs(energies))).sum(), atol=1e-6)


def test_a_model_is_refined_until_its_bars_hold(tmp_path):
    basis, pairs = every_bond(4)
    keywords = {"subsystem": [(x, 0) for x in range(1, 5)], "initial_state": ["full", "empty"], "search": False}
    solution = eh.solve(dimerised(), repeat=False, checkpoint=tmp_path / "states.npz", **keywords)
    for method in ("projection", "commutator"):
        result = solution.fit(basis, method=method)
        assert result.sound
        assert "no_search" in codes(result)
        assert (abs(result.couplings - exact_hopping(range(1, 5))[pairs]) < 3 * result.coupling_errors + 1e-9).all()


def test_a_purification_against_tenpys_density_matrix():
    thermal = eh.tenpy_io.load_state(DATA / "tenpy_1.0.6_infinite.h5.gz", key="thermal").psi
    solution = eh.solve(thermal, subsystem=[1, 2, 4], repeat=False)
    entropy = thermal.entanglement_entropy_segment([0, 1, 3], first_site=[1])[0]
    levels = solution.rho.entanglement_levels
    np.testing.assert_allclose(levels @ np.exp(-levels), entropy, atol=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"subsystem": "half"}, "does not go with"),
        ({"subsystem": [0, 0]}, "twice"),
        ({"subsystem": range(10**9)}, "too long"),
        ({"subsystem": [0], "repeat": "no"}, "True or False"),
        ({"subsystem": [0], "search": False}, "does not apply"),
    ],
)
def test_bad_input(psi, keywords, message):
    with pytest.raises(eh.InputError, match=message):
        eh.solve(psi, **{"repeat": False} | keywords)


def test_a_finite_state_does_not_repeat():
    with pytest.raises(eh.InputError, match="this is finite"):
        eh.solve(eh.tenpy_io.from_vector(np.eye(9)[4], SpinSite(1)), subsystem=[0], repeat=False)


def random_state(bond):
    tensor = np.random.default_rng(0).normal(size=(bond, 2, bond))
    return eh.tenpy_io.from_tensors([tensor], SpinSite(0.5, conserve=None), bc="infinite")


@pytest.mark.slow
def test_an_interval_that_cannot_fit_is_refused_before_its_first_site(monkeypatch):
    monkeypatch.setattr(interval, "_absorbed", lambda *_: pytest.fail("the work has begun"))
    with pytest.raises(eh.InputError, match=r"bond dimension 128 need about .* GB, above max_memory 4\."):
        eh.reconstruct_state(random_state(128), range(40), "heisenberg", repeat=False, max_memory=4)


def test_the_memory_that_an_interval_is_said_to_need_is_what_it_takes():
    def made(max_memory):
        solver = eh.solve(state, subsystem=range(24), repeat=False, max_memory=max_memory)._solvers.mps
        solver.psi.begin(0.01)

    state = random_state(12)
    tracemalloc.start()
    made(3.0)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    made(1.5 * peak)
    with pytest.raises(eh.InputError, match="raise max_memory"):
        made(peak / 1.5)
