"""xi at infinite length: a uniform MPS, by VUMPS on the operator M from B to A.

If the cut is `neel_like`, xi keeps psi's charges and starts from Neel order. Otherwise its charges and its pattern are
not known. It takes those that A has in psi, if they fit the cell and give a lower level than a rough xi without any
charges. Otherwise it has none, which is many times slower.

VUMPS keeps the cell that it starts in. So that first xi is set against competing states from other patterns and in
longer cells. Any MPS bounds the top level from above, so one that is clearly lower takes xi's place.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

from mps_eh.common.arrays import no_false_alarms
from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.factors import LEVEL_PER_WEIGHT, NEARLY_EXACT
from mps_eh.estimators.eigenstate.multiplets import LEVEL_ROUNDING
from mps_eh.mps.eigenstates.cell import UniformCell
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.eigenstates.patterns import likely_patterns
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.eigenstates.vumps import LostStateError, Vumps
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.spectra import is_superposition

MAX_ITERATIONS = 60
_GRADIENT_SHARE = 0.25  # iterations stop when the gradient is this share of the truncated amplitude
_ROUGH_BOND, _ROUGH_ITERATIONS = 6, 8  # of a competing state
_LONGER_CELLS = (2, 3)  # times the shortest
_FULL = 0.9  # of the bond dimension; the next choice of the bonds fills the rest
_GRADIENT_FLOOR = 1e-10  # where nothing is truncated
_NOISE = 10  # gradients. In a xi that is not truncated, smaller Schmidt values are left over from the start
_RESPONSE_ITERATIONS = 4


class UniformSolver:
    """Finds xi of an infinite state. Its vectors are the right isometries of each side, then the centres."""

    variational = True
    halves_charges = False

    def __init__(self, cut: Cut, monitor: Monitor) -> None:
        self.cut, self.monitor = cut, monitor

    @no_false_alarms
    def solve(self, ground: GroundState, bond: int, start: Snapshot | None, complete: bool) -> Snapshot:
        """Find xi at bond dimension `bond`, with its level for each site.

        The last gradient is stored as xi's `drift`. So if the iterations run out, the error bars grow with it.
        """
        cell = UniformCell(ground.state, self.cut)
        if start:
            return Snapshot(ground, bond, (self._converged(cell, start.states[0], bond),))
        try:
            first = self._in_shortest_cell(cell, bond)
        except LostStateError:
            (pattern,) = likely_patterns(cell.uncharged, turned_too=False)
            first = self._converged(cell, cell.start_in_pattern(pattern), bond)
        return Snapshot(ground, bond, (self._best_of_all_cells(cell, first, bond),))

    @no_false_alarms
    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Adapt xi to another psi, by the same work for any psi."""
        top = start.states[0]
        vumps = Vumps(UniformCell(ground.state, self.cut).operator(top.xi), top)
        for _ in range(_RESPONSE_ITERATIONS):
            gradient = vumps.iterate()
        return Snapshot(ground, start.bond, (vumps.finish(vumps.grow(start.bond, apply=False), gradient),))

    @no_false_alarms
    def vouches_for(self, stored: Snapshot) -> bool:
        """Say whether a stored xi, which may never have met the competing states, stands up to them."""
        top = stored.states[0]
        return self._best_of_all_cells(UniformCell(stored.ground.state, self.cut), top, stored.bond) is top

    def _in_shortest_cell(self, cell: UniformCell, bond: int) -> Eigenstate:
        if self.cut.neel_like:
            return self._converged(cell, cell.neel_start(), bond)
        if (charged := cell.charged_start()) is not None:
            found = self._converged(cell, charged, bond)
            if found.level <= self._rough(cell, cell.random_start(), bond).level + LEVEL_ROUNDING:
                return found
        return self._converged(cell, cell.random_start(), bond)

    def _best_of_all_cells(self, cell: UniformCell, found: Eigenstate, bond: int) -> Eigenstate:
        """Return `found`, unless a competing state is better, both when it is rough and when it is converged."""
        for start in self._competing_starts(cell, found):
            with suppress(LostStateError):  # such a start has led to no state at all
                rough = self._rough(cell, start, bond)
                if _is_better(rough, found) and _is_better(other := self._converged(cell, rough, bond), found):
                    found = other
        return found

    def _competing_starts(self, cell: UniformCell, found: Eigenstate) -> Iterator[Eigenstate]:
        """Yield the likeliest patterns, and random states in longer cells if xi is gapped enough to be stuck."""
        has_one_state_per_charge = all(len(set(site.upper)) == len(site.upper) for site in self.cut.sites)
        turned_too = not (self.cut.code.is_continuous and has_one_state_per_charge)
        for vectors in likely_patterns(cell.uncharged, turned_too):
            start = cell.start_in_pattern(vectors)
            if found.xi.modulus == 1 or start.xi.charges != found.xi.charges or found.amplitude < NEARLY_EXACT:
                yield start  # a critical xi of this very cell and filling is no local minimum
        if found.amplitude < NEARLY_EXACT and not self.cut.neel_like:
            yield from map(cell.random_start, _LONGER_CELLS)

    def _rough(self, cell: UniformCell, start: Eigenstate, bond: int) -> Eigenstate:
        return self._converged(cell, start, min(bond, _ROUGH_BOND), _ROUGH_ITERATIONS)

    def _converged(self, cell: UniformCell, start: Eigenstate, bond: int, most: int = MAX_ITERATIONS) -> Eigenstate:
        vumps, discarded = Vumps(cell.operator(start.xi), start), 0.0
        self.monitor.expect(most)
        for _ in range(bond.bit_length() + 2):  # each step can double the bond, unless xi needs no more states
            if vumps.bond >= _FULL * bond:
                break
            vumps.iterate()
            vumps.grow(bond)
        for count in range(most):
            gradient = vumps.iterate()
            self.monitor.step()
            if count % 4 == 2:
                discarded = vumps.grow(bond, apply=count == 2)  # once more, to share the bond among charges
            if count > 3 and gradient < max(_GRADIENT_SHARE * math.sqrt(discarded), _GRADIENT_FLOOR):
                break
        if gradient < _GRADIENT_FLOOR and vumps.least_schmidt_value < _NOISE * gradient:
            # Kept, they would form a second state beside xi, and correlations between the two would never decay.
            vumps.grow(bond, cutoff=_NOISE * gradient)
            gradient = vumps.iterate()
        return vumps.finish(vumps.grow(bond, apply=False), gradient)


def _level_error(state: Eigenstate) -> float:
    """Return about how far truncation and an unfinished iteration may have moved a level."""
    return LEVEL_PER_WEIGHT * state.stiffness * state.amplitude**2 / len(state.xi.tensors) + LEVEL_ROUNDING


def _is_better(other: Eigenstate, found: Eigenstate) -> bool:
    """Say whether a state is clearly lower than xi; or as low, where xi does not fit its cell.

    A xi that does not fit goes on moving from one iteration to the next, or is a sum of several patterns.
    """
    if other.level < found.level - _level_error(found):
        return True
    if other.level > found.level + _level_error(found) + _level_error(other):
        return False
    return found.drift > max(other.drift, math.sqrt(found.discarded), NEARLY_EXACT) or is_superposition(found.xi)
