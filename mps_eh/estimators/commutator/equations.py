"""The least-squares problem (E_a - E_b) <a|O|b> = sum_c J_c <a|[L_c, O]|b>, with row (a, b) weighed by sqrt(p_a p_b).

The commutators are worked out in strings of letters, so a solver need only give the matrix elements of strings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.estimators.commutator.algebra import Algebra
from mps_eh.estimators.commutator.elements import SchmidtVectors
from mps_eh.operators import Expansion, String

_ROUNDING = 1e-14  # of a row of the equations, against the largest
_EMPTY = 1e-12  # of the largest column: one that is smaller holds only rounding
_BLIND = 1e-11  # a combination of unit columns that gives less than this is one that no probe sees
_REWEIGHINGS = 10  # a fixed number, since any weights give a valid solution
_LEAST_WEIGHT = 1e-5  # of a probe, so that what it alone shows stays far above `_BLIND`
_MAX_PAIRS, _LEAST_PAIRS = 16384, 1024  # of eigenstates, the likeliest of which give the rows of each probe
_USUAL_ELEMENTS = 2e7  # of all strings together. Beyond it fewer pairs are taken, to save time


@dataclass(frozen=True, eq=False)
class Solved:
    """Some linear functions of the unknowns, and how firmly the equations hold them.

    Attributes:
        response: the change of each for a unit error of the equations, at worst.
        unseen: which belong to a combination that commutes with every probe.
        residuals: the norm of what the equations of each probe leave.
        target: that of all their left-hand sides.
    """

    couplings: Array
    response: Array
    unseen: Array
    residuals: Array
    target: float

    @property
    def residual(self) -> float:
        """The norm of what all equations leave."""
        return float(np.linalg.norm(self.residuals))

    @property
    def rounding(self) -> Array:
        """The errors of the couplings from rounding."""
        return _ROUNDING * self.target * self.response


class Commutators:
    """Those of each unknown operator with each probe."""

    def __init__(self, algebra: Algebra, unknowns: Sequence[Expansion], probes: Sequence[Expansion]) -> None:
        self._count = len(unknowns)
        self._numbers: dict[String, int] = {}
        self._by_probe = []  # the strings, the columns and the coefficients; the probe itself is the last column
        for probe in probes:
            columns = [*(algebra.commutator(unknown, probe) for unknown in unknowns), probe]
            entries = [
                (self._numbers.setdefault(string, len(self._numbers)), column, value)
                for column, expansion in enumerate(columns)
                for string, value in expansion.items()
            ]
            numbers, places, values = zip(*entries)
            (strings, rows), (used, at) = (np.unique(x, return_inverse=True) for x in (numbers, places))
            coefficients = np.zeros((len(strings), len(used)), complex)
            coefficients[rows, at] = values
            self._by_probe.append((strings, used, coefficients if coefficients.imag.any() else coefficients.real))

    def equations(self, vectors: SchmidtVectors, max_memory: float) -> list[Array]:
        """Return the equations of each probe for one psi, as a few rows. The last column is their left-hand sides."""
        affordable = 1e9 * max_memory / 32 / len(self._numbers)
        count = int(min(_MAX_PAIRS, affordable, max(_LEAST_PAIRS, _USUAL_ELEMENTS / len(self._numbers))))
        sums = np.add.outer(vectors.levels, vectors.levels)
        bras, kets = np.unravel_index(np.argsort(sums, axis=None, kind="stable")[: max(count, 4)], sums.shape)
        elements = vectors.elements(list(self._numbers), bras, kets) * np.exp(-sums[bras, kets] / 2)
        reduced = []
        for strings, used, coefficients in self._by_probe:
            rows = elements[strings].T @ coefficients
            rows[:, -1] *= vectors.levels[bras] - vectors.levels[kets]
            real = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
            triangle = np.asarray(np.linalg.qr(np.vstack([0 * real[:1], real[real.any(axis=1)]]), mode="r"))
            reduced.append(np.zeros((len(triangle), self._count + 1)))
            reduced[-1][:, used] = triangle
        return reduced


def solve(
    by_probe: Sequence[Array], wanted: Array, weights: Array | None = None, penalties: Array | None = None
) -> Solved:
    """Solve the equations of all probes, and return the functions of the unknowns that are the rows of `wanted`.

    Args:
        by_probe: the equations of each.
        wanted: [function, unknown].
        weights: of each probe, if they differ.
        penalties: each unknown x_c is also held near zero, by a further equation penalties[c] x_c = 0.
    """
    rows = np.vstack(by_probe)
    matrix, target, count = rows[:, :-1], rows[:, -1], rows.shape[1] - 1
    of_rows = np.ones(len(rows)) if weights is None else np.repeat(weights, [len(own) for own in by_probe])
    whole = np.vstack([of_rows[:, None] * matrix, np.diag(np.zeros(count) if penalties is None else penalties)])
    sizes = np.linalg.norm(whole, axis=0)
    seen = sizes > _EMPTY * max(sizes.max(), TINY)
    sizes = np.where(seen, sizes, 1.0)
    left, values, right = np.linalg.svd(whole * seen / sizes, full_matrices=False)
    kept = values > _BLIND
    inverse = (right[kept].T / values[kept] / sizes[:, None]) @ left[: len(rows), kept].T * of_rows
    unknowns = inverse @ target
    return Solved(
        couplings=wanted @ unknowns,
        response=np.linalg.norm(wanted @ inverse, axis=1),
        unseen=np.linalg.norm(wanted @ right[~kept].T, axis=1) > np.sqrt(_BLIND),
        residuals=np.array([np.linalg.norm(own @ np.append(unknowns, -1.0)) for own in by_probe]),
        target=float(np.linalg.norm(target)),
    )


def probe_weights(by_probe: Sequence[Array], noise: float) -> Array:
    """Return weights that trust each probe as far as its own equations hold, by iteratively reweighted least squares.

    A probe far from the cut meets large terms that the basis lacks, and would drag all couplings with it. Residuals
    below `noise` count as equal, and so do those of the best quarter of the probes.
    """
    weights = np.ones(len(by_probe))
    for _ in range(_REWEIGHINGS):
        residuals = solve(by_probe, np.zeros((0, by_probe[0].shape[1] - 1)), weights).residuals
        least = max(noise, float(np.quantile(residuals, 0.25)), _LEAST_WEIGHT * residuals.max(), TINY)
        weights = least / np.maximum(residuals, least)
    return weights
