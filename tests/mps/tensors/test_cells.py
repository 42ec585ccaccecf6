"""The canonical form of an infinite state and its truncation, on cells of one site with known properties."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import random_array

import mps_eh as eh
from mps_eh.mps.tensors import cells
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.spectra import correlation_decay, is_superposition


def cell_of(matrices):
    return BlockMps([{(0, s, 0): matrix for s, matrix in enumerate(matrices)}], [(0,) * len(matrices)], 1)


def schmidt_values(cell):
    return np.linalg.svd(cells.bond_roots(cell)[0][0], compute_uv=False)


def two_phases(mixing, is_complex=False):
    """Two random phases in one bond, with this amplitude to pass from one to the other. It is right-canonical."""
    rng = np.random.default_rng(1)

    def right_isometry(array):
        return np.linalg.qr(np.hstack(array).T)[0].T.reshape(-1, 2, len(array[0])).transpose(1, 0, 2)

    phases = [right_isometry(random_array(rng, (2, 4, 4), is_complex)) for _ in range(2)]
    apart = np.array([block_diag(*pair) for pair in zip(*phases)])
    return right_isometry(apart + mixing * rng.normal(size=apart.shape))


def in_another_gauge(matrices):
    gauge = np.eye(len(matrices[0])) + 0.1 * np.random.default_rng(0).normal(size=matrices[0].shape)
    return cell_of(gauge @ matrices @ np.linalg.inv(gauge))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_canonical_form_is_found_where_correlations_are_long(is_complex):
    matrices = two_phases(0.003, is_complex)
    assert correlation_decay(cell_of(matrices), 1e-8) > 0.999
    found = cells.right_canonical_cell(in_another_gauge(matrices))
    np.testing.assert_allclose(schmidt_values(found), schmidt_values(cell_of(matrices)), atol=1e-6)


def test_a_canonical_form_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr(cells, "_MAX_RESTARTS", 1)
    with pytest.raises(eh.InputError, match="no canonical form"):
        cells.right_canonical_cell(in_another_gauge(two_phases(0.01)))


def test_a_sum_of_phases_keeps_both_though_their_norms_differ_a_little():
    matrices = two_phases(0.0)
    matrices[:, :4] *= 1 + 1e-7
    assert is_superposition(cells.right_canonical_cell(in_another_gauge(matrices)))


def test_tiny_schmidt_values_survive_until_they_are_cut():
    """Every bond is a pair with these Schmidt values, and a site holds the halves of two pairs."""
    values = np.array([1.0, 1e-4, 1e-8, 1e-12])
    pairs = [np.outer(left, right * values) for left in np.eye(4) for right in np.eye(4)]
    cell = cells.right_canonical_cell(in_another_gauge(np.array(pairs)))
    np.testing.assert_allclose(schmidt_values(cell), values, rtol=1e-3)
    np.testing.assert_allclose(schmidt_values(cells.truncated_cell(cell, 1e-10)), values[:3], rtol=1e-3)
