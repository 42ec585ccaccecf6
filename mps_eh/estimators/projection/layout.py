"""Which way windows should run through A, and what lies beyond them, as the correlations of its sites show."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.correlations import Correlations, FarTerms
from mps_eh.estimators.projection.line import Line

_CLEARLY_BETTER = 1.2  # the factor by which a later choice must shorten the terms to be preferred


class PairTerms:
    """H_E's terms on pairs of sites, as psi's correlations imply them.

    Args:
        correlations: of the sites of A, numbered along the MPS.
        mps_order: the number of the site at each position of A.
    """

    def __init__(self, correlations: Correlations, mps_order: Sequence[int]) -> None:
        self._correlations, self._mps_order = correlations, list(mps_order)

    def best_line(self) -> Line:
        """Return the line or ring of a finite A along which the terms are shortest.

        The order of the MPS is taken if it is clearly better than that of the positions. It is always taken for
        fermions, whose Jordan-Wigner strings run along it and do not close into a ring.
        """
        spaces = [self._correlations.spaces[site] for site in self._mps_order]
        fermions = any(space.fermionic for space in spaces)
        lines = []
        for order in [self._mps_order] if fermions else [list(range(len(spaces))), self._mps_order]:
            line = Line([spaces[position] for position in np.argsort(order)], order)
            lines += [line] if fermions else [line, replace(line, periodic=True)]
        norms = FarTerms(*self._values.T).terms
        spreads = np.array([np.sum((norms * self._distances(line)) ** 2) for line in lines])
        return lines[int(np.argmax(spreads <= _CLEARLY_BETTER * spreads.min()))]

    def along(self, line: Line) -> FarTerms:
        """Return the strongest correlation and the strongest term at each distance along a line."""
        distances = self._distances(line)
        strongest = np.zeros((distances.max(initial=0) + 1, len(FarTerms._fields)))
        np.maximum.at(strongest, distances, self._values)
        return FarTerms(*strongest.T)

    @cached_property
    def _implied(self) -> dict[tuple[int, int], Array]:
        return self._correlations.implied_terms()

    @property
    def _values(self) -> Array:
        return np.reshape(list(self._implied.values()), (-1, len(FarTerms._fields)))

    def _distances(self, line: Line) -> Array:
        pairs = np.array(list(self._implied), int).reshape(-1, 2)
        if self._correlations.infinite:
            return pairs[:, 1] - pairs[:, 0]
        along_line = np.array(line.order)[np.argsort(self._mps_order)]
        straight = np.abs(np.subtract(*along_line[pairs].T))
        return np.minimum(straight, len(along_line) - straight) if line.periodic else straight
