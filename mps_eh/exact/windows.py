"""An exact rho_A as one window, or as shorter ones."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.correlations import Correlations, FarTerms
from mps_eh.estimators.projection.layout import PairTerms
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
        return self._pair_terms.best_line()

    @cached_property
    def far_terms(self) -> FarTerms:
        """What the correlations of two sites show at any distance along the line."""
        return self._pair_terms.along(self.line)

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

    @cached_property
    def _pair_terms(self) -> PairTerms:
        return PairTerms(self.correlations, self._sites.order)

    @cached_property
    def correlations(self) -> Correlations:
        """Those of all pairs of sites."""
        sites, rho = self._sites, self.psi.rho
        positions = np.argsort(sites.order).tolist()
        blocks = {key: factor @ factor.conj().T for key, factor in rho.factors.items()}
        singles = [self._reduced(blocks, [position], []) for position in positions]
        pairs = {}
        for i, j in combinations(range(len(positions)), 2):
            pair = self._reduced(blocks, [positions[i], positions[j]], positions[i + 1 : j])
            pairs[i, j] = pair - np.einsum("ac,bd->abcd", singles[i], singles[j])
        return Correlations([sites.spaces[position] for position in positions], singles, pairs)

    def _reduced(self, blocks: dict[int, Array], kept: list[int], between: list[int]) -> Array:
        """Return rho_A traced over all positions but `kept`. Its fermionic part has a string on those `between`."""
        sites, dims = self._sites, [self._sites.dims[position] for position in kept]
        strides, first_is_odd = np.cumprod([1, *sites.dims])[kept], sites.spaces[kept[0]].odd
        string = np.prod([np.where(sites.spaces[n].odd[sites.digits[n]], -1, 1) for n in between], axis=0)
        string = np.broadcast_to(string, sites.dimension)
        matrix = np.zeros(dims * 2, complex)
        for key, block in blocks.items():
            members = sites.members[key]
            kets = sites.digits[kept][:, members]
            for bra in np.ndindex(*dims):
                targets = members + strides @ (np.array(bra)[:, None] - kets)
                columns = np.minimum(np.searchsorted(members, targets), len(members) - 1)
                values = np.where(members[columns] == targets, block[np.arange(len(members)), columns], 0)
                signs = np.where(first_is_odd[kets[0]] != first_is_odd[bra[0]], string[members], 1)
                np.add.at(matrix, (*kets, *bra), signs * values)
        return matrix
