import math

import numpy as np
import pytest
from scipy.linalg import expm
from support import SPIN, amplitudes, dense_ground_state, matrix_of

import mps_eh as eh
from mps_eh.basis import default_basis
from mps_eh.common.monitor import Monitor
from mps_eh.models import Bond
from mps_eh.mps.ground import dmrg as ground
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.built_in import BuiltInSource
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.ground.ring import folded_ring
from mps_eh.mps.measure.parent import parent_mpo
from mps_eh.mps.measure.purification import _log_overlap
from mps_eh.mps.tensors.blocks import overlap
from mps_eh.mps.tensors.convert import to_tenpy
from mps_eh.mps.tensors.evolution import evolve
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.operators import Operators, spin_half


@pytest.mark.parametrize(
    "model",
    [
        eh.Ladder(6, 1.0),
        eh.Ladder(6, -0.8, 0.5),
        eh.Ladder(6, 2.4, 1.3),
        eh.Ladder(5, -1.2, 1, "open"),
        eh.Ladder(6, 0.3, 3.0, "open"),
        eh.Chain(5, 0.4),
        eh.Chain(6, 4.0, "open"),
    ],
    ids=str,
)
def test_dmrg_finds_the_exact_energy(model):
    found = BuiltInSource(model).ground(1e-8, 128, None, Monitor())
    assert found.energy == pytest.approx(dense_ground_state(model)[0], abs=1e-10)
    assert "stuck" not in found.faults


@pytest.mark.parametrize(
    "model",
    [*(eh.Ladder(4, theta, 0.5) for theta in (1.0, 2.0, -1.0, -2.0)), eh.Chain(3), eh.Chain(3, 2, "open")],
    ids=str,
)
def test_the_sublattice_signs_make_every_off_diagonal_element_negative(model):
    geometry, spins = model.geometry(), range(2 * model.length)
    hopping = [(bond.xy, [(name, bond.first), (name, bond.second)]) for bond in model.bonds() for name in ("Sx", "Sy")]
    rotation = [(1.0, [("Sz", spin) for spin in spins if geometry.sign(spin) < 0])]
    matrix, signs = (matrix_of(terms, [SPIN] * len(spins)).toarray().real for terms in (hopping, rotation))
    assert (signs @ matrix @ signs).max() <= 0


@pytest.mark.parametrize("solver", ["mps", "ed"])
def test_a_frustrating_bond_is_refused(solver, monkeypatch):
    bonds = eh.Chain.bonds
    monkeypatch.setattr(eh.Chain, "bonds", lambda self: [*bonds(self), Bond(0, 2, 0.5, 0.5)])
    with pytest.raises(eh.InputError, match="spins 0 and 2 frustrates"):
        eh.reconstruct(eh.Chain(4, boundary="open"), solver=solver, fidelity=False)


@pytest.mark.parametrize("length", [12, 14])
def test_ring_from_the_infinite_ladder_is_already_its_ground_state(length):
    infinite, ring = eh.Ladder(ratio=4, boundary="infinite"), eh.Ladder(length, ratio=4)
    cell = lattice.hamiltonian(infinite)
    dmrg = Dmrg(cell, lattice.start(infinite, cell), 1e-7, 64, Monitor())
    assert dmrg.grow()
    hamiltonian = lattice.hamiltonian(ring)
    psi = to_tenpy(folded_ring(dmrg.unit_cell(), length, 1e-6, 200)[0], hamiltonian.lat.mps_sites())
    exact = {12: -9.03483025650518, 14: -10.54063527612205}[length]
    assert hamiltonian.H_MPO.expectation_value(psi) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("model", [eh.Ladder(36, 1.3, 1, "open"), eh.Ladder(35, 1.35, 0.4, "open")], ids=str)
def test_a_long_open_ladder_is_built_from_a_short_one(model, monkeypatch):
    hamiltonian, lengths, finite = lattice.hamiltonian(model), [], Dmrg.finite
    swept = Dmrg(hamiltonian, lattice.start(model, hamiltonian), 1e-5, 64, Monitor()).finite(mix=True)
    monkeypatch.setattr(Dmrg, "finite", lambda self, *args: lengths.append(self.psi.L) or finite(self, *args))
    built = BuiltInSource(model).ground(1e-5, 64, None, Monitor())
    assert max(lengths) <= model.length / 2
    assert built.energy == pytest.approx(swept.energy, abs=1e-7)
    assert 1 - abs(overlap(built.state, swept.state)) ** 2 < 10 * built.amplitude**2


