"""The fitted H_P of a ladder as a Hamiltonian in its own right."""

import math
from typing import Any

import numpy as np
from tenpy.models.lattice import Chain
from tenpy.models.model import MPOModel
from tenpy.networks.mpo import MPOGraph
from tenpy.networks.terms import TermList

from mps_eh.basis import Basis, Term
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.errors import InputError
from mps_eh.models import Model
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.tensors.blocks import overlap
from mps_eh.operators import Operators, spin_half
from mps_eh.options import Options

_LETTERS = {(1, 0): ("Sp0", 2**0.5), (0, 1): ("Sm0", 2**0.5), (1, 1): ("Sz0", 2.0)}
_CANCELLED = 1e-10  # a term this much smaller than the largest is what rounding left of a cancellation


def parent_mpo(model: Model, operators: Operators, weights: Array, site: Any) -> Any:
    """Return H_P on the first spin of every site, as a TeNPy MPO in DMRG's gauge."""
    signs = lattice.gauge(model)
    totals: dict[tuple, complex] = {}
    for weight, expansion in zip(weights, operators.expansions):
        for string, value in expansion.items():
            for shift in range(len(signs)) if model.length is None else (0,):
                term = tuple((_LETTERS[letter][0], site + shift) for site, letter in string)
                factors = (_LETTERS[c][1] * signs[(i + shift) % len(signs)] ** (c[0] != c[1]) for i, c in string)
                totals[term] = totals.get(term, 0) + weight * value * math.prod(factors)
    floor = _CANCELLED * max(map(abs, totals.values()))
    totals = {term: value for term, value in totals.items() if abs(value) > floor}
    if any(sum((name == "Sp0") - (name == "Sm0") for name, _ in term) for term in totals):
        raise InputError("H_P does not conserve Sz, which this calculation needs. Use a basis that does.")
    terms = TermList([list(term) for term in totals], np.real_if_close(list(totals.values())))
    sites, boundary = [site] * len(signs), "finite" if model.length else "infinite"
    return MPOGraph.from_term_list(terms, sites, boundary, unit_cell_width=len(signs)).build_MPO()


def ground_state_overlap(
    first: list[Term], second: list[Term], model: Model, options: Options, monitor: Monitor
) -> float:
    """Return |overlap| of two Hamiltonians' ground states on one leg, at the least |Sz|, by DMRG."""
    site, order, states = lattice.spin_site(1), lattice.subsystem_order(model), []
    for terms in (first, second):
        operators = Operators(Basis({"H": terms}), [spin_half()] * len(order), order)
        leg = MPOModel(Chain(len(order), site, bc="open"), parent_mpo(model, operators, np.ones(1), site))
        neel = lattice.product([site] * len(order), [index % 2 for index in lattice.site_order(model)], True)
        dmrg = Dmrg(leg, neel, options.tolerance / 100, options.chi_max, monitor)
        ground = dmrg.finite(mix=True)
        if "stuck" in ground.faults:
            raise InputError(
                f"DMRG did not reach an eigenstate on one leg at chi_max {options.chi_max}, so the overlap is not "
                "known. Raise chi_max, or use a short length with solver 'ed'."
            )
        states.append(ground.state)
    return abs(overlap(*states))
