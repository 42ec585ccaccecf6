from dataclasses import replace

import numpy as np
import pytest
from support import DATA

import mps_eh as eh


def made_up(length, noise=0.0):
    sample = eh.load(DATA / "result_v1.json")
    weights = np.array([1.0, -0.06, 0.004, -0.002]) + 0.1 / length**2 - 2 / length**4 + noise
    return replace(sample, input=sample.input | {"length": length}, weights=weights, weight_errors=np.full(4, 1e-6))


def test_a_known_series_is_recovered():
    noise = np.random.default_rng(0).normal(0, 1e-6, 5)
    limit = eh.extrapolate([made_up(length, e) for length, e in zip((32, 10, 12, 16, 24), noise)])
    misses = np.abs(limit.weights - [1.0, -0.06, 0.004, -0.002])
    assert np.all(misses < limit.weight_errors)
    assert misses.max() < 1e-5
    np.testing.assert_allclose(limit.curve([0.1])[0], made_up(10).weights, atol=2e-5)
    ax = eh.plots.extrapolation(limit, labels=["J2"])
    assert "extrapolated" in ax.get_legend_handles_labels()[1]


def test_unlike_results_are_refused():
    results = [made_up(length) for length in (10, 12, 14)]
    other = replace(results[0], input=results[0].input | {"length": 16, "theta": 1.0})
    for given, message in (
        (results[:2], "three or more"),
        ([*results, other], "differ in theta"),
        ([replace(results[0], determined=False), *results[1:]], "length 10 is not determined"),
    ):
        with pytest.raises(eh.InputError, match=message):
            eh.extrapolate(given)


def test_flagged_points_are_ringed_on_the_given_axes():
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    assert eh.plots.couplings_vs_length([made_up(10), replace(made_up(20), converged=False)], ax, labels=["J2"]) is ax
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[0.05, made_up(20).weights[1]]])