@pytest.mark.parametrize("model", [eh.Ladder(32, 0.3, 1, "open"), eh.Ladder(32, 0.6, 4, "open")], ids=["far", "Neel"])
def test_an_open_ladder_that_remembers_its_ends_is_swept_whole(model, monkeypatch):
    lengths, finite = [], Dmrg.finite
    monkeypatch.setattr(Dmrg, "finite", lambda self, *args: lengths.append(self.psi.L) or finite(self, *args))
    found = BuiltInSource(model).ground(1e-3, 24, None, Monitor())
    assert lengths == [16, 32]
    assert "stuck" not in found.faults


def test_a_stuck_ring_is_freed_by_the_mixer_or_else_flagged(monkeypatch):
    model = eh.Ladder(24, ratio=4)
    hamiltonian = lattice.hamiltonian(model)

    def run():
        return Dmrg(hamiltonian, lattice.start(model, hamiltonian), 1e-4, 64, Monitor()).finite(mix=False)

    monkeypatch.setattr(ground, "MAX_SWEEPS", 3)
    freed = run()
    assert freed.energy / 48 == pytest.approx(-0.37645126, abs=1e-6)
    assert not freed.faults
    monkeypatch.setattr(ground._Engine, "mixer_activate", lambda self: None)
    stuck = run()
    assert stuck.energy > freed.energy + 1e-3
    assert stuck.faults == ("stuck",)


def test_every_state_of_a_haldane_ladder_has_the_same_charges_on_its_bonds():
    """Its Schmidt values come in pairs. xi is tied to these labels, and is adapted from one psi to another."""
    source, ground, labels = BuiltInSource(eh.Ladder(theta=-1.2, boundary="infinite")), None, set()
    for cutoff, bond in ((3e-3, 16), (1e-3, 20), (3e-4, 26), (1e-4, 32)):
        ground = source.ground(cutoff, bond, ground, Monitor())
        weights = {charge: np.trace(matrix) for charge, matrix in left_fixed_point(ground.state).items()}
        labels.add(frozenset(sorted(weights, key=weights.get)[-2:]))
    assert labels == {frozenset({0, 2})}


def test_imaginary_time_evolution_is_second_order():
    model = eh.Ladder(6, 2.0, reach=2)  # ferromagnetic legs, so that DMRG's gauge is the physical one
    basis, weights = default_basis(model), np.array([0.9, -0.3])
    operators = Operators(basis, [spin_half()] * 6, lattice.subsystem_order(model))
    parent = parent_mpo(model, operators, weights, lattice.spin_site(2))
    exact = expm(-0.4 * matrix_of(basis.combine(weights), [SPIN] * 6).toarray())
    order = lattice.subsystem_order(model)
    angles = []
    for steps in (2, 4):
        states = evolve(lattice.singlets(parent.sites, True), parent, 0.4 / steps, 1e-9, 64)
        tensor = amplitudes([next(states) for _ in range(steps + 1)][-1][0]).reshape([2] * 12)
        matrix = tensor.transpose([2 * n for n in order] + [2 * n + 1 for n in order]).reshape(64, 64)[:, ::-1]
        angles.append(math.acos(abs(np.vdot(exact, matrix)) / np.linalg.norm(exact)))
    assert angles[1] < 0.01
    assert angles[0] / angles[1] == pytest.approx(4, rel=0.15)


def test_infinite_evolution_follows_a_long_finite_one():
    """ln <singlets|exp(-b H)|singlets> of the normalised state, for each rung."""

    def logarithm(model):
        basis = eh.basis.heisenberg(model.length, 3, periodic=False)
        operators = Operators(basis, [spin_half()] * (model.length or 2), infinite=model.length is None)
        parent = parent_mpo(model, operators, np.array([1.0, -0.3, 0.1]), lattice.spin_site(2))
        states = evolve(lattice.singlets(parent.sites, model.length is not None), parent, 0.1, 1e-6, 64)
        first, *_, last = (next(states)[0] for _ in range(5))
        return _log_overlap(first, last, model)

    longer, shorter = (logarithm(eh.Ladder(length, 1.0, boundary="open")) for length in (14, 12))
    assert logarithm(eh.Ladder(theta=1.0, boundary="infinite")) == pytest.approx((longer - shorter) / 2, rel=1e-5)
