"""The commutator method, against closed forms and dense algebra."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import codes, exact_state, matrix_of, schmidt, tenpy_amplitudes, tenpy_operators
from tenpy.algorithms import dmrg
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.tf_ising import TFIChain, TFIModel
from tenpy.networks.mps import MPS

import mps_eh as eh
from mps_eh import basis as ops

close = np.testing.assert_allclose


def ising_basis(length):
    fields = {f"z{n}": [(-1.0, [("Sigmaz", n)])] for n in range(length)}
    return fields | {f"xx{n}": [(-1.0, [("Sigmax", n - 1), ("Sigmax", n)])] for n in range(1, length)}


def assert_covered(result, couplings):
    assert np.all(np.abs(result.couplings - couplings) <= 3 * result.coupling_errors)


def test_half_of_a_gapped_xxz_chain(cli, tmp_path):
    assert cli("chain --boundary infinite --length 6 --delta 2 --output", tmp_path / "a.json")[0] == 0
    result, exact = eh.load(tmp_path / "a.json"), 4 * np.arccosh(2) / np.sqrt(3) * np.arange(1, 6)
    assert (result.method, codes(result), result.energy) == ("commutator", ["pure_phase"], None)
    close(result.couplings[:4], exact[:4], rtol=1e-4)
    assert_covered(result, exact)
    ax = eh.plots.bisognano_wichmann(result, Figure().subplots())
    close(ax.containers[0][0].get_xdata().astype(float), [1, 2, 3, 4, 5])
    assert ax.lines[-1].get_ydata()[1] / ax.lines[-1].get_xdata()[1] == pytest.approx(exact[0])


@pytest.mark.slow
def test_half_of_the_critical_heisenberg_chain():
    close(eh.reconstruct(eh.Chain(6, 1.0, "infinite")).couplings[:4], [4, 8, 12, 16], rtol=1e-3)


def test_half_of_an_ising_model():
    result = eh.reconstruct(TFIChain({"L": 2, "g": 1.2, "bc_MPS": "infinite"}), subsystem="half", basis=ising_basis(5))
    fields, bonds = eh.theory.half_ising_couplings(1.2, 5)
    close(result.couplings[[0, 1, 2, 3, 5, 6, 7, 8]], [*fields[:4], *bonds], rtol=1e-4)
    assert_covered(result, [*fields, *bonds])


def test_couplings_that_missing_terms_move_are_named():
    """A cylinder's H_E has more than its Hamiltonian's terms. Six sites are few enough for its exact logarithm."""
    model = TFIModel({"lattice": "Square", "Lx": 4, "Ly": 3, "bc_y": "cylinder", "g": 3.0})
    bonds = {"near": [(0, 1), (1, 2), (0, 2)], "along": [(0, 3), (1, 4), (2, 5)], "far": [(3, 4), (4, 5), (3, 5)]}
    basis = {label: [(-1.0, [("Sigmax", i), ("Sigmax", j)]) for i, j in pairs] for label, pairs in bonds.items()}
    basis |= {f"h{n}": [(-1.0, [("Sigmaz", 3 * n + y)]) for y in range(3)] for n in range(2)}
    solution = eh.solve(model, subsystem=range(6, 12), solver="ed", fidelity=False)
    exact, result = (solution.fit(basis, method=method) for method in ("projection", "commutator"))
    ratios = result.diagnostics["basis_bias"] / np.abs(result.couplings - exact.couplings)
    assert ratios.min() > 0.5 and ratios.max() < 2
    (message,) = (notice["message"] for notice in result.warnings if notice["code"] == "poor_basis")
    assert "near by" in message
    assert "along by" not in message


def test_a_strongly_gapped_chain_keeps_schmidt_values_below_1e_8():
    result = eh.reconstruct(eh.Chain(7, 6.0, "infinite"))
    assert result.sound
    assert_covered(result, 4 * np.arccosh(6) / np.sqrt(35) * np.arange(1, 7))


@pytest.mark.parametrize(("g", "svd_min"), [(2.0, 1e-6), (1.2, 1e-4), (1.5, 1e-9), (1.1, 1e-5), (3.0, 1e-8)])
def test_far_couplings_of_a_users_state_have_wide_bars(g, svd_min):
    model = TFIChain({"L": 2, "g": g, "bc_MPS": "infinite"})
    psi = MPS.from_product_state(model.lat.mps_sites(), ["up"] * 2, "infinite", unit_cell_width=2)
    dmrg.run(
        psi, model, {"trunc_params": {"svd_min": svd_min, "trunc_cut": None}, "max_E_err": 1e-14, "max_S_err": 1e-10}
    )
    result = eh.reconstruct_state(psi, "half", ising_basis(7))
    assert_covered(result, np.concatenate(eh.theory.half_ising_couplings(g, 7)))
    assert result.coupling_errors[0] < 0.01 * result.couplings[0]
    assert result.coupling_errors[6] > 30 * result.coupling_errors[0]


@pytest.mark.parametrize("subsystem", [[0, 1, 2, 3], [7, 5, 4, 6]], ids=str)
def test_a_block_at_either_end_against_dense_algebra(subsystem):
    model = SpinChain({"L": 8, "Jz": 0.7, "muJ": 0.3, "hz": np.linspace(0, 0.3, 8)})
    basis = ops.xxz(4, 2, periodic=False, uniform=False) + ops.dzyaloshinskii_moriya(4, periodic=False, uniform=False)
    basis += {"x": [(1.0, [("Sp", 0)]), (1.0, [("Sm", 0)])], "z": [(1.0, [("Sz", 1)])]}
    psi = exact_state(model)
    vectors, levels = schmidt(tenpy_amplitudes(psi), subsystem)
    matrices = [
        vectors.conj().T @ matrix_of(terms, [tenpy_operators(psi.sites[0])] * 4) @ vectors for terms in basis.values()
    ]
    weights = np.exp(-np.add.outer(levels, levels) / 2)
    columns = np.array([np.ravel([weights * (m @ probe - probe @ m) for probe in matrices]) for m in matrices])
    target = np.ravel([weights * np.subtract.outer(levels, levels) * probe for probe in matrices])
    expected = np.linalg.solve((columns.conj() @ columns.T).real, (columns.conj() @ target).real)
    close(eh.reconstruct_state(psi, subsystem, basis, method="commutator").couplings, expected, atol=1e-6)
    comparison = eh.compare(model, subsystem=subsystem, basis=basis, method="commutator", sector={"2*Sz": 0})
    close(comparison.ed.couplings, expected, atol=1e-6)
    assert_covered(comparison.mps, expected)


@pytest.mark.parametrize("subsystem", [[0, 1, 2, 3], [6, 7, 8, 9]], ids=str)
def test_free_fermions_give_peschels_hamiltonian(subsystem):
    psi = exact_state(FermionChain({"L": 10, "V": 0.0, "conserve": "N"}))
    orbitals = np.linalg.eigh(-np.eye(10, k=1) - np.eye(10, k=-1))[1][subsystem, :5]
    filling, modes = np.linalg.eigh(orbitals @ orbitals.T)
    exact = modes * np.log(1 / filling - 1) @ modes.T
    basis = ops.hopping(4, 1, periodic=False, uniform=False) + {
        "far": [(1.0, [("Cd", 0), ("C", 3)]), (1.0, [("Cd", 3), ("C", 0)])]
    }
    result = eh.reconstruct_state(psi, subsystem, basis, method="commutator")
    close(result.couplings, [*np.diag(exact, 1), exact[0, 3]], atol=1e-6)
    assert result.sound


def test_a_long_open_chain_follows_conformal_field_theory():
    chain = eh.Chain(16, 0.0, "open")
    result = eh.reconstruct(
        chain,
        method="commutator",
        basis={f"J{n}": ops.xxz(16, 1, periodic=False, uniform=False)[f"Jxy1_{15 - n}"] for n in range(1, 6)},
    )
    close(result.couplings, eh.theory.conformal_couplings(chain)[::-1][:5], rtol=0.01)
    assert result.diagnostics["distances"] == [1, 2, 3, 4, 5]


def test_a_field_that_commutes_with_the_basis_is_found():
    """The state has Sz = 0, so a uniform field on the whole chain is no part of it, and H_E has none by symmetry."""
    psi = exact_state(SpinChain({"L": 8}))
    result = eh.reconstruct_state(
        psi, range(4), ops.heisenberg(4, 1, periodic=False, uniform=False) + ops.field(4), method="commutator"
    )
    assert result.determined
    assert abs(result.couplings[3]) < 1e-6


def test_a_method_that_cannot_apply_names_one_that_can():
    half = eh.Chain(6, 2.0, "infinite")
    for model, method, other in (
        (half, "eigenstate", "commutator"),
        (half, "projection", "commutator"),
        (eh.Ladder(8, 1.0), "commutator", "eigenstate"),
    ):
        with pytest.raises(eh.InputError, match=f"Use method '{other}'"):
            eh.reconstruct(model, method=method)


def test_a_cylinders_bonds_by_their_distance_from_the_cut(cli, tmp_path):
    from tenpy.tools import hdf5_io

    parameters = {"lattice": "Square", "Lx": 4, "Ly": 3, "bc_y": "cylinder", "conserve": "Sz"}
    lattice = SpinModel(dict(parameters)).lat
    for sites in (range(6), range(6, 12)):
        basis = ops.lattice_bonds(lattice, sites)
        assert [(label, len(terms) // 3) for label, terms in basis.items()] == [("J0.5", 3), ("J1", 3), ("J1.5", 3)]
        assert {n for _, factors in basis["J0.5"] for _, n in factors} == ({0, 1, 2} if sites[0] else {3, 4, 5})
    parameters |= {"Lx": 1, "Ly": 2, "bc_y": "ladder", "bc_MPS": "infinite"}
    model = SpinModel(dict(parameters))
    psi = MPS.from_product_state(model.lat.mps_sites(), ["up", "down"], "infinite", unit_cell_width=1)
    dmrg.run(psi, model, {"mixer": True, "max_trunc_err": 1, "max_sweeps": 30, "trunc_params": {"chi_max": 32}})
    hdf5_io.save(
        {"psi": psi, "simulation_parameters": {"model_class": "SpinModel", "model_params": parameters}},
        str(tmp_path / "a.h5"),
    )
    found = json.loads(cli("fit", tmp_path / "a.h5", "--subsystem half --basis bonds --json")[1])
    assert found["labels"] == ["J0.5", "J1", "J1.5", "J2", "J2.5"]
    assert found["diagnostics"]["distances"] == [0.5, 1, 1.5, 2, 2.5]
    assert np.all(np.diff(found["couplings"][:4]) > 0)
