"""Users' own models: the true ground state and a sound fit, or a flag. The right values are those of dense algebra."""

import numpy as np
import pytest
from support import codes, dense_fit, exact_state, tenpy_amplitudes, tenpy_operators
from tenpy.algorithms import dmrg
from tenpy.models.fermions_spinless import FermionModel
from tenpy.models.hubbard import FermiHubbardModel
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.spins_nnn import SpinChainNNN2
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS

import mps_eh as eh
from mps_eh import basis as ops

close = np.testing.assert_allclose
FOUR = {"subsystem": range(4), "basis": ops.heisenberg(4, 2, periodic=False), "fidelity": False}
RING = {"lattice": "Chain", "bc_x": "periodic"}
both = pytest.mark.parametrize("solver", ["mps", "ed"])


def ising_terms(length, uniform):
    bonds = {f"xx{n}": [(1.0, [("Sigmax", n), ("Sigmax", n + 1)])] for n in range(length - 1)}
    fields = {f"z{n}": [(1.0, [("Sigmaz", n)])] for n in range(length)}
    parts = {"xx": bonds, "z": fields}
    return (
        {name: [term for terms in part.values() for term in terms] for name, part in parts.items()}
        if uniform
        else bonds | fields
    )


def hoppings(length, pairs=(("Cd", "C"),)):
    return {
        f"t{n}": [(1.0, [(a, i), (b, j)]) for a, b in pairs for i, j in ((n, n + 1), (n + 1, n))]
        for n in range(length - 1)
    }


def coupled(length, couplings, **parameters):
    """A ladder with the Heisenberg couplings (strength, leg, leg, distance)."""

    class Coupled(SpinModel):
        def init_terms(self, _):
            for strength, first, second, step in couplings:
                self.add_coupling(np.divide(strength, 2), first, "Sp", second, "Sm", [step], plus_hc=True)
                self.add_coupling(strength, first, "Sz", second, "Sz", [step])

    return Coupled({"lattice": "Ladder", "L": length, "conserve": "Sz"} | parameters)


def rung_conserving(length, rung=1.2):
    return coupled(length, [(rung, 0, 1, 0), *((1.0, a, b, 1) for a in (0, 1) for b in (0, 1))])


def majumdar_ghosh(length):
    nearest, following = ({f"J{axis}{p}": value for axis in "xyz"} for p, value in (("", 1.0), ("p", 0.5)))
    return SpinChainNNN2({"L": length, **RING, **nearest, **following, "conserve": "Sz"})


@both
def test_the_ising_chain_with_its_parity_undeclared(solver):
    model = TFIChain({"L": 14, "g": 0.7, "conserve": None})
    result = eh.reconstruct(model, subsystem=range(7), basis=ising_terms(7, True), solver=solver, fidelity=False)
    assert result.energy == pytest.approx(-15.042802, abs=1e-6)
    assert result.energy_gap == pytest.approx(15.042802 - 15.035882, abs=2e-6)
    close(result.entanglement_levels[:2], [0.5560, 0.8558], atol=1e-4)


@both
@pytest.mark.parametrize("conserve", [None, "parity", "Sz"])
def test_a_weak_field_picks_a_sector(conserve, solver):
    result = eh.reconstruct(SpinChain({"L": 8, "Jz": -0.9, "hz": 0.05, "conserve": conserve}), solver=solver, **FOUR)
    assert result.energy == pytest.approx(-1.82918, abs=1e-5)


@both
def test_energies_that_zigzag_with_sz(solver):
    couplings = {f"J{axis}{p}": value for axis in "xyz" for p, value in (("", -1.0), ("p", 1.0))}
    result = eh.reconstruct(SpinChainNNN2({"L": 10, "hz": 0.77, "conserve": "Sz", **couplings}), solver=solver, **FOUR)
    assert result.energy == pytest.approx(-4.91629, abs=1e-5)


@both
def test_a_ladder_that_conserves_every_rungs_spin(solver):
    result = eh.reconstruct(
        rung_conserving(6), subsystem=range(6), basis=ops.heisenberg(6, 2, periodic=False), solver=solver
    )
    assert result.energy == pytest.approx(-5.570275, abs=1e-6)


@both
@pytest.mark.parametrize("first", [0, 1])
def test_two_dimer_coverings_are_flagged(first, solver):
    basis = ops.heisenberg(6, 2, periodic=False)
    result = eh.reconstruct(
        majumdar_ghosh(12), subsystem=range(first, first + 6), basis=basis, solver=solver, fidelity=False
    )
    assert "degenerate_ground_state" in codes(result)
    assert not result.determined


