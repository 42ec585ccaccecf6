"""An exact rho_A as one window, or as shorter ones."""

import numpy as np

from mps_eh.estimators.projection.line import Line, PsiFacts
from mps_eh.estimators.projection.window import Density, sectors_of
from mps_eh.exact.density import ReducedState
from mps_eh.exact.spins import configurations
from mps_eh.operators import spin_half

_NO_MODULUS = 64  # above any number of up spins


class ExactWindows:
    """It is a `WindowSource` with one accuracy, and its own `Windows`.

    Args:
        rho: of spins 1/2.
        ring: whether they form a ring that is alike at every site.
        error: psi's distance from the exact state.
        energy: of psi.
    """

    exact = True
    can_improve = False

    def __init__(self, rho: ReducedState, ring: bool, error: float, energy: float) -> None:
        self._rho, self._energy = rho, energy
        self.amplitude = self.site_amplitude = error
        self.line = Line([spin_half()] * rho.length, range(rho.length), periodic=ring, period=1 if ring else None)
        self.best = self
        self._last: tuple[tuple[int, int], Density] | None = None

    def density(self, start: int, size: int) -> Density:
        """The density matrix of one window, with its factors."""
        if self._last is None or self._last[0] != (start, size):
            factors = self._factors(self.line.sites(start, size))
            elements = np.concatenate([(factor @ factor.T).ravel() for factor in factors])
            sectors = sectors_of(((0, 1),) * size, _NO_MODULUS)
            self._last = (start, size), Density(sectors, tuple(reversed(range(size))), elements, factors)
        return self._last[1]

    def bytes_needed(self, size: int) -> int:
        """Nothing that counts: the limit on the length bounds it."""
        return 0

    def improve(self, error: float, tolerance: float) -> None:
        """There is no better psi."""

    def coarser(self) -> None:
        """Nothing is truncated."""

    def cut_further(self) -> None:
        """Nothing is truncated."""

    def facts(self) -> PsiFacts:
        """What is to be reported of psi."""
        return PsiFacts(self._energy, (), None, {"residual": self.amplitude})

    def _factors(self, sites: list[int]) -> list[np.ndarray]:
        """For each number of up spins in the window, psi with the window's configurations as its rows."""
        length, size = self._rho.length, len(sites)
        bits = [*(site for site in range(length) if site not in sites), *sites]
        columns: list[list[np.ndarray]] = [[] for _ in range(size + 1)]
        for up, factor in self._rho.factors.items():
            states = configurations(length, up)
            window_first = sum((states >> site & 1) << place for place, site in enumerate(bits))
            order = np.argsort(window_first)
            inside = np.bitwise_count(np.asarray(window_first)[order] >> length - size)
            for count in np.unique(inside).tolist():
                columns[count].append(factor[order[inside == count]].reshape(len(configurations(size, count)), -1))
        return [np.hstack(parts) for parts in columns]
