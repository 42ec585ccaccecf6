import json
import math

import numpy as np
import pytest
from support import SPIN, matrix_of

import mps_eh as eh
from mps_eh import basis as ops
from mps_eh.common.charges import ChargeCode
from mps_eh.exact.sites import Sites
from mps_eh.mps.tensors.convert import local_space
from mps_eh.operators import Operators, spin_half


def dense(terms, length=4):
    return matrix_of(terms, [SPIN] * length).toarray()


def dot(i, j):
    return dense([(1, [("S" + a, i), ("S" + a, j)]) for a in "xyz"])


def test_builders_against_their_formulas():
    close = np.testing.assert_allclose
    ring = sum(dot(i, (i + 1) % 4) for i in range(4))
    close(dense(ops.heisenberg(4, 1)["J1"]), ring)
    close(dense(ops.xxz(4, 1).combine([1, 1])), ring)
    close(dense(ops.xyz(4, 1).combine([1, 1, 1])), ring)
    close(dense(ops.heisenberg(4, 2, periodic=False, uniform=False)["J2_1"]), dot(1, 3))
    close(dense(ops.four_spin(4, periodic=False)["K02_13"]), dot(0, 2) @ dot(1, 3))
    close(
        dense(ops.three_spin(4, periodic=False, uniform=False)["C_0"]),
        1j * (dot(0, 1) @ dot(1, 2) - dot(1, 2) @ dot(0, 1)),
    )
    cross = dense([(1, [("Sx", 0), ("Sy", 1)]), (-1, [("Sy", 0), ("Sx", 1)])])
    close(dense(ops.dzyaloshinskii_moriya(4, uniform=False)["D1_0"]), cross)


def test_builders_for_higher_spins_bosons_and_fermions():
    from tenpy.networks.site import BosonSite, FermionSite, SpinHalfFermionSite, SpinSite

    def on(site, basis, label):
        operators = {name: site.get_op(name).to_ndarray() for name in site.opnames}
        return matrix_of(basis[label], [operators] * 2).toarray()

    def levels(site, basis, label):
        matrix = Sites([local_space(site)] * 2, [(0,) * site.dim] * 2, ChargeCode([], []), [0, 1]).matrix(basis[label])
        return np.unique(np.linalg.eigvalsh(matrix.toarray()).round(9) + 0.0).tolist()

    line, spin, boson = {"periodic": False}, SpinSite(1, None), BosonSite(2, None)
    exchange = on(spin, ops.heisenberg(2, 1, **line), "J1")
    np.testing.assert_allclose(on(spin, ops.biquadratic(2, **line), "Q1"), exchange @ exchange, atol=1e-12)
    assert levels(spin, ops.single_ion(2), "Dz") == [0, 1, 2]
    assert levels(spin, ops.ising(2, **line), "Jxx1") == [-1, 0, 1]
    assert levels(boson, ops.hubbard_u(2, "bosons"), "U") == [0, 1, 2]
    assert levels(boson, ops.hopping(2, 1, "bosons", **line), "t1") == [-2, -1, 0, 1, 2]
    for build, label in ((ops.hopping, "t1"), (ops.current, "I1"), (ops.pairing, "P1")):
        assert levels(FermionSite(None), build(2, 1, **line), label) == [-1, 0, 1]
        assert levels(SpinHalfFermionSite(None, None), build(2, 1, "spinful", **line), label) == [-2, -1, 0, 1, 2]
    assert levels(SpinHalfFermionSite(None, None), ops.density(2, 1, "spinful", **line), "V1") == [0, 1, 2, 4]


def test_bases_add_and_survive_json():
    own = {"mine": [(1j, [("Sp", 0)]), (-1j, [("Sm", 0)])]}
    basis = own + ops.heisenberg(6, 2) + ops.field(6, "xz")
    assert list(basis) == ["mine", "J1", "J2", "hx", "hz"]
    assert eh.Basis(json.loads(json.dumps(basis.describe()))) == basis
    with pytest.raises(eh.InputError, match="'J1' is in both"):
        basis + ops.heisenberg(6, 1)


def test_hilbert_schmidt_products():
    basis = ops.xyz(4, 1) + ops.four_spin(4, periodic=False) + {"n": [(1, [("Sp", 1), ("Sm", 1)])]}
    operators = Operators(basis, [spin_half()] * 4)
    matrices = [dense(terms) for terms in basis.values()]
    np.testing.assert_allclose(operators.offsets, [np.trace(m).real / 16 for m in matrices], atol=1e-14)
    products = np.array([[np.trace(a @ b).real / 16 for a in matrices] for b in matrices])
    np.testing.assert_allclose(operators.gram, products - np.outer(operators.offsets, operators.offsets), atol=1e-14)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([(1.0, [("Sp", 0), ("Sm", 1)])], "not Hermitian"),
        ([(1j, [("Sz", 0)])], "not Hermitian"),
        ([(1.0, [("Sq", 0)])], "uses 'Sq'"),
        ([(1.0, [("Sz", 6)])], "names site 6"),
        ([(1.0, [("Sz", -1)])], "names site -1"),
        ([(1.0, [("Sz", 0), ("Sz", 0)])], "constant"),
        (ops.xyz(6, 1).combine([2, 2, 2]), "linearly dependent on 'J1'"),
        ([(math.nan, [("Sz", 0)])], "malformed"),
        ([("Sz", 0)], "malformed"),
        ([], "no list of terms"),
    ],
)
@pytest.mark.parametrize("solver", ["mps", "ed"])
def test_bad_operators_are_refused_by_label(terms, message, solver):
    with pytest.raises(eh.InputError, match=f"operator 'bad' .*{message}"):
        eh.reconstruct(eh.Ladder(6, 1.0), solver=solver, basis={**ops.heisenberg(6, 2), "bad": terms})


def test_reach_defaults_to_what_the_ring_holds():
    assert [eh.Ladder(length, 1.0).reach for length in (4, 6, 8, 10, 12)] == [1, 2, 3, 4, 4]
    assert eh.Ladder(10, ratio=4).theta == math.atan(4)


@pytest.mark.parametrize(
    "options", [{"tolerence": 1e-3}, {"states": 0}, {"chi_max": 1.5}, {"fidelity": "yes"}, {"leg": 0}], ids=str
)
def test_bad_options_are_named(options):
    with pytest.raises(eh.InputError, match=next(iter(options))):
        eh.reconstruct(eh.Ladder(6, 1.0), **options)
