"""A block at one end of the MPS, whose entanglement eigenstates are the Schmidt vectors of one bond."""

import math

import numpy as np

from mps_eh.estimators.eigenstate.spectrum import DEFAULT_LEVELS
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BlockMps,
    left_canonical,
    left_dimensions,
    left_isometries,
    split_svd,
    times_left,
    unit_matrix,
)
from mps_eh.mps.tensors.cut import Cut


class SchmidtSolver:
    """Reads the eigenstates off psi, with no error beyond psi's own."""

    variational = False
    halves_charges = False

    def __init__(self, cut: Cut, wanted: int) -> None:
        self.cut, self.count = cut, 2 * wanted + 2 * DEFAULT_LEVELS

    def solve(self, ground: GroundState, bond: int, start: Snapshot | None, complete: bool) -> Snapshot:
        """The leading Schmidt vectors."""
        states = schmidt_states(ground, self.cut, self.count)
        return Snapshot(ground, ground.state.bond, tuple(states))

    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """The leading Schmidt vectors of another psi."""
        return start if ground is start.ground else self.solve(ground, 0, None, True)


def schmidt_states(ground: GroundState, cut: Cut, count: int) -> list[Eigenstate]:
    """Up to `count` Schmidt vectors of A, ascending in level."""
    mirrored = cut.end == "right"
    psi, size = with_a_on_the_left(ground.state, cut), len(cut.order)
    tensors, carry = left_isometries(psi.tensors[: size - 1], unit_matrix(left_dimensions(psi.tensors[0])))
    last, carry, dropped = split_svd(times_left(carry, psi.tensors[size - 1]), count, 100 * RANK_CUTOFF)
    states = []
    for charge, matrix in carry.items():
        for k, value in enumerate(np.linalg.norm(matrix, axis=1)):
            column = {key: block[:, k : k + 1] for key, block in last.items() if key[2] == charge}
            xi = BlockMps([*tensors, column], psi.charges[:size], psi.modulus)
            lost = min(1.0, (ground.amplitude / value) ** 2)
            states.append(Eigenstate((xi.mirrored() if mirrored else xi,), -math.log((1 - dropped) * value**2), lost))
    return sorted(states, key=lambda state: state.level)


def with_a_on_the_left(psi: BlockMps, cut: Cut) -> BlockMps:
    """A finite psi in the physical gauge, right-canonical, and mirrored if A is a block at its right end."""
    psi = cut.in_physical_gauge(psi)
    return left_canonical(psi).mirrored() if cut.end == "right" else psi
