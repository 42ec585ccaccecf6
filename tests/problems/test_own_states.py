"""Users' TeNPy states and models, against dense algebra."""

import numpy as np
import pytest
from support import codes, dense_fit, exact_state, tenpy_amplitudes, tenpy_operators
from tenpy.algorithms.exact_diag import ExactDiag
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.hubbard import BoseHubbardChain
from tenpy.models.lattice import NLegLadder
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite, SpinSite

import mps_eh as eh
from mps_eh import basis as ops

close = np.testing.assert_allclose


def check(psi, subsystem, basis, given=None, **options):
    operators = [tenpy_operators(psi.sites[n]) for n in subsystem]
    weights, spectrum, levels = dense_fit(tenpy_amplitudes(psi), subsystem, basis, operators)
    result = eh.reconstruct_state(given or psi, subsystem, basis, tolerance=1e-7, **options)
    assert result.determined, result.warnings
    close(result.weights, weights, atol=1e-6)
    close(result.correlation_spectrum, spectrum, atol=1e-7)
    close(result.entanglement_levels[:3], levels[: len(result.entanglement_levels[:3])], atol=1e-6)
    assert "own_state" in codes(result)
    assert result.energy is None
    return result


def ladder(length, **more):
    return SpinModel({"lattice": "Ladder", "L": length, "Jx": 1, "Jy": 1, "Jz": 1.2, "conserve": "Sz", **more})


@pytest.fixture(scope="module")
def psi():
    return exact_state(ladder(6))


LEG = [0, 2, 4, 6, 8, 10]
XXZ = ops.xxz(6, 2, periodic=False)


def test_spin_one_ladder():
    result = check(exact_state(ladder(4, S=1), ["1.0", "-1.0"] * 4), LEG[:4], ops.xxz(4, 2, periodic=False))
    assert result.entanglement_sz[0] == 0


@pytest.mark.parametrize("leg", [0, 1])
def test_one_leg_of_three(leg):
    lattice = NLegLadder(4, 3, SpinHalfSite("Sz"), bc="open", bc_MPS="finite")
    state = exact_state(SpinModel({"lattice": lattice, "Jx": 1, "Jy": 1, "Jz": 1.4}))
    basis = ops.xxz(4, 1, periodic=False)
    by_sites = check(state, list(range(leg, 12, 3)), basis)
    close(eh.reconstruct_state(state, basis=basis, leg=leg, lattice=lattice).weights, by_sites.weights, atol=1e-6)


@pytest.mark.parametrize("subsystem", [[0, 1, 2, 3], [9, 8, 7, 6], [3, 4, 5, 6], [0, 2, 4, 6], [8, 0, 9, 1]], ids=str)
@pytest.mark.parametrize("conserve", ["parity", None])
def test_transverse_field_ising_chain(subsystem, conserve):
    state = exact_state(TFIChain({"L": 10, "g": 1.1, "conserve": conserve}), ["up"] * 10)
    basis = {f"xx{n}": [(1.0, [("Sigmax", n), ("Sigmax", n + 1)])] for n in range(3)} | dict(ops.field(4))
    result = check(state, subsystem, basis)
    assert result.entanglement_sz is None
    assert result.scale_method == "gap to the next level"


def test_complex_state_with_a_dzyaloshinskii_moriya_term():
    state = exact_state(ladder(6, muJ=0.4))
    assert state.dtype.kind == "c"
    result = check(state, LEG, XXZ + ops.dzyaloshinskii_moriya(6, 2, periodic=False))
    assert abs(result.weights[4]) > 0.05


def test_bosons():
    state = exact_state(BoseHubbardChain({"L": 6, "n_max": 2, "U": 3.0, "conserve": "N"}), ["1"] * 6)
    hopping = [(1.0, [(a, n), (b, n + 1)]) for n in range(2) for a, b in (("Bd", "B"), ("B", "Bd"))]
    check(state, [0, 2, 4], {"t": hopping, "U": [(1.0, [("NN", n)]) for n in range(3)]})


@pytest.mark.parametrize("subsystem", [[0, 1, 2, 3], [9, 8, 7, 6], [3, 4, 5, 6]], ids=str)
def test_free_fermions_give_peschels_hamiltonian(subsystem):
    state = exact_state(FermionChain({"L": 10, "J": 1.0, "V": 0.0, "conserve": "N"}))
    orbitals = np.linalg.eigh(-np.eye(10, k=1) - np.eye(10, k=-1))[1][subsystem, :5]
    filling, modes = np.linalg.eigh(orbitals @ orbitals.T)
    exact = modes * np.log(1 / filling - 1) @ modes.T
    pairs = [(i, j) for i in range(4) for j in range(i + 1, 4)]
    basis = {f"t{i}{j}": [(1.0, [("Cd", i), ("C", j)]), (1.0, [("Cd", j), ("C", i)])] for i, j in pairs}
    result = eh.reconstruct_state(state, subsystem, basis, states=8, tolerance=1e-7)
    close(result.couplings, [exact[pair] for pair in pairs], atol=1e-6)


def test_fermions_across_a_gap_with_no_known_parity_are_refused():
    state = exact_state(FermionChain({"L": 6, "conserve": None}))
    with pytest.raises(eh.InputError, match="exchange signs"):
        eh.reconstruct_state(state, [0, 2, 4], {"n": [(1.0, [("N", 0)])]})
    with pytest.raises(eh.InputError, match="'c' has an odd number"):
        eh.reconstruct_state(state, [0, 1], {"c": [(1.0, [("C", 0)]), (1.0, [("Cd", 0)])]})


