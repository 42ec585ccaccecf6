"""States to start the sweep from, in a chosen charge sector, with a non-zero overlap with psi."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.tensors.blocks import product_state
from mps_eh.mps.tensors.network import MpoTensor

Configuration = list[tuple[int, int]]  # (s, t) on each site
_NO_WEIGHT = 1e-12  # an amplitude that is rounding


class Starts:
    """Product states for the sectors of one psi, which is right-canonical.

    Args:
        psi: as an operator from B to A.
        positive: give xi alone, with no eta.
        flip: name the sectors Sz and -Sz both by the one that is not negative.
    """

    def __init__(self, psi: Sequence[MpoTensor], positive: bool, flip: bool) -> None:
        self._psi, self._positive, self._flip, self._modulus = psi, positive, flip, psi[0].modulus
        self._steps = _charge_steps(psi)
        first = _likely_configuration(psi)
        if self._named(self._charge(first)) != self._charge(first):
            first = [(len(w.upper) - 1 - s, len(w.lower) - 1 - t) for w, (s, t) in zip(psi, first)]
        self._known = {self._charge(first): first}
        self._neighbours: dict[int, list[int]] = {}

    def likeliest(self) -> Eigenstate:
        """Return the start in the sector that a greedy choice leads to."""
        return self._state(next(iter(self._known.values())))

    def neighbours(self, charge: int) -> list[int]:
        """Return the nearest sectors in each direction in which psi has weight."""
        if charge not in self._neighbours:
            found = _nearby_configurations(self._psi, self._configuration(charge), self._steps)
            shifts = [step if step in found else 2 * step % self._modulus for step in sorted(self._steps)]
            charges = {(charge + shift) % self._modulus: found[shift] for shift in shifts if shift in found}
            self._known = self._known | {q: c for q, c in charges.items() if q not in self._known}
            self._neighbours[charge] = [q for q in charges if q != charge and self._named(q) == q]
        return self._neighbours[charge]

    def in_sector(self, charge: int, rank: int) -> Eigenstate:
        """Return the start for a sector's state number `rank`: a likely one for the first, then random ones."""
        configuration = self._configuration(charge)
        if rank:
            found = _nearby_configurations(self._psi, configuration, self._steps, np.random.default_rng(rank))
            configuration = found.get(0, configuration)
        return self._state(configuration)

    def _configuration(self, charge: int) -> Configuration:
        while charge not in self._known:
            self.neighbours(next(q for q in self._known if q not in self._neighbours))
        return self._known[charge]

    def _charge(self, configuration: Configuration) -> int:
        return sum(w.upper[s] for w, (s, _) in zip(self._psi, configuration)) % self._modulus

    def _named(self, charge: int) -> int:
        return min(charge, -charge % self._modulus) if self._flip else charge

    def _state(self, configuration: Configuration) -> Eigenstate:
        upper, lower = zip(*configuration)
        xi = product_state(upper, [w.upper for w in self._psi], self._modulus)
        eta = product_state(lower, [w.lower for w in self._psi], self._modulus)
        return Eigenstate((xi,) if self._positive else (xi, eta))


def _likely_configuration(psi: Sequence[MpoTensor]) -> Configuration:
    """Choose the likeliest basis state of each site in turn."""
    charge, vector, configuration = 0, np.ones(1), []
    for w in psi:
        s, t, charge, vector = max(_continuations(w, charge, vector), key=lambda c: np.linalg.norm(c[3]))
        vector = vector / np.linalg.norm(vector)
        configuration.append((s, t))
    return configuration


def _charge_steps(psi: Sequence[MpoTensor]) -> set[int]:
    """Return zero and the changes of A's charge that one site can make, without multiples of its smallest steps."""
    steps, modulus = {0}, psi[0].modulus
    for charges in {w.upper for w in psi}:
        distinct = list(dict.fromkeys(charges))
        nearest = {sign * (a - b) % modulus for a, b in pairwise(distinct) for sign in (1, -1)}
        multiples = {count * step % modulus for step in nearest for count in range(2, len(distinct))}
        steps |= nearest | ({(a - b) % modulus for a in distinct for b in distinct} - multiples)
    return steps


def _nearby_configurations(
    psi: Sequence[MpoTensor], reference: Configuration, steps: set[int], rng: np.random.Generator | None = None
) -> dict[int, Configuration]:
    """Return a likely configuration for each shift of A's charge from the reference's, where the search finds one.

    This is a beam search that keeps the likeliest beginning for each charge of psi's bond and of A, within
    two steps of the reference. With `rng`, the likelihoods are blurred, which gives a random configuration.
    """
    modulus = psi[0].modulus
    window = {(a + b) % modulus for a in steps for b in steps}
    beam: dict[tuple[int, int], tuple[float, Array, tuple]] = {(0, 0): (0.0, np.ones(1), ())}
    for w, (usual, _) in zip(psi, reference):
        following: dict[tuple[int, int], tuple[float, Array, tuple]] = {}
        for (charge, shift), (score, vector, history) in beam.items():
            for s, t, right, longer in _continuations(w, charge, vector):
                key = right, (shift + w.upper[s] - w.upper[usual]) % modulus
                size = float(np.sqrt(np.vdot(longer, longer).real))
                if size > _NO_WEIGHT and key[1] in window:
                    total = score + np.log(size) + (rng.gumbel() / 2 if rng else 0.0)
                    if key not in following or total > following[key][0]:
                        following[key] = (total, longer / size, (history, (s, t)))
        beam = following
    found: dict[int, Configuration] = defaultdict(list)
    for (_, shift), (_, _, history) in beam.items():
        while history:
            history, choice = history
            found[shift].append(choice)
    return {shift: configuration[::-1] for shift, configuration in found.items()}


def _continuations(w: MpoTensor, charge: int, vector: Array) -> Iterator[tuple[int, int, int, Array]]:
    """Yield (s, t, right charge, vector) for each basis state of the next site that psi allows."""
    for s, t, block in sorted(w.by_left_charge.get(charge, ()), key=lambda entry: entry[:2]):
        yield s, t, w.right_charge(charge, s, t), vector @ block
