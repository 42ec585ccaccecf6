"""The poles of O(k) xi, by Lanczos iteration on rho_A in the tangent space.

Each Ritz value p is a level -ln(p/p_0) above xi, and the squared first component of its vector is its share of the
structure factor. So the spectral function needs no analytic continuation. See Gagliano and Balseiro, Phys. Rev. Lett.
59, 2999 (1987). All momenta take their steps together, since one contraction serves any number of vectors.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.common.monitor import Monitor
from mps_eh.error_bars import factors
from mps_eh.estimators.dispersion.poles import Poles
from mps_eh.mps.excitations.sector import Sector

MAX_STEPS = 60
_LEAST_STEPS = 6  # a weak level below the others takes a few steps to show
_GOAL = 0.15  # of the tolerance: the error of a gap at which the steps end
_JITTER = 0.1  # of the truncated amplitude: a smaller error would be lost in the truncation's
_SERIES_SHARE = 0.01  # of the tolerance: the accuracy of an infinite state's geometric series
_FIRST_LEVEL = 10.0  # assumed for that accuracy, until a step has been made
_EXHAUSTED = 1e-12  # a residual, relative to the top eigenvalue, that is rounding
_ROUNDING = 1e-13  # of a level, and of a weight
_WEAK = 0.01  # of the largest structure factor: a vector below it may be mostly error
_NO_WEIGHT = 1e-4  # of the squared norm of O: a larger structure factor is never put down to truncation unseen
_THREAD_ELEMENTS = 30_000  # carried by one thread's pass, at least. With fewer, threads wait for the interpreter


class Effort(NamedTuple):
    """How well the poles are wanted, and what that may take.

    Attributes:
        tolerance: the error of a gap over the largest gap.
        amplitude: about the distance of psi and xi from the exact states.
        stiffness: the size of the levels, where rho_A is so flat that this is below 1.
        workers: the most threads.
        mixing: the size of the elements of H_E between different momenta.
    """

    tolerance: float
    amplitude: float
    stiffness: float
    workers: int
    mixing: float = 0.0


def groups(sector: Sector, count: int, max_memory: float) -> list[range]:
    """Deal `count` momenta out into as few groups as fit, one at a time, in `max_memory` GB."""
    room = max(1, int((1e9 * max_memory - sector.shared_bytes) / sector.bytes_for_each(MAX_STEPS)))
    number = math.ceil(count / room)
    return [range(first, count, number) for first in range(number)]


def measure_mixing(sector: Sector, amplitude: float, max_memory: float) -> float:
    """Return the largest element of H_E between the vectors O(k) xi of different momenta of a ring.

    It would be zero but for the truncation of psi and xi, whose amplitude gives only a floor: what matters is how much
    of their error breaks the translation, and how strongly the levels feel it.
    """
    momenta = sector.sample_momenta
    parts = [sector.excited(momenta[group]) for group in groups(sector, len(momenta), max_memory)]
    vectors, totals = (np.concatenate(column) for column in zip(*parts))
    lengths = np.linalg.norm(vectors, axis=1)
    strong = (totals > _WEAK * totals.max()) & (lengths > 0)
    if not strong.any():
        return 0.0
    vectors, unused = vectors[strong] / lengths[strong, None], np.zeros(strong.sum())
    elements = np.zeros((len(vectors),) * 2, vectors.dtype)
    for group in groups(sector, len(vectors), max_memory):
        elements[:, group] = vectors.conj() @ sector.apply(vectors[group], unused[group], unused[group]).T
    means = np.abs(np.diag(elements)) + TINY
    across = np.abs(elements - (vectors.conj() @ vectors.T) * means) / np.sqrt(np.outer(means, means))
    return sector.power * float(max(across.max(), factors.GHOST_FLOOR * amplitude * np.abs(np.log(means)).max()))


def find_poles(sector: Sector, momenta: Array, effort: Effort, monitor: Monitor) -> list[Poles]:
    """Return the poles at each momentum, without those that truncation explains."""
    threads = min(effort.workers, max(1, sector.carried_elements * len(momenta) // _THREAD_ELEMENTS))
    with ThreadPoolExecutor(threads) as pool:

        def shared_out(work: Callable, *columns: Array) -> list:
            parts = min(threads, len(columns[0]))
            return list(pool.map(work, *(np.array_split(column, parts) for column in columns)))

        starts, totals = (np.concatenate(column) for column in zip(*shared_out(sector.excited, momenta)))
        runs = [_Run(start, total, sector, effort) for start, total in zip(starts, totals)]
        open_runs = [k for k, run in enumerate(runs) if run.has_weight]
        monitor.step(len(runs) - len(open_runs))
        while open_runs:
            # Where rho_A is nearly flat, each step magnifies the rounding that lies outside the tangent space. Left
            # there, it would take up steps in which the gap stands still, and so looks converged.
            vectors = sector.projected(np.array([runs[k].basis[-1] for k in open_runs]))
            for k, vector in zip(open_runs, vectors):
                runs[k].basis[-1] = vector
            accuracies = np.array([runs[k].series_accuracy for k in open_runs])
            images = np.concatenate(shared_out(sector.apply, vectors, momenta[open_runs], accuracies))
            for k, image in zip(open_runs, images):
                runs[k].take(image)
            scale = max(abs(run.gaps[-1]) for run in runs if run.gaps)
            before, open_runs = open_runs, [k for k in open_runs if not runs[k].is_finished(scale)]
            monitor.step(len(before) - len(open_runs))
    return [run.finish() for run in runs]


class _Run:
    """The iteration of one momentum. Each new vector is made orthogonal to all earlier ones."""

    def __init__(self, start: Array, total: float, sector: Sector, effort: Effort) -> None:
        self._total, self._sector, self._effort = float(total), sector, effort
        self.has_weight = total > min(self._noise(effort.amplitude), _NO_WEIGHT * sector.strength)
        self.basis = [start / (np.linalg.norm(start) + TINY)]
        self.gaps: list[float] = []
        self._diagonal: list[float] = []
        self._beside: list[float] = []

    @property
    def series_accuracy(self) -> float:
        """The relative accuracy that the next product needs: more where M is small, or nearly flat."""
        level = self.gaps[-1] if self.gaps else _FIRST_LEVEL
        return (
            _SERIES_SHARE * self._effort.tolerance * min(1.0, self._effort.stiffness) * math.exp(-max(level, 0.0) / 2)
        )

    def take(self, image: Array) -> None:
        """Make one step, given the image of the last vector."""
        self._diagonal.append(float(np.vdot(self.basis[-1], image).real))
        for vector in (*self.basis[-2:], *self.basis):
            image = image - np.vdot(vector, image) * vector
        self._beside.append(float(np.linalg.norm(image)))
        self.basis.append(image / (self._beside[-1] + TINY))
        self.gaps.append(self._poles().gap)

    def is_finished(self, scale: float) -> bool:
        """Say whether further steps would be of no use, given the largest gap so far."""
        if self._is_exhausted or len(self.gaps) == MAX_STEPS:
            return True
        goal = scale * max(_GOAL * self._effort.tolerance, _JITTER * self._effort.amplitude)
        return len(self.gaps) >= _LEAST_STEPS and self._remaining() <= goal

    def finish(self) -> Poles:
        """Return the poles. The error of the gap covers a lower level that may be true.

        That holds for shares above the square of the tolerance. Among weaker ones there is a ghost at any accuracy.
        """
        if not self.gaps:
            return Poles(np.zeros(0), np.zeros(0), self._total)
        poles = self._poles()
        doubtful = self._poles(1 / factors.GHOST_DOUBT).above(self._effort.tolerance**2 * self._total)
        doubt = poles.gap - min(poles.gap, doubtful.gap)
        rounding = _ROUNDING * math.exp(max(poles.gap, 0.0) / self._sector.power)
        return replace(poles, gap_error=math.hypot(self._remaining(), doubt, rounding))

    @property
    def _is_exhausted(self) -> bool:
        return self._beside[-1] < _EXHAUSTED

    def _remaining(self) -> float:
        """At the edge of a continuum the error falls as 1/n^2 in n steps, so it is n/2 times the last change."""
        if self._is_exhausted:
            return 0.0
        changes = np.abs(np.diff(self.gaps[-3:]))
        return len(self.gaps) / 2 * float(max(changes[-1], changes[0] / 2))

    def _noise(self, amplitude: float) -> float:
        return (factors.GHOST_WEIGHT * amplitude**2 / self._sector.length + _ROUNDING) * self._sector.strength

    def _poles(self, share: float = 1.0) -> Poles:
        """Return the Ritz values without the ghosts that this share of the errors would explain."""
        values, vectors = np.linalg.eigh(np.diag(self._diagonal) + np.diag(self._beside[:-1], -1))
        levels = -self._sector.power * np.log(np.maximum(values, TINY))
        poles = Poles.of(levels, self._total * vectors[0] ** 2, self._total).above(0.0)
        mixing = share * self._effort.mixing
        poles = poles.unmixed(factors.GHOST_BELOW * mixing, factors.GHOST_ABOVE * mixing)
        return poles.above(min(self._noise(share * self._effort.amplitude), poles.weights.max() / 2))