@both
@pytest.mark.parametrize(
    "given", [{"initial_state": ["full", "empty"] * 4}, {"sector": {"N": 4}}], ids=["start", "sector"]
)
def test_degeneracy_within_a_chosen_sector_is_flagged(given, solver):
    model = FermionModel({"L": 8, "V": 1.0, "conserve": "N", **RING})
    result = eh.reconstruct(model, subsystem=range(4), basis=hoppings(4), solver=solver, fidelity=False, **given)
    assert "degenerate_ground_state" in codes(result)
    assert (result.sector, result.determined) == ({"N": 4}, False)


@both
def test_a_top_level_that_no_declared_charge_splits(solver):
    model = SpinModel({"lattice": "Ladder", "L": 4, "hz": 1.1, "conserve": None})
    result = eh.reconstruct(model, leg=0, basis=ops.xxz(4, 1, periodic=False), solver=solver)
    assert "degenerate_top_level" in codes(result)
    assert not result.determined


@both
def test_the_hubbard_ring_has_one_scale_or_a_flag(solver):
    model, basis = FermiHubbardModel({"L": 6, "U": 4.0, **RING}), hoppings(3, (("Cdu", "Cu"), ("Cdd", "Cd")))
    for start in (["up", "down", "empty"] * 2, ["full", "empty", "empty"] * 2):
        result = eh.reconstruct(
            model, subsystem=range(3), basis=basis, initial_state=start, solver=solver, fidelity=False
        )
        assert {"degenerate_top_level", "degenerate_ground_state"} & set(codes(result))
        assert not result.sound


def test_a_triplet_that_a_users_truncation_has_split():
    model = SpinChain({"L": 6, "S": 1, "conserve": None})
    psi = MPS.from_product_state(model.lat.mps_sites(), ["up", "down"] * 3, unit_cell_width=6)
    dmrg.run(psi, model, {"mixer": True, "max_trunc_err": 1, "max_sweeps": 20, "trunc_params": {"chi_max": 16}})
    result = eh.reconstruct_state(psi, range(3), ops.xxz(3, 1, periodic=False, uniform=False))
    assert "3-fold" in result.warnings[codes(result).index("degenerate_top_level")]["message"]
    assert not result.determined


def test_the_scale_takes_the_whole_of_a_degenerate_second_level():
    """Each order of the sites, and each declared charge, has its solver find other members of the doublet."""
    basis, scales = ops.xyz(4, 1, periodic=False) + {"yy": [(1.0, [("Sy", 0), ("Sy", 3)])]}, []
    for parameters, solver in (({}, "ed"), ({}, "mps"), ({"conserve": "parity"}, "mps"), ({"order": "folded"}, "mps")):
        model = SpinModel({"lattice": "Ladder", "L": 4, "Jz": 0.6, "conserve": None} | parameters)
        result = eh.reconstruct(model, leg=0, basis=basis, solver=solver, fidelity=False)
        assert result.entanglement_levels[2] == pytest.approx(result.entanglement_levels[1], abs=1e-6)
        scales.append(result.scale)
    close(scales, scales[0], rtol=1e-5)


@both
def test_an_operator_that_merely_commutes_with_h_e(solver):
    model, basis = TFIChain({"L": 8, "g": 1.5}), ising_terms(4, False)
    result = eh.reconstruct(model, subsystem=range(4), basis=basis, solver=solver, fidelity=False)
    assert not result.determined
    cured = eh.reconstruct(model, subsystem=range(4), basis=basis, solver=solver, fidelity=False, method="commutator")
    close(cured.couplings, [-6.73, -4.90, -2.53, -11.3, -9.02, -5.65, -1.90], rtol=0.01)


def test_antisymmetric_weights_of_a_chain_are_not_sound(cli):
    status, out, _ = cli("chain --length 6 --solver ed")
    assert status == 3
    assert "Use the weights" not in out


@pytest.mark.slow
def test_levels_have_bars_that_follow_a_closing_gap():
    model = coupled(14, [(np.random.default_rng(5).uniform(size=13) ** 3, 0, 0, 1)], lattice="Chain")
    options = {"subsystem": range(6), "basis": ops.heisenberg(6, 2, periodic=False), "fidelity": False}
    comparison = eh.compare(model, **options)
    result, exact = comparison.mps, comparison.ed
    assert result.energy_gap == pytest.approx(exact.energy_gap, rel=0.01)
    count = len(result.entanglement_levels)
    assert np.all(
        np.abs(result.entanglement_levels - exact.entanglement_levels[:count]) <= 3 * result.entanglement_level_errors
    )
    assert np.all(np.abs(result.weights - exact.weights) <= 3 * result.weight_errors)


