"""A basis is checked against the subsystem that it is used on, however it was given."""

import json

import numpy as np
import pytest
from support import codes
from tenpy.models.spins import SpinModel

import mps_eh as eh
from mps_eh import basis as ops

INFINITE = eh.Ladder(ratio=4, boundary="infinite")
QUICK = {"method": "projection", "fidelity": False}


@pytest.mark.parametrize("method", ["eigenstate", "projection"])
@pytest.mark.parametrize("form", [eh.Basis, eh.Basis.describe])
@pytest.mark.parametrize(
    "basis",
    [
        ops.heisenberg(12, 2),
        ops.xxz(3, 1, periodic=False),
        ops.heisenberg(None, 2) + ops.field(2),
        ops.heisenberg(4, 1, periodic=False, uniform=False),
    ],
    ids=repr,
)
def test_a_finite_basis_is_refused_on_an_infinite_leg(basis, form, method):
    with pytest.raises(eh.InputError, match="length=None"):
        eh.reconstruct(INFINITE, basis=form(basis), method=method)


def test_so_is_a_file_and_a_point_of_a_sweep(tmp_path, cli):
    (tmp_path / "basis.json").write_text(json.dumps(ops.heisenberg(12, 2).describe()))
    status, _, error = cli("ladder --boundary infinite --ratio 4 --basis", tmp_path / "basis.json")
    assert (status, "length=None" in error) == (2, True)
    points = eh.sweep(eh.Ladder, length=[6, 8], ratio=4, basis=ops.heisenberg(6, 2), solver="ed", workers=1)
    assert (len(points), "length=8" in points.failures[0].message) == (1, True)


def test_the_terms_of_one_position_or_of_one_period_are_right():
    solution = eh.solve(INFINITE, **QUICK)
    bond = ops.heisenberg(None, 1)["J1"]
    cell = {"J1": [*bond, *((value, [(name, n + 1) for name, n in factors]) for value, factors in bond)]}
    shifted_number = {"zz": [(1.0, [("Sz", 0), ("Sz", 1)]), (0.5, [("Sz", 0)]), (-0.5, [("Sz", 1)])]}
    for basis in (ops.heisenberg(None, 2), eh.Basis(cell, period=2), shifted_number):
        result = solution.fit(basis)
        assert result.couplings[0] == pytest.approx(0.52216, abs=2e-5)
        assert "basis_mismatch" not in codes(result)


def test_a_mean_over_shifts_is_taken_with_a_warning():
    mean = {"zz": [(0.5, [("Sz", 0), ("Sz", 1)]), (0.5, [("Sz", 1), ("Sz", 2)])]}
    result = eh.reconstruct(INFINITE, basis=mean, **QUICK)
    assert result.couplings[0] == pytest.approx(0.52216, abs=2e-5)
    assert "basis_mismatch" in codes(result)


@pytest.mark.parametrize("method", ["eigenstate", "projection", "commutator"])
@pytest.mark.parametrize("basis", [ops.heisenberg(None, 2), ops.heisenberg(4, 1)], ids=["infinite", "shorter ring"])
def test_a_basis_for_another_length_is_refused_or_as_a_dictionary_flagged(basis, method):
    model = eh.Chain(5, boundary="open") if method == "commutator" else eh.Ladder(6, ratio=4)
    solution = eh.solve(model, solver="ed", method=method)
    with pytest.raises(eh.InputError, match=f"length={model.length}"):
        solution.fit(basis)
    if method != "commutator":
        assert "basis_mismatch" in codes(solution.fit(basis.describe()))


def test_half_an_infinite_chain_takes_neither():
    for basis in (ops.heisenberg(None, 2), ops.heisenberg(6, 1), ops.heisenberg(6, 1, uniform=False)):
        with pytest.raises(eh.InputError, match="periodic=False and uniform=False"):
            eh.reconstruct(eh.Chain(4, 2.0, "infinite"), basis=basis)


def test_a_ring_of_terms_on_an_open_leg_is_flagged():
    own = SpinModel({"lattice": "Ladder", "L": 5})
    for solution in (eh.solve(eh.Ladder(5, 1.2, 1, "open"), solver="ed"), eh.solve(own, leg=0, solver="ed")):
        assert "basis_mismatch" in codes(solution.fit(ops.heisenberg(5, 1), **QUICK))
        assert "basis_mismatch" not in codes(solution.fit(ops.heisenberg(5, 4, periodic=False), **QUICK))


def test_names_stand_for_the_builders():
    ring = eh.solve(eh.Ladder(6, ratio=4), solver="ed", **QUICK)
    assert ring.fit("xxz,four-spin").input["basis"] == (ops.xxz(6) + ops.four_spin(6)).describe()
    model = SpinModel({"lattice": "Ladder", "L": 4, "Jz": 1.5})
    named = eh.compare(model, leg=0, basis=["xxz"], reach=1, **QUICK)
    built = eh.reconstruct(model, leg=0, basis=ops.xxz(4, 1, periodic=False), solver="ed", **QUICK)
    np.testing.assert_allclose(named.mps.couplings, built.couplings, atol=1e-5)
    assert (named.ed.input["boundary"], codes(named.ed)) == ("open", codes(built))
    with pytest.raises(eh.InputError, match="reach 1 does not apply"):
        eh.reconstruct(model, leg=0, basis=ops.xxz(4, 1, periodic=False), reach=1)


def test_the_default_reach_fits_and_every_distance_may_be_asked_for():
    assert list(ops.heisenberg(6)) == ["J1", "J2"]
    assert list(ops.heisenberg(9, 4)) == ["J1", "J2", "J3", "J4"]
    with pytest.raises(eh.InputError, match="twice"):
        ops.heisenberg(8, 4)
    model = SpinModel({"lattice": "Ladder", "L": 5, "bc_x": "periodic"})
    solution = eh.solve(model, leg=0, solver="ed")
    short, whole = (solution.fit(ops.heisenberg(5, reach), **QUICK) for reach in (1, 2))
    assert whole.couplings[0] == pytest.approx(short.couplings[0], abs=1e-10)
    assert not solution.fit(ops.heisenberg(5, 2)).determined  # the fit finds the total spin
