"""`truncation_cost` covers the true error, also where one more Schmidt state happens to change little."""

from functools import cache

import numpy as np
import pytest
from known_states import blocks
from known_states.gaussian import Gaussian, matrix_of
from tenpy.algorithms import dmrg
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS

import mps_eh as eh

pytestmark = pytest.mark.filterwarnings("ignore:unused option")
BASIS = eh.basis.ising(4, 1, periodic=False, uniform=False) + eh.basis.field(4, "z", uniform=False)


@cache
def ising(chi, length=None):
    model = TFIChain({"L": length or 2, "g": 1.1 if length else 1.5, "bc_MPS": "finite" if length else "infinite"})
    sites = model.lat.mps_sites()
    psi = MPS.from_product_state(sites, ["up"] * len(sites), model.lat.bc_MPS, unit_cell_width=len(sites))
    options = {"max_sweeps": 4 if length else 20, "max_trunc_err": 1.0, "mixer": False, "update_env": 0}
    accurate = {"lanczos_params": {"P_tol": 1e-22}, "P_tol_to_trunc": None}
    dmrg.run(psi, model, options | accurate | {"trunc_params": {"chi_max": chi, "svd_min": 1e-13, "trunc_cut": None}})
    return psi


def free_fermion_couplings(field, length, sites):
    """Return those of `BASIS`, by Peschel's formula. Sx Sx is a quarter of the hopping plus the pairing."""
    state = Gaussian.ground(matrix_of(blocks.repeated(blocks.ising_cell(field), 1, length), length, True), True)
    matrix = state.part(sites).logarithm()
    return np.concatenate([2 * (np.diag(matrix[::2, ::2], 1) + np.diag(matrix[::2, 1::2], 1)), np.diag(matrix)[::2]])


def assert_covered(result, exact):
    errors, cost = np.abs(result.couplings - exact), np.array(result.diagnostics["truncation_cost"])
    assert errors.max() < cost.max() < 100 * errors.max()
    np.testing.assert_array_less(errors, 3 * cost)


@pytest.mark.parametrize("chi", [7, 8])
def test_an_interval_against_free_fermions(chi):
    result = eh.reconstruct_state(ising(chi), range(4), BASIS, repeat=False, method="projection", fidelity=False)
    assert_covered(result, free_fermion_couplings(1.5, 80, range(38, 42)))


@pytest.mark.parametrize("chi", [5, 8])
def test_a_block_against_free_fermions(chi):
    result = eh.reconstruct_state(ising(chi, 14), range(5, 9), BASIS, method="projection", fidelity=False)
    assert_covered(result, free_fermion_couplings(1.1, 14, range(5, 9)))


@pytest.mark.parametrize("chi", [7, 8])
@pytest.mark.parametrize("method", [{"method": "commutator"}, {"method": "eigenstate", "states": 6}], ids=str)
def test_the_other_methods_against_an_accurate_psi(method, chi):
    rough, accurate = (
        eh.reconstruct_state(ising(bond), range(4), BASIS, repeat=False, fidelity=False, **method) for bond in (chi, 24)
    )
    assert_covered(rough, accurate.couplings)
