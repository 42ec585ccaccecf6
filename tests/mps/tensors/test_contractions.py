"""Every contraction against dense algebra, on random states with U(1), Z2 or no charge, real and complex."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import orth
from support import SPIN, amplitudes, matrix_of, moments_of, random_array, random_mps, random_operator

import mps_eh as eh
from mps_eh.mps.eigenstates.finite import Eigenstate, matrix_element, optimise
from mps_eh.mps.tensors import blocks, local, network
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.cell_transfer import CellTransfer
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.mps.tensors.growth import enrich, join, split_two_site
from mps_eh.operators import Operators, spin_half

U1 = 1 << 24
SYMMETRIES = [((U1 - 1, 1), U1), ((0, 1), 2), ((0, 0), 1)]
cases = given(st.integers(0, 2**32), st.sampled_from(SYMMETRIES), st.booleans())
close = np.testing.assert_allclose


def flat(state):
    return amplitudes(state).ravel()


def unit(vector):
    return vector / np.linalg.norm(vector)


def three_layers(seed, symmetry, is_complex, length=4):
    rng, (site, modulus) = np.random.default_rng(seed), symmetry
    ws, matrix = random_operator(rng, [site] * length, [site] * length, modulus, is_complex)
    bra, ket = (random_mps(rng, [site] * length, modulus, is_complex) for _ in range(2))
    return ws, matrix, bra, ket


def environment(ws, bra, ket, count):
    result = {(next(iter(bra.tensors[0]))[0], next(iter(ket.tensors[0]))[0]): np.ones((1, 1, 1))}
    for n in range(count):
        result = network.extend(result, bra.tensors[n], ws[n].fused, ket.tensors[n])
    return result


def joined_site(left, w, bra, ket, site):
    return local.JoinedSite(left, w, *(blocks.left_dimensions(state.tensors[site]) for state in (bra, ket)))


def mirrored(ws, bra, ket):
    return [w.mirrored for w in ws[::-1]], bra.mirrored(), ket.mirrored()


@cases
def test_overlap_canonical_forms_and_sums(seed, symmetry, is_complex):
    _, _, a, b = three_layers(seed, symmetry, is_complex, 5)
    close(blocks.overlap(a, b), np.vdot(flat(a), flat(b)))
    for form in (blocks.left_canonical(a), blocks.right_canonical(a), blocks.right_canonical(a, 64)):
        close(flat(form), unit(flat(a)), atol=1e-12)
    close(flat(blocks.superpose([a, b], [2, -1j])), 2 * flat(a) - 1j * flat(b), atol=1e-10)
    close(amplitudes(a.mirrored()), amplitudes(a).T, atol=1e-10)
    close(flat(a.flipped()), flat(a)[::-1], atol=1e-10)


@cases
def test_truncation_keeps_the_largest_schmidt_values(seed, symmetry, is_complex):
    state = blocks.right_canonical(three_layers(seed, symmetry, is_complex, 6)[2])
    values = np.linalg.svd(flat(state).reshape(4, -1), compute_uv=False)
    _, carry = blocks.split_qr(state.tensors[0])
    _, rest, lost = blocks.split_svd(blocks.times_left(carry, state.tensors[1]), 2)
    close(lost, np.sum(values[2:] ** 2), atol=1e-12)
    close(blocks.norm(rest.values()), 1)


@cases
def test_three_layer_overlap_in_every_orientation(seed, symmetry, is_complex):
    ws, matrix, bra, ket = three_layers(seed, symmetry, is_complex)
    expected = flat(bra).conj() @ matrix @ flat(ket)
    for layers, wanted in (
        ((ws, bra, ket), expected),
        (mirrored(ws, bra, ket), expected),
        (([w.adjoint for w in ws], ket, bra), expected.conjugate()),
    ):
        value, logarithm = matrix_element(*layers)
        close(value * np.exp(logarithm), wanted)


@cases
def test_one_and_two_site_operators(seed, symmetry, is_complex):
    ws, matrix, bra, ket = three_layers(seed, symmetry, is_complex)
    expected = flat(bra).conj() @ matrix @ flat(ket)
    back = mirrored(ws, bra, ket)
    left, right = environment(ws, bra, ket, 1), environment(*back, 2)
    site = joined_site(left, ws[1], bra, ket, 1)
    ends = [blocks.right_dimensions(state.tensors[1]) for state in (bra, ket)]
    upper, lower = site.bra.layout(ends[0]).pack(bra.tensors[1]), site.ket.layout(ends[1]).pack(ket.tensors[1])
    close(np.vdot(upper, site.closed(right, *ends)(lower)), expected)
    close(np.vdot(site.adjoint().closed(network.adjoint(right), *ends[::-1])(upper), lower), expected)
    further = site.extend(bra.tensors[1], ket.tensors[1])
    close(sum(np.sum(block * right[key]) for key, block in further.items() if key in right), expected)

    far = joined_site(environment(*back, 1), back[0][1], *back[1:], 1)
    image = local.apply_two_site(site, ket.tensors[1], far, back[2].tensors[1])
    pair = join(bra.tensors[1], back[1].tensors[1])
    close(sum(np.vdot(block, image[key]) for key, block in pair.items() if key in image), expected)


@cases
def test_growing_a_bond_leaves_the_state_as_it_is(seed, symmetry, is_complex):
    ws, _, bra, ket = three_layers(seed, symmetry, is_complex)
    first, centre, following, last = bra.tensors
    isometry, rest, _ = split_two_site(join(centre, blocks.mirror(following)), 64)
    close(unit(flat(replace(bra, tensors=[first, isometry, rest, last]))), unit(flat(bra)), atol=1e-10)
    site = joined_site(environment(ws, bra, ket, 1), ws[1], bra, ket, 1)
    isometry, carry, _ = enrich(centre, site, ket.tensors[1], 64)
    close(
        flat(replace(bra, tensors=[first, isometry, blocks.times_left(carry, following), last])), flat(bra), atol=1e-9
    )
    for matrix in blocks.Stack(isometry).matrices.values():
        close(matrix.conj().T @ matrix, np.eye(matrix.shape[1]), atol=1e-10)


@given(st.integers(0, 2**32), st.sampled_from(SYMMETRIES), st.booleans(), st.sampled_from(["both", "gaps"]))
def test_sweep_finds_singular_vectors_from_a_random_guess(seed, symmetry, is_complex, shape):
    rng, (site, modulus) = np.random.default_rng(seed), symmetry
    upper = [site] * 4 if shape == "both" else [site, (0,), (0,), site, site, (0,), site, (0,)]
    lower = [site] * 4 if shape == "both" else [(0,), site, site, (0,), (0,), site, (0,), site]
    ws, matrix = random_operator(rng, upper, lower, modulus, is_complex)
    found = []
    for rank in range(2):
        start = [random_mps(rng, sites, modulus, is_complex, 1, total=0) for sites in (upper, lower)]
        rows = np.flatnonzero(flat(start[0]))
        vectors, values, _ = np.linalg.svd(matrix[rows])
        found.append(optimise(ws, Eigenstate(tuple(start)), 16, 1e-10, found))
        close(np.exp(-found[-1].level / 2), values[rank], atol=1e-8 * values[0])
        if values[rank] > 1e-6 * values[0]:
            close(abs(np.vdot(vectors[:, rank], flat(found[-1].xi)[rows])), 1, atol=1e-8)


def random_basis(rng, length, count):
    basis = {}
    for a in range(count):
        terms = []
        for _ in range(4):
            sites = rng.integers(0, length, rng.integers(1, 5))
            factors = [(str(rng.choice(["Sp", "Sm", "Sz", "Sx", "Sy"])), int(n)) for n in sites]
            value, dagger = complex(random_array(rng, (), True)), {"Sp": "Sm", "Sm": "Sp"}
            terms += [(value, factors), (value.conjugate(), [(dagger.get(x, x), n) for x, n in factors[::-1]])]
        basis[f"L{a}"] = [*terms, (1.0, [("Sz", a)])]
    return eh.Basis(basis)


@cases
def test_correlation_matrix_of_any_operators_in_any_order(seed, symmetry, is_complex):
    rng, (site, modulus) = np.random.default_rng(seed), symmetry
    xi = random_mps(rng, [site, (0,), site, site, site, (0,), site, (0,)], modulus, is_complex)
    basis, order = random_basis(rng, 5, 3), rng.permutation(5).tolist()
    vector = unit(amplitudes(xi).reshape([2] * 5).transpose(order).ravel())
    expected = moments_of(vector, [matrix_of(terms, [SPIN] * 5) for terms in basis.values()])
    found = MomentEvaluator(Operators(basis, [spin_half()] * 5, order), xi).finite(xi)
    close(found[0], expected[0], atol=1e-11)
    close(found[1], expected[1], atol=1e-11)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans())
def test_infinite_correlation_matrix_is_the_growth_of_a_finite_one(seed, is_complex):
    rng = np.random.default_rng(seed)
    arrays = [np.linalg.qr(random_array(rng, (6, 3), is_complex))[0].T.reshape(3, 2, 3) for _ in range(2)]
    cell = BlockMps([{(0, s, 0): array[:, s] for s in range(2)} for array in arrays], [(0, 0)] * 2, 1)

    def basis(length):
        return eh.basis.xxz(length, 2, periodic=False) + eh.basis.field(length, "y")

    def finite(cells):
        tensors = cell.tensors * cells
        tensors[0] = {key: block[:1] for key, block in tensors[0].items()}
        tensors[-1] = {key: block[:, :1] for key, block in tensors[-1].items()}
        state = BlockMps(tensors, cell.charges * cells, 1)
        evaluator = MomentEvaluator(Operators(basis(2 * cells), [spin_half()] * 2 * cells), state)
        return *evaluator.finite(state), evaluator.tangent(state)

    evaluator = MomentEvaluator(Operators(basis(None), [spin_half()], infinite=True), cell)
    found = *evaluator.uniform(cell), evaluator.tangent(cell)
    for per_site, longer, shorter in zip(found, finite(81), finite(80)):
        close(per_site, (longer - shorter) / 2, atol=1e-7)


def tangent_projector(state):
    """On the span of every change of one tensor, without the state itself."""
    changes = []
    for n, tensor in enumerate(state.tensors):
        left = blocks.right_dimensions(state.tensors[n - 1]) if n else blocks.left_dimensions(tensor)
        layout = local.Joined(left, state.charges[n], state.modulus).layout(blocks.right_dimensions(tensor))
        for direction in np.eye(layout.size):
            tensors = [*state.tensors[:n], layout.unpack(direction), *state.tensors[n + 1 :]]
            changes.append(flat(replace(state, tensors=tensors)))
    span, vector = orth(np.transpose(changes), 1e-9), unit(flat(state))
    return span @ span.conj().T - np.outer(vector, vector.conj())


@settings(max_examples=12)
@cases
def test_tangent_part_of_the_correlation_matrix(seed, symmetry, is_complex):
    rng, (site, modulus) = np.random.default_rng(seed), symmetry
    xi = blocks.right_canonical(random_mps(rng, [site] * 7, modulus, is_complex), 3)
    xi = blocks.right_canonical(xi, 3)  # without the states that the first cut left empty
    basis = eh.basis.xxz(7, 3, periodic=False) + eh.Basis({"h": [(1.0, [("Sz", 2)])]})
    images = np.array([matrix_of(terms, [SPIN] * 7) @ flat(xi) for terms in basis.values()])
    evaluator = MomentEvaluator(Operators(basis, [spin_half()] * 7), xi)
    found = evaluator.tangent(xi)
    close(found, (images.conj() @ tangent_projector(xi) @ images.T).real, atol=1e-8)
    assert np.trace(evaluator.finite(xi)[1].real - found) > 1e-3


def test_no_tangent_part_where_an_operator_changes_the_charge():
    xi = random_mps(np.random.default_rng(0), [SYMMETRIES[0][0]] * 4, U1, False)
    assert MomentEvaluator(Operators(eh.basis.field(4, "x"), [spin_half()] * 4), xi).tangent(xi) is None


@pytest.mark.parametrize(("rough", "accuracy"), [(False, 1e-12), (True, 1e-5)])
@cases
def test_transfer_matrix_of_a_cell(rough, accuracy, seed, symmetry, is_complex):
    rng, (site, modulus) = np.random.default_rng(seed), symmetry
    sectors = {charge % modulus for charge in range(-3, 4)}

    def random_tensor(charges):
        layout = local.Joined(dict.fromkeys(sectors, 2), charges, modulus).layout(dict.fromkeys(sectors, 2))
        return layout.unpack(random_array(rng, layout.size, is_complex))

    pairs = [(s - t) % modulus for s in site for t in site]
    ws = [
        network.MpoTensor({(q, *divmod(p, 2)): x for (q, p, _), x in random_tensor(pairs).items()}, site, site, modulus)
        for _ in range(2)
    ]
    bras, kets = ([random_tensor(site) for _ in range(2)] for _ in range(2))
    expected = {(a, b): rng.normal(size=(2, 2, 2)) for a in sectors for b in sectors if (a - b) % modulus in sectors}
    cell = CellTransfer(ws, bras, kets, rough)
    found = cell.environments(cell.pack(expected))[-1]
    for layers in zip(bras, (w.fused for w in ws), kets):
        expected = network.extend(expected, *layers)
    for key, block in found.items():
        close(block, expected.get(key, 0), atol=accuracy * blocks.norm(expected.values()))


def test_no_digits_cancel_on_a_long_state():
    length = 600
    tilted = BlockMps([{(0, 0, 0): np.array([[0.6]]), (0, 1, 0): np.array([[0.8]])}] * length, [(0, 0)] * length, 1)
    basis = eh.basis.heisenberg(length, 2, periodic=False)  # a ferromagnet is an exact eigenstate
    means, covariance = MomentEvaluator(Operators(basis, [spin_half()] * length), tilted).finite(tilted)
    close(means, [599 / 4, 598 / 4])
    assert np.abs(covariance).max() < 1e-12
