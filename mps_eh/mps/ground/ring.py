"""A folded ring built from the tensors that iDMRG gives for the infinite ladder.

Where the correlation length is short this is already the ring's ground state. Otherwise it is a start for DMRG
that has every charge sector at every bond, which two-site DMRG on a folded ring cannot add without the costly mixer.

    .-- B -------- B -------- ...        the forward strand: sites 0, 1, ...
    |   |          |
    S   |    |     |    |
    |   |    |     |    |
    '------- A -------- A --- ...        the backward strand: sites L-1, L-2, ...
"""

from dataclasses import replace

import numpy as np

from mps_eh.common.charges import SPIN_CODE
from mps_eh.common.monitor import Monitor
from mps_eh.models import Model, endless
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.dmrg import USUAL_VARIANCE, Dmrg
from mps_eh.mps.ground.observables import energy_evaluator
from mps_eh.mps.ground.state import COARSE_FACTOR, GroundState
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Tensor,
    accumulate,
    left_canonical,
    left_dimensions,
    svd,
    times_right,
    truncated,
)
from mps_eh.mps.tensors.cells import bond_roots, cut_bonds
from mps_eh.mps.tensors.network import Environment, MpoTensor
from mps_eh.mps.tensors.products import zip_up
from mps_eh.mps.tensors.spectra import correlation_decay

MAX_CELL_BOND = 80  # a ring is built from two strands, at a cost that grows as the square of this
_MIN_SWEEPS = 6  # of iDMRG, however short the ring
_LOOSE_SHARE = 0.1  # iDMRG stops when the Schmidt values move by this share of the discarded weight
# exp(-L/xi) over the truncated amplitude, below which the ring needs no DMRG. What the construction leaves out is
# smaller still, but with this set to 1, a starved ring of 10 is six error bars off.
_NEGLIGIBLE_WINDING = 0.1
_MARGIN = 2.0  # below the smallest Schmidt value that two independent strands would keep, since the ring's differ
_CELL_SHARE = 0.1  # of what the ring's own bond loses: the most that a cell which misses the cutoff may add
_ROUNDING = 1e-13  # of the energy of one rung
_MODULUS = SPIN_CODE.modulus


