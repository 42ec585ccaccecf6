"""A long open ladder from a short one, whose two middle rungs are repeated.

    A - ... - A - A - A - X - A - A - X - ... - A - A - ... - A
                 `-cell-'

Where the ends are forgotten before the middle, the states left of the cell and those left of the next two rungs differ
only by a change of basis, X. The energy variance tells whether that is so.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mps_eh.models import Model, from_description
from mps_eh.mps.ground.dmrg import USUAL_VARIANCE, unexplained_variance
from mps_eh.mps.ground.observables import ORDER_MOMENT, energy_evaluator, shared_moment
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical, svd, times_right, transfer_through, truncated

FIRST_LENGTH = 16  # of the short ladder, which doubles while it is too short
Sweep = Callable[[Model, GroundState | None], GroundState]  # DMRG on a model, from a start if there is one


class LineBuilder:
    """Builds an open ladder from ones of at most half its length."""

    def __init__(self, ladder: Model) -> None:
        self.model, self.length = ladder, ladder.length or 0
        self._short_length = FIRST_LENGTH + self.length % 2
        self._short: GroundState | None = None

    def line(self, sweep: Sweep) -> GroundState | None:
        """Return the ladder, with an energy if it needs no further DMRG; or None if no short one is of use."""
        ground = None
        while 2 * self._short_length <= self.length:
            shorter = from_description(self.model.describe() | {"length": self._short_length})
            short = self._short = sweep(shorter, self._short and _longer(self._short, self._short_length))
            ground = _longer(short, self.length)
            # The variance cannot tell the two patterns of Neel order apart.
            ends_are_uncorrelated = shared_moment(short.state.tensors, {0: np.ones((1, 1))}) < ORDER_MOMENT
            if ends_are_uncorrelated and not short.faults and (checked := self._checked(ground)):
                return checked
            self._short_length = 2 * self._short_length - self.length % 2
        return ground

    def _checked(self, ground: GroundState) -> GroundState | None:
        """Return the state with its energy, if its variance is no more than truncation leaves."""
        means, covariance = energy_evaluator(self.model).finite(ground.state)
        assert covariance is not None
        energy, variance = float(means[0]), abs(float(covariance.real[0, 0]))
        excess = unexplained_variance(variance, energy, self.length, max(1.0, abs(self.model.delta)))
        if excess > USUAL_VARIANCE * (ground.discarded + self.length * ground.cutoff**2):
            return None
        discarded = max(ground.discarded, excess / USUAL_VARIANCE)
        return replace(ground, energy=energy, variance=variance, discarded=discarded)


def _longer(short: GroundState, length: int) -> GroundState:
    discarded = short.discarded * length / len(short.state.tensors)
    return GroundState(stretched(short.state, length), None, short.cutoff, discarded)


def stretched(state: BlockMps, length: int) -> BlockMps:
    """Repeat the middle cell of a right-canonical state, up to a length of the same parity."""
    if length == len(state.tensors):
        return state
    tensors = truncated(state, state.bond)[0].tensors  # left isometries, onto the Schmidt vectors
    middle = len(tensors) // 2 - 1
    # X is the overlap of the left half with itself two rungs on, from the likeliest state of those two rungs.
    first = next(block for key, block in tensors[2].items() if key[0] == 0)
    overlaps = transfer_through({0: np.eye(1, len(first))}, tensors[:middle], tensors[2:])
    factors = {charge: svd(matrix) for charge, matrix in overlaps.items()}
    change = {charge: (left @ right).T for charge, (left, _, right) in factors.items()}
    cell = [tensors[middle], times_right(tensors[middle + 1], change)]
    longer = tensors[:middle] + cell * ((length - len(tensors)) // 2) + tensors[middle:]
    return right_canonical(BlockMps(longer, state.charges[:1] * length, state.modulus))
