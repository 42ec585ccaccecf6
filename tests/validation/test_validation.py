import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize
from support import SPIN, dense_ground_state, matrix_of

import mps_eh as eh
from mps_eh import theory, validation
from mps_eh.basis import default_basis

close = np.testing.assert_allclose


def validated(model, **options):
    solution = eh.solve(model, solver="ed", **options)
    result = solution.fit()
    return result, solution.eigenbases(result)


def uhlmann(factor, root):
    return np.linalg.svd(root.conj().T @ factor, compute_uv=False).sum()


@pytest.mark.parametrize("extra", [{}, {"x": [(0.3, [("Sx", 1), ("Sy", 2)])]}], ids=["conserving", "not conserving"])
def test_fidelities_against_their_definitions(extra):
    model = eh.Ladder(4, 0.8, 1.4, "open", 1)
    terms = [*default_basis(model).combine([0.5, 0.8]), *extra.get("x", [])]
    solution = eh.solve(model, solver="ed")
    found = validation.fidelities(validation.Eigenbases(solution.rho, terms))
    factor, parent = dense_ground_state(model)[1].reshape(16, 16), matrix_of(terms, [SPIN] * 4).toarray()

    def thermal(b):
        root = expm(-b * parent / 2)
        return uhlmann(factor, root / np.linalg.norm(root))

    b = found["thermal_scale"]
    assert found["thermal"] == pytest.approx(thermal(b), abs=1e-12)
    assert thermal(b) > max(thermal(0.999 * b), thermal(1.001 * b))
    phi = np.linalg.eigh(parent)[1]
    best = minimize(lambda x: -uhlmann(factor, phi * x / np.linalg.norm(x)), np.ones(16), tol=1e-9)
    assert found["optimal"] == pytest.approx(-best.fun, abs=1e-7)
    assert found["lower_bound"] <= found["thermal"] <= found["optimal"]
    close(np.linalg.eigvalsh(solution.rho.matrix()), np.linalg.eigvalsh(factor @ factor.T), atol=1e-12)


def test_xx_chain_shares_its_eigenstates_with_the_parent():
    result, bases = validated(eh.Chain(10, 0.0))
    _, ratios, sizes = validation.ipr(bases)
    close(ratios[:20], sizes[:20], atol=1e-5)
    assert sizes[:2].tolist() == [1, 2]
    line = validation.linear_fit(bases)
    assert line.slope == pytest.approx(result.scale, rel=0.03)
    assert validation.thermal_fidelity(bases, line.slope) > 0.9999


def test_ipr_counts_the_states_that_a_wrong_parent_mixes():
    solution = eh.solve(eh.Chain(6, 0.0), solver="ed")
    ising = [(1.0 + 2.0**-n, [("Sz", n)]) for n in range(6)]
    assert validation.ipr(validation.Eigenbases(solution.rho, ising))[1].max() > 3


def test_spectra_by_momentum_follow_des_cloizeaux_and_pearson():
    result, bases = validated(eh.Ladder(10, 1.5))
    entanglement, parent = validation.resolved_spectra(bases)
    close(entanglement.values[:8], result.entanglement_levels[:8])
    for spectrum in (entanglement, parent):
        assert sorted(spectrum.sz[1:4]) == [-1, 0, 1]
        close(spectrum.momenta[:4], [0, np.pi, np.pi, np.pi])
    velocity = validation.dispersion_velocity(parent)
    assert np.pi / 2 < velocity < 2  # a ring of ten lies above the infinite chain
    assert validation.dispersion_velocity(entanglement) == pytest.approx(result.scale * velocity, rel=1e-3)
    with pytest.raises(eh.InputError, match="no momenta"):
        validation.dispersion_velocity(validation.resolved_spectra(validated(eh.Chain(4))[1])[0])


@pytest.mark.parametrize("delta", [1.0, 0.5, 2.0])
def test_perturbation_theory_at_strong_rungs(delta):
    ladder = eh.Ladder(8, ratio=400, delta=delta, reach=2)
    result = eh.reconstruct(ladder, solver="ed", fidelity=False, states=256)
    expected = theory.perturbative_couplings(ladder)
    for label in expected:
        assert result.couplings[result.labels.index(label)] == pytest.approx(expected[label], rel=0.005)


def test_ratio_tends_to_a_quarter_of_the_coupling_ratio():
    misses = []
    for ratio in (10, 100, 1000):
        result = eh.reconstruct(eh.Ladder(10, ratio=ratio), solver="ed", fidelity=False)
        misses.append(abs(result.ratio("J2", "J1")[0] * -4 * ratio - 1))
    assert misses[2] < misses[1] < misses[0]
    assert misses[2] < 1e-3


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_chain_envelopes(boundary):
    xx = eh.Chain(10, 0.0, boundary)
    close(eh.reconstruct(xx, solver="ed", fidelity=False).weights, theory.chain_envelope(xx), atol=1e-7)
    for delta in (0.0, 0.5):
        chain = eh.Chain(10, delta, boundary)
        result = eh.reconstruct(chain, solver="ed", states=16, fidelity=False)
        close(result.couplings, theory.conformal_couplings(chain), rtol=0.08)
    assert 0.005 < np.abs(theory.paper_parabola(10) - theory.chain_envelope(eh.Chain(10))).max() < 0.03


def test_principal_components_and_annihilators(ring):
    plain = eh.principal_components(ring)
    close(plain.variances, ring.correlation_spectrum, atol=1e-12)
    close(plain.operators[0], ring.weights, atol=1e-10)

    model = eh.Ladder(8, ratio=4, delta=2, reach=2)
    result = eh.reconstruct(model, solver="ed", orthonormalize=True)
    operators = eh.principal_components(result, orthonormalize=True).operators
    matrices = [matrix_of(default_basis(model).combine(row), [SPIN] * 8).toarray() for row in operators]
    close([[np.trace(a @ b) / 256 for a in matrices] for b in matrices], np.eye(4), atol=1e-10)
    close(abs(operators[0] @ result.weights), np.linalg.norm(operators[0]))

    # At Sz = 1/2 the top state is a doublet's upper member, which Sx + i Sy annihilates and nothing Hermitian does.
    for solver in ("ed", "mps"):
        doublet = eh.reconstruct(eh.Chain(3, 1.0, "open"), solver=solver, basis=eh.basis.field(3, "xy"))
        close(eh.principal_components(doublet).variances, [0.25, 0.25], atol=1e-9)
        found = eh.annihilators(doublet)
        close(found.variances, [0, 0.5], atol=1e-9)
        close(found.operators[0, 1] / found.operators[0, 0], 1j, atol=1e-6)


def test_a_parent_that_misses_rho_is_warned_of():
    basis = eh.basis.heisenberg(12, 4) + eh.basis.four_spin(12)
    result = eh.reconstruct(eh.Ladder(12, math.pi / 4), solver="ed", basis=basis)
    assert {"poor_basis", "low_fidelity"} <= {warning["code"] for warning in result.warnings}
