"""The lowest entanglement eigenstates of any cut: a search over charge sectors, with deflation in each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.eigenstate.multiplets import LEVEL_ROUNDING, TopMultiplet, fitted_count, reach_of
from mps_eh.estimators.eigenstate.spectrum import lowest_multiplet
from mps_eh.estimators.survey import Survey
from mps_eh.mps.eigenstates.finite import Eigenstate, matrix_element, optimise, polish
from mps_eh.mps.eigenstates.snapshot import Snapshot, level_of
from mps_eh.mps.eigenstates.start import Starts
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, overlap, right_canonical, superpose
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.network import MpoTensor

_NOISE_LEVEL = 50.0  # a level this far above the top is rounding noise
_SMALL_GAP = 0.1  # sweeps separate two states of one sector only slowly below this gap
_SAME_STATE = 0.3  # the overlap with a known state at which a search has found nothing new
_FLIP_NOISE = 1e-10  # 1 - |overlap| with its image, of a state that has the spin flip
_INDEPENDENT = 0.01  # the least eigenvalue of the overlaps at which a combination counts as a state


class SectorSolver:
    """Finds the `wanted` lowest states, and the next one in every sector near them, by sweeps.

    That next state proves that nothing lower is missing. The whole multiplet that fixes the scale is always among them.
    """

    variational = True

    def __init__(self, cut: Cut, wanted: int, accuracy: float, survey: Survey, monitor: Monitor) -> None:
        self._survey, self._psi_error = survey, 0.0
        self.cut, self.wanted, self.accuracy, self.monitor = cut, wanted, accuracy, monitor
        self.halves_charges = cut.flip
        self._starts: Starts | None = None

    def solve(self, ground: GroundState, bond: int, start: Snapshot | None, complete: bool) -> Snapshot:
        """Find the states, from those of `start` if it is given."""
        psi = self.cut.grouped_operator(ground.state, start.states[0].xi if start else None)
        self._psi_error = self._survey.psi_error(ground.amplitude)
        self._starts = self._starts or Starts(psi, self.cut.positive, self.cut.flip)
        states = list(start.states[: None if complete else 1] if start else [self._starts.likeliest()])
        if start and not self.cut.isotropic:
            states = self._rayleigh_ritz(psi, states, bond)
        sectors: dict[int, list[Eigenstate]] = {}
        for state in states:
            self._add(psi, sectors, state, bond)
        frontier = self._search(psi, sectors, bond) if complete else -math.inf
        found = sorted((state for sector in sectors.values() for state in sector), key=lambda state: state.level)
        return Snapshot(ground, bond, tuple(found), frontier, complete)

    def respond(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Adapt the states to another psi, by the same work for any psi."""
        psi = self.cut.grouped_operator(ground.state, start.states[0].xi)
        states: list[Eigenstate] = []
        for state in start.states:
            lower = [other for other in states if other.xi.charge == state.xi.charge]
            states.append(polish(psi, state, lower, self.monitor))
        return replace(start, ground=ground, states=tuple(states))

    def _add(
        self, psi: Sequence[MpoTensor], sectors: dict[int, list[Eigenstate]], start: Eigenstate, bond: int
    ) -> bool:
        """Optimise the next state of a sector, and say whether the sector had one left."""
        lower = sectors.setdefault(start.xi.charge, [])
        is_refined_xi = len(sectors) == 1 and not lower and math.isfinite(start.level)  # in which G will be measured
        state = optimise(psi, start, bond, self.accuracy, lower, self.monitor, stationary=is_refined_xi)
        top = min((sector[0].level for sector in sectors.values() if sector), default=math.inf)
        if state.level > top + _NOISE_LEVEL or any(abs(overlap(other.xi, state.xi)) > _SAME_STATE for other in lower):
            return False
        lower.append(state)
        lower.sort(key=lambda other: other.level)
        return True

    def _search(self, psi: Sequence[MpoTensor], sectors: dict[int, list[Eigenstate]], bond: int) -> float:
        """Add and drop states until the wanted ones are certain. Return the level up to which none is missing.

        If the steps run out first, that level is lower, and the fit counts only on the states below it.
        """
        assert self._starts is not None
        exhausted: set[int] = set()
        for _ in range(4 * self.wanted + 32):
            threshold, limits = self._thresholds(sectors)
            active = sorted(
                (q for q in sectors if sectors[q] and sectors[q][0].level <= threshold),
                key=lambda q: sectors[q][0].level,
            )
            near = [other for q in active for other in self._starts.neighbours(q)]
            if not self.cut.ordered_sectors:  # the top level of a sector may zigzag with its charge
                near += [other for q in near for other in self._starts.neighbours(q)]
            settled = exhausted | ({0} if self._singlet_on_top(sectors) else set())
            unopened = [q for q in near if not sectors.get(q) and q not in exhausted]
            limits = dict.fromkeys(active, threshold) | limits
            unfinished = [q for q in limits if sectors[q][-1].level <= limits[q] and q not in settled]
            if not unopened and not unfinished:
                break
            charge = unopened[0] if unopened else min(unfinished, key=lambda q: sectors[q][-1].level)
            start = self._starts.in_sector(charge, rank=len(sectors.get(charge, ())))
            if not self._add(psi, sectors, start, bond):
                exhausted.add(charge)
        else:
            return min(sectors[q][-1].level for q in active)
        for charge in list(sectors):
            below = sum(state.level <= limits.get(charge, threshold) for state in sectors[charge])
            sectors[charge] = sectors[charge][: below + 1] if charge in limits or charge in near else []
        return min((sector[-1].level for q, sector in sectors.items() if sector and q not in settled), default=math.inf)

    def _thresholds(self, sectors: dict[int, list[Eigenstate]]) -> tuple[float, dict[int, float]]:
        """Return the level up to which every state is needed, and a higher one for the sectors that fix the scale.

        Where the top state of each sector is known to be unique, those sectors need nothing more.
        """
        states = [state for sector in sectors.values() for state in sector]
        levels = [level_of(state, self.cut, self._psi_error) for state in states]
        if self.cut.flip:
            levels += [level_of(state, self.cut, self._psi_error, image=True) for state in states if state.xi.charge]
        levels.sort(key=lambda level: level.value)
        if len(levels) < self.wanted:
            return math.inf, {}
        threshold = reach_of(levels, levels[fitted_count(levels, self.wanted) - 1])
        if self.cut.ordered_sectors or self.wanted > 1:
            return threshold, {}
        top = TopMultiplet.of(levels).members
        charge = levels[top[0]].charge
        partners = [] if charge is None else [levels[k] for k in lowest_multiplet(levels, charge + 1)]
        if partners:
            return threshold, {level.sector: max(threshold, reach_of(levels, partners[-1])) for level in partners}
        if charge is not None and len(sectors) == 1:  # its neighbours are still to be opened
            return threshold, {}
        return max(threshold, reach_of(levels, levels[fitted_count(levels, 2) - 1])), {}

    def _singlet_on_top(self, sectors: dict[int, list[Eigenstate]]) -> bool:
        """Whether xi is a spin singlet whose next state at Sz = 0 belongs to the triplet that is known."""
        singlets, triplets = sectors.get(0), sectors.get(self.cut.code.step or 0)
        if not (self.cut.isotropic and self.wanted == 1 and singlets and triplets):
            return False
        return triplets[0].level > singlets[0].level + LEVEL_ROUNDING and len(singlets) == 1

    def _rayleigh_ritz(self, psi: Sequence[MpoTensor], states: list[Eigenstate], bond: int) -> list[Eigenstate]:
        """Rotate the top two states of xi's sector, and their spin-flipped images, into eigenstates.

        A small bond dimension favours a state of broken symmetry over the sum of it and its partner, and sweeps
        do not find their way back.
        """
        top = states[0]
        ceiling = top.level + _SMALL_GAP
        places = [k for k, s in enumerate(states) if s.xi.charge == top.xi.charge and s.level < ceiling][:2]
        span = [states[k].vectors for k in places]
        if self.cut.flip and top.xi.charge == 0 and abs(overlap(top.xi, top.xi.flipped())) < 1 - _FLIP_NOISE:
            span += [tuple(vector.flipped() for vector in vectors) for vectors in span]
        if len(span) == 1:
            return states
        sides = list(zip(*span))
        elements = [[matrix_element(psi, xi, eta) for eta in sides[-1]] for xi in sides[0]]
        matrix = np.array([[value * math.exp(log + top.level / 2) for value, log in row] for row in elements])
        frames = [_orthonormal(side) for side in sides]
        left, _, right = np.linalg.svd(frames[0].conj().T @ np.real_if_close(matrix) @ frames[-1])
        amplitudes = [frame @ vectors for frame, vectors in zip(frames, (left, right.conj().T))]
        states = list(states)
        for rank, place in enumerate(places[: min(a.shape[1] for a in amplitudes)]):
            vectors = [right_canonical(superpose(side, a[:, rank]), bond) for side, a in zip(sides, amplitudes)]
            states[place] = replace(states[place], vectors=tuple(vectors))
        return states


def _orthonormal(states: Sequence[BlockMps]) -> np.ndarray:
    """Return the amplitudes of orthonormal combinations, without the directions that hardly differ."""
    values, vectors = np.linalg.eigh(np.real_if_close([[overlap(bra, ket) for ket in states] for bra in states]))
    return vectors[:, values > _INDEPENDENT] / np.sqrt(values[values > _INDEPENDENT])