@pytest.mark.parametrize(("delta", "states"), [(10, 4), (30, 4), (30, 1)])
@pytest.mark.slow
def test_bars_hold_for_a_strong_easy_axis(delta, states):
    comparison = eh.compare(eh.Ladder(8, 0.3 * np.pi, delta), states=states, fidelity=False)
    assert np.all(np.abs(comparison.mps.weights - comparison.ed.weights) <= 3 * comparison.mps.weight_errors)


def test_top_states_of_opposite_parity_do_not_mix():
    """One cut singlet leaves a doublet, whose members an isotropic basis cannot tell apart."""
    model = SpinChain({"L": 8, "conserve": "parity"})
    result = eh.reconstruct(model, subsystem=range(3), basis=ops.heisenberg(3, 1, periodic=False, uniform=False))
    assert "degenerate_top_level" in codes(result)
    assert result.sound


def test_exact_fidelities_and_ed_for_any_sites():
    model = SpinModel({"lattice": "Ladder", "L": 3, "S": 1, "Jz": 1.2, "muJ": 0.3, "explicit_plus_hc": True})
    plain = SpinModel({"lattice": "Ladder", "L": 3, "S": 1, "Jz": 1.2, "muJ": 0.3})
    psi, subsystem = exact_state(plain, ["1.0", "-1.0"] * 3), [4, 2, 0]
    basis = ops.xxz(3, 1, periodic=False) + ops.dzyaloshinskii_moriya(3, periodic=False)
    weights, _, levels = dense_fit(tenpy_amplitudes(psi), subsystem, basis, [tenpy_operators(psi.sites[0])] * 3)
    comparison = eh.compare(model, subsystem=subsystem, basis=basis, tolerance=1e-6)
    assert comparison.xi_overlap == pytest.approx(1, abs=1e-9)
    for result in (comparison.ed, comparison.mps, eh.reconstruct_state(psi, subsystem, basis, tolerance=1e-6)):
        close(result.weights, weights, atol=1e-6)
        close(result.entanglement_levels[:2], levels[:2], atol=1e-6)
        assert result.sector == {"2*Sz": 0}
        assert result.fidelity["thermal"] == pytest.approx(comparison.ed.fidelity["thermal"], abs=1e-7)
        assert result.fidelity["per_site"] ** 3 <= result.fidelity["thermal"] + 1e-9
    assert comparison.mps.diagnostics["fidelity_reference"] == "density matrix of psi"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sector": {"Sz": 0}}, r"Use one of: 2\*Sz"),
        ({"sector": {"2*Sz": 1}}, "has no states"),
        ({"sector": {"2*Sz": 0.5}}, "whole number"),
        ({"sector": 2}, "not a mapping"),
        ({"sector": {"2*Sz": 2}, "initial_state": ["up", "down"] * 12}, "differs from that of initial_state"),
        ({"solver": "ed"}, "above the limit of exact diagonalisation"),
    ],
)
def test_bad_sectors_and_sizes(options, message):
    with pytest.raises(eh.InputError, match=message):
        eh.reconstruct(SpinChain({"L": 24, "conserve": "Sz"}), **FOUR, **options)


def test_a_checkpoint_keeps_the_search(tmp_path):
    model, options = SpinChain({"L": 8, "conserve": "Sz"}), {"checkpoint": tmp_path / "a.npz", **FOUR}
    first = eh.reconstruct(model, sector={"2*Sz": 2}, **options)
    again = eh.reconstruct(model, sector={"2*Sz": 2}, tolerance=1e-8, **options)
    assert "search" not in again.diagnostics["seconds"]
    assert (again.energy_gap, again.sector) == (first.energy_gap, {"2*Sz": 2})
    with pytest.raises(eh.InputError, match="made with sector"):
        eh.reconstruct(model, **options)


@pytest.mark.slow
def test_long_models_beyond_ed():
    quick = FOUR | {"chi_max": 48, "tolerance": 0.01}
    spin_one = SpinChain({"L": 14, "S": 1, "conserve": "Sz"})
    triplets = eh.reconstruct(spin_one, **quick).energy + 14 * 1.1 / 4
    assert eh.reconstruct(rung_conserving(14, 1.1), **quick).energy == pytest.approx(triplets, abs=1e-4)
    for model in (majumdar_ghosh(28), TFIChain({"L": 40, "g": 0.4, "conserve": None}), SpinChain({"L": 25})):
        assert "degenerate_ground_state" in codes(eh.reconstruct(model, **quick))
    modes = np.linalg.svd(0.85 * np.eye(40) + np.eye(40, k=1), compute_uv=False)
    ising = eh.reconstruct(TFIChain({"L": 40, "g": 0.85, "conserve": None}), **quick)
    close([ising.energy, ising.energy_gap], [-modes.sum(), 2 * modes.min()], atol=1e-6)
    assert "degenerate_ground_state" not in codes(ising)
