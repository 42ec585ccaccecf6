"""A folded ring built from the tensors that iDMRG gives for the infinite ladder.

Where the correlation length is short this is already the ring's ground state. Otherwise it is a start for DMRG
that has every channel at every bond, which two-site DMRG on a folded ring cannot add without the costly mixer.

    .-- B -------- B -------- ...        sites 0, 1, ...
    |   |          |
    S   |    |     |    |
    |   |    |     |    |
    '------- A -------- A --- ...        sites L-1, L-2, ...
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.charges import SPIN_CODE
from mps_eh.common.monitor import Monitor
from mps_eh.models import Model, endless
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.dmrg import SOUND_RATIO, Dmrg
from mps_eh.mps.ground.observables import energy_evaluator
from mps_eh.mps.ground.state import COARSE_FACTOR, GroundState
from mps_eh.mps.tensors.blocks import BlockMps, Tensor, left_canonical, mirror, split_svd, times_right, truncated
from mps_eh.mps.tensors.convert import to_blocks
from mps_eh.mps.tensors.expectation import MomentEvaluator

MAX_CELL_BOND = 80  # a ring is built from two strands, at a cost that grows as the square of this
_MIN_SWEEPS = 6  # of iDMRG, however short the ring
_LOOSE_SHARE = 0.1  # iDMRG stops when the Schmidt values move by this share of the discarded weight
_ROUNDING = 1e-13  # of the energy of one rung
_MODULUS = SPIN_CODE.modulus


class RingBuilder:
    """Builds a ring from the infinite ladder behind it."""

    def __init__(self, ring: Model) -> None:
        self.model, self.length = ring, ring.length or 0
        self._dmrg: Dmrg | None = None
        self._usable = True

    def ring(self, cutoff: float, bond: int, monitor: Monitor) -> GroundState | None:
        """The ring, if iDMRG converges within about its length. It has an energy if it needs no further DMRG.

        That takes two checks: correlations must die out round the ring, and its energy must be the infinite
        ladder's, to within what the truncation explains.
        """
        if self._usable and (self._dmrg is None or self._can_improve(self._dmrg, cutoff)):
            infinite = endless(self.model)
            hamiltonian = lattice.hamiltonian(infinite)
            # Fine enough for the next, finer ring too.
            fine = cutoff / (2 if self._dmrg else 2 * COARSE_FACTOR)
            self._dmrg = Dmrg(hamiltonian, lattice.start(infinite, hamiltonian), fine, MAX_CELL_BOND, monitor)
            self._usable = self._dmrg.grow(max(_MIN_SWEEPS, self.length // 3), _LOOSE_SHARE)
        if not (self._usable and self._dmrg and self._dmrg.discarded < 10 * cutoff**2):
            return None
        state, discarded = folded_ring(self._dmrg.psi, self.length, cutoff, bond)
        ground = GroundState(state, None, cutoff, discarded + self.length * self._dmrg.discarded / 2)
        # The construction leaves out what winds round the ring. On 10 rungs at ratio 4, that is a tenth of this.
        winding = _remaining_correlation(self._dmrg.psi, self.length)
        if winding > ground.amplitude / 3:
            return ground
        energy = self._energy(state)
        excess = abs(energy - self.length * self._dmrg.site_energy)
        from_truncation = SOUND_RATIO * max(1, self.model.delta) * ground.amplitude**2
        explained = from_truncation + winding / 10 + _ROUNDING * self.length
        return replace(ground, energy=energy) if excess < explained else ground

    @staticmethod
    def _can_improve(cell: Dmrg, cutoff: float) -> bool:
        return cell.cutoff > cutoff / 2 and max(cell.psi.chi) < MAX_CELL_BOND

    def _energy(self, state: BlockMps) -> float:
        return float(self._evaluator.finite(state, covariance=False)[0][0])

    @cached_property
    def _evaluator(self) -> MomentEvaluator:
        return energy_evaluator(self.model)


def _remaining_correlation(cell: MPS, distance: int) -> float:
    """The share of a random perturbation that the transfer matrix carries over `distance` sites."""
    tensors = [cell.get_B(n, "B").transpose(["p", "vL", "vR"]).to_ndarray() for n in range(2)]
    weights = cell.get_SL(0) ** 2
    matrix = np.random.default_rng(0).normal(size=(len(weights), len(weights)))
    for _ in range(distance // 2):
        for tensor in tensors[::-1]:
            matrix = np.sum(tensor @ matrix @ tensor.transpose(0, 2, 1), axis=0)
    return float(np.abs(np.sqrt(weights)[:, None] * (matrix - weights @ np.diag(matrix) * np.eye(len(weights)))).max())


def folded_ring(cell: MPS, length: int, cutoff: float, bond: int) -> tuple[BlockMps, float]:
    """The trace of `length` sites of a two-site cell, in the order 0, L-1, 1, L-2, ..., and the weight lost."""
    kept = [cell.get_SL(n) > cutoff / 4 for n in range(2)]
    weights = [cell.get_SL(n)[kept[n]] for n in range(2)]
    sources = [cell.get_B(n, "G").transpose(["vL", "p", "vR"]) for n in range(2)]
    gammas = [source.to_ndarray()[kept[n]][:, :, kept[1 - n]] for n, source in enumerate(sources)]
    labels = [SPIN_CODE.pack(s.legs[0].to_qflat() * s.legs[0].qconj)[rows] for s, rows in zip(sources, kept)]
    labels[1] = labels[1] + int(SPIN_CODE.pack(sources[0].qtotal))
    charges = tuple(SPIN_CODE.pack(cell.sites[0].leg.to_qflat()).tolist())

    def forward(site: int) -> tuple[Array, Array]:
        return gammas[site % 2] * weights[1 - site % 2], labels[1 - site % 2]

    def backward(site: int) -> tuple[Array, Array]:
        return gammas[site % 2].transpose(2, 1, 0) * weights[site % 2], labels[site % 2]

    # Each half is zipped up from its own end, where the open legs are nearly orthonormal.
    half, middle = length // 2, length // 4
    near = [step for k in range(middle) for step in (forward(k), backward(length - 1 - k))]
    far = [step for k in range(half - middle) for step in (forward(half + k), backward(half - 1 - k))]
    left, left_rest, left_lost = _zip_up(weights[0], labels[0], near, charges, cutoff, bond)
    right, right_rest, right_lost = _zip_up(weights[half % 2], labels[half % 2], far, charges, cutoff, bond)
    pairs = np.outer(weights[middle % 2], weights[middle % 2])
    link = {
        q: (rest / pairs).reshape(len(rest), -1) @ right_rest[-q % _MODULUS].transpose(2, 1, 0).reshape(pairs.size, -1)
        for q, rest in left_rest.items()
        if -q % _MODULUS in right_rest
    }
    left[-1] = times_right(left[-1], link)
    turned = [{(-a % _MODULUS, s, -b % _MODULUS): x for (a, s, b), x in mirror(t).items()} for t in reversed(right)]
    whole = left_canonical(BlockMps(left + turned, [charges] * length, _MODULUS))
    state, lost = truncated(whole.mirrored(), bond, cutoff)
    dropped = sum(np.sum(cell.get_SL(n)[~kept[n]] ** 2) for n in range(2)) * half
    return state.mirrored(), left_lost + right_lost + lost + dropped


def _zip_up(
    weights: Array,
    labels: Array,
    steps: Sequence[tuple[Array, Array]],
    charges: tuple[int, ...],
    cutoff: float,
    bond: int,
) -> tuple[list[Tensor], dict[int, Array], float]:
    """Left isometries for sites from the two strands in turn, the rest [bond, forward, backward], and the loss."""
    rest, sectors, ends = np.diag(weights)[None], np.zeros(1, int), [labels, labels]
    tensors, lost = [], 0.0
    for n, (tensor, beyond) in enumerate(steps):  # the strand that is to move is always the first in `rest`
        ends[n % 2] = beyond
        joined = np.tensordot(rest, tensor, (1, 0)).transpose(0, 2, *((1, 3) if n % 2 else (3, 1)))
        columns = (ends[0][:, None] - ends[1]).ravel() % _MODULUS
        blocks = to_blocks(joined.reshape(*joined.shape[:2], -1), sectors, charges, columns, _MODULUS)
        isometry, remainder, dropped = split_svd(blocks, 2 * bond, cutoff / 2)
        lost += dropped
        sectors = np.concatenate([np.full(len(matrix), q) for q, matrix in remainder.items()])
        dense = np.zeros((len(sectors), len(columns)))
        for q, matrix in remainder.items():
            dense[np.ix_(sectors == q, columns == q)] = matrix
        rest = dense.reshape(len(sectors), len(ends[0]), len(ends[1])).transpose(0, *((1, 2) if n % 2 else (2, 1)))
        tensors.append(isometry)
    return tensors, {q: rest[sectors == q] for q in remainder}, lost
