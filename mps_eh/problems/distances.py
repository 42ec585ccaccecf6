"""How far apart the sites of A lie on their lattice, and whether the list of them runs along a line there.

A builder counts distances along that list. They are the lattice's only if A is a line or a ring, listed in order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from mps_eh.basis.bonds import is_helical
from mps_eh.common.arrays import Array
from mps_eh.estimators.protocol import Subsystem

_DIGITS = 6  # to which two lengths on a lattice count as equal
_SPARE_CELLS = 2  # at each end of a stretch of an infinite lattice, for the paths that leave it

Pair = tuple[int, int]
Step = tuple[int, int, Array]  # TeNPy's description of a bond: a site of one cell, one of another, and the shift


class Distance(NamedTuple):
    """The fewest bonds that lead from one site to another, and then the length of the straight way."""

    bonds: float
    length: float


class LatticeSites:
    """The sites of A on a TeNPy lattice.

    Args:
        lattice: TeNPy's.
        sites: the MPS site at each position of A. On an infinite lattice they may lie in any cell.
    """

    def __init__(self, lattice: Any, sites: Sequence[int]) -> None:
        self._lattice = lattice.regular_lattice if is_helical(lattice) else lattice  # which has the same MPS order
        self.sites = list(sites)

    def distance(self, i: int, j: int) -> Distance:
        """Return that of two positions. All bonds of the lattice count as equally long."""
        bonds = float(self._bonds_between[i, j])
        return Distance(bonds, 0.0 if bonds == 1 else round(float(np.linalg.norm(self._way(i, j))), _DIGITS))

    @cached_property
    def shortcuts(self) -> list[Pair]:
        """The pairs of positions that are not next to each other in the list, and as near as two between that are."""
        steps = [self.distance(i, i + 1) for i in range(len(self.sites) - 1)]
        near = np.triu(self._bonds_between <= max((step.bonds for step in steps), default=0), 2)
        return [(i, j) for i, j in np.argwhere(near).tolist() if self.distance(i, j) <= max(steps[i:j])]

    @cached_property
    def uneven_steps(self) -> tuple[Pair, Pair] | None:
        """The shortest and the longest step of the list, if they cross different numbers of bonds."""
        steps = np.diagonal(self._bonds_between, 1)
        if len(set(steps.tolist())) < 2:
            return None
        short, long = int(steps.argmin()), int(steps.argmax())
        return (short, short + 1), (long, long + 1)

    def in_line(self) -> list[int] | None:
        """Return the sites in an order that runs along a line or round a ring, if there is one."""
        apart = self._bonds_between + np.diag(np.full(len(self.sites), np.inf))
        adjacent = apart == apart.min()
        counts = adjacent.sum(axis=1)
        order = [int(counts.argmin())]
        while following := [j for j in np.flatnonzero(adjacent[order[-1]]).tolist() if j not in order]:
            order.append(following[0])
        return [self.sites[i] for i in order] if counts.max() <= 2 and len(order) == len(self.sites) else None

    def neighbours(self, count: int, starts: int) -> list[list[Pair]]:
        """Return the pairs at each of the `count` shortest distances that have one of the first `starts` positions.

        Each pair points up the first axis of the lattice along which its sites differ.
        """
        later = np.triu(np.ones_like(self._bonds_between, bool), 1)[:starts]
        bonds = self._bonds_between[:starts]
        found: dict[Distance, list[Pair]] = {}
        for i, j in np.argwhere(later & np.isin(bonds, np.unique(bonds[later])[:count])).tolist():
            way = self._way(i, j).round(_DIGITS).tolist()
            found.setdefault(self.distance(i, j), []).append((j, i) if way < [0] * len(way) else (i, j))
        return [found[distance] for distance in sorted(found)[:count]]

    @cached_property
    def _bonds_between(self) -> Array:
        """The fewest bonds between any two positions. Longer kinds of bond are added until all of A is joined."""
        lattice, count = self._lattice, self._lattice.N_sites
        cells = range(1)
        if lattice.bc_MPS != "finite":
            cells = range(min(self.sites) // count - _SPARE_CELLS, max(self.sites) // count + _SPARE_CELLS + 1)
        size, own = count * len(cells), np.array(self.sites) - count * cells.start
        ends = np.zeros((2, 0), int)
        for steps in _kinds_of_bond(lattice, self.sites):
            for step in steps:
                in_one_cell = np.array(lattice.possible_couplings(*step)[:2], int)
                ends = np.hstack([ends, *(in_one_cell + count * cell for cell in range(len(cells)))])
            ends = ends[:, ends.max(axis=0) < size]
            graph = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
            bonds = shortest_path(graph, "D", directed=False, unweighted=True, indices=own)[:, own]
            if np.isfinite(bonds).all():
                break
        return bonds

    def _way(self, i: int, j: int) -> Array:
        """Return the shortest vector from one position to another, which may lead round the lattice."""
        ways = self._points[j] - self._points[i] + self._periods
        return ways[np.linalg.norm(ways, axis=1).round(_DIGITS).argmin()]

    @cached_property
    def _points(self) -> Array:
        places = self._lattice.mps2lat_idx(np.array(self.sites))
        return places[:, :-1] @ self._lattice.basis + self._lattice.unit_cell_positions[places[:, -1]]

    @cached_property
    def _periods(self) -> Array:
        """The vectors that lead from a site round the lattice and back to it, the zero vector first."""
        lattice = self._lattice
        rounds, closed = np.diag(lattice.Ls), ~np.asarray(lattice.bc, bool)  # TeNPy stores True for an open boundary
        if lattice.bc_shift is not None:
            rounds[1:, 0] = lattice.bc_shift
        closed[0] &= lattice.bc_MPS == "finite"
        return (
            np.array(list(product(*((0, 1, -1) if is_closed else (0,) for is_closed in closed))))
            @ rounds
            @ lattice.basis
        )


@dataclass(frozen=True)
class LatticeSubsystem(Subsystem):
    """A subsystem of a TeNPy target.

    Attributes:
        on_lattice: its first sites, if their lattice is known.
    """

    on_lattice: LatticeSites | None = None


def _kinds_of_bond(lattice: Any, sites: Sequence[int]) -> Iterator[list[Step]]:
    """Yield the lattice's nearest neighbours, and then its pairs of sites by their length.

    A lattice that was given no positions is taken as a grid of its coordinates. If it has only one direction, and
    A's `sites` are of every kind in its cell, it is taken as a chain.
    """
    yield list(lattice.pairs.get("nearest_neighbors", ()))
    kinds, shifts = len(lattice.unit_cell), np.eye(lattice.dim, dtype=int)
    if len(np.unique(lattice.unit_cell_positions, axis=0)) < kinds:
        within = [(u, u + 1, 0 * shifts[0]) for u in range(kinds - 1)]
        along = [(u, u, shift) for u in range(kinds) for shift in shifts]
        is_chain = lattice.dim == 1 and len(set(lattice.mps2lat_idx(np.array(sites))[:, -1])) == kinds
        yield within + ([(kinds - 1, 0, shifts[0])] if is_chain else along)
    else:
        longest = 1.01 * np.linalg.norm(lattice.basis, axis=1)
        yield from lattice.find_coupling_pairs(int(longest.max() / longest.min()) + 2, longest.max()).values()
