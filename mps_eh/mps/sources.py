"""Where psi comes from: a built-in model, a TeNPy model of the user's, or a state of the user's."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from tenpy.networks.mps import MPS

from ..models import Ladder, Model
from ..monitor import Monitor
from . import lattice
from .blocks import BondMatrix, Mps, accumulate, norm, overlap, right_canonical, superpose
from .convert import to_tenpy
from .cut import Cut
from .ground import Dmrg, Ground
from .ring import Strand


class Source(Protocol):
    """A ground state that can be had at a chosen accuracy.

    Attributes:
        cut: its bipartition.
        fixed: whether there is only one accuracy.
        signal: below 1 where rho_A is nearly flat or nearly pure, so that psi must be that much more accurate.
    """

    cut: Cut
    fixed: bool
    signal: float

    def ground(self, cutoff: float, bond: int, previous: Ground | None, monitor: Monitor) -> Ground:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""


class FixedSource:
    """A state that the user brings."""

    fixed = True
    signal = 1.0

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
        ratio = abs(model.j_perp / model.j_par) if isinstance(model, Ladder) else 1.0
        self.signal = min(1.0, 4 / ratio, 4 * ratio)
        self._strand = (
            Strand(model) if isinstance(model, Ladder) and model.boundary == "periodic" and self.cut.positive else None
        )

    def ground(self, cutoff: float, bond: int, previous: Ground | None, monitor: Monitor) -> Ground:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        if self.cut.infinite:
            psi = lattice.start(self.model, self._hamiltonian)
            return _checked_for_order(Dmrg(self._hamiltonian, psi, cutoff, bond, monitor).infinite(), psi)
        ground = self._strand.ring(cutoff, bond, monitor) if self._strand else None
        if ground is None or ground.energy is None:
            start = ground or previous
            sites = self._hamiltonian.lat.mps_sites()
            psi = to_tenpy(start.state, sites) if start else lattice.start(self.model, self._hamiltonian)
            mix = ground is None and (previous is None or self.model.boundary == "periodic")
            ground = _flip_symmetric(Dmrg(self._hamiltonian, psi, cutoff, bond, monitor).finite(mix), bond)
        return replace(ground, state=_positive(ground.state))

    @cached_property
    def _hamiltonian(self) -> Any:
        return lattice.hamiltonian(self.model)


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
