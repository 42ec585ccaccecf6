"""The entanglement spectral function at one momentum, and which of its poles can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.arrays import TINY, Array


@dataclass(frozen=True, eq=False)
class Poles:
    """The levels E_n above xi's own, ascending, with the weights |<n|O(k)|xi>|^2.

    Attributes:
        structure_factor: the squared norm of O(k) xi.
        gap_error: what the way in which the poles were found leaves in the lowest.
    """

    levels: Array
    weights: Array
    structure_factor: float
    gap_error: float = 0.0

    @classmethod
    def of(cls, levels: Array, weights: Array, structure_factor: float) -> "Poles":
        """Sort them."""
        order = np.argsort(levels)
        return cls(levels[order], weights[order], structure_factor)

    @classmethod
    def joined(cls, parts: Sequence["Poles"]) -> "Poles":
        """Return the poles of a sum of operators that lead into different sectors."""
        levels, weights = (np.concatenate(column) for column in zip(*((part.levels, part.weights) for part in parts)))
        whole = cls.of(levels, weights, sum(part.structure_factor for part in parts))
        return replace(whole, gap_error=max(part.gap_error for part in parts))

    @property
    def gap(self) -> float:
        """The lowest level; NaN if there is none."""
        return float(self.levels[0]) if len(self.levels) else math.nan

    @property
    def shares(self) -> Array:
        """The weights over the structure factor."""
        return self.weights / (self.structure_factor + TINY)

    def above(self, noise: float) -> "Poles":
        """Return the poles whose weights are larger than `noise`."""
        kept = self.weights > noise
        return replace(self, levels=self.levels[kept], weights=self.weights[kept])

    def merged(self, width: float) -> "Poles":
        """Return one pole, at the weighted mean, for each run of levels that lie within `width` of the one before."""
        groups = np.cumsum(np.diff(self.levels, prepend=self.levels[:1]) > width)
        weights = np.bincount(groups, self.weights)
        return replace(self, levels=np.bincount(groups, self.weights * self.levels) / weights, weights=weights)

    def unmixed(self, from_below: float, from_above: float) -> "Poles":
        """Undo what a small coupling to lower levels, and to higher ones, may have done.

        A truncated xi is not quite invariant under translation, so a level of another momentum, at a distance d from a
        true pole of weight w, takes up to w (coupling / d)^2 from it. Every pole that is weak enough for that is
        given back, the weakest first. The weighted mean of the two also undoes their repulsion.
        """
        levels, weights = self.levels.copy(), self.weights.copy()
        for pole in np.argsort(weights):
            couplings, distances = np.where(levels > levels[pole], from_below, from_above), levels - levels[pole]
            taken = np.where(weights > weights[pole], weights * couplings**2 / (distances**2 + TINY**0.5), 0.0)
            parent = int(taken.argmax())
            if weights[pole] < taken[parent]:
                levels[parent] = np.average(levels[[parent, pole]], weights=weights[[parent, pole]])
                weights[parent], weights[pole] = weights[parent] + weights[pole], 0.0
        return Poles.of(levels, weights, self.structure_factor).above(0.0)
