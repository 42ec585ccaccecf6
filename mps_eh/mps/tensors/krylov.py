"""Short Krylov iterations for local updates and environments.

ARPACK cannot stop after a handful of products, or at a set reduction of the residual, and a sweep needs both. So these
return their best estimate when their steps run out. The iteration that calls them measures its own convergence.

Lanczos and Arnoldi iteration: Saad, Numerical Methods for Large Eigenvalue Problems (SIAM, 2011).
Singular vectors: Golub and Kahan, J. SIAM Numer. Anal. B 2, 205 (1965).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError

_LANCZOS_FLOOR = 1e-15  # a relative residual that is rounding
_ARNOLDI_FLOOR = 10  # the same, in units of the machine's epsilon
_DENSE_SIZE = 20  # ARPACK's Krylov space has this dimension, so a smaller matrix is written out

SERIES_STEPS, _SERIES_RESTARTS = 30, 40


class Ritz(NamedTuple):
    """The top eigenpair, and how far below it the rest of the Krylov space lies on average."""

    value: float
    vector: Array
    spread: float


def top_eigenvector(apply: Callable[[Array], Array], start: Array, steps: int, reduction: float) -> Ritz:
    """Run at most `steps` Lanczos steps, stopping once the residual is `reduction` times that of `start`."""
    vector = start / np.linalg.norm(start)
    image = apply(vector)
    basis = np.empty((min(steps, len(start)), len(start)), np.result_type(vector, image))
    basis[0] = vector
    matrix = np.zeros((len(basis), len(basis)))
    for k in range(len(basis)):
        known = basis[: k + 1]
        shares = known.conj() @ image
        matrix[k, k] = shares[k].real
        rest = image - shares @ known
        rest -= (known.conj() @ rest) @ known
        length = float(np.linalg.norm(rest))
        values, vectors = np.linalg.eigh(matrix[: k + 1, : k + 1])
        if k == 0:
            goal = reduction * length
        if k + 1 == len(basis) or length * abs(vectors[k, -1]) <= max(goal, _LANCZOS_FLOOR * abs(values).max()):
            break
        basis[k + 1] = rest / length
        matrix[k + 1, k] = length
        image = apply(basis[k + 1])
    top = vectors[:, -1] * (1 if vectors[0, -1] >= 0 else -1)
    spread = values[-1] - values[:-1].mean() if k else abs(values[-1])
    return Ritz(float(values[-1]), top @ known, float(spread))


def top_singular(
    apply: Callable[[Array, int], Array], starts: list[Array], steps: int, reduction: float
) -> tuple[float, list[Array], float]:
    """Return M's top singular value, its vectors and the spread. `apply(v, 0)` is M v, and `apply(v, 1)` is M^+ v.

    One start means that M is positive, and gives one vector. Two give (left, right) by Lanczos steps on M^+ M, which
    span the same space as Golub-Kahan bidiagonalisation.
    """
    if len(starts) == 1:
        value, vector, spread = top_eigenvector(lambda v: apply(v, 0), starts[0], steps, reduction)
        return value, [vector], spread
    square, right, spread = top_eigenvector(lambda v: apply(apply(v, 0), 1), starts[1], steps, reduction)
    left = apply(right, 0)
    value = float(np.linalg.norm(left))
    return value, [left / value if value else starts[0], right], value - max(square - spread, 0.0) ** 0.5


def dominant_eigenvector(apply: Callable[[Array], Array], start: Array, steps: int, accuracy: float) -> Array:
    """Return Arnoldi's estimate after at most `steps` products. It is real if `start` is."""
    basis = np.empty((steps + 1, len(start)), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    matrix = np.zeros((steps + 1, steps), np.result_type(float, start))
    floor = _ARNOLDI_FLOOR * float(np.finfo(start.dtype).eps)
    for k in range(steps):
        rest, known = apply(basis[k]), basis[: k + 1]
        for first in (max(0, k - 1), 0):  # the last two vectors hold the large shares, whose rounding the rest removes
            shares = known[first:].conj() @ rest
            rest -= shares @ known[first:]
            matrix[first : k + 1, k] += shares
        matrix[k + 1, k] = np.linalg.norm(rest)
        values, vectors = np.linalg.eig(matrix[: k + 1, : k + 1])
        top = np.argmax(np.abs(values))
        if abs(matrix[k + 1, k]) * abs(vectors[k, top]) <= max(accuracy, floor) * abs(values[top]):
            break
        np.divide(rest, float(matrix[k + 1, k].real), out=basis[k + 1])
    amplitudes = vectors[:, top] * np.conj(np.sign(vectors[0, top]))
    vector = (amplitudes if np.iscomplexobj(start) else amplitudes.real).astype(start.dtype) @ known
    return vector / np.linalg.norm(vector)


def geometric_series(apply: Callable[[Array], Array], starts: Array, phases: Array, accuracies: Array) -> Array:
    """Return (1 - z E)^-1 y for each row y of `starts` and its phase z. `apply` is E, for any number of rows.

    This is the full orthogonalisation method, restarted. SciPy's solvers take one vector at a time.

    Raises:
        InputError: if some row does not reach its relative accuracy.
    """
    residuals = starts.astype(np.result_type(starts, phases))
    totals, goals = np.zeros_like(residuals), accuracies * np.linalg.norm(starts, axis=1)
    for _ in range(_SERIES_RESTARTS):
        open_rows = np.flatnonzero(np.linalg.norm(residuals, axis=1) > goals)
        if not len(open_rows):
            return totals
        runs = {row: _Arnoldi(residuals[row]) for row in open_rows}
        while runs:
            images = apply(np.array([run.last for run in runs.values()]))
            for (row, run), image in zip(list(runs.items()), images):
                amplitudes, rest = run.solve_with(image, phases[row])
                if abs(rest) <= goals[row] or len(amplitudes) == SERIES_STEPS:
                    totals[row] += amplitudes.astype(totals.dtype) @ run.basis[: len(amplitudes)]
                    residuals[row] = rest * run.last
                    del runs[row]
    raise InputError(
        "The correlations of the infinite entanglement ground state hardly decay, so its excitations cannot be "
        "summed. Use a smaller chi_max, or a ring."
    )


class _Arnoldi:
    """An orthonormal basis of the Krylov space of one vector."""

    def __init__(self, start: Array) -> None:
        self._length, self._count = float(np.linalg.norm(start)), 1
        self._matrix = np.zeros((SERIES_STEPS + 1, SERIES_STEPS), complex)
        self.basis = np.empty((SERIES_STEPS + 1, len(start)), start.dtype)
        self.basis[0] = start / self._length

    @property
    def last(self) -> Array:
        """The newest vector."""
        return self.basis[self._count - 1]

    def solve_with(self, image: Array, phase: complex) -> tuple[Array, complex]:
        """Take in E times the last vector. Return the amplitudes of the solution, and that of its residual."""
        count, known = self._count, self.basis[: self._count]
        shares = (known @ image.conj()).conj()
        rest = image - shares @ known
        length = float(np.sqrt(np.vdot(rest, rest).real))
        self._matrix[: count + 1, count - 1] = *shares, length
        self.basis[count], self._count = rest * (1 / length if length else 0.0), count + 1
        system = np.eye(count) - phase * self._matrix[:count, :count]
        amplitudes = np.linalg.solve(system, self._length * np.eye(count)[0])
        return amplitudes, complex(phase * length * amplitudes[-1])


def spectral_radius(apply: Callable[[Array], Array], start: Array, accuracy: float) -> float:
    """Return the largest modulus of an eigenvalue. ARPACK raises an error if it does not reach `accuracy`."""
    size = len(start)
    if size < _DENSE_SIZE:
        return float(np.abs(np.linalg.eigvals([apply(unit) for unit in np.eye(size)])).max())
    operator = LinearOperator((size, size), apply, dtype=start.dtype)
    return float(abs(eigs(operator, 1, v0=start, tol=accuracy, return_eigenvectors=False)[0]))
