"""Where psi comes from: a built-in model, a TeNPy model of the user's, or a state of the user's."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from tenpy.networks.mps import MPS

from ..models import Ladder, Model
from ..monitor import Monitor
from . import lattice
from .blocks import BondMatrix, Mps, accumulate, norm, overlap, right_canonical, superpose
from .convert import to_tenpy
from .cut import Cut
from .ground import Dmrg, Ground
from .ring import folded_ring

MAX_STRAND_BOND = 80  # a ring is built from two strands, at a cost that grows as the square of this


class Source(Protocol):
    """A ground state that can be had at a chosen accuracy.

    Attributes:
        cut: its bipartition.
        fixed: whether there is only one accuracy.
        flatness: below 1 where rho_A is nearly flat, so that psi must be that much more accurate.
    """

    cut: Cut
    fixed: bool
    flatness: float

    def ground(self, cutoff: float, bond: int, previous: Ground | None, monitor: Monitor) -> Ground:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""


class FixedSource:
    """A state that the user brings."""

    fixed = True
    flatness = 1.0

    def __init__(self, state: Mps, cut: Cut) -> None:
        self.cut, self._ground = cut, Ground(state, faults=("own_state",))

    def ground(self, cutoff: float, bond: int, previous: Ground | None, monitor: Monitor) -> Ground:
        """The state as it is."""
        return self._ground


class BuiltInSource:
    """A ladder or a chain."""

    fixed = False

    def __init__(self, model: Model) -> None:
        self.model, self.cut = model, lattice.cut(model)
        self.flatness = min(1.0, 4 * abs(model.j_par / model.j_perp)) if isinstance(model, Ladder) else 1.0
        self._hamiltonian = lattice.hamiltonian(model)
        self._short_range = self.cut.positive and model.boundary == "periodic"  # until it is found not to be

    def ground(self, cutoff: float, bond: int, previous: Ground | None, monitor: Monitor) -> Ground:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        model, hamiltonian = self.model, self._hamiltonian
        if self.cut.infinite:
            psi = lattice.start(model, hamiltonian)
            return _checked_for_order(Dmrg(hamiltonian, psi, cutoff, bond, monitor).infinite(), psi)
        uniform = self._uniform_ring(cutoff, bond, monitor)
        state = uniform or (previous.state if previous else None)
        psi = to_tenpy(state, hamiltonian.lat.mps_sites()) if state else lattice.start(model, hamiltonian)
        mix = not uniform and (previous is None or model.boundary == "periodic")
        ground = _flip_symmetric(Dmrg(hamiltonian, psi, cutoff, bond, monitor).finite(mix, bool(uniform)), bond)
        return replace(ground, state=_positive(ground.state))

    def _uniform_ring(self, cutoff: float, bond: int, monitor: Monitor) -> Mps | None:
        """The ring made of the infinite ladder's tensors, if iDMRG converges within about its length."""
        model = self.model
        if not (self._short_range and isinstance(model, Ladder) and model.length):
            return None
        infinite = replace(model, length=None, boundary="infinite")
        hamiltonian = lattice.hamiltonian(infinite)
        dmrg = Dmrg(hamiltonian, lattice.start(infinite, hamiltonian), cutoff / 2, MAX_STRAND_BOND, monitor)
        self._short_range = dmrg.grow(max(3, model.length // 4)) and max(dmrg.psi.chi) < MAX_STRAND_BOND
        return folded_ring(dmrg.psi, model.length, cutoff, bond) if self._short_range else None


def _positive(state: Mps) -> Mps:
    """The state with the overall sign that makes the sum of its amplitudes positive."""
    vectors = {0: np.ones(1)}
    for tensor in state.tensors:
        following: BondMatrix = {}
        for (left, _, right), block in tensor.items():
            if left in vectors:
                accumulate(following, right, vectors[left] @ block)
        size = norm(following.values()) or 1.0
        vectors = {charge: vector / size for charge, vector in following.items()}
    sign = math.copysign(1.0, vectors[0][0])
    return replace(state, tensors=[{key: sign * block for key, block in state.tensors[0].items()}, *state.tensors[1:]])


def _flip_symmetric(ground: Ground, bond: int) -> Ground:
    """Project on the even sector of the spin flip, where the true ground state lies.

    DMRG breaks the flip wherever a second state lies close: with Neel order, or at the ends of a Haldane chain.
    """
    image = ground.state.flipped()
    odd = (1 - overlap(ground.state, image).real) / 2
    if odd < 10 * ground.amplitude**2 + 1e-13:
        return ground
    if odd > 0.9:
        return replace(ground, faults=(*ground.faults, "stuck"))
    even = right_canonical(superpose([ground.state, image], [1, 1]))
    state = right_canonical(even, bond, ground.cutoff / 2)
    lost = max(0.0, 1 - abs(overlap(even, state)) ** 2)
    faults = (*ground.faults, "near_degenerate") if odd > 0.01 else ground.faults
    return replace(ground, state=state, discarded=ground.discarded + lost, faults=faults)


def _checked_for_order(ground: Ground, psi: MPS) -> Ground:
    """Flag an infinite state with Neel order, whether it has chosen one pattern or holds both."""
    moment = abs(psi.correlation_function("Sz0", "Sz0", [0], [100]).item()) ** 0.5
    return replace(ground, faults=("ordered",)) if moment > 0.02 + 30 * ground.amplitude else ground