class RingBuilder:
    """Builds a ring from the infinite ladder behind it."""

    def __init__(self, ring: Model) -> None:
        self.model, self.length = ring, ring.length or 0
        self._dmrg: Dmrg | None = None
        self._usable = True

    def ring(self, cutoff: float, bond: int, monitor: Monitor) -> GroundState | None:
        """Return the ring, or None unless iDMRG converges soon. It has an energy if it needs no further DMRG.

        That takes two checks: correlations must die out round the ring, and its energy must be the infinite
        ladder's, to within what the truncation explains.
        """
        if self._usable and (self._dmrg is None or self._can_improve(self._dmrg, cutoff)):
            infinite = endless(self.model)
            hamiltonian = lattice.hamiltonian(infinite)
            # The first run is made fine enough for the next, finer ring too.
            fine = cutoff / (2 if self._dmrg else 2 * COARSE_FACTOR)
            self._dmrg = Dmrg(hamiltonian, lattice.start(infinite, hamiltonian), fine, MAX_CELL_BOND, monitor)
            self._usable = self._dmrg.grow(max(_MIN_SWEEPS, self.length // 3), _LOOSE_SHARE)
        if not (self._usable and self._dmrg):
            return None
        cell, from_cell = self._dmrg.unit_cell(), self.length * self._dmrg.discarded / 2
        # The construction leaves out what winds round the ring. That moves the energy by about half of exp(-L/xi).
        winding = correlation_decay(cell) ** self.length
        least_value, lost = _cut_of_two_strands(cell, bond)
        expected = self.length * lost
        may_be_final = from_cell < _CELL_SHARE * expected and winding < _NEGLIGIBLE_WINDING * expected**0.5
        if self._dmrg.discarded > 10 * cutoff**2 and not may_be_final:
            return None
        state, discarded = folded_ring(cell, self.length, max(cutoff, least_value / _MARGIN), bond)
        ground = GroundState(state, None, cutoff, discarded + from_cell)
        if winding > _NEGLIGIBLE_WINDING * ground.amplitude:
            return ground
        energy = float(energy_evaluator(self.model).finite(state, covariance=False)[0][0])
        excess = abs(energy - self.length * self._dmrg.site_energy)
        from_truncation = USUAL_VARIANCE * max(1, self.model.delta) * ground.amplitude**2
        explained = from_truncation + winding + _ROUNDING * self.length
        return replace(ground, energy=energy) if excess < explained else ground

    @staticmethod
    def _can_improve(cell: Dmrg, cutoff: float) -> bool:
        return cell.cutoff > cutoff / 2 and max(cell.psi.chi) < MAX_CELL_BOND


def _cut_of_two_strands(cell: BlockMps, bond: int) -> tuple[float, float]:
    """Return the largest Schmidt value that a folded ring of this bond dimension drops, and one bond's lost weight.

    Far from the folds, its Schmidt values are the products of those of the two strands.
    """
    values = np.concatenate([svd(matrix)[1] for matrix in bond_roots(cell)[0].values()])
    dropped = np.sort(np.outer(values, values), axis=None)[:-bond] / (values @ values)
    return float(dropped.max(initial=0.0)), float(dropped @ dropped)


def folded_ring(cell: BlockMps, length: int, cutoff: float, bond: int) -> tuple[BlockMps, float]:
    """Return the trace of `length` sites of a two-site cell, in the order 0, L-1, 1, L-2, ..., and the weight lost."""
    cell, values, dropped = cut_bonds(cell, bond_roots(cell), cutoff / 4, cell.bond)
    # Each half is zipped up from its own fold, where the open legs are nearly orthonormal.
    half, quarter = length // 2, length // 4
    near, near_rest, near_lost = _from_fold(cell, values, 0, quarter, cutoff, bond)
    far, far_rest, far_lost = _from_fold(cell, values, half, half - quarter, cutoff, bond)

    # The forward strand of each half meets the backward strand of the other. Both hold that bond's Schmidt values.
    link: BondMatrix = {}
    shared = values[quarter % 2]
    for (a, b), rest in near_rest.items():
        forward, backward = (a - b) % _MODULUS, -b % _MODULUS
        if (other := far_rest.get((-a % _MODULUS, -forward % _MODULUS))) is not None:
            weights = np.outer(shared[backward], shared[forward])
            accumulate(link, a, np.tensordot(rest / weights, other, ((1, 2), (2, 1))))
    near[-1] = times_right(near[-1], link)

    tensors = near + [_reversed(tensor) for tensor in far[::-1]]
    ring = left_canonical(BlockMps(tensors, cell.charges[:1] * length, _MODULUS))
    state, lost = truncated(ring.mirrored(), bond, cutoff)
    return state.mirrored(), near_lost + far_lost + lost + dropped * half


def _from_fold(
    cell: BlockMps, values: list[BondMatrix], fold: int, pairs: int, cutoff: float, bond: int
) -> tuple[list[Tensor], Environment, float]:
    """Zip up the sites fold, fold - 1, fold + 1, fold - 2, ..., in `pairs` pairs.

    The strand that runs forward is read as an MPO, and the one that runs backward as the MPS that it acts on. Each is
    the identity on the other's sites.
    """
    charges, operator, kets = cell.charges[0], [], []
    for k in range(pairs):
        ahead, behind = (fold + k) % 2, (fold - 1 - k) % 2
        forward = cell.tensors[ahead]
        backward = _reversed(_left_isometry(cell.tensors[behind], values[behind], values[ahead]))
        passing = {(q, s, s): np.eye(len(sector)) for q, sector in values[behind].items() for s in range(len(charges))}
        operator.append(MpoTensor({(q, s, 0): x for (q, s, _), x in forward.items()}, charges, (0,), _MODULUS))
        operator.append(MpoTensor(passing, charges, charges, _MODULUS))
        kets += [{(q, 0, q): np.eye(size) for q, size in left_dimensions(backward).items()}, backward]
    start = {(0, -q % _MODULUS): np.diag(sector)[None] for q, sector in values[fold % 2].items()}
    return zip_up(start, operator, kets, cutoff, bond)


def _left_isometry(tensor: Tensor, left: BondMatrix, right: BondMatrix) -> Tensor:
    """Return A = S B / S from a right isometry B and the Schmidt values on its two sides."""
    return {(a, s, b): left[a][:, None] * block / right[b] for (a, s, b), block in tensor.items()}


def _reversed(tensor: Tensor) -> Tensor:
    """Exchange a tensor's left and right legs, and negate their charges so that the site's own stay as they are."""
    return {(-b % _MODULUS, s, -a % _MODULUS): block.T for (a, s, b), block in tensor.items()}