def test_gauge_and_norm_do_not_matter_and_psi_is_left_alone(psi):
    mixed = psi.copy()
    mixed.convert_form(["A", "A", "G", "C", "B", "A"] * 2)
    skewed, rng = psi.copy(), np.random.default_rng(0)
    for n in range(psi.L - 1):
        factors = rng.uniform(0.5, 2, psi.chi[n])
        skewed.set_B(n, 3 * skewed.get_B(n, None).scale_axis(factors, "vR"), None)
        skewed.set_B(n + 1, skewed.get_B(n + 1, None).scale_axis(1 / factors, "vL"), None)
    for given in (mixed, skewed):
        before = [given.get_B(n, None).to_ndarray() for n in range(psi.L)], list(given.form)
        check(psi, LEG, XXZ, given)
        assert all(np.array_equal(given.get_B(n, None).to_ndarray(), old) for n, old in enumerate(before[0]))
        assert given.form == before[1]


@pytest.mark.parametrize(
    "options", [{"conserve": "Sz", "sort_charge": False}, {"conserve": "parity"}, {"conserve": None}], ids=str
)
@pytest.mark.slow
def test_any_basis_order_and_charge(psi, options):
    expected = eh.reconstruct_state(psi, LEG, XXZ).weights
    close(check(exact_state(ladder(6, **options)), LEG, XXZ).weights, expected, atol=1e-6)


def test_top_sector_is_searched_for():
    state = exact_state(ladder(5), ["up"] * 8 + ["down"] * 2)
    result = check(state, LEG[:5], ops.xxz(5, 1, periodic=False), levels=6)
    assert result.entanglement_sz[0] == 1.5
    assert len(result.entanglement_levels) == 6


def test_grouped_sites_by_their_parts_or_as_groups():
    model = SpinChain({"L": 8, "S": 1, "Jz": 1.3, "conserve": "Sz"})
    state = exact_state(model)
    grouped = state.copy()
    grouped.group_sites(2)
    basis = ops.xxz(4, 2, periodic=False)
    assert "ungrouped" in codes(check(state, [1, 2, 3, 4], basis, grouped))
    renamed = {
        label: [(value, [(f"{name}{n % 2}", n // 2) for name, n in factors]) for value, factors in terms]
        for label, terms in basis.items()
    }
    expected = check(state, [2, 3, 4, 5], basis).weights
    close(eh.reconstruct_state(grouped, [1, 2], renamed).weights, expected, atol=1e-6)


def test_a_conserved_operator_is_not_passed_off_as_the_answer(psi):
    result = eh.reconstruct_state(psi, LEG, XXZ + ops.field(6))
    assert not result.determined
    assert "conserved_quantity" in codes(result)


def test_product_state_is_flagged():
    state = MPS.from_product_state([SpinSite(0.5)] * 6, ["up", "down"] * 3, unit_cell_width=6)
    result = eh.reconstruct_state(state, [0, 2, 4], ops.xxz(3, 1, periodic=False))
    assert not result.determined
    assert result.scale is None


@pytest.mark.slow
def test_tenpy_model_by_leg_and_by_coordinates():
    model = ladder(6, bc_x="periodic", order="folded")
    exact = eh.reconstruct(eh.Ladder(6, np.pi / 4, 1.2, reach=1), solver="ed", fidelity=False)
    for where in ({"leg": 1}, {"subsystem": [(x, 0) for x in range(6)]}):
        result = eh.reconstruct(model, basis=ops.xxz(6, 1), tolerance=1e-5, **where)
        close(result.weights, exact.weights, atol=1e-5)
        assert result.energy == pytest.approx(exact.energy * 2**0.5)
        assert result.sound


def test_tenpy_model_sector_is_searched_for_and_degeneracy_is_flagged():
    basis = ops.xxz(4, 1, periodic=False)
    magnetised = ladder(4, hz=1.5)
    lowest = ExactDiag(magnetised)
    lowest.build_full_H_from_mpo()
    lowest.full_diagonalization()
    assert eh.reconstruct(magnetised, leg=0, basis=basis).energy == pytest.approx(lowest.E.min())
    doublet = eh.reconstruct(SpinChain({"L": 7, "conserve": "Sz"}), subsystem=range(4), basis=basis)
    assert "degenerate_ground_state" in codes(doublet)
    assert not doublet.determined
    with pytest.raises(eh.InputError, match="initial_state"):
        eh.reconstruct(FermionChain({"L": 6, "conserve": "N"}), subsystem=[0, 1], basis=basis)


@pytest.mark.parametrize(
    ("subsystem", "message"),
    [
        ([], "nothing is cut"),
        (range(12), "nothing is cut"),
        ([0, 0], "twice"),
        ([0, 12], "site 12"),
        ([-1], "site -1"),
        ([(0, 1)], "needs a lattice"),
        ([0.5], "0.5"),
        (3, "not a list"),
    ],
)
def test_bad_subsystems(psi, subsystem, message):
    with pytest.raises(eh.InputError, match=message):
        eh.reconstruct_state(psi, subsystem, {"z": [(1.0, [("Sz", 0)])]})


def test_bad_states(psi):
    endless = MPS.from_product_state(psi.sites[:2], ["up", "down"], "infinite", unit_cell_width=2)
    zero = psi.copy()
    zero.set_B(3, 0 * zero.get_B(3))
    for state, message in ((endless, "infinite"), (np.ones(4), "ndarray"), (zero, "is zero")):
        with pytest.raises(eh.InputError, match=message):
            eh.reconstruct_state(state, [0], {"z": [(1.0, [("Sz", 0)])]})
