"""An MPO that can be measured in a state whose sites conserve other charges than its own.

xi has the charges of psi, and a fitted Hamiltonian need not: Jxx Sx Sx is a valid fit to a state that conserves Sz.
And the results of early releases do not say what their sites conserved. TeNPy refuses to contract such a pair, or, if
neither has charges, pairs off their basis states by number, though sites that conserved a charge have sorted them.
"""

import math
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.problems.site_record import has_same_leg, without_charges


class AdaptingMpo(MPO):
    """TeNPy's MPO, whose `expectation_value` and `variance` match its sites to those of the state."""

    @classmethod
    def of(cls, mpo: MPO) -> "AdaptingMpo":
        """Return it with the tensors of another."""
        return _like(cls, mpo, mpo.sites, [mpo.get_W(n) for n in range(mpo.L)])

    def expectation_value(self, psi: MPS, *arguments: Any, **keywords: Any) -> Any:
        """Return <psi|H|psi>, for each site if psi is infinite."""
        return MPO.expectation_value(*self._matched(psi), *arguments, **keywords)

    def variance(self, psi: MPS, exp_val: float | None = None) -> Any:
        """Return the variance of H in a finite psi."""
        return MPO.variance(*self._matched(psi), exp_val)

    def _matched(self, psi: MPS) -> tuple[MPO, MPS]:
        """Return both as they are if their sites agree; and otherwise without charges, in psi's order of states."""
        pairs = [(self.sites[n % self.L], psi.sites[n % psi.L]) for n in range(math.lcm(self.L, psi.L))]
        if any(own.dim != other.dim for own, other in pairs):
            return self, psi  # for TeNPy to refuse
        orders = [_states_in_order(own, other) for own, other in pairs]
        if all(has_same_leg(*pair) and (np.diff(order) > 0).all() for pair, order in zip(pairs, orders)):
            return self, psi
        sites = without_charges(psi.sites)
        ws = [
            _without_charges(self.get_W(n), ["wL", "wR", "p", "p*"], (..., order[:, None], order))
            for n, order in enumerate(orders[: self.L])
        ]
        tensors = [_without_charges(psi.get_B(n), ["vL", "vR", "p"], ...) for n in range(psi.L)]
        values = [psi.get_SL(n) for n in range(psi.L)] + ([psi.get_SR(psi.L - 1)] if psi.finite else [])
        plain = MPS(sites, tensors, values, psi.bc, norm=psi.norm, unit_cell_width=psi.unit_cell_width)
        return _like(MPO, self, [sites[n % psi.L] for n in range(self.L)], ws), plain


def _like(kind: Any, mpo: MPO, sites: list[Any], tensors: list[Any]) -> Any:
    return kind(sites, tensors, mpo.bc, mpo.IdL, mpo.IdR, mpo.max_range, mpo.explicit_plus_hc, mpo.unit_cell_width)


def _states_in_order(own: Any, other: Any) -> Array:
    """Return, for each basis state of the other site, the one with the same label; without labels, the same number."""
    shared = {
        index: own.state_labels[label] for label, index in other.state_labels.items() if label in own.state_labels
    }
    return np.array([shared[index] for index in range(own.dim)]) if len(shared) == own.dim else np.arange(own.dim)


def _without_charges(tensor: npc.Array, labels: list[str], index: Any) -> npc.Array:
    """Return the elements at an index, with the axes in the order of the labels."""
    tensor = tensor.transpose(labels)
    legs = [npc.LegCharge.from_trivial(leg.ind_len, qconj=leg.qconj) for leg in tensor.legs]
    return npc.Array.from_ndarray(tensor.to_ndarray()[index], legs, labels=labels)
