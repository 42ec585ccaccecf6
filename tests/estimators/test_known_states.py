"""The references of `benchmarks/known_states` against dense algebra, on small instances of each route."""

import pickle
from functools import reduce

import mpmath
import numpy as np
import pytest
from known_states import blocks, classical, dense, draw, examples, ladders, precise
from known_states.chains import Truncation
from known_states.gaussian import matrix_of
from known_states.terms import combine, each, folded, moved, on, onsite, pairs, singles, uniform
from known_states.thermal import thermal_state
from tenpy.networks.site import BosonSite, FermionSite, SpinHalfSite, SpinSite

import mps_eh as eh

EXACT = Truncation(chi=300, smallest=1e-12)
SPIN = SpinHalfSite("Sz")


def written_out(terms, site, length):
    total = 0
    for value, factors in terms:
        local = [np.eye(site.dim)] * length
        for name, position in factors:
            for earlier in range(position if name in site.need_JW_string else 0):
                local[earlier] = local[earlier] @ site.JW.to_ndarray()
            local[position] = local[position] @ site.get_op(name).to_ndarray()
        total = total + value * reduce(np.kron, local)
    return total


def amplitudes(psi):
    labels = [f"{leg}{i}" for leg in "pq" for i in range(psi.L) if leg in psi.get_B(0).get_leg_labels()]
    return psi.get_theta(0, psi.L).transpose(["vL", *labels, "vR"]).to_ndarray()[0, ..., 0]


def density_matrix(state):
    """Move the sites of A to the front, with a sign for each exchange of two fermions, and trace out the rest."""
    vector, length = amplitudes(state.target), state.target.L
    order = state.subsystem + [i for i in range(vector.ndim) if i not in state.subsystem]
    if isinstance(state.site, FermionSite):
        full = np.indices(vector.shape, sparse=True)
        for i in range(length):
            for j in range(i):
                if order.index(i) < order.index(j):
                    vector = vector * (1 - 2 * full[i] * full[j])
    matrix = vector.transpose(order).reshape(state.site.dim ** len(state.subsystem), -1)
    return matrix @ matrix.conj().T


def assert_matches_dense(state, basis, accuracy=1e-8):
    weights, vectors = np.linalg.eigh(density_matrix(state))
    length, levels = len(state.subsystem), -np.log(weights)
    hamiltonian = ((vectors * (levels - levels.mean())) @ vectors.conj().T).ravel()
    matrices = [np.eye(len(weights)), *(written_out(terms, state.site, length) for terms in basis.values())]
    columns = np.array([matrix.ravel() for matrix in matrices]).T
    couplings = np.linalg.lstsq(columns, hamiltonian)[0]
    case = state.case("small", "test", basis)
    assert case.couplings == pytest.approx(couplings[1:].real, abs=accuracy)
    if case.entropy_per_site is not None:
        share = np.linalg.norm(columns @ couplings) ** 2 / np.linalg.norm(hamiltonian) ** 2
        assert (case.entropy_per_site, case.captured_share) == pytest.approx((weights @ levels / length, share))


def some_couplings(operators, size=0.6):
    return combine(operators, dict(zip(operators, size * np.random.default_rng(0).uniform(-1, 1, len(operators)))))


