"""An infinite ladder of free fermions, whose leg A has H_E = sum_k e(k) n_k."""

from typing import Any

import numpy as np
from tenpy.models.lattice import Ladder
from tenpy.models.model import CouplingMPOModel
from tenpy.networks.site import FermionSite

import mps_eh as eh


class FluxLadder(CouplingMPOModel):
    """The legs have the hoppings -+exp(i flux) and the potentials +-bias, and the rungs the hopping -rung."""

    default_lattice = Ladder

    def init_sites(self, params: Any) -> FermionSite:
        return FermionSite("N")

    def init_terms(self, params: Any) -> None:
        hopping = np.real_if_close(np.exp(1j * params.get("flux", 0.0)))
        self.add_coupling(-params.get("rung", 4.0), 0, "Cd", 1, "C", [0], plus_hc=True)
        for leg, sign in ((0, 1), (1, -1)):
            self.add_coupling(-sign * hopping, leg, "Cd", leg, "C", [1], plus_hc=True)
            self.add_onsite(sign * params.get("bias", 0.0), leg, "N")


def solution(rung: float, bias: float, flux: float, **options: Any) -> eh.Solution:
    """Return the package's solution for leg A, at half filling."""
    model = FluxLadder({"L": 2, "bc_MPS": "infinite", "rung": rung, "bias": bias, "flux": flux})
    return eh.solve(model, leg=0, initial_state=["full", "empty", "empty", "full"], **options)


def band(rung: float, bias: float, flux: float, momenta: np.ndarray) -> np.ndarray:
    """Return e(k)."""
    return 2 * np.arcsinh((bias - 2 * np.cos(momenta + flux)) / rung)


def renyi_of_modes(energies: np.ndarray, order: float) -> float:
    """Return the entropy of fermionic modes with these energies, all together."""
    energies = np.abs(energies)
    level = np.log1p(np.exp(-energies))
    if np.isinf(order):
        return float(level.sum())
    if order == 1:
        return float(np.sum(level + energies * np.exp(-energies - level)))
    return float(np.sum(np.log1p(np.exp(-order * energies)) - order * level) / (1 - order))
