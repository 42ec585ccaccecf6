"""The strings of a basis, laid along the line so that those in any window are found at once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.line import Line
from mps_eh.estimators.projection.window import Density
from mps_eh.operators import Operators


class Inside(NamedTuple):
    """The strings that lie in a window: each one's operator, its coefficient there, and its row and column."""

    owners: Array
    values: Array
    rows: Array
    columns: Array


class PlacedStrings:
    """Every string of every operator. If the line is infinite, each stands for all its shifts.

    Attributes:
        owners: the operator of each string.
        spans: how many sites each covers, the short way round a ring.
        long_spans: how many it covers the next shortest way round a ring.
        repeats: for each operator, at how many sites its strings start.
    """

    def __init__(self, operators: Operators, line: Line) -> None:
        self.line, self.count = line, len(operators.expansions)
        self.period = operators.period if line.infinite else len(line.spaces)
        strings = [
            (a, string, value) for a, found in enumerate(operators.expansions) for string, value in found.items()
        ]
        self.owners = np.array([owner for owner, _, _ in strings])
        self._values = np.array([value for _, _, value in strings])
        # [string, factor, (site, row digit, column digit)], filled up with the identity on the first site
        self._factors = np.zeros((len(strings), max(len(string) for _, string, _ in strings), 3), np.int64)
        self._firsts, self.spans, self.long_spans = np.zeros((3, len(strings)), np.int64)
        by_first_site = defaultdict(list)
        for k, (_, string, _) in enumerate(strings):
            sites = [site for site, _ in string]
            self._factors[k, :, 0] = sites[0]
            self._factors[k, : len(string)] = [(site, *letter) for site, letter in string]
            first, self.spans[k], self.long_spans[k] = _extent(sites, line)
            self._firsts[k] = first
            by_first_site[first].append(k)
        self._by_first_site = {site: np.array(found) for site, found in by_first_site.items()}
        self.repeats = np.zeros(self.count)
        for found in self._by_first_site.values():
            self.repeats[np.unique(self.owners[found])] += 1 / operators.period

    def inside(self, density: Density, start: int) -> Inside:
        """The strings of the window that starts at `start`."""
        size, line = len(density.offsets), self.line
        chosen, offsets = [np.zeros(0, np.int64)], [np.zeros((0, self._factors.shape[1]), np.int64)]
        for site in line.sites(start, size):
            home = site % self.period
            if (found := self._by_first_site.get(home)) is not None:
                chosen.append(found)
                offsets.append(self._factors[found, :, 0] + site - home - start)
        strings, places = np.concatenate(chosen), np.concatenate(offsets)
        if line.periodic:
            places %= len(line.spaces)
        fits = (places < size).all(axis=1)
        strides = np.array(density.sectors.strides)[np.argsort(density.offsets)][places[fits]]
        strings = strings[fits]
        rows, columns = ((strides * self._factors[strings, :, side]).sum(axis=1) for side in (1, 2))
        return Inside(self.owners[strings], self._values[strings], rows, columns)

    def products(self, density: Density, letters: Array, starts: Sequence[int]) -> Array:
        """The Hilbert-Schmidt product of each operator with a window's logarithm, summed over `starts`."""
        total, sectors = np.zeros(self.count), density.sectors
        for start in starts:
            owners, values, rows, columns = self.inside(density, start)
            conserving = sectors.charge_of[rows] == sectors.charge_of[columns]
            parts = values[conserving].conj() * letters[sectors.index(rows[conserving], columns[conserving])]
            total += np.bincount(owners[conserving], parts.real, self.count)
        return total

    def squared_norm(self, couplings: Array, among: Array) -> float:
        """The sum of the squared coefficients that the marked strings have in sum_a couplings[a] L_a."""
        return float(np.sum(np.abs(self._values[among] * couplings[self.owners[among]]) ** 2))

    def dual_norms(self, inverse_gram: Array) -> tuple[Array, Array]:
        """Return the spans that occur, and as [operator, span], how far terms of unit norm can move a coupling.

        A coupling is the product of H_E with the dual of its operator, which is orthogonal to all others. So the terms
        that start at one site and have one span move it by at most their norm times that of the dual's part there.
        """
        keys = np.column_stack([self._firsts, self.spans, self._factors.reshape(len(self.spans), -1)])
        distinct, string_of = np.unique(keys, axis=0, return_inverse=True)
        places, place_of = np.unique(distinct[:, :2], axis=0, return_inverse=True)
        spans, span_of = np.unique(places[:, 1], return_inverse=True)
        norms = np.zeros((self.count, len(spans)))
        for row, mixture in zip(norms, inverse_gram):
            dual = np.zeros(len(distinct), complex)
            np.add.at(dual, string_of.ravel(), self._values * mixture[self.owners])
            row += np.bincount(span_of, np.sqrt(np.bincount(place_of.ravel(), np.abs(dual) ** 2)))
        return spans, norms / self.period if self.line.infinite else norms

    def largest_by_operator(self, values: Array) -> Array:
        """Return, for each operator, the largest of its strings' values, none of which is negative."""
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.owners, values)
        return largest

    def sum_of_moduli(self, among: Array) -> Array:
        """Return, for each operator, the sum of the moduli of its marked strings' coefficients, as `gram` counts it."""
        total = np.bincount(self.owners[among], np.abs(self._values[among]), self.count)
        return total / self.period if self.line.infinite else total


def _extent(sites: list[int], line: Line) -> tuple[int, int, int]:
    """The first site of a string, and its two shortest spans. On a ring it starts after its widest gap."""
    if not line.periodic:
        return sites[0], sites[-1] - sites[0] + 1, 0
    length = len(line.spaces)
    gaps = sorted(
        (((site - before) % length or length, site) for before, site in zip([sites[-1], *sites], sites)), reverse=True
    )
    next_gap = gaps[1][0] if len(gaps) > 1 else 0
    return gaps[0][1], length - gaps[0][0] + 1, length - next_gap + 1
