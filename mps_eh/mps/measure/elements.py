"""Strings between the Schmidt vectors of one bond, by a pass toward the cut.

.--- A* --- A* --- a
|    |      |           The tensors are isometries that point toward the cut, so the far end closes at once.
|    S ---- S           Strings that begin alike share their environments. Each takes O(d chi^3) a site.
|    |      |
'--- A ---- A ---- b
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.estimators.commutator.elements import MAX_STATES
from mps_eh.mps.eigenstates.schmidt import with_a_on_the_left
from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BlockMps,
    BondMatrix,
    Tensor,
    keep_largest,
    left_dimensions,
    left_isometries,
    norm,
    right_dimensions,
    svd,
    times_right,
    unit_matrix,
)
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.cut import Cut
from mps_eh.operators import IDENTITY, Letter, LocalSpace, String

Stacks = dict[int, dict[tuple[int, int], Array]]  # charge of the strings -> (bra, ket charge) -> [string, bra, ket]
Place = tuple[int, int]  # a string's charge so far, and its index in that stack

_BATCH_ELEMENTS = 2e7  # in the environments of the strings that are taken together


class CutVectors:
    """The Schmidt vectors of A. It is a `SchmidtVectors`, for strings whose sites have the given spaces."""

    def __init__(self, psi: BlockMps, amplitude: float, cut: Cut, spaces: Sequence[LocalSpace]) -> None:
        self.amplitude, self._spaces = amplitude, spaces
        ends_at_the_cut = cut.end == "left" and not cut.infinite
        self._sites = sorted(range(len(spaces)), reverse=ends_at_the_cut)  # from the cut on
        self._half, remainder = _isometries(psi, cut)
        factors = {charge: svd(matrix) for charge, matrix in remainder.items()}
        values = {charge: singular / norm(remainder.values()) for charge, (_, singular, _) in factors.items()}
        kept = keep_largest(values, MAX_STATES, RANK_CUTOFF)
        self._last = times_right(self._half.tensors[-1], {q: factors[q][0][:, :size] for q, size in kept.items()})
        self._charges = np.repeat(list(kept), list(kept.values()))
        self._indices = np.concatenate([np.arange(size) for size in kept.values()])
        self.levels = -2 * np.log(np.concatenate([values[charge][:size] for charge, size in kept.items()]))
        self._dtype = common_type(block for tensor in self._half.tensors for block in tensor.values())

    def elements(self, strings: Sequence[String], bras: Array, kets: Array) -> Array:
        """Return <a|S|b> for each string S and each pair of a bra a and a ket b, as [string, pair]."""
        depth = {site: n for n, site in enumerate(self._sites)}
        by_depth = [sorted(((depth[site], letter) for site, letter in string), reverse=True) for string in strings]
        order = sorted(range(len(strings)), key=by_depth.__getitem__)
        pairs = defaultdict(list)
        for k, key in enumerate(zip(self._charges[bras].tolist(), self._charges[kets].tolist())):
            pairs[key].append(k)
        size = sum(n**2 for n in left_dimensions(self._last).values())
        found, batch = np.zeros((len(strings), len(bras)), self._dtype), max(1, int(_BATCH_ELEMENTS / size))
        for start in range(0, len(order), batch):
            chosen = np.array(order[start : start + batch])
            stacks, places = self._toward_cut([dict(by_depth[k]) for k in chosen])
            charges, indices = np.array(places).T
            for charge, blocks in stacks.items():
                for key, block in blocks.items():
                    rows, columns = self._indices[bras[pairs[key]]], self._indices[kets[pairs[key]]]
                    own = charges == charge
                    found[np.ix_(chosen[own], pairs[key])] = block[:, rows, columns][indices[own]]
        return found

    def _toward_cut(self, strings: list[dict[int, Letter]]) -> tuple[Stacks, list[Place]]:
        """Return the environments at the cut of strings that are given as depth -> letter, and where each one is."""
        deepest = max(max(string, default=0) for string in strings)
        sizes = left_dimensions(self._tensor(deepest))
        stacks: Stacks = {0: {(q, q): matrix[None] for q, matrix in unit_matrix(sizes).items()}}
        places = [(0, 0)] * len(strings)
        for depth in range(deepest, -1, -1):
            stacks, places = self._step(stacks, places, [string.get(depth, IDENTITY) for string in strings], depth)
        return stacks, places

    def _step(
        self, stacks: Stacks, places: list[Place], letters: list[Letter], depth: int
    ) -> tuple[Stacks, list[Place]]:
        """Absorb one site, on which each string has the given letter."""
        tensor, space, modulus = self._tensor(depth), self._spaces[self._sites[depth]], self._half.modulus
        steps, sizes = self._half.charges[-1 - depth % len(self._half.charges)], right_dimensions(tensor)
        groups: dict[tuple[int, Letter], dict[int, None]] = defaultdict(dict)
        for (charge, index), letter in zip(places, letters):
            groups[charge, letter][index] = None
        counts: dict[int, int] = defaultdict(int)
        moved: dict[tuple[Place, Letter], Place] = {}
        for (charge, letter), indices in groups.items():
            after = (charge + steps[letter[0]] - steps[letter[1]]) % modulus
            moved |= {((charge, index), letter): (after, counts[after] + k) for k, index in enumerate(indices)}
            counts[after] += len(indices)

        following: Stacks = defaultdict(dict)
        for (charge, letter), indices in groups.items():
            after, first = moved[(charge, next(iter(indices))), letter]
            for (a, b), block in stacks.get(charge, {}).items():
                chosen = block[list(indices)]
                for r, s, value in space.entries(letter):
                    ends = (a + steps[r]) % modulus, (b + steps[s]) % modulus
                    bra, ket = tensor.get((a, r, ends[0])), tensor.get((b, s, ends[1]))
                    if bra is not None and ket is not None:
                        if ends not in following[after]:
                            shape = counts[after], sizes[ends[0]], sizes[ends[1]]
                            following[after][ends] = np.zeros(shape, self._dtype)
                        following[after][ends][first : first + len(indices)] += (value * bra.conj().T) @ (chosen @ ket)
        return following, [moved[pair] for pair in zip(places, letters)]

    def _tensor(self, depth: int) -> Tensor:
        return self._half.tensors[-1 - depth % len(self._half.tensors)] if depth else self._last


def _isometries(psi: BlockMps, cut: Cut) -> tuple[BlockMps, BondMatrix]:
    """Return A, or its last cell, as left isometries that end at the cut; and psi's matrix on the cut."""
    if cut.infinite:
        cell = cut.in_physical_gauge(psi)
        return cell.mirrored(), {charge: matrix.T for charge, matrix in bond_roots(cell)[0].items()}
    psi, size = with_a_on_the_left(psi, cut), len(cut.order)
    tensors, remainder = left_isometries(psi.tensors[:size], unit_matrix(left_dimensions(psi.tensors[0])))
    return BlockMps(tensors, psi.charges[:size], psi.modulus), remainder
