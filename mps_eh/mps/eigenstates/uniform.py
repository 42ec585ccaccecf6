"""xi at infinite length: a uniform MPS, by VUMPS on the operator M from B to A.

If the cut is `neel_like`, xi keeps psi's charges and starts from Neel order. Otherwise its charges and its pattern are
not known. It takes those that A has in psi, if they fit the cell and give a lower level than a rough xi without any
charges. Otherwise it has none, which is many times slower.
"""

import math

from mps_eh.common.arrays import no_false_alarms
from mps_eh.common.monitor import Monitor
from mps_eh.mps.eigenstates.cell import UniformCell
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.eigenstates.vumps import Vumps
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.cut import Cut

MAX_ITERATIONS = 60
_GRADIENT_SHARE = 0.25  # iterations stop when the gradient is this share of the truncated amplitude
_RIVAL_BOND, _RIVAL_ITERATIONS = 6, 8  # of the rough xi without charges
_SAME_LEVEL = 1e-9
_FULL = 0.9  # of the bond dimension; the next choice of the bonds fills the rest
_GRADIENT_FLOOR = 1e-10  # where nothing is truncated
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
        top = self._converged(cell, start.states[0], bond) if start else self._first(cell, bond)
        return Snapshot(ground, bond, (top,))

    @no_false_alarms
    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Adapt xi to another psi, by the same work for any psi."""
        top = start.states[0]
        vumps = Vumps(UniformCell(ground.state, self.cut).operator(top.xi), top)
        for _ in range(_RESPONSE_ITERATIONS):
            gradient = vumps.iterate()
        return Snapshot(ground, start.bond, (vumps.finish(vumps.grow(start.bond, apply=False), gradient),))

    def _first(self, cell: UniformCell, bond: int) -> Eigenstate:
        if self.cut.neel_like:
            return self._converged(cell, cell.neel_start(), bond)
        if (charged := cell.charged_start()) is not None:
            found = self._converged(cell, charged, bond)
            rival = self._converged(cell, cell.random_start(), min(bond, _RIVAL_BOND), _RIVAL_ITERATIONS)
            if found.level <= rival.level + _SAME_LEVEL:
                return found
        return self._converged(cell, cell.random_start(), bond)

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
        return vumps.finish(vumps.grow(bond, apply=False), gradient)
