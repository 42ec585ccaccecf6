"""Windows and correlations against dense algebra, on random states with U(1), Z2 or no charge, real and complex."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import amplitudes, dense_rho, random_array, random_mps

from mps_eh.common.charges import ChargeCode
from mps_eh.mps.measure.windows import WindowContractor
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.mps.tensors.spectra import correlation_decay
from mps_eh.operators import LocalSpace

U1 = 1 << 24
SYMMETRIES = [([(U1 - 1, 1), (0, 2, U1 - 2)], [1]), ([(0, 1), (1, 0, 1)], [2]), ([(0, 0), (0, 0, 0)], [])]
cases = given(st.integers(0, 2**32), st.sampled_from(SYMMETRIES), st.booleans())


def random_problem(seed, symmetry, is_complex):
    """Seven sites of two kinds, of which five are in A."""
    rng, (kinds, moduli) = np.random.default_rng(seed), symmetry
    code, charges = ChargeCode(moduli, ["N"] * len(moduli)), [kinds[n % 3 == 1] for n in range(7)]
    psi = right_canonical(random_mps(rng, charges, code.modulus, is_complex))
    inside = sorted(rng.choice(7, 5, replace=False).tolist())
    cut = Cut(
        tuple(SiteCut.whole(own, n in inside, code.modulus) for n, own in enumerate(charges)), code, (0, 1, 2, 3, 4)
    )
    return rng, amplitudes(psi), inside, WindowContractor(psi, cut)


def in_offset_order(density):
    dims, order = density.sectors.dims, np.argsort(density.offsets)
    matrix = density.without_charges().elements.reshape(dims + dims).transpose([*order, *(order + len(dims))])
    return matrix.reshape(density.sectors.dimension, -1)


@cases
def test_any_sites_in_any_order_and_their_partial_traces(seed, symmetry, is_complex):
    rng, tensor, inside, contractor = random_problem(seed, symmetry, is_complex)
    for size in (1, 2, 3, 5):
        places = rng.permutation(5)[:size].tolist()
        sites, density = [inside[place] for place in places], contractor.density(places)
        np.testing.assert_allclose(in_offset_order(density), dense_rho(tensor, sites), atol=1e-12)
    np.testing.assert_allclose(in_offset_order(density.without_last()), dense_rho(tensor, sites[:-1]), atol=1e-12)
    np.testing.assert_allclose(in_offset_order(density.without_first()), dense_rho(tensor, sites[1:]), atol=1e-12)


@cases
def test_correlations_of_all_pairs(seed, symmetry, is_complex):
    _, tensor, inside, contractor = random_problem(seed, symmetry, is_complex)
    spaces = [LocalSpace({"Id": np.eye(tensor.shape[site])}) for site in inside]
    found = contractor.correlations(spaces).strengths()
    for i, j in zip(*np.triu_indices(5, 1)):
        pair, first, second = (dense_rho(tensor, [inside[k] for k in sites]) for sites in ([i, j], [i], [j]))
        expected = np.sqrt(len(pair)) * np.linalg.norm(pair - np.kron(first, second))
        assert abs(found.get((i, j), 0.0) - expected) < 1e-5


@given(st.integers(0, 2**32), st.booleans())
def test_infinite_windows_against_the_transfer_matrix(seed, is_complex):
    rng = np.random.default_rng(seed)
    arrays = [np.linalg.qr(random_array(rng, (6, 3), is_complex))[0].T.reshape(3, 2, 3) for _ in range(3)]
    cell = BlockMps([{(0, s, 0): array[:, s] for s in range(2)} for array in arrays], [(0, 0)] * 3, 1)
    cut = Cut(tuple(SiteCut.whole((0, 0), n != 1, 1) for n in range(3)), ChargeCode([], []), (0, 1), infinite=True)
    transfer = np.linalg.multi_dot([np.einsum("asb,csd->acbd", a, a.conj()).reshape(9, 9) for a in arrays])
    values, vectors = np.linalg.eig(transfer.T)
    order = np.argsort(-np.abs(values))
    left = vectors[:, order[0]].reshape(3, 3)
    weights, frame = np.linalg.eigh(left / np.trace(left))
    tensor = (frame * np.sqrt(weights)).T
    for array in arrays * 2:
        tensor = np.tensordot(tensor, array, 1)
    found = in_offset_order(WindowContractor(cell, cut).density([1, 2, 3]))
    np.testing.assert_allclose(found, dense_rho(tensor, [3, 4, 6]), atol=1e-9)
    np.testing.assert_allclose(correlation_decay(cell) ** 3, abs(values[order[1]]))
