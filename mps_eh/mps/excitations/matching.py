"""The levels of H_E and of H_P at a few momenta, side by side. They fix the scale where there is no gap."""

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.errors import InputError
from mps_eh.mps.eigenstates.cell import UniformCell
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.excitations.lanczos import Effort, find_poles
from mps_eh.mps.excitations.sector import Sector, parts_by_charge
from mps_eh.mps.excitations.space import TangentSpace
from mps_eh.mps.excitations.thermal import conserves, short_step
from mps_eh.mps.tensors.cut import Cut
from mps_eh.operators import Operators

MOMENTA = np.pi * np.array([1, 2, 3]) / 8  # where one level has nearly all the weight, below the top of the band
_TOLERANCE = 0.03


def levels_of_both(
    snapshot: Snapshot, cut: Cut, operators: Operators, weights: Array, monitor: Monitor
) -> tuple[Array, Array]:
    """Return the lowest levels that S^+ reaches from an infinite xi: those of H_E, and those of H_P.

    Both are taken in the tangent space of the same xi, so its truncation mostly cancels in their ratio.
    """
    top = snapshot.states[0]
    xi, sites = top.xi, list(range(len(top.xi.tensors)))
    if len(sites) % operators.period or not conserves(operators, xi.charges[0], xi.modulus):
        raise InputError("H_P does not conserve Sz. Use a basis that does.")
    ((shift, part),) = parts_by_charge(operators.space(0).operators["Sp"], xi.charges[0], xi.modulus).items()
    vectors = top.vectors[: len(top.vectors) // 2]
    spaces = [TangentSpace.of(vector, infinite=True).with_charge(shift) for vector in vectors]
    of_rho = Sector(spaces, UniformCell(snapshot.ground.state, cut).operator(xi), part, sites)
    thermal, step = short_step(operators, weights, xi.charges, xi.modulus)

    def gaps(sector: Sector, stiffness: float) -> Array:
        effort = Effort(_TOLERANCE, top.amplitude, stiffness, workers=1)
        return np.array([poles.gap for poles in find_poles(sector, MOMENTA, effort, monitor)])

    return gaps(of_rho, top.stiffness), gaps(Sector(spaces[:1], thermal, part, sites), step) / (2 * step)
