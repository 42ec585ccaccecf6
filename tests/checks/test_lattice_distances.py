"""A builder counts distances along the list of A's sites. They are checked against the lattice."""

import ast
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh
from support import SPIN, codes, dense_projection, matrix_of
from tenpy.models import lattice as lattices
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.site import FermionSite, SpinHalfSite

import mps_eh as eh
from mps_eh.basis.spins import exchange
from mps_eh.checks.placement import check_placement
from mps_eh.options import Options
from mps_eh.problems.layout import Layout
from mps_eh.problems.naming import basis_by_name

SITE = SpinHalfSite("Sz")
ENDLESS = {"bc_MPS": "infinite", "bc": "periodic"}
CYLINDER = {"bc": ["open", "periodic"]}
IN_PLANE = [(u, u, np.array(shift)) for u in (0, 1) for shift in ((1, 0), (0, 1))]


def bilayer(length, width, site=SITE, **keywords):
    return lattices.Lattice([length, width], [site, site], **keywords)


def layer(lattice):
    return np.flatnonzero(lattice.order[:, -1] == 0).tolist()


def layout_of(lattice, subsystem=None, leg=None, repeat=True):
    finite = lattice.bc_MPS == "finite"
    return Layout.of(lattice.mps_sites(), subsystem, leg, lattice, finite, lattice.shape[0], repeat=repeat)


def mismatches(layout, names="heisenberg", **shape):
    basis = basis_by_name(layout, names, **shape).basis
    return [notice["message"] for notice in check_placement(basis, layout.subsystem(None, None), Options())]


def pairs_of(terms):
    return {tuple(sorted(position for _, position in factors)) for _, factors in terms}


class Bilayer(CouplingModel, MPOModel):
    def __init__(self, lattice):
        CouplingModel.__init__(self, lattice)
        for first, second, shift in [*IN_PLANE, (0, 1, np.zeros(2, int))]:
            strength = 1.0 if first == second else 8.0
            self.add_coupling(strength / 2, first, "Sp", second, "Sm", shift, plus_hc=True)
            self.add_coupling(strength, first, "Sz", second, "Sz", shift)
        MPOModel.__init__(self, lattice, self.calc_H_MPO())


def test_a_layer_is_flagged_and_the_remedy_gives_the_couplings_of_its_neighbours():
    model = Bilayer(bilayer(2, 3))
    sites = layer(model.lat)
    solution = eh.solve(model, subsystem=sites, solver="ed", method="projection", fidelity=False)
    along_the_list = solution.fit("heisenberg")
    assert (
        "basis='heisenberg,bonds'" in along_the_list.warnings[codes(along_the_list).index("basis_mismatch")]["message"]
    )
    assert "basis_mismatch" in codes(solution.fit(eh.basis.heisenberg(6, 1, periodic=False)))

    result = solution.fit("heisenberg,bonds")
    bonds = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
    by_hand = eh.Basis({"J1": [term for bond in bonds for term in exchange(*bond)]})
    terms = [term for i, j in bonds for u in (0, 1) for term in exchange(2 * i + u, 2 * j + u)]
    terms += [(8 * value, factors) for i in sites for value, factors in exchange(i, i + 1)]
    state = eigsh(matrix_of(terms, [SPIN] * 12), 1, which="SA", v0=np.sin(np.arange(4096.0)))[1].reshape([2] * 12)
    exact = dense_projection(state, sites, by_hand, [SPIN] * 6)[0]
    assert (result.labels, codes(result)) == (["J1"], [])
    assert result.couplings == pytest.approx(exact, abs=1e-7)
    assert result.couplings[0] > 1.2 * along_the_list.couplings[0]


