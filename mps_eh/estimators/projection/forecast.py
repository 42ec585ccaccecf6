"""What longer windows would still change, from the terms that H_E is known to have.

A window misses every connected cluster of terms that is longer than itself. Take a coupling at the distance r. To act
on it, a path of further terms must lead out of the window and back, so each of them enters twice:

    error(r) = a(r) sum over d >= size - r of F(d),    F(d) = sum over paths of length d of the product of their w.

Here a is the norm of a term, and w = c a^2 / (1 + c sum a^2). So one strong term at the distance r moves the answer in
steps, at windows of 2 r + 1, 3 r + 1, ... sites, and the sizes between them look converged. A path of terms that
commute adds nothing. A term that is longer than the window also acts at first order, through its far site.
"""

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars import factors
from mps_eh.estimators.projection.correlations import FarTerms
from mps_eh.estimators.projection.line import Line
from mps_eh.estimators.projection.scan import Scan

_LONGEST_PATH = 96  # sites
_COMMUTING = 1e-12  # a squared norm of the terms that are not diagonal, which is rounding


class Forecast:
    """The terms that a scan found, and beyond its windows those that the correlations imply.

    Attributes:
        norms: of the strongest terms at each distance.
        commutes: whether all terms are diagonal, as in a classical state.
        period: the distance whose terms carry furthest, and so the number of sizes between two steps.
    """

    def __init__(self, line: Line, scan: Scan, far: FarTerms) -> None:
        count = min(line.length or _LONGEST_PATH, _LONGEST_PATH)
        self._correlations = _padded(far.correlations, count)
        self.norms, self._fields = _gathered(far.terms, count), _gathered(far.fields, count)
        found = np.sqrt(scan.strongest)
        # Terms on several sites make correlations imply pair terms that H_E lacks. The windows show their size.
        false_terms = np.max((self.norms[: scan.size] - factors.IMPLIED_EXCESS * found)[scan.size // 2 :], initial=0.0)
        self._fields *= self.norms > false_terms
        self.norms = np.maximum(self.norms - false_terms, _gathered(far.fermionic, count))
        self.norms[: scan.size] = found
        diagonal = _padded(scan.strongest_diagonal, count)

        per_square = factors.PATH_WEIGHT / (1 + factors.PATH_WEIGHT * np.sum(self.norms[1:] ** 2))
        self._weights = per_square * self.norms**2
        self._plain_paths = _paths(self._weights)
        # Diagonal terms have an effect only together with others, which may also lie on single sites.
        quantum = min(1.0, max(0.0, float(np.sum(scan.strongest - scan.strongest_diagonal))))
        self.commutes = quantum < _COMMUTING
        self._paths = np.maximum(self._plain_paths - (1 - quantum) * _paths(per_square * diagonal), 0.0)
        self.period = 1 + int(np.argmax(self._weights[1 : scan.size] ** (1 / np.arange(1, scan.size))))

    def step_ratio(self, period: int) -> float:
        """Return the factor by which the paths lose weight over so many sites."""
        return float(self._paths[min(period, len(self._paths) - 1)])

    def missed(self, size: int) -> Array:
        """Return the norm of what windows of `size` sites miss of the terms at each distance that they hold."""
        distances = np.arange(size)
        own = np.maximum(self.norms, np.sqrt(self._plain_paths) * (np.arange(len(self.norms)) > 0))
        envelope = np.maximum.accumulate(own[::-1])[::-1][:size]
        tails = np.append(np.cumsum(self._paths[::-1])[::-1], 0.0)
        return envelope * tails[np.minimum(size - distances, len(tails) - 1)] + 2 * self._first_order(size)

    def _first_order(self, size: int) -> Array:
        """Return what the terms that are longer than the window leave in it, at each distance from their near site.

        The far site acts through its mean, and through its correlation with the sites beyond the window, each of
        which has a direct term with a site within it.
        """
        beyond = np.arange(size, len(self.norms))
        correlations = np.append(1.0, self._correlations[1:])[np.abs(beyond[:, None] - beyond)]
        found = self.norms[beyond - np.arange(size)[:, None]] @ correlations @ self.norms[size:]
        found[0] += self._fields[size:].sum()
        return found

    def missed_squared_norm(self, size: int) -> float:
        """Return the squared norm, for each site, of the terms that are longer than `size` sites."""
        return float(np.sum(self.norms[size:] ** 2))

    def across_the_gap(self, distance: int) -> float:
        """Return what a window's ends do to each other across the rest of a ring, which acts through their means."""
        return float(self._correlations[distance:].max(initial=0.0) * min(1.0, self.norms[0]))

    def round_the_ring(self, distances: Array) -> Array:
        """Return about the correlation over distances of more than half a ring, from those over two shorter ones."""
        known = np.append(0.0, self._correlations[1:])
        products = np.array([np.max(known[: d + 1] * known[d::-1]) for d in range(len(known))])
        return products[np.minimum(distances, len(known) - 1)]


def _paths(weights: Array) -> Array:
    """Return F(d) = sum over r of w(r) F(d - r), with F(0) = 1."""
    paths = np.eye(1, len(weights))[0]
    for length in range(1, len(weights)):
        paths[length] = weights[1 : length + 1] @ paths[length - 1 :: -1]
    return paths


def _padded(values: Array, count: int) -> Array:
    return np.pad(values[:count], (0, max(0, count - len(values))))


def _gathered(values: Array, count: int) -> Array:
    """Return so many values, the last of which stands for all further ones."""
    gathered = _padded(values, count)
    gathered[-1] = values[count - 1 :].max(initial=0.0)
    return gathered
