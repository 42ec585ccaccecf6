"""States from vectors and tensors, against Kronecker products that are written out here."""

from functools import reduce

import numpy as np
import pytest
from support import codes
from tenpy.networks.site import BosonSite, FermionSite, GroupedSite, SpinHalfFermionSite, SpinHalfSite, SpinSite

import mps_eh as eh
from mps_eh.tenpy_io import from_tensors, from_vector

KINDS = {  # a site for what it conserves, and the diagonal of some operators in the usual order
    "spin 1/2": (SpinHalfSite, "Sz", {"Sz": [0.5, -0.5]}),
    "spin 1": (lambda conserve: SpinSite(1, conserve), "Sz", {"Sz": [1, 0, -1]}),
    "boson": (lambda conserve: BosonSite(2, conserve), "N", {"N": [0, 1, 2]}),
    "fermion": (FermionSite, "N", {"N": [0, 1]}),
    "electron": (lambda c: SpinHalfFermionSite(c, c and "Sz"), "N", {"Nu": [0, 1, 0, 1], "Nd": [0, 0, 1, 1]}),
}


def in_one_sector(diagonals, length, rng):
    totals = [reduce(np.add.outer, [np.array(values)] * length) for values in diagonals.values()]
    allowed = np.all([total == total[(0, 1, 0, -1)] for total in totals], axis=0)
    vector = allowed * (rng.normal(size=allowed.shape) + 1j * rng.normal(size=allowed.shape))
    return vector / np.linalg.norm(vector)


def in_a_random_gauge(state, rng):
    tensors, rest = [], state.reshape(1, -1)
    for dim in state.shape[:-1]:
        left, rest = np.linalg.qr(rest.reshape(len(rest) * dim, -1))
        gauge = rng.normal(size=(len(rest),) * 2) + 3 * np.eye(len(rest))
        tensors.append((left @ gauge).reshape(-1, dim, len(rest)))
        rest = np.linalg.solve(gauge, rest)
    return [*tensors, 5 * rest]


@pytest.mark.parametrize("conserve", ["all", "parity", None])
@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_states_is_the_same_whatever_is_conserved(kind, conserve):
    make, charge, diagonals = KINDS[kind]
    rng, sites = np.random.default_rng(1), [make(charge if conserve == "all" else conserve)] * 4
    state = in_one_sector(diagonals, 4, rng)
    for psi in (from_vector(3 * state.ravel(), sites), from_tensors(in_a_random_gauge(state, rng), sites)):
        psi.test_sanity()
        assert np.abs(psi.norm_test()).max() < 1e-12
        for name, values in diagonals.items():
            expected = [np.moveaxis(abs(state) ** 2, n, 0).reshape(len(values), -1).sum(1) @ values for n in range(4)]
            np.testing.assert_allclose(psi.expectation_value(name), expected, atol=1e-12)
        schmidt = np.linalg.svd(state.reshape(sites[0].dim ** 2, -1), compute_uv=False)
        np.testing.assert_allclose(np.sort(psi.get_SL(2))[::-1], schmidt[schmidt > 1e-12], atol=1e-12)


def test_order_and_grouped_sites():
    site = SpinHalfSite("Sz")
    assert from_vector([0, 1, 0, 0], site, order=["down", "up"]).expectation_value("Sz").tolist() == [-0.5, 0.5]
    mixed = from_vector([0, 1, 0, 0], site, order=[["up", "down"], ["down", "up"]])
    assert mixed.expectation_value("Sz").tolist() == [0.5, 0.5]
    grouped = from_vector(np.eye(16)[0b0100], GroupedSite([site, site]))
    assert [grouped.expectation_value(name).tolist() for name in ("Sz0", "Sz1")] == [[0.5, 0.5], [-0.5, 0.5]]


def test_free_fermions_keep_their_signs():
    rng = np.random.default_rng(2)
    orbitals = np.linalg.qr(rng.normal(size=(6, 3)) + 1j * rng.normal(size=(6, 3)))[0]
    vector = [np.linalg.det(orbitals[np.flatnonzero(n)]) if sum(n) == 3 else 0 for n in np.ndindex((2,) * 6)]
    correlations = from_vector(vector, FermionSite("N")).correlation_function("Cd", "C")
    np.testing.assert_allclose(correlations, orbitals.conj() @ orbitals.T, atol=1e-12)


def test_an_infinite_cell_in_any_gauge():
    plus, gauge = np.array([[0, 2**0.5], [0, 0]]), np.array([[2, 1j], [0.3, 1]])
    aklt = np.stack([gauge @ m @ np.linalg.inv(gauge) for m in (plus, np.diag([-1, 1]), -plus.T)], axis=1)
    for count in (1, 2):
        psi = from_tensors([7 * aklt] * count, SpinSite(1, "Sz"), bc="infinite")
        psi.test_sanity()
        assert np.abs(psi.norm_test()).max() < 1e-10
        found = psi.correlation_function("Sz", "Sz", [0], [1, 2, 3])[0]
        np.testing.assert_allclose(found, 4 / 3 * (-1 / 3) ** np.arange(1, 4), atol=1e-10)


def test_a_sum_of_phases_stays_one():
    cat = np.stack([np.diag([0.8, 0.6]), np.diag([0.6, 0.8])], axis=1)
    psi = from_tensors([cat] * 2, SpinHalfSite(None), bc="infinite")
    result = eh.reconstruct_state(psi, [0], "field-z,field-x", method="projection", repeat=False)
    assert "superposition" in codes(result)


SPIN = SpinHalfSite("Sz")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_vector([1, 0, 0, 1], SPIN), "conserve=None"),
        (lambda: from_vector(np.ones(6), [SPIN] * 4), "whole space"),
        (lambda: from_vector([0, 0, 0, 0], SPIN), "zero"),
        (lambda: from_vector([0, np.nan, 1, 0], SPIN), "finite numbers"),
        (lambda: from_vector(np.broadcast_to(1.0, 2**30), SPIN), "limit"),
        (lambda: from_vector([0, 1, 0, 0], [2, 2]), "not TeNPy's"),
        (lambda: from_vector([0, 1, 0, 0], SPIN, order=["up", "up"]), "once"),
        (lambda: from_vector([0, 1, 0, 0], [SPIN, FermionSite("N")]), "different charges"),
        (lambda: from_tensors([np.ones((2, 2, 2))] * 2, SPIN), "outer bonds"),
        (lambda: from_tensors([np.ones((1, 2, 3)), np.ones((2, 2, 1))], SPIN), "right bond of 3"),
        (lambda: from_tensors([np.ones((1, 3, 1))] * 2, SPIN), "2 states"),
        (lambda: from_tensors([np.ones((1, 2, 1))] * 2, [SPIN] * 3), "3 sites"),
        (lambda: from_tensors([[[1, 0], [0, 0]], [[0, 0], [1, 0]]], SPIN), "zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(eh.InputError, match=message):
        call()
