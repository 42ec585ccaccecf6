"""The Hamiltonian of a result, sum_a couplings[a] L_a: as a TeNPy model, and as a problem with its levels."""

import math
from collections import defaultdict
from collections.abc import Sequence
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
from mps_eh.models import from_description
from mps_eh.mps.excitations.thermal import RELATIVE_STEP, short_step
from mps_eh.mps.ground.lattice import subsystem_order
from mps_eh.mps.ground.state import FixedSource, GroundState
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cells import right_canonical_cell
from mps_eh.mps.tensors.convert import charge_code, local_space
from mps_eh.operators import Operators, inner_products
from mps_eh.problems.adapting_mpo import AdaptingMpo
from mps_eh.problems.export import keeps_charges, line_lattice
from mps_eh.problems.layout import Layout
from mps_eh.problems.naming import basis_by_name
from mps_eh.problems.problem import Problem
from mps_eh.problems.site_record import is_same_site, rebuild_sites, without_charges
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
_CONSERVED = 1e-10  # of the largest coefficient: a term that changes a charge, but is only the rounding of a fit


class Parent(NamedTuple):
    """A result's Hamiltonian, as the one operator of a basis.

    Attributes:
        sites: TeNPy's, at each position of A or of its cell. They have lost their charges if the terms change them.
    """

    basis: Basis
    sites: list[Any]
    infinite: bool

    @classmethod
    def of(cls, result: Result, site: Any) -> "Parent":
        """Place it on the given sites, or on the result's own."""
        if not isinstance(result, Result):
            raise InputError(f"result is a {type(result).__name__}. Give a Result, such as eh.load(path) returns.")
        basis, cell = Basis({"H_E": result.terms()}, period=result.input.get("period", 1)), _cell_of(result, site)
        count = result.input.get("length")
        infinite = count is None and not _is_half(result)
        if infinite:
            count = math.lcm(2, basis.period, len(cell))
        elif count is None:  # half of an infinite chain, as far as the basis reaches
            count = max(x for _, factors in basis["H_E"] for _, x in factors) + 1
        parent = cls(basis, [cell[x % len(cell)] for x in range(count)], infinite)
        if keeps_charges(parent.sites, infinite) and parent._conserves_charges():
            return parent
        return parent._replace(sites=without_charges(parent.sites))

    def operators(self, order: Sequence[int] | None = None) -> Operators:
        """Return it as strings of operators. `order` is each position's place along the MPS."""
        spaces = {key: local_space(site) for key, site in {id(site): site for site in self.sites}.items()}
        return Operators(self.basis, [spaces[id(site)] for site in self.sites], order, self.infinite)

    def is_invariant(self) -> bool:
        """Say whether a shift by one position, round the ring if A is finite, leaves it as it is."""
        if not all(is_same_site(site, self.sites[0]) for site in self.sites):
            return False
        terms = [
            (value, [(name, x + 1 if self.infinite else (x + 1) % len(self.sites)) for name, x in factors])
            for value, factors in self.basis["H_E"]
        ]
        own, shifted = self.operators(), self._replace(basis=Basis({"H_E": terms}, period=self.basis.period))
        overlap = inner_products(own.expansions, shifted.operators().expansions)[0, 0] / own.period
        return bool(overlap > (1 - _UNEVEN**2 / 2) * own.gram[0, 0])

    def _conserves_charges(self) -> bool:
        (expansion,), info = self.operators().expansions, self.sites[0].leg.chinfo
        charges, floor = [site.leg.to_qflat() for site in self.sites], _CONSERVED * max(map(abs, expansion.values()))
        changes = (
            sum(charges[x % len(charges)][row] - charges[x % len(charges)][column] for x, (row, column) in string)
            for string, value in expansion.items()
            if abs(value) > floor
        )
        return not any(info.make_valid(change).any() for change in changes)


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
        site: TeNPy's site of A, or a list with one for each position, where the result does not name them. Their
            charges are dropped if H_E changes them.

    Returns:
        A model on a chain, whose sites are in the order of those of `Solution.xi_mps`, so that
        `model.H_MPO.expectation_value(xi)` is the energy of xi. `model.lat.lat2mps_idx((x, 0))` is the site of
        position x; if A's sites are of several kinds, that is at (0, x).

    Example:
        >>> model = eh.tenpy_io.to_model(eh.reconstruct(eh.Ladder(8, ratio=4), solver="ed"))
        >>> model.lat.N_sites, int(model.lat.lat2mps_idx((7, 0)))
        (8, 1)
    """
    parent = Parent.of(result, site)
    count, order = len(parent.sites), _order_along_psi(result, parent)
    lattice = line_lattice(parent.sites, order, _is_ring(result, parent), parent.infinite)
    couplings, terms = CouplingModel(lattice), _in_own_operators(parent.basis["H_E"], parent.sites)
    for shift in range(0, count, parent.basis.period) if parent.infinite else [0]:
        for value, factors in terms:
            places = [(name, x + shift if parent.infinite else order[x]) for name, x in factors or (("Id", 0),)]
            couplings.add_local_term(value, [(name, lattice.mps2lat_idx(place)) for name, place in places])
    return MPOModel(lattice, AdaptingMpo.of(couplings.calc_H_MPO()))


def parent_problem(result: Result) -> tuple[Problem, float]:
    """Return the problem of a state whose H_E is b times the result's Hamiltonian, and that small b."""
    parent = Parent.of(result, None)
    if not parent.is_invariant():
        raise InputError("This result's couplings change along A, so it has no momenta. Use a ring's uniform basis.")
    _, sites, infinite = parent
    ring, count = not infinite and not _is_half(result), len(sites)
    folded = sorted(range(count), key=lambda x: min(x + 0.5, count - 0.5 - x))
    order = np.argsort(folded).tolist() if ring else list(range(count))
    operators, lattice = parent.operators(order), line_lattice(sites, order, ring, infinite)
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


