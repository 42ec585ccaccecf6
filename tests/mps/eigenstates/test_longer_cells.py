"""An infinite xi whose period is not that of psi, against the transfer matrices of classical chains."""

import math

import numpy as np
import pytest
from known_answers.classical import IsingChain
from scipy.linalg import expm
from tenpy.linalg import np_conserved as npc

import mps_eh as eh
from mps_eh.mps.eigenstates.patterns import _least_mean_cycle
from mps_eh.mps.eigenstates.uniform import UniformSolver

CHAINS = {
    3: IsingChain((1.32, 0.95), 1.84),
    4: IsingChain((1.0, 2.0)),
    5: IsingChain((2.0, 1.5, 1.0, 0.5), 4.5),
    6: IsingChain((-1.03, 1.2, 0.51)),
    8: IsingChain((-1.0, 0.0, 0.0, 1.5)),
}


def solution_of(chain, conserve="Sz", **options):
    return eh.solve(chain.purification(conserve), subsystem=[0, 1], **options)


@pytest.mark.parametrize(("period", "conserve"), [(4, "Sz"), (4, None), (3, "Sz"), (5, "Sz"), (6, "Sz"), (8, "Sz")])
def test_the_top_level_of_any_period(period, conserve):
    chain = CHAINS[period]
    assert len(chain.ground_patterns()[0]) == period
    value, error = solution_of(chain, conserve, max_window=8).renyi(math.inf)
    assert value == pytest.approx(chain.renyi(math.inf), abs=1e-7)
    if period == 4:
        assert (value, error) == pytest.approx((0.32479, 0), abs=1e-5)


@pytest.mark.parametrize(
    ("couplings", "field", "conserve"),
    [
        ((3.24, 1.26), 2.72, "Sz"),
        ((0.58, 2.87), 0.0, "Sz"),
        ((2.85, 2.49, 2.63), 0.0, None),
        ((-1.72, -1.78, 1.59, 1.63), 0.0, None),
    ],
)
def test_a_start_whose_bonds_choose_patterns_that_exclude_each_other(couplings, field, conserve):
    chain = IsingChain(couplings, field)
    value, _ = solution_of(chain, conserve).renyi(math.inf)
    assert value == pytest.approx(chain.renyi(math.inf), abs=1e-7)


def test_a_pattern_along_another_axis():
    chain = CHAINS[5]
    psi = chain.purification(None)
    site = psi.sites[0]
    turn = expm(-0.9j * site.Sy.to_ndarray() - 0.4j * site.Sx.to_ndarray())
    for n in range(2):
        operator = npc.Array.from_ndarray(turn, [site.leg, site.leg.conj()], labels=["p", "p*"])
        psi.set_B(n, npc.tensordot(operator, psi.get_B(n), ["p*", "p"]))
    value, _ = eh.solve(psi, subsystem=[0, 1], max_window=8).renyi(math.inf)
    assert value == pytest.approx(chain.renyi(math.inf), abs=1e-7)


def test_the_dispersion_and_the_export_start_from_the_true_xi():
    solution = solution_of(IsingChain((3.0, 2.0)))
    found = solution.dispersion(operator="Sp", momenta=[1.0, np.pi])
    assert found.sound
    np.testing.assert_allclose(found.gaps, 2.0, atol=1e-7)
    xi, _ = solution.xi_mps()
    spins = xi.expectation_value("Sz")
    np.testing.assert_allclose(spins * np.roll(spins, 2), [-0.25] * 4, atol=1e-9)
    model = eh.tenpy_io.to_model(solution.fit(eh.basis.ising(None, 2, "z"), method="projection"))
    assert model.H_MPO.expectation_value(xi) == pytest.approx(-2.0 / 4, abs=1e-6)


def test_a_stored_xi_of_too_short_a_cell_is_found_again(tmp_path, monkeypatch):
    chain, path = CHAINS[4], tmp_path / "states.npz"
    with monkeypatch.context() as patch:
        patch.setattr(UniformSolver, "_competing_starts", lambda *_: [])
        with pytest.warns(RuntimeWarning, match="not the top eigenstate"):
            value, error = solution_of(chain, checkpoint=path).renyi(math.inf)
    assert abs(value - chain.renyi(math.inf)) <= error < math.log(2) / 2
    assert solution_of(chain, checkpoint=path).renyi(math.inf)[0] == pytest.approx(chain.renyi(math.inf), abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_mean_cycle_against_all_cycles(seed):
    """The sites have 2 and 3 states in turn, and a window has three sites."""
    rng = np.random.default_rng(seed)
    costs = [rng.normal(size=(2, 3, 2)), rng.normal(size=(3, 2, 3))]

    def mean(states):
        longer = [*states, *states]
        return np.mean([costs[n % 2][tuple(longer[n : n + 3])] for n in range(len(states))])

    least = min(mean(states) for cells in range(1, 7) for states in np.ndindex((2, 3) * cells))
    assert mean(_least_mean_cycle(costs)) == pytest.approx(least)
