import numpy as np
import pytest
from support import REFERENCE, SPIN, codes, dense_fit, dense_ground_state, matrix_of, row_name

import mps_eh as eh
from mps_eh.exact.spins import operator_matrix
from mps_eh.models import from_description

close = np.testing.assert_allclose


@pytest.mark.parametrize("row", [row for row in REFERENCE if row["length"] <= 12], ids=row_name)
def test_reference_values(row):
    result = eh.reconstruct(from_description(row), solver="ed")
    atol = 1e-8 if row["model"] == "ladder" else 1e-6
    close(result.energy, row["energy"], atol=atol, rtol=0)
    close(result.weights, row["w"], atol=atol, rtol=0)
    close(result.correlation_spectrum, row["g"], atol=atol, rtol=0)
    close(result.entanglement_levels[:8], row["levels"], atol=atol, rtol=0)
    close(result.diagnostics["entropy"], row["entropy"], atol=atol, rtol=0)
    close(result.scale, row["scale_gap"], atol=atol, rtol=0)
    fidelity = result.fidelity
    close(
        [fidelity["thermal"], fidelity["diagonal"]], [row["fidelity_best"], row["fidelity_diagonal"]], atol=atol, rtol=0
    )
    close(fidelity["thermal_scale"], row["scale_best"], rtol=1e-7)  # the reference is a search on a flat maximum
    assert fidelity["optimal"] >= max(fidelity["diagonal"], fidelity["thermal"]) - 1e-12
    assert result.sound
    if row.get("theta", 0) > 0:
        assert fidelity["lower_bound"] <= row["fidelity_best"]
        if row["delta"] == 1 and row["theta"] > 1.3:
            assert fidelity["lower_bound"] > row["fidelity_best"] - 1e-5
    else:
        assert fidelity["lower_bound"] is None


@pytest.mark.parametrize(
    "model",
    [
        eh.Ladder(6, -0.7, 0.3),
        eh.Ladder(6, 2.5, 0.8),
        eh.Ladder(6, -2.5, -1.5),
        eh.Ladder(6, 0.9, -0.4, "open", 2),
        eh.Chain(6, 2.0, "open"),
        eh.Chain(4, -0.5),
    ],
    ids=str,
)
def test_against_a_solution_with_no_symmetries(model):
    energy, state = dense_ground_state(model)
    basis = eh.basis.xxz(model.length, 1, periodic=False) + eh.basis.four_spin(model.length, periodic=False)
    weights, spectrum, levels = dense_fit(state, list(range(model.length)), basis, [SPIN] * model.length)
    result = eh.reconstruct(model, solver="ed", basis=basis, fidelity=False)
    close(result.energy, energy)
    close(result.entanglement_levels[:6], levels[:6], atol=1e-7)
    close(result.correlation_spectrum, spectrum, atol=1e-7)
    if result.determined:
        close(result.weights, weights, atol=1e-6)


def test_operator_matrices():
    terms = [(0.3j, [("Sy", 0), ("Sp", 2), ("Sx", 0)]), (2.0, [("Sm", 1), ("Sz", 1)]), (1.0, [("Id", 2)])]
    reversed_terms = [(value, [(name, 2 - n) for name, n in factors]) for value, factors in terms]
    close(operator_matrix(terms, 3).toarray(), matrix_of(reversed_terms, [SPIN] * 3).toarray())


@pytest.mark.parametrize(
    "model",
    [eh.Ladder(16, 1.0), eh.Ladder(13, 1.0, 1, "open"), eh.Chain(200), eh.Ladder(None, 1.0, 1, "infinite")],
    ids=str,
)
def test_size_limit(model):
    with pytest.raises(eh.InputError, match="--solver mps"):
        eh.solve(model, solver="ed")


def test_papers_numbers(ring):
    close(ring.weights, [0.9979, -0.0642, 0.0041, -0.0024], atol=5e-5)
    assert not ring.warnings


@pytest.mark.parametrize("reach", [2, 3, 4])
def test_poor_basis_is_named(reach):
    result = eh.reconstruct(eh.Ladder(12, ratio=4, delta=2, reach=reach), solver="ed", fidelity=False)
    assert "poor_basis" in codes(result)
    assert result.weights[result.labels.index("Jzz2")] == pytest.approx(
        {2: -0.095, 3: -0.042, 4: -0.061}[reach], abs=1e-3
    )


def test_degenerate_top_levels():
    doublet = eh.reconstruct(eh.Chain(7, 1.0, "open"), solver="ed")
    assert doublet.determined
    assert "degenerate_top_level" in codes(doublet)
    assert doublet.scale > 0
    assert not eh.reconstruct(eh.Ladder(8, 2.0), solver="ed").determined


def test_an_edge_operator_cannot_win():
    model = eh.Ladder(10, ratio=4, boundary="open")
    bulk = eh.basis.heisenberg(10, 2, periodic=False)
    faint = {"edge": [(1e-4 * value, factors) for value, factors in eh.basis.heisenberg(10, 1, uniform=False)["J1_0"]]}
    assert abs(eh.reconstruct(model, solver="ed", basis=bulk + faint, fidelity=False).ratio("J1", "edge")[0]) < 0.01
    guarded = eh.reconstruct(model, solver="ed", basis=eh.Basis(bulk + faint, edge=["edge"]), fidelity=False)
    assert guarded.ratio("J2", "J1")[0] == pytest.approx(-0.07, abs=0.015)
    assert "edge_states" in codes(eh.reconstruct(eh.Ladder(6, -1.0, 1, "open"), solver="ed"))