@pytest.mark.parametrize(
    ("site", "length", "kinds", "fields"),
    [
        (SPIN, 5, "J D", "hz"),
        (SpinHalfSite("parity"), 5, "Jxx Jzz", "hz"),
        (FermionSite("parity"), 5, "t I P V", "n"),
        (SpinSite(1, "Sz"), 3, "J", "Dz"),
        (BosonSite(2, "N"), 3, "b", "n NN"),
    ],
)
def test_taylor_series_gives_the_thermal_state_of_a_folded_ring(site, length, kinds, fields):
    operators = uniform(kinds, length, range(1, length // 2 + 1), ring=True) | onsite(fields, length)
    state = thermal_state(some_couplings(operators), site, folded(length), EXACT)
    assert_matches_dense(state, uniform(kinds, length, [1]) | onsite(fields.split()[0], length))


@pytest.mark.parametrize(
    ("kinds", "prepare"),
    [
        ("t I", lambda leg, paired: ladders.ground(leg, paired, other=-0.5)),
        ("t P", lambda leg, paired: ladders.ground(leg, paired, other=-0.5)),
        ("t I", lambda leg, paired: ladders.quenched(leg, 0.7)),
        ("t I", ladders.thermal),
        ("t P", ladders.thermal),
    ],
)
def test_fermion_ladder(kinds, prepare):
    operators, paired = uniform(kinds, 5, (1, 2), ring=True) | each("n", singles(5)), "P" in kinds
    leg = matrix_of(some_couplings(operators), 5, paired)
    state = ladders.finite_state(prepare(leg, paired), EXACT, folded(5), ring=True)
    assert_matches_dense(state, uniform(kinds, 5, (1, 3)) | onsite("n", 5))
    if prepare is ladders.thermal:
        assert state.case("", "", operators).captured_share == pytest.approx(1)


def test_infinite_ladder_has_the_correlations_and_couplings_of_its_bands():
    def ladder(length, ring):
        return ladders.ground(-0.2 * matrix_of(on("t", pairs(length, 1, ring)), length, False), False)

    state = ladders.infinite_state(ladder, Truncation(48, 1e-8))
    momenta = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    levels, waves = -2 * np.arcsinh(0.4 * np.cos(momenta)), np.cos(np.outer([1, 3], momenta)) / len(momenta)
    case = state.case("", "", uniform("t", None, (1, 3)))
    assert case.couplings == pytest.approx(waves @ levels, abs=1e-12)
    assert case.window_error < 1e-10
    found = [state.target.expectation_value_term([("Cd", 0), ("C", 2 * r)]) for r in (1, 3)]
    assert np.array(found) == pytest.approx(waves @ (1 / (1 + np.exp(levels))), abs=1e-8)


def test_classical_ring():
    operators = uniform("Jzz", 6, (1, 2), ring=True) | onsite("hz", 6)
    state = classical.finite_state(some_couplings(operators, 2), SPIN, folded(6), ring=True)
    assert_matches_dense(state, uniform("Jzz", 6, (1, 2)) | each("hz", singles(6)))


def test_infinite_classical_chain_is_a_long_ring():
    def terms(length):
        return some_couplings(uniform("Jzz", length, (1, 2), ring=True) | onsite("hz", length))

    state, ring = classical.infinite_state(terms(None), SPIN), classical.finite_state(terms(16), SPIN, folded(16))
    assert state.target.norm_test().max() < 1e-9
    assert state.entropy_per_site == pytest.approx(ring.entropy_per_site, abs=1e-8)
    for r in (1, 2, 3):
        expected = ring.target.expectation_value_term([("Sz", 0), ("Sz", 2 * r)])
        assert state.target.expectation_value_term([("Sz", 0), ("Sz", r)]) == pytest.approx(expected, abs=1e-8)


def test_windows_of_a_classical_chain_are_exact_once_they_hold_its_terms():
    state = classical.infinite_state(on("Jzz", [(0, 4)]) + on("hz", [(0,)]), SPIN)
    errors = [state.case("", "", onsite("hz", None), max_window=size).window_error for size in (4, 5)]
    assert errors == pytest.approx([1 - 0.622043, 0], abs=1e-6)


@pytest.mark.parametrize(("site", "kind", "time"), [(SPIN, "J", None), (SPIN, "J", 0.6), (BosonSite(2, "N"), "b", 0.4)])
def test_interacting_ladder(site, kind, time):
    rungs = 6 - site.dim
    leg = combine(uniform(kind, rungs, [1]), {f"{kind}1": 0.4})
    terms = moved(leg, range(0, 8, 2)) + moved(leg, range(1, 8, 2)) + on(kind, pairs(2 * rungs, 1)[::2])
    vector = dense.ladder_vector(on(kind, [(0, 1)]), terms, site, rungs, time)
    if time is None:
        ground = np.linalg.eigh(written_out(terms, site, 2 * rungs))[1][:, 0]
        assert abs(ground @ vector.ravel()) == pytest.approx(1)
    assert_matches_dense(dense.ladder_state(vector, site, Truncation(12, 0)), uniform(kind, rungs, (1, 2)))


def test_block_of_fermions():
    terms = some_couplings(each("t", pairs(6, 1) + pairs(6, 2)) | each("n", singles(6)))
    state = blocks.end_block(terms, 6, [3, 4, 5], EXACT)
    assert_matches_dense(state, each("t", pairs(3, 1) + pairs(3, 2)) | each("n", singles(3)), accuracy=1e-5)


def test_block_of_ising_spins():
    state = blocks.end_block(blocks.repeated(blocks.ising_cell(0.9), 1, 8), 8, [5, 6, 7], EXACT, blocks.SPIN)
    ising = -written_out(on("XX", pairs(8, 1)), blocks.SPIN, 8) - 0.9 * written_out(on("Z", singles(8)), blocks.SPIN, 8)
    assert abs(np.linalg.eigh(ising)[1][:, 0] @ amplitudes(state.target).ravel()) == pytest.approx(1)
    assert_matches_dense(state, each("XX", pairs(3, 1)) | each("Z", singles(3)), accuracy=1e-4)


def test_logarithm_of_a_block_agrees_with_mpmath_far_below_double_precision():
    cell = combine(each("t", [(0, 1), (1, 2), (1, 3)]), {"t1_0": -1.0, "t1_1": -0.3, "t2_1": 0.02})
    matrix, bits = matrix_of(blocks.repeated(cell, 2, 20), 20, False), precise.bits_for(10)
    found = precise.logarithm(precise.ground_correlations(matrix, bits)[10:, 10:], bits)
    with mpmath.workprec(bits):
        filled = mpmath.eigsy(mpmath.matrix(matrix))[1][10:, :10]
        occupations, orbitals = mpmath.eigsy(filled * filled.T)
        expected = orbitals * mpmath.diag([mpmath.log(1 / n - 1) for n in occupations]) * orbitals.T
    assert min(occupations) < 1e-20
    assert found == pytest.approx(np.array(expected.tolist(), float), abs=1e-11)


def test_half_of_the_ising_chain_has_its_closed_form():
    state = blocks.half(blocks.ising_cell(2.0), 5, Truncation(32, 1e-9), blocks.SPIN)
    case = state.case("", "", each("Z", singles(5)) | each("XX", pairs(5, 1)), "commutator")
    fields, bonds = eh.theory.half_ising_couplings(2.0, 5)
    assert case.couplings == pytest.approx(-np.concatenate([fields, bonds[:4]]), abs=1e-7)
    momenta = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    magnetisation = np.mean((2 - np.cos(momenta)) / np.abs(2 - np.exp(1j * momenta)))
    assert state.target.expectation_value("Sigmaz") == pytest.approx([magnetisation] * 2, abs=1e-8)


@pytest.mark.parametrize(
    ("example", "label", "value"),
    [(examples.free_fermion_block, "t1_3", -11.175), (examples.half_chain_with_long_hopping, "t5_0", -0.45964)],
)
def test_examples_have_their_values(example, label, value):
    assert example().exact[label] == pytest.approx(value, rel=1e-4)


def test_a_case_depends_on_its_seed_and_index_alone():
    first, other, again = (draw(seed, 1, "commutator") for seed in (0, 1, 0))
    again = pickle.loads(pickle.dumps(again))
    assert (first.name, first.exact) == (again.name, again.exact)
    assert first.name != other.name
