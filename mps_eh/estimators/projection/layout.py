"""Which way windows should run through a finite A, as the correlations of its sites show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mps_eh.estimators.projection.line import Line
from mps_eh.operators import LocalSpace

_TYPICAL_WINDOW = 6
_CLEARLY_BETTER = 1.2  # the factor by which a later choice must shorten the correlations to be preferred
_RISE = 1.1


def choose_line(
    spaces: Sequence[LocalSpace], mps_order: Sequence[int], correlations: Mapping[tuple[int, int], float]
) -> Line:
    """The line or ring along which correlations are shortest.

    Args:
        spaces: at each position.
        mps_order: the place of each along the MPS. That order is taken if it is clearly better than theirs, and
            always for fermions, whose Jordan-Wigner strings run along it and do not close into a ring.
        correlations: between pairs of positions.
    """
    length = len(spaces)
    pairs, strengths = np.array(list(correlations), int).reshape(-1, 2), np.array(list(correlations.values()))
    lines: list[Line] = []
    spreads = []
    fermions = any(space.fermionic for space in spaces)
    for order in [mps_order] if fermions else [range(length), mps_order]:
        line = Line([spaces[position] for position in np.argsort(order)], list(order))
        straight = np.abs(np.subtract(*np.array(order)[pairs].T))
        for periodic, distances in ((False, straight), (True, np.minimum(straight, length - straight))):
            strongest = np.zeros(length)
            np.maximum.at(strongest, distances, strengths)
            if periodic and (fermions or not _ends_are_linked(lines[-1])):
                continue
            lines.append(replace(line, periodic=periodic, correlations=strongest))
            spreads.append(float(np.sum((strengths * distances) ** 2)))
    ranks = [
        (line.stray_correlation(_TYPICAL_WINDOW), spread > _CLEARLY_BETTER * min(spreads))
        for line, spread in zip(lines, spreads)
    ]
    return lines[ranks.index(min(ranks))]


def _ends_are_linked(line: Line) -> bool:
    """Whether correlations rise again toward the largest distance, as they do round a ring."""
    strongest = line.correlations
    assert strongest is not None
    return len(strongest) > 2 and bool(strongest[-1] > _RISE * strongest[len(strongest) // 2 : -1].min())
