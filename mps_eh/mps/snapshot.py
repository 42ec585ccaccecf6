"""The entanglement eigenstates at one accuracy, and their measurement."""

import math
from dataclasses import dataclass
from typing import Protocol

from ..moments import Array, Level, Moments
from ..monitor import Monitor
from .cut import Cut
from .ground import Ground
from .measure import Meter
from .sweep import Eigenstate


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Eigenstates of one psi at one bond dimension.

    Attributes:
        states: ascending. Where the cut has the spin flip, a state of Sz > 0 may stand for its image too.
        frontier: no level below this is missing.
        complete: False if only xi was brought to this bond dimension.
    """

    ground: Ground
    bond: int
    states: tuple[Eigenstate, ...]
    frontier: float = math.inf
    complete: bool = True


class Eigensolver(Protocol):
    """A way to find entanglement eigenstates.

    Attributes:
        variational: whether it has a bond dimension of its own to converge.
        halves_charges: whether it leaves out the sectors that the spin flip gives.
    """

    variational: bool
    halves_charges: bool

    def solve(self, ground: Ground, bond: int, start: Snapshot | None, complete: bool) -> Snapshot:
        """Find the states, from those of `start` if it is given."""

    def respond(self, ground: Ground, start: Snapshot) -> Snapshot:
        """Adapt the states to another psi, by the same work for any psi."""


class Measured:
    """A snapshot measured in one basis, on demand and once. It is a `Spectrum`."""

    def __init__(self, snapshot: Snapshot, cut: Cut, with_images: bool, meter: Meter, monitor: Monitor) -> None:
        self._cut, self._meter, self._monitor = cut, meter, monitor
        entries = []
        for state in snapshot.states:
            charge = cut.code.value(state.xi.charge)
            error = state.stiffness * state.amplitude**2
            entries.append((Level(state.level, charge, error), state, False))
            if with_images and charge:
                entries.append((Level(state.level, -charge, error), state, True))
        entries.sort(key=lambda entry: entry[0].value)
        self.levels = [level for level, _, _ in entries]
        self._states = [(state, image) for _, state, image in entries]
        self._cache: dict[int, tuple[Array, Array | None]] = {}

    def means(self, index: int) -> Array:
        """<L_a> in one eigenstate."""
        return self._measure(index, False)[0]

    def moments(self, index: int) -> Moments:
        """The means and the covariance in one eigenstate."""
        means, covariance = self._measure(index, True)
        assert covariance is not None
        return Moments(self.levels[index], means, covariance)

    def _measure(self, index: int, covariance: bool) -> tuple[Array, Array | None]:
        if index not in self._cache or (covariance and self._cache[index][1] is None):
            state, image = self._states[index]
            xi = state.xi.flipped() if image else state.xi
            with self._monitor.stage("correlation_matrix", f"(m = {xi.bond})"):
                self._cache[index] = (
                    self._meter.uniform(xi) if self._cut.infinite else self._meter.finite(xi, covariance)
                )
        return self._cache[index]
