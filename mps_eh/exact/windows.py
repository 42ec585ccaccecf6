"""An exact rho_A as one window, or as shorter ones."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mps_eh.estimators.projection.layout import choose_line
from mps_eh.estimators.projection.line import Line
from mps_eh.estimators.projection.window import Density, SectorTable
from mps_eh.estimators.survey import PsiFacts
from mps_eh.exact.state import ExactState


class ExactWindows:
    """It is a `WindowSource` with one accuracy, and its own `Windows`."""

    exact = True

    def __init__(self, state: ExactState) -> None:
        self.psi, self._sites = state, state.rho.sites
        self.amplitude = self.site_amplitude = state.rho.error
        self.best, self._sectors = self, SectorTable(self._sites.code.modulus)
        self._last: tuple[tuple[int, int], Density] | None = None

    @cached_property
    def line(self) -> Line:
        """As the positions run, unless psi's correlations show a better way or a ring."""
        spaces, order = self._sites.spaces, self._sites.order
        if self.psi.uniform_ring:
            return Line(spaces, order, periodic=True, period=1)
        pairs = combinations(range(len(spaces)), 2)
        return choose_line(spaces, order, {pair: self._correlation(*pair) for pair in pairs})

    def density(self, start: int, size: int) -> Density:
        """The density matrix of one window, with its factors."""
        if self._last is None or self._last[0] != (start, size):
            position = np.argsort(self.line.order)
            self._last = (start, size), self._density([position[site] for site in self.line.sites(start, size)])
        return self._last[1]

    def bytes_needed(self, size: int) -> int:
        """Nothing that counts: the limit on the length bounds it."""
        return 0

    def coarser(self) -> None:
        """Nothing is truncated."""

    def cut_further(self) -> None:
        """Nothing is truncated."""

    def facts(self) -> PsiFacts:
        """What is to be reported of psi."""
        return self.psi.facts()

    def _density(self, positions: Sequence[int]) -> Density:
        """Regroup psi so that the configurations of the window are its rows."""
        sites, positions = self._sites, list(positions)
        sectors = self._sectors.of(tuple(sites.charges[position] for position in positions))
        inside = np.ravel_multi_index(tuple(sites.digits[positions]), sectors.dims)
        outside = np.delete(sites.digits, positions, axis=0)
        columns = {charge: [np.zeros((len(members), 0))] for charge, members in sectors.members.items()}
        for key, factor in self.psi.rho.factors.items():
            states = sites.members[key]
            order = np.lexsort([*outside[:, states], inside[states]])
            charges = sectors.charge_of[inside[states][order]]
            for charge in np.unique(charges).tolist():
                columns[charge].append(factor[order[charges == charge]].reshape(len(sectors.members[charge]), -1))
        factors = [np.hstack(parts) for parts in columns.values()]
        elements = np.concatenate([(factor @ factor.conj().T).ravel() for factor in factors])
        return Density(sectors, tuple(range(len(positions))), elements, factors)

    def _correlation(self, first: int, second: int) -> float:
        """|rho_ij - rho_i rho_j|, as the norm of the term of H_E that it implies."""
        pair = self._density([first, second]).without_charges()
        matrix = pair.elements.reshape(pair.sectors.dims * 2)
        product = np.einsum("ac,bd->abcd", np.trace(matrix, axis1=1, axis2=3), np.trace(matrix, axis1=0, axis2=2))
        return float(np.sqrt(pair.sectors.dimension) * np.linalg.norm(matrix - product))