NO_LINES = {
    "layer with no positions": layout_of(flat := bilayer(4, 3), layer(flat)),
    "layer with positions": layout_of(
        bilayer(4, 3, basis=np.eye(2, 3), positions=[[0, 0, 0], [0, 0, 0.3]]), layer(flat)
    ),
    "layer with bonds": layout_of(bilayer(4, 3, pairs={"nearest_neighbors": IN_PLANE}), layer(flat)),
    "layer in a cell with no positions": layout_of(lattices.Lattice([3], [SITE] * 6), [0, 1, 2, 6, 7, 8, 12, 13, 14]),
    "snake": layout_of(lattices.Square(4, 3, SITE, order="snake"), range(6)),
    "infinite layer": layout_of(bilayer(1, 3, **ENDLESS), [0, 2, 4]),
    "two legs of three": layout_of(lattices.NLegLadder(4, 3, SITE), [n for n in range(12) if n % 3]),
    "half of a ladder": layout_of(lattices.Ladder(2, SITE, **ENDLESS), "half"),
    "half of a helix": layout_of(
        lattices.HelicalLattice(lattices.Square(1, 3, SITE, bc_MPS="infinite", bc=["periodic", -1]), 1), "half"
    ),
    "rungs of an infinite ladder": layout_of(lattices.Ladder(2, SITE, **ENDLESS), range(2, 8), repeat=False),
    "honeycomb sublattice": layout_of(comb := lattices.Honeycomb(3, 3, SITE, **CYLINDER), layer(comb)),
    "two intervals": layout_of(lattices.Chain(10, SITE), [0, 1, 2, 5, 6, 7]),
    "half of every cell": layout_of(lattices.Chain(4, SITE, **ENDLESS), [0, 1]),
}
LINES = {
    "block": layout_of(lattices.Chain(10, SITE), range(6, 1, -1)),
    "sublattice of a ring": layout_of(lattices.Chain(12, SITE, bc="periodic"), range(0, 12, 2)),
    "block across the end of a ring": layout_of(lattices.Chain(12, SITE, bc="periodic"), [10, 11, 0, 1, 2]),
    "half of a chain": layout_of(lattices.Chain(2, SITE, **ENDLESS), "half"),
    "interval": layout_of(lattices.Chain(2, SITE, **ENDLESS), range(-3, 4), repeat=False),
    "leg of a folded ring": layout_of(lattices.Ladder(8, SITE, bc="periodic", order="folded"), leg=1),
    "infinite leg": layout_of(lattices.NLegLadder(2, 3, SITE, **ENDLESS), leg=1),
    "sublattice of a ladder": layout_of(lattices.Ladder(6, SITE), [0, 3, 4, 7, 8, 11]),
    "leg of a kagome cylinder": layout_of(lattices.Kagome(5, 2, SITE, **CYLINDER), leg=2),
    "ring of a cylinder": layout_of(lattices.Triangular(3, 6, SITE, **CYLINDER), range(6)),
    "zigzag ring": layout_of(comb, [(0, y, u) for y in range(3) for u in (0, 1)]),
    "plaquette": layout_of(lattices.Ladder(4, SITE), [0, 1, 3, 2]),
    "leg of a bilayer": layout_of(flat, leg=0),
    "chain with two sites in its cell": layout_of(lattices.Lattice([5], [SITE, SITE]), range(6)),
    "dimerised chain": layout_of(lattices.Lattice([5], [SITE, SITE], positions=[[0], [0.2]]), range(6)),
}


@pytest.mark.parametrize("name", NO_LINES)
def test_any_other_shape_is_flagged_until_the_remedy_is_followed(name):
    for names in ("heisenberg", "xxz,field-z", "three-spin"):
        assert "no line on the lattice" in mismatches(NO_LINES[name], names)[0]
    assert not mismatches(NO_LINES[name], "xxz,field-z,bonds")
    assert not mismatches(NO_LINES[name], "field-z")


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("name", LINES)
def test_lines_and_rings_are_not(name, uniform):
    assert not mismatches(LINES[name], uniform=uniform)


def test_a_line_in_the_wrong_order_is_told_the_right_one():
    folded = lattices.Chain(12, SITE, bc="periodic", order="folded")
    order = ast.literal_eval(mismatches(layout_of(folded, range(6)))[0].rpartition(": ")[2].rstrip("."))
    assert folded.order[order, 0].tolist() in ([9, 10, 11, 0, 1, 2], [2, 1, 0, 11, 10, 9])
    assert not mismatches(layout_of(folded, order))


def test_operators_for_single_places_are_flagged_only_if_they_leave_neighbours_out():
    block = layout_of(lattices.Ladder(6, SITE), range(6))
    assert mismatches(block, reach=1, uniform=False)
    assert not mismatches(block, reach=2, uniform=False)


def test_further_neighbours_are_those_of_the_lattice():
    square = lattices.Square(5, 3, SITE, order="snake")
    basis = basis_by_name(layout_of(square, range(12)), "heisenberg,bonds", reach=3).basis
    for label, squared in (("J1", 1), ("J2", 2), ("J3", 4)):
        wanted = {
            (i, j) for i, j in combinations(range(12), 2) if np.sum((square.order[i] - square.order[j]) ** 2) == squared
        }
        assert pairs_of(basis[label]) == wanted


def test_an_infinite_layer_has_each_bond_once_and_currents_run_one_way():
    basis = basis_by_name(layout_of(bilayer(1, 3, FermionSite(), **ENDLESS), [0, 2, 4]), "current,number,bonds").basis
    assert (list(basis), basis.period) == (["I1", "n"], 3)
    forward = sorted((factors[0][1], factors[1][1]) for value, factors in basis["I1"] if value == 1j)
    assert forward == [(0, 1), (0, 3), (1, 2), (1, 4), (2, 0), (2, 5)]
