"""xi at infinite length: a uniform MPS, by VUMPS on the operator M from B to A.

If the cut is `neel_like`, xi keeps psi's charges and starts from Neel order. Otherwise xi's own charges and pattern are
not known, so it has no charges, and starts at random in a cell of an even number of sites.
"""

import math
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array, no_false_alarms
from mps_eh.common.monitor import Monitor
from mps_eh.errors import InputError
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.eigenstates.vumps import Vumps
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, Dimensions, left_dimensions
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.network import MpoTensor

MAX_ITERATIONS = 60
_GRADIENT_SHARE = 0.25  # iterations stop when the gradient is this share of the truncated amplitude
MAX_TRACED_STATES = 256  # of the sites of B between two of A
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
        psi = self.operator(ground.state)
        vumps = Vumps(psi, start.states[0] if start else self._first_guess(psi))
        discarded = 0.0
        self.monitor.expect(MAX_ITERATIONS)
        for _ in range(bond.bit_length() + 2):  # each step can double the bond, unless xi needs no more states
            if vumps.bond >= _FULL * bond:
                break
            vumps.iterate()
            vumps.grow(bond)
        for count in range(MAX_ITERATIONS):
            gradient = vumps.iterate()
            self.monitor.step()
            if count % 4 == 2:
                discarded = vumps.grow(bond, apply=count == 2)  # once more, to share the bond among charges
            if count > 3 and gradient < max(_GRADIENT_SHARE * math.sqrt(discarded), _GRADIENT_FLOOR):
                break
        return Snapshot(ground, bond, (vumps.finish(vumps.grow(bond, apply=False), gradient),))

    @no_false_alarms
    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Adapt xi to another psi, by the same work for any psi."""
        vumps = Vumps(self.operator(ground.state), start.states[0])
        for _ in range(_RESPONSE_ITERATIONS):
            gradient = vumps.iterate()
        return Snapshot(ground, start.bond, (vumps.finish(vumps.grow(start.bond, apply=False), gradient),))

    def operator(self, psi: BlockMps) -> list[MpoTensor]:
        """Return M on the cell of xi, with one tensor for each site of A."""
        tensors = self.cut.operator(psi)
        if self.cut.neel_like:
            return tensors
        merged = _one_tensor_for_each_site_of_a(tensors, [left_dimensions(tensor) for tensor in psi.tensors])
        return merged * (1 + len(merged) % 2)

    def _first_guess(self, psi: Sequence[MpoTensor]) -> Eigenstate:
        return _neel_start(psi, self.cut.positive) if self.cut.neel_like else _random_start(psi)


def _one_tensor_for_each_site_of_a(tensors: list[MpoTensor], bonds: list[Dimensions]) -> list[MpoTensor]:
    """Join each site of A with the sites of B that follow it, and drop the charges."""
    places = [dict(zip(bond, np.cumsum([0, *bond.values()]).tolist())) for bond in bonds]
    first = next(n for n, tensor in enumerate(tensors) if len(tensor.upper) > 1)
    arrays: list[Array] = []  # [s, t, left, right]
    for n in (*range(first, len(tensors)), *range(first)):
        tensor, after = tensors[n], (n + 1) % len(tensors)
        shape = len(tensor.upper), len(tensor.lower), sum(bonds[n].values()), sum(bonds[after].values())
        array = np.zeros(shape, tensor.dtype)
        for (charge, s, t), block in tensor.blocks.items():
            top, edge = places[n][charge], places[after][tensor.right_charge(charge, s, t)]
            array[s, t, top : top + block.shape[0], edge : edge + block.shape[1]] = block
        if len(array) > 1:
            arrays.append(array)
        elif arrays[-1].shape[1] * array.shape[1] > MAX_TRACED_STATES:
            raise InputError(
                f"The sites of B between two of A have more than {MAX_TRACED_STATES} states, too many for method "
                "'eigenstate' at infinite length. Use method 'projection'."
            )
        else:
            longer = arrays[-1][:, :, None] @ array[0]
            arrays[-1] = longer.reshape(len(longer), -1, *longer.shape[3:])
    blocks = [{(0, s, t): array[s, t] for s, t in np.ndindex(array.shape[:2])} for array in arrays]
    return [MpoTensor(own, (0,) * array.shape[0], (0,) * array.shape[1], 1) for own, array in zip(blocks, arrays)]


def _random_start(psi: Sequence[MpoTensor]) -> Eigenstate:
    """Return product states that have weight in every basis state."""
    rng = np.random.default_rng(0)

    def product(charges: list[tuple[int, ...]]) -> BlockMps:
        vectors = [rng.normal(size=len(site)) for site in charges]
        units = [vector / np.linalg.norm(vector) for vector in vectors]
        return BlockMps(
            [{(0, s, 0): np.full((1, 1), value) for s, value in enumerate(unit)} for unit in units], charges, 1
        )

    sides = [product([tensor.upper for tensor in psi]), product([tensor.lower for tensor in psi])]
    return Eigenstate((*sides, *sides))


def _neel_start(psi: Sequence[MpoTensor], positive: bool) -> Eigenstate:
    """Return the Neel state as a uniform MPS. eta is that one of the two patterns which overlaps more with psi."""
    modulus = psi[0].modulus

    def neel(first: int) -> BlockMps:
        middle = psi[0].upper[first]
        tensors = [{(0, first, middle): np.ones((1, 1))}, {(middle, 1 - first, 0): np.ones((1, 1))}]
        return BlockMps(tensors, [w.upper for w in psi], modulus)

    def weight(first: int) -> float:
        left = psi[0].blocks.get((0, 0, first))
        right = psi[1].blocks.get((psi[0].right_charge(0, 0, first), 1, 1 - first))
        return 0.0 if left is None or right is None else float(np.abs(np.linalg.eigvals(left @ right)).max())

    sides = [neel(0)] if positive else [neel(0), neel(max((0, 1), key=weight))]
    return Eigenstate((*sides, *sides))
