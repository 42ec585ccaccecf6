"""The Hamiltonian of a result, sum_a couplings[a] L_a: as a TeNPy model, and as a problem with its levels."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.site import Site, SpinHalfSite

from mps_eh.basis import Basis, Factor, Term
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.errors import InputError, quoted
from mps_eh.estimators.survey import Survey
from mps_eh.mps.excitations.thermal import RELATIVE_STEP, conserves, short_step
from mps_eh.mps.ground.state import FixedSource, GroundState
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cells import right_canonical_cell
from mps_eh.mps.tensors.convert import charge_code, local_space
from mps_eh.operators import Operators, inner_products
from mps_eh.problems.export import line_lattice, without_charges
from mps_eh.problems.layout import Layout
from mps_eh.problems.naming import basis_by_name
from mps_eh.problems.problem import Problem
from mps_eh.problems.site_record import rebuild_site
from mps_eh.result import Result

# Operators that a site which conserves Sz lacks, though sums of their products may conserve it.
_BY_LADDER_OPERATORS = {
    "Sx": ((0.5, "Sp"), (0.5, "Sm")),
    "Sy": ((-0.5j, "Sp"), (0.5j, "Sm")),
    "Sigmax": ((1.0, "Sp"), (1.0, "Sm")),
    "Sigmay": ((-1j, "Sp"), (1j, "Sm")),
}
_DESCRIBED = ("model", "boundary", "length", "theta", "delta", "unit_cell")
_UNEVEN = 3e-3  # of the norm: the change under a shift that is still put down to the errors of the couplings
_CANCELLED = 1e-14  # of the largest coefficient


class Parent(NamedTuple):
    """A result's Hamiltonian, as the one operator of a basis, on a chain."""

    operators: Operators
    lattice: Any
    order: list[int]

    @classmethod
    def of(cls, result: Result, site: Any) -> "Parent":
        """Place it on the given site, or on the result's own. That loses its charges if the terms change them."""
        if not isinstance(result, Result):
            raise InputError(f"result is a {type(result).__name__}. Give a Result, such as eh.load(path) returns.")
        if site is not None and not isinstance(site, Site):
            raise InputError(f"site {quoted(site)} is not a TeNPy site. Give one, such as SpinHalfSite('Sz').")
        is_built_in = result.input.get("model") in ("ladder", "chain")
        own = site or (SpinHalfSite("Sz") if is_built_in else rebuild_site(result.diagnostics.get("site")))
        basis = Basis({"H_E": result.terms()}, period=result.input.get("period", 1))
        count, ring, infinite = _shape(result, basis)
        folded = sorted(range(count), key=lambda x: min(x + 0.5, count - 0.5 - x))
        order = np.argsort(folded).tolist() if ring else list(range(count))
        operators = Operators(basis, [local_space(own)] * count, order, infinite)
        code = charge_code(own, infinite)
        if not (code.is_complete and conserves(operators, tuple(code.pack(own.leg.to_qflat())), code.modulus)):
            own = without_charges(own)
        return cls(operators, line_lattice([own] * count, order, ring, infinite), order)

    @property
    def is_invariant(self) -> bool:
        """Whether a shift by one position leaves it as it is."""
        own, count = self.operators, len(self.order)
        terms = [
            (value, [(name, x + 1 if own.infinite else (x + 1) % count) for name, x in factors])
            for value, factors in own.basis["H_E"]
        ]
        shifted = Operators(Basis({"H_E": terms}, period=own.basis.period), own.spaces, self.order, own.infinite)
        overlap = inner_products(own.expansions, shifted.expansions)[0, 0] / own.period
        return bool(overlap > (1 - _UNEVEN**2 / 2) * own.gram[0, 0])


class _ExactSource(FixedSource):
    """A state whose small Schmidt values are not those of a truncation."""

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Nothing has been cut off."""
        return Survey()

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Its amplitude is that of the terms which a first-order step leaves out."""
        return GroundState(self._ground.state, discarded=RELATIVE_STEP**2)


