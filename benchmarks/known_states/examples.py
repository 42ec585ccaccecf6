"""Small, fixed cases on which a forecast of the error goes wrong, each for a reason of its own.

A fermion ladder is spinless and half filled, with the hoppings -t on leg A, +t on leg B and -`rung` on its rungs.
"""

from dataclasses import replace

import numpy as np
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.site import Site, SpinHalfSite

from . import blocks, classical, ladders
from .case import Case
from .chains import Truncation
from .gaussian import FERMION, matrix_of
from .models import fermion_model
from .terms import Operators, combine, each, on, onsite, pairs, singles, strip, uniform
from .thermal import thermal_state

_SPIN = SpinHalfSite("Sz")
_FINE = Truncation(chi=200, smallest=1e-8)
_SCHMIDT = Truncation(chi=64, smallest=1e-10)
_FAMILY = "example"


def _thermal(name: str, basis: Operators, couplings: dict[str, float], length: int, site: Site = _SPIN) -> Case:
    state = thermal_state(combine(basis, couplings), site, list(range(length)), _FINE)
    return state.case(name, _FAMILY, basis)


def thermal_heisenberg_strip() -> Case:
    """Return a strip of 5 x 3 spins at J = 0.35. Its estimate moves in steps, as the window takes in each column."""
    along, across = strip(5, 3)
    basis = {"along": on("J", along), "across": on("J", across)}
    return _thermal("thermal Heisenberg strip", basis, {"along": 0.35, "across": 0.35}, 15)


def ladder_with_third_neighbours() -> Case:
    """Return a fermion ladder of 15 rungs of strength 8, with t1 = 1 and t3 = -1. Its t3 rests on plateaus."""
    leg = matrix_of(combine(uniform("t", 15, (1, 3)), {"t1": -1.0, "t3": 1.0}), 15, False)
    state = ladders.finite_state(ladders.ground(leg, False, rung=8.0), _FINE)
    return state.case("ladder with third neighbours", _FAMILY, uniform("t", 15, (1, 2, 3)))


def quenched_ladder() -> Case:
    """Return a fermion ladder of 14 rungs at the time 1 after a quench. The terms of its H_E do not fall off."""
    leg = -matrix_of(on("t", pairs(14, 1)), 14, False)
    state = ladders.finite_state(ladders.quenched(leg, 1.0), Truncation(chi=300, smallest=1e-9))
    return state.case("quenched ladder", _FAMILY, uniform("t", 14, (1, 2, 3)))


def cold_heisenberg_chain() -> Case:
    """Return a thermal chain of 14 spins with J1 = 2, whose J2 is exactly zero."""
    return _thermal("cold Heisenberg chain", uniform("J", 14, (1, 2)), {"J1": 2.0}, 14)


def far_hopping() -> Case:
    """Return 16 thermal fermions with a weak hopping between the sites 1 and 14, which no window holds."""
    basis = uniform("t", 16, [1]) | {"far": on("t", [(1, 14)])}
    return _thermal("far hopping", basis, {"t1": -0.5, "far": 0.02}, 16, FERMION)


def far_three_spin_term() -> Case:
    """Return 16 thermal spins with a weak Sz Sz Sz on the sites 1, 7 and 14, which no window holds."""
    basis = uniform("J", 16, [1]) | {"far": on("Jzzz", [(1, 7, 14)])}
    return _thermal("far three-spin term", basis, {"J1": 0.5, "far": 0.02}, 16)


def unfolded_fermion_ring() -> Case:
    """Return a thermal ring of 14 fermions, whose weak closing bond joins the two ends of the MPS."""
    basis = uniform("t", 14, [1], ring=True) | onsite("n", 14)
    return _thermal("unfolded fermion ring", basis, {"t1": -0.03, "n": 0.5}, 14, FERMION)


def ising_chain_at_distance_seven() -> Case:
    """Return the infinite thermal chain H = sum Sz_i Sz_(i+7) + Sz_i. Windows of up to 7 sites see free spins."""
    state = classical.infinite_state(on("Jzz", [(0, 7)]) + on("hz", [(0,)]), _SPIN)
    return state.case("Ising chain at distance seven", _FAMILY, uniform("Jzz", None, range(1, 5)) | onsite("hz", None))


def third_neighbours_alone() -> Case:
    """Return a thermal chain of 14 spins with J3 = 0.5 alone. Its terms vanish at first, but it is easy."""
    return _thermal("third neighbours alone", uniform("J", 14, (1, 2, 3)), {"J3": 0.5}, 14)


def free_fermion_block() -> Case:
    """Return half of an open chain of 12 sites, with a hopping for each bond. The basis lacks H_E's longer ones."""
    model = FermionChain({"L": 12, "V": 0.0, "conserve": "N"})
    state = blocks.end_block(
        combine(uniform("t", 12, [1]), {"t1": -1.0}), 12, list(range(6, 12)), _SCHMIDT, target=model
    )
    return state.case("free fermion block", _FAMILY, each("t", pairs(6, 1)), "commutator", sector={"N": 6})


def transverse_ising_block() -> Case:
    """Return the last 5 of 12 spins at g = 1.5, with an Sz for each site and an Sx Sx for each bond."""
    terms, model = blocks.repeated(blocks.ising_cell(1.5), 1, 12), TFIChain({"L": 12, "g": 1.5})
    state = blocks.end_block(terms, 12, list(range(7, 12)), _SCHMIDT, blocks.SPIN, model)
    return state.case(
        "transverse Ising block", _FAMILY, each("hz", singles(5)) | each("Jxx", pairs(5, 1)), "commutator"
    )


