"""Commutators of operators that are written out in strings of letters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mps_eh.operators import IDENTITY, Expansion, Letter, LocalSpace, String

_ZERO = 1e-12  # a coefficient that is what rounding left of a cancellation, relative to its parts
Letters = list[tuple[Letter, complex]]


class Algebra:
    """Multiplies strings on the given sites."""

    def __init__(self, spaces: Sequence[LocalSpace]) -> None:
        self.spaces = spaces
        self._products: dict[tuple[LocalSpace, Letter, Letter], Letters] = {}

    def commutator(self, first: Expansion, second: Expansion) -> Expansion:
        """Return [first, second]."""
        total: Expansion = defaultdict(complex)
        largest = 0.0
        for (left, a), (right, b) in product(first.items(), second.items()):
            if left[0][0] > right[-1][0] or right[0][0] > left[-1][0]:
                continue
            largest = max(largest, abs(a * b))
            for pair, factor in (((left, right), a * b), ((right, left), -a * b)):
                for string, value in self._product(*pair):
                    total[string] += factor * value
        return {string: value for string, value in total.items() if abs(value) > _ZERO * largest}

    def _product(self, left: String, right: String) -> Iterator[tuple[String, complex]]:
        letters, shared = dict(left), {}
        for site, letter in right:
            if site in letters:
                shared[site] = self._on_one_site(self.spaces[site], letters.pop(site), letter)
            else:
                letters[site] = letter
        for choice in product(*shared.values()):
            factors, value = list(letters.items()), 1.0 + 0j
            for site, (letter, share) in zip(shared, choice):
                value *= share
                if letter != IDENTITY:
                    factors.append((site, letter))
            yield tuple(sorted(factors)), value

    def _on_one_site(self, space: LocalSpace, left: Letter, right: Letter) -> Letters:
        if (space, left, right) not in self._products:
            matrices = np.zeros((2, space.dim, space.dim))
            for matrix, letter in zip(matrices, (left, right)):
                for row, column, value in space.entries(letter):
                    matrix[row, column] = value
            self._products[space, left, right] = space.letters(matrices[0] @ matrices[1])
        return self._products[space, left, right]
