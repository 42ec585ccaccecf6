"""The projection on users' states and models, against dense algebra and the built-in ladder."""

import numpy as np
import pytest
from support import codes, dense_fidelity, dense_projection, exact_state, tenpy_amplitudes, tenpy_operators
from tenpy.algorithms import dmrg
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.hubbard import BoseHubbardChain
from tenpy.models.spins import SpinModel
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS

import mps_eh as eh
from mps_eh import basis as ops

close = np.testing.assert_allclose


def ladder(length, **more):
    return SpinModel({"lattice": "Ladder", "L": length, "Jz": 1.2, "conserve": "Sz", **more})


def by_dmrg(model, chi_max):
    psi = MPS.from_lat_product_state(model.lat, [["up", "down"], ["down", "up"]])
    options = {"mixer": True, "max_sweeps": 6, "mixer_params": {"disable_after": 3}, "max_trunc_err": 1}
    dmrg.run(psi, model, options | {"trunc_params": {"chi_max": chi_max, "svd_min": 1e-7}})
    return psi


def check(psi, subsystem, basis):
    operators, tensor = [tenpy_operators(psi.sites[n]) for n in subsystem], tenpy_amplitudes(psi)
    couplings, share, entropy = dense_projection(tensor, subsystem, basis, operators)
    result = eh.reconstruct_state(psi, subsystem, basis, method="projection", tolerance=1e-6)
    close(result.couplings, couplings, atol=1e-7)
    close([result.captured_share, result.entropy_per_site], [share, entropy], atol=1e-8)
    fidelity = dense_fidelity(tensor, subsystem, eh.Basis(basis).combine(couplings), operators)
    assert result.fidelity["per_site"] == pytest.approx(fidelity ** (1 / len(subsystem)), abs=1e-7)
    assert result.sound, result.warnings


@pytest.mark.parametrize("more", [{}, {"conserve": None}, {"sort_charge": False}, {"muJ": 0.4}], ids=str)
def test_a_leg_in_any_order(more):
    basis = ops.xxz(4, 2, periodic=False, uniform=False) + ops.dzyaloshinskii_moriya(4, periodic=False)
    check(exact_state(ladder(4, **more)), [4, 0, 6, 2], basis)


def test_spin_one_bosons_fermions_and_a_small_block():
    check(exact_state(ladder(3, S=1), ["1.0", "-1.0"] * 3), [0, 2, 4], ops.xxz(3, 1, periodic=False))
    bosons = exact_state(BoseHubbardChain({"L": 6, "n_max": 2, "U": 3.0, "conserve": "N"}), ["1"] * 6)
    hopping = [(1.0, [(a, n), (b, n + 1)]) for n in range(2) for a, b in (("Bd", "B"), ("B", "Bd"))]
    check(bosons, [0, 2, 4], {"t": hopping, "U": [(1.0, [("NN", n)]) for n in range(3)], "mu": [(1.0, [("N", 1)])]})
    ising = exact_state(TFIChain({"L": 8, "g": 1.1, "conserve": "parity"}), ["up"] * 8)
    check(ising, [3, 4, 5], {"xx": [(1.0, [("Sigmax", 0), ("Sigmax", 1)])], **ops.field(3, uniform=False)})


def test_free_fermions_give_peschels_hamiltonian():
    subsystem, state = [6, 3, 5, 4], exact_state(FermionChain({"L": 10, "J": 1.0, "V": 0.0, "conserve": "N"}))
    orbitals = np.linalg.eigh(-np.eye(10, k=1) - np.eye(10, k=-1))[1][subsystem, :5]
    filling, modes = np.linalg.eigh(orbitals @ orbitals.T)
    exact = modes * np.log(1 / filling - 1) @ modes.T
    pairs = [(i, j) for i in range(4) for j in range(i + 1, 4)]
    basis = {f"t{i}{j}": [(1.0, [("Cd", i), ("C", j)]), (1.0, [("Cd", j), ("C", i)])] for i, j in pairs}
    result = eh.reconstruct_state(state, subsystem, basis, method="projection")
    close(result.couplings, [exact[pair] for pair in pairs], atol=1e-7)
    assert result.captured_share == pytest.approx(1)


@pytest.fixture(scope="module")
def ring():
    model = ladder(10, bc_x="periodic", order="folded", Jx=0.4, Jy=0.4, Jz=0.4)
    model.manually_call_init_H = True
    model.add_coupling(0.6, 0, "Sz", 1, "Sz", [0])
    model.add_coupling(0.3, 0, "Sp", 1, "Sm", [0], plus_hc=True)
    model.init_H_from_terms()
    return by_dmrg(model, 100), model.lat


def test_a_ring_is_recognised_whatever_the_basis(ring):
    psi, lattice = ring
    basis = ops.heisenberg(10, 1, periodic=False, uniform=False)
    exact = eh.reconstruct(eh.Ladder(10, ratio=2.5), solver="ed", method="projection", basis=basis, fidelity=False)
    result = eh.reconstruct_state(psi, basis=basis, leg=0, lattice=lattice, method="projection", max_window=6)
    close(result.couplings, exact.couplings, atol=2e-3)  # as a line, the bonds at its ends would be 0.02 off


def test_sites_in_no_order_are_put_in_one_or_flagged(ring):
    psi, lattice = ring
    shuffled = np.random.default_rng(1).permutation(10).tolist()
    basis = {
        "J": [(v, [(name, shuffled.index(n)) for name, n in factors]) for v, factors in ops.heisenberg(10, 1)["J1"]]
    }
    whole = eh.reconstruct_state(psi, [(x, 0) for x in shuffled], basis, lattice=lattice, method="projection")
    result = eh.reconstruct_state(
        psi, [(x, 0) for x in shuffled], basis, lattice=lattice, method="projection", max_window=7
    )
    assert abs(result.couplings - whole.couplings) <= 3 * result.coupling_errors


def test_a_truncated_state_is_told_of():
    result = eh.reconstruct_state(
        by_dmrg(ladder(8), 16), range(0, 16, 2), ops.xxz(8, 2, periodic=False), method="projection"
    )
    exact = eh.reconstruct(
        eh.Ladder(8, np.pi / 4, 1.2, "open"), solver="ed", method="projection", basis=result.input["basis"]
    )
    assert "truncated_state" in codes(result)
    assert np.abs(result.weights - exact.weights).max() <= 3 * result.diagnostics["error_from_psi"]


def test_a_model_has_bars_that_cover_its_dmrg():
    basis = ops.xxz(6, 2, periodic=False, uniform=False)
    result = eh.reconstruct(ladder(6), leg=1, basis=basis, method="projection")
    exact = eh.reconstruct(eh.Ladder(6, np.pi / 4, 1.2, "open"), solver="ed", method="projection", basis=basis)
    assert result.sound
    assert np.all(np.abs(result.couplings - exact.couplings) <= 3 * result.coupling_errors)


def test_a_singular_rho_is_refused():
    basis = ops.xxz(4, 1, periodic=False)
    product = MPS.from_product_state(ladder(4).lat.mps_sites(), ["up", "down"] * 4, unit_cell_width=4)
    magnetised = exact_state(ladder(4), ["up"] * 6 + ["down"] * 2)
    for psi, subsystem in ((product, [0, 2, 4, 6]), (magnetised, [0, 2, 4, 6]), (exact_state(ladder(3)), [0, 1, 2, 4])):
        with pytest.raises(eh.InputError, match="method 'eigenstate'"):
            eh.reconstruct_state(psi, subsystem, basis, method="projection")