def _is_built_in(result: Result) -> bool:
    return result.input.get("model") in ("ladder", "chain")


def _is_half(result: Result) -> bool:
    """Say whether A is half of an infinite chain."""
    given = result.input
    return given.get("subsystem") == "half" or (given.get("model") == "chain" and given.get("boundary") == "infinite")


def _is_ring(result: Result, parent: Parent) -> bool:
    """Say whether a finite A is a ring. Where the result does not record that, its Hamiltonian has to show it."""
    if parent.infinite or _is_half(result) or result.input.get("model") == "chain":
        return False
    if "boundary" in result.input:
        return bool(result.input["boundary"] == "periodic")
    is_coupled = any(len({x for _, x in factors}) > 1 for _, factors in parent.basis["H_E"])
    return len(parent.sites) > 2 and is_coupled and parent.is_invariant()


def _cell_of(result: Result, site: Any) -> list[Any]:
    """Return the sites that repeat along A: those that were given, or else the result's own."""
    if site is None:
        return [SpinHalfSite("Sz")] if _is_built_in(result) else rebuild_sites(result.diagnostics.get("site"))
    sites = list(site) if isinstance(site, list | tuple) else [site]
    if not sites or not all(isinstance(entry, Site) for entry in sites):
        raise InputError(f"site {quoted(site)} is not a TeNPy site. Give one, such as SpinHalfSite('Sz').")
    if len(sites) > 1 and (length := result.input.get("length")) not in (None, len(sites)):
        raise InputError(f"site lists {len(sites)} sites, and A has {length}. Give one for all, or one for each.")
    return sites


def _order_along_psi(result: Result, parent: Parent) -> list[int]:
    """Return each position's place among A's sites along psi's MPS. That is the order in which xi has them."""
    if parent.infinite or _is_half(result):
        return list(range(len(parent.sites)))
    if _is_built_in(result):
        return subsystem_order(from_description(result.input))
    chosen = result.input.get("subsystem")
    if not isinstance(chosen, list) or len(chosen) != len(parent.sites):
        raise InputError("This result's `input` does not hold the sites of A. Restore it, or compute it again.")
    return np.argsort(np.argsort(chosen)).tolist()


def _in_own_operators(terms: Sequence[Term], sites: list[Any]) -> list[Term]:
    """Return the terms in operators that the sites have, with equal products added up.

    Sites keep their charges only if the terms that change them cancel, so what rounding leaves of those is dropped.
    """

    def site(x: int) -> Any:
        return sites[x % len(sites)]

    def is_neutral(factors: tuple[Factor, ...]) -> bool:
        changes = [site(x).get_op(name).qtotal for name, x in factors]
        return not changes or not sites[0].leg.chinfo.make_valid(sum(changes)).any()

    total: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in terms:
        single = [(name, x) for names, x in factors for name in names.split()]
        choices = [((1.0, name),) if name in site(x).opnames else _BY_LADDER_OPERATORS[name] for name, x in single]
        for choice in product(*choices):
            in_order = [(name, x) for (_, name), (_, x) in zip(choice, single)]
            if not any(site(x).op_needs_JW(name) for name, x in in_order):
                in_order.sort(key=lambda factor: factor[1])
            total[tuple(in_order)] += value * math.prod(factor for factor, _ in choice)
    floor = _CANCELLED * max(map(abs, total.values()))
    kept = {factors: value for factors, value in total.items() if abs(value) > floor and is_neutral(factors)}
    return [(value if value.imag else value.real, factors) for factors, value in kept.items()]