def to_model(result: Result, site: Any = None) -> MPOModel:
    """Return a result's H_E = sum_a couplings[a] L_a as a TeNPy model, without its constant.

    Args:
        result: computed or loaded.
        site: TeNPy's site of A, where the result does not name it. Its charges are dropped if H_E changes them.

    Returns:
        A model on a chain, in which `model.lat.lat2mps_idx((x, 0))` is the site of position x. A ring is folded.

    Example:
        >>> model = eh.tenpy_io.to_model(eh.reconstruct(eh.Ladder(8, ratio=4), solver="ed"))
        >>> model.lat.N_sites, int(model.lat.lat2mps_idx((7, 0)))
        (8, 1)
    """
    lattice = Parent.of(result, site).lattice
    couplings = CouplingModel(lattice)
    period = result.input.get("period", 1)
    for shift in range(0, lattice.N_sites, period) if lattice.bc_MPS == "infinite" else [0]:
        for value, factors in _in_own_operators(result.terms(), lattice.unit_cell[0]):
            couplings.add_local_term(value, [(name, (x + shift, 0)) for name, x in factors or (("Id", 0),)])
    return MPOModel(lattice, couplings.calc_H_MPO())


def parent_problem(result: Result) -> tuple[Problem, float]:
    """Return the problem of a state whose H_E is b times the result's Hamiltonian, and that small b."""
    parent = Parent.of(result, None)
    if not parent.is_invariant:
        raise InputError("This result's couplings change along A, so it has no momenta. Use a ring's uniform basis.")
    operators, lattice, _ = parent
    sites, infinite = lattice.mps_sites(), operators.infinite
    code = charge_code(sites[0], infinite)
    own = tuple(code.pack(sites[0].leg.to_qflat()).tolist())
    tensors, step = short_step(operators, np.ones(1), [own] * len(sites), code.modulus)
    pairs = tuple((s - t) % code.modulus for s, t in product(own, own))
    blocks = [{(q, s * len(own) + t, w.right_charge(q, s, t)): x for (q, s, t), x in w.blocks.items()} for w in tensors]
    state = BlockMps(blocks, [pairs] * len(sites), code.modulus)
    state = right_canonical_cell(state) if infinite else right_canonical(state, state.bond)

    layout = Layout.of(sites, None, 0, lattice, not infinite, len(sites), mixed=True)
    cut = replace(layout.cut(state.charges, code), positive=True)
    problem = Problem(
        description={key: result.input[key] for key in _DESCRIBED if key in result.input} | {"of": "H_P"},
        subsystem=layout.subsystem(None, None),
        energy_sites=1,
        source=partial(_ExactSource, state, cut, {}),
        named_basis=partial(basis_by_name, layout),
        sites=Unavailable("A result's Hamiltonian has no vector."),
        exact_twin=Unavailable("solver 'ed' does not take a result. Use solver 'mps'."),
        invariant=True,
        home=layout,
    )
    return problem, 2 * step


def _shape(result: Result, basis: Basis) -> tuple[int, bool, bool]:
    """Return the number of sites, or of those in a cell; whether they are a ring; and whether they are a cell."""
    spans = [[x for _, x in factors] for _, factors in basis["H_E"] if factors]
    length, is_half = result.input.get("length"), result.input.get("subsystem") == "half"
    if is_half or result.input.get("model") == "chain":
        return length or max(map(max, spans)) + 1, False, False
    if length is None:
        return math.lcm(2, basis.period), False, True
    return (
        length,
        any(2 * (max(own) - min(own)) > length for own in spans) and result.input.get("boundary") != "open",
        False,
    )


def _in_own_operators(terms: list[Term], site: Any) -> list[Term]:
    """Return the terms in operators that the site has, with equal products added up."""
    total: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in terms:
        single = [(name, x) for names, x in factors for name in names.split()]
        choices = [((1.0, name),) if name in site.opnames else _BY_LADDER_OPERATORS[name] for name, _ in single]
        for choice in product(*choices):
            in_order = [(name, x) for (_, name), (_, x) in zip(choice, single)]
            if not any(site.op_needs_JW(name) for name, _ in in_order):
                in_order.sort(key=lambda factor: factor[1])
            total[tuple(in_order)] += value * math.prod(factor for factor, _ in choice)
    floor = _CANCELLED * max(map(abs, total.values()))
    return [(value if value.imag else value.real, factors) for factors, value in total.items() if abs(value) > floor]