def _kitaev_basis(depth: int) -> Operators:
    return each("t", pairs(depth, 1)) | each("P", pairs(depth, 1)) | each("n", singles(depth))


def kitaev_block() -> Case:
    """Return the last 6 of 12 sites of a Kitaev chain, with a hopping, a pairing and a density for each place."""
    state = blocks.end_block(
        blocks.repeated(blocks.kitaev_cell(-1.0, 0.5, -2.5), 1, 12), 12, list(range(6, 12)), _SCHMIDT
    )
    return state.case("Kitaev block", _FAMILY, _kitaev_basis(6), "commutator")


def half_chain_with_long_hopping() -> Case:
    """Return half of a dimerised chain with a third-neighbour hopping, and every odd hopping up to 5 on 8 sites."""
    cell = combine(each("t", [(0, 1), (1, 2), (1, 4)]), {"t1_0": -1.0, "t1_1": -0.5, "t3_1": -0.1})
    state = blocks.half(cell, 8, _SCHMIDT, target=fermion_model(cell, 2, infinite=True))
    basis = each("t", pairs(8, 1) + pairs(8, 3) + pairs(8, 5))
    return state.case("half chain with a long hopping", _FAMILY, basis, "commutator", sector={"N": 1})


def half_chain_with_staggered_potential(densities: int = 5) -> Case:
    """Return half of a chain with the potentials +-0.5. Probes that conserve N cannot see a uniform potential."""
    cell = combine(
        each("t", pairs(3, 1)) | each("n", singles(2)), {"t1_0": -1.0, "t1_1": -1.0, "n_0": 0.5, "n_1": -0.5}
    )
    model = FermionChain({"L": 2, "V": 0.0, "mu": np.array([-0.5, 0.5]), "bc_MPS": "infinite", "conserve": "N"})
    basis = each("t", pairs(5, 1)) | each("n", singles(densities))
    state = blocks.half(cell, max(5, densities), _SCHMIDT, target=model)
    return state.case("half chain with a staggered potential", _FAMILY, basis, "commutator", sector={"N": 1})


def half_kitaev_chain_with_unseen_density() -> Case:
    """Return half of a trivial Kitaev chain, with its terms on 4 sites. Only the last density is hard to see."""
    state = blocks.half(blocks.ising_cell(1.4), 4, _SCHMIDT)
    return state.case("half Kitaev chain with an unseen density", _FAMILY, _kitaev_basis(4), "commutator")


def ladder_block_with_unseen_rung() -> Case:
    """Return the last 4 of 10 rungs of a fermion ladder, with each bond of 3. Only the last rung is hard to see."""
    along, across = strip(10, 2)
    terms = combine({"along": on("t", along), "across": on("t", across)}, {"along": -1.0, "across": -0.6})
    state = blocks.end_block(terms, 20, list(range(12, 20)), Truncation(chi=128, smallest=1e-8))
    along, across = strip(3, 2)
    return state.case("ladder block with an unseen rung", _FAMILY, each("t", along + across), "commutator")


def half_topological_ssh_chain() -> Case:
    """Return half of an SSH chain that is cut through a strong bond, so that every Schmidt value is doubled."""
    cell = combine(each("t", pairs(3, 1)), {"t1_0": -0.6, "t1_1": -1.0})
    model = FermionChain({"L": 2, "V": 0.0, "J": np.array([0.6, 1.0]), "bc_MPS": "infinite", "conserve": "N"})
    state = blocks.half(cell, 6, _SCHMIDT, target=model)
    return state.case("half topological SSH chain", _FAMILY, each("t", pairs(6, 1)), "commutator", sector={"N": 1})


def half_topological_kitaev_chain() -> Case:
    """Return half of a topological Kitaev chain, which has a Majorana mode at the cut."""
    cell = blocks.kitaev_cell(-1.0, -1.0, -1.4)
    model = fermion_model(blocks.repeated(cell, 1, 3)[:-1], 2, infinite=True)
    state = blocks.half(cell, 3, _SCHMIDT, target=model)
    return state.case("half topological Kitaev chain", _FAMILY, _kitaev_basis(3), "commutator")


def fit_without_a_long_hopping(strength: float = 0.142) -> Case:
    """Return a fit to a leg of 20 rungs at chi_max = 8, whose basis lacks one long hopping of H_E.

    The top eigenvector of rho_A fills the negative levels of H_E. If P projects on those, Wick's theorem gives
    G_ab = Tr(P h_a (1 - P) h_b), and so the exact `ansatz_ratio`.
    """
    basis = {"even": on("t", pairs(20, 1)[::2]), "odd": on("t", pairs(20, 1)[1::2])}
    couplings = {"even": -1.0, "odd": -0.5, "far": strength}
    leg = matrix_of(combine(basis | {"far": on("t", [(5, 14)])}, couplings), 20, False)
    state = ladders.finite_state(ladders.thermal(leg, False), _FINE)
    empty, full = np.hsplit(np.linalg.eigh(-leg)[1], 2)
    images = np.array([(empty.T @ matrix_of(terms, 20, False) @ full).ravel() for terms in basis.values()])
    variances = np.linalg.eigvalsh(images @ images.T)
    case = state.case("fit without a long hopping", _FAMILY, basis, "eigenstate", chi_max=8)
    return replace(case, ansatz_ratio=float(np.sqrt(variances[0] / variances[1])))
