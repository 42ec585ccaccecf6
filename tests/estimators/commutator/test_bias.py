"""The commutator method on free particles, whose H_E is known: its bias, its further probes, and how both are shown."""

import numpy as np
import pytest
from known_states import examples
from support import codes

import mps_eh as eh


def solved(case):
    result = case.run(fidelity=False)
    errors = np.abs(result.couplings - case.couplings) - case.uncertainty
    np.testing.assert_array_less(errors, 3 * result.coupling_errors + result.diagnostics["basis_bias"])
    return result, errors


@pytest.mark.parametrize(
    "example",
    [
        examples.kitaev_block,
        examples.free_fermion_block,
        examples.transverse_ising_block,
        pytest.param(examples.half_chain_with_long_hopping, marks=pytest.mark.slow),
    ],
)
def test_a_large_bias_is_measured_and_warned_of(example):
    result, errors = solved(example())
    assert "poor_basis" in codes(result)
    assert errors.max() > 0.01 * result.scale
    assert np.median(result.diagnostics["basis_bias"] / np.abs(errors)) < 5


@pytest.mark.parametrize("densities", [3, 5])
def test_a_uniform_potential_is_found(densities):
    result, _ = solved(examples.half_chain_with_staggered_potential(densities))
    assert result.sound and not codes(result)
    np.testing.assert_allclose(result.couplings[4:7], [0.7735, -2.3206, 3.8677], atol=1e-3)


@pytest.mark.parametrize(
    "example", [examples.half_kitaev_chain_with_unseen_density, examples.ladder_block_with_unseen_rung]
)
def test_a_far_operator_does_not_spoil_the_near_ones(example):
    result, errors = solved(example())
    assert result.sound
    assert errors.max() < 0.005 * result.scale


@pytest.mark.parametrize("example", [examples.half_topological_kitaev_chain, examples.half_topological_ssh_chain])
def test_a_topological_state_is_no_superposition(example):
    result, errors = solved(example())
    assert result.sound and set(codes(result)) == {"topological"}
    assert errors.max() < 1e-3 * result.scale


def test_tables_and_plots_show_the_same_bias():
    result = examples.kitaev_block().run(fidelity=False)
    bias = np.array(result.diagnostics["basis_bias"])
    assert "basis bias" in str(result) and "truncation cost" in str(result)
    np.testing.assert_array_equal(result.to_pandas()["basis_bias"], bias)
    for ax in (eh.plots.weights(result, quantity="couplings"), eh.plots.bisognano_wichmann(result)):
        pale = [line for bars in ax.collections if bars.get_alpha() for line in bars.get_segments()]
        np.testing.assert_allclose(sorted(np.ptp(line[:, 1]) / 2 for line in pale), sorted(bias))
