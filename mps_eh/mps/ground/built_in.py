"""The ground state of a built-in model, with its known symmetries restored and checked."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import BUILT_IN_SURVEY, Survey
from mps_eh.models import Model
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.dmrg import MAX_INFINITE_SWEEPS, Dmrg
from mps_eh.mps.ground.line import LineBuilder
from mps_eh.mps.ground.observables import ORDER_MOMENT, shared_moment
from mps_eh.mps.ground.ring import RingBuilder
from mps_eh.mps.ground.state import COARSE_BOND, COARSE_FACTOR, GroundState
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, accumulate, norm, overlap, right_canonical, superpose
from mps_eh.mps.tensors.convert import to_tenpy
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.mps.tensors.spectra import is_superposition

_ROUGH_SWEEPS = 30
_NO_MIXER_BOND = 128  # from this bond dimension on, a ring grows with no mixer. Its variance would show it stuck
_ODD_NOISE = 1e-13  # weight in the odd sector of the spin flip that is rounding
_ODD_BROKEN = 0.01  # above it, DMRG has broken the flip in earnest
_ODD_STUCK = 0.9  # above it, DMRG has found the wrong sector
_ORDER_DISTANCE = 100  # sites over which the spins of an ordered state stay correlated
_FALSE_MOMENT = 30  # truncation alone can leave a moment of this many times psi's amplitude


class BuiltInSource:
    """A ladder or a chain. If `rough`, iDMRG stops early, and the error bars say what that leaves."""

    fixed = False

    def __init__(self, model: Model, rough: bool = False) -> None:
        self._sweeps = _ROUGH_SWEEPS if rough else MAX_INFINITE_SWEEPS
        self.model, self.cut = model, lattice.cut(model)
        geometry = model.geometry()
        self.signal = geometry.signal
        # Any rung coupling gives two isotropic legs a gap, though a weak one may be too small for psi to show.
        self.may_be_critical = geometry.length is None and not (geometry.legs == 2 and geometry.delta == 1)
        self._hamiltonian = cache(lattice.hamiltonian)
        self._first_dmrg: Dmrg | None = None
        can_be_built = geometry.reflection_positive and geometry.length is not None
        self._ring_builder = RingBuilder(model) if can_be_built and geometry.periodic else None
        self._line_builder = LineBuilder(model) if can_be_built and not geometry.periodic else None

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """The ground state is known to be unique and to have Sz = 0, so there is no search."""
        return BUILT_IN_SURVEY

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, since the ground state is unique."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Return psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        if self.cut.infinite:
            return self._infinite(cutoff, bond, previous is None, monitor)
        ground = self._built(cutoff, bond, monitor)
        if ground is None or ground.energy is None:
            folded = self.model.boundary == "periodic"
            mix = ground is None and (previous is None or (folded and previous.state.bond < _NO_MIXER_BOND))
            ground = self._swept(self.model, ground or previous, cutoff, bond, monitor, mix)
        return replace(ground, state=_positive(ground.state))

    def _infinite(self, cutoff: float, bond: int, is_first: bool, monitor: Monitor) -> GroundState:
        """Run iDMRG. A later state starts as a coarse one, whose sweeps are cheap. The first run may serve as that."""
        halved = self.model.geometry().legs == 1
        start = (cutoff, bond) if is_first else (COARSE_FACTOR * cutoff, min(bond, COARSE_BOND))
        dmrg, self._first_dmrg = self._first_dmrg, None
        if is_first or dmrg is None or (dmrg.cutoff, dmrg.bond) != start:
            hamiltonian = self._hamiltonian(self.model)
            dmrg = Dmrg(hamiltonian, lattice.start(self.model, hamiltonian), *start, monitor)
            dmrg.converge(self._sweeps, halved)
        if is_first:
            self._first_dmrg = dmrg
        else:
            dmrg.tighten(cutoff, bond)
            dmrg.converge(self._sweeps, halved)
        cell = dmrg.cell()
        return _as_one_phase(cell, self.model) if halved else _checked_for_order(cell)

    def _built(self, cutoff: float, bond: int, monitor: Monitor) -> GroundState | None:
        """Build psi from the tensors of another ladder. It has an energy if it needs no further DMRG."""
        if self._ring_builder:
            return self._ring_builder.ring(cutoff, bond, monitor)
        if self._line_builder:
            return self._line_builder.line(
                lambda short, start: self._swept(short, start, cutoff, bond, monitor, mix=start is None)
            )
        return None

    def _swept(
        self, model: Model, start: GroundState | None, cutoff: float, bond: int, monitor: Monitor, mix: bool
    ) -> GroundState:
        """Find the ground state of this finite model, or of a shorter one, by DMRG."""
        hamiltonian = self._hamiltonian(model)
        psi = to_tenpy(start.state, hamiltonian.lat.mps_sites()) if start else lattice.start(model, hamiltonian)
        return _flip_symmetric(Dmrg(hamiltonian, psi, cutoff, bond, monitor).finite(mix, start), bond)


def _positive(state: BlockMps) -> BlockMps:
    """Return the state with the overall sign that makes the sum of its amplitudes positive."""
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


def _flip_symmetric(ground: GroundState, bond: int) -> GroundState:
    """Project on the even sector of the spin flip, where the true ground state lies.

    DMRG breaks the flip wherever a second state lies close: with Neel order, or at the ends of a Haldane chain.
    """
    image = ground.state.flipped()
    odd = (1 - overlap(ground.state, image).real) / 2
    if odd < 10 * ground.amplitude**2 + _ODD_NOISE:
        return ground
    if odd > _ODD_STUCK:
        return replace(ground, faults=(*ground.faults, "stuck"))
    even = right_canonical(superpose([ground.state, image], [1, 1]))
    state = right_canonical(even, bond, ground.cutoff / 2)
    lost = max(0.0, 1 - abs(overlap(even, state)) ** 2)
    faults = (*ground.faults, "near_degenerate") if odd > _ODD_BROKEN else ground.faults
    return replace(ground, state=state, discarded=ground.discarded + lost, faults=faults)


def _checked_for_order(ground: GroundState) -> GroundState:
    """Flag an infinite state with Neel order, whether it has chosen one pattern or holds both."""
    cell = ground.state.tensors
    rungs = [cell[site % len(cell)] for site in range(_ORDER_DISTANCE + 1)]
    moment = shared_moment(rungs, left_fixed_point(ground.state))
    return replace(ground, faults=("ordered",)) if moment > ORDER_MOMENT + _FALSE_MOMENT * ground.amplitude else ground


def _as_one_phase(cell: GroundState, chain: Model) -> GroundState:
    """An infinite chain with an easy axis has Neel order, and iDMRG keeps the pattern that it starts from."""
    if is_superposition(cell.state):
        return replace(cell, faults=("superposition",))
    return replace(cell, faults=("pure_phase",)) if chain.delta > 1 else cell
