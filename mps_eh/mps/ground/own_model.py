"""The ground state of a user's TeNPy model, with a search for its charge sector."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from tenpy.networks.mps import MPS

from mps_eh.common.monitor import Monitor
from mps_eh.errors import InputError
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import overlap
from mps_eh.mps.tensors.cut import Cut

_SEARCH_CUTOFF, _SEARCH_BOND = 1e-5, 64  # enough to rank the sectors by energy
_ENERGY_NOISE = 1e-8  # for each site
_SAME_STATE = 0.9  # the overlap above which two runs have found one state


class ModelSource:
    """Runs DMRG from `initial_state` if given, and otherwise in the sector of lowest energy."""

    fixed = False
    signal = 1.0

    def __init__(self, model: Any, cut: Cut, initial_state: MPS | Sequence[Any] | None) -> None:
        self.model, self.cut, self._sites = model, cut, model.lat.mps_sites()
        self._faults: tuple[str, ...] = ()
        self._psi = None if initial_state is None else self._start(initial_state)
        charges = self._sites[0].leg.chinfo
        numbers = [name for name, n in zip(charges.names, charges.mod) if n == 1 and "Sz" not in name]
        if numbers and self._psi is None:
            raise InputError(
                f"The model conserves {numbers[0]!r}, so its filling must be chosen. "
                "Give initial_state, a list with a state label for each site."
            )

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        if self._psi is None:
            self._psi = self._search(min(cutoff, _SEARCH_CUTOFF), min(bond, _SEARCH_BOND), monitor)
        psi = self._psi.copy() if bond < max(self._psi.chi) else self._psi
        ground = Dmrg(self.model, psi, cutoff, bond, monitor).finite(mix=True)
        return replace(ground, faults=ground.faults + self._faults)

    def _start(self, state: MPS | Sequence[Any]) -> MPS:
        try:
            if len(state.sites if isinstance(state, MPS) else state) != len(self._sites):
                raise ValueError(f"the model has {len(self._sites)} sites")
            if isinstance(state, MPS):
                return state.copy()
            width = self.model.lat.mps_unit_cell_width
            return MPS.from_product_state(self._sites, state, dtype=self.model.H_MPO.dtype, unit_cell_width=width)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"initial_state {state!r:.60} does not fit the model ({error}). Give one state label for each site."
            ) from None

    def _search(self, cutoff: float, bond: int, monitor: Monitor) -> MPS:
        """Go from sector to neighbouring sector while the energy falls, and look for a degenerate partner."""

        def solved(states: list[int]) -> tuple[GroundState, MPS, list[int]]:
            psi = self._start(states)
            return Dmrg(self.model, psi, cutoff, bond, monitor).finite(mix=True), psi, states

        best = solved([(site.dim - 1) * (n % 2) for n, site in enumerate(self._sites)])
        found, visited = {self._charge(best[2]): best}, set()
        while (charge := self._charge(best[2])) not in visited:
            visited.add(charge)
            for states in self._neighbours(best[2]):
                if self._charge(states) not in found:
                    found[self._charge(states)] = solved(states)
            best = min(found.values(), key=lambda entry: entry[0].energy or 0.0)
        rivals = [entry for entry in found.values() if entry is not best]
        shifted = best[2][1:] + best[2][:1]
        if len({site.dim for site in self._sites}) == 1:
            rivals.append(solved(shifted))
        best, *rivals = sorted([best, *rivals], key=lambda entry: entry[0].energy or 0.0)
        for rival, _, _ in rivals:
            noise = _ENERGY_NOISE * len(self._sites) + 10 * (rival.discarded + best[0].discarded)
            if (rival.energy or 0.0) - (best[0].energy or 0.0) < noise and abs(
                overlap(rival.state, best[0].state)
            ) < _SAME_STATE:
                self._faults = ("degenerate_ground_state",)
        return best[1]

    def _neighbours(self, states: list[int]) -> Iterator[list[int]]:
        for n, site in enumerate(self._sites):
            for state in (states[n] - 1, states[n] + 1):
                if 0 <= state < site.dim:
                    yield [*states[:n], state, *states[n + 1 :]]

    def _charge(self, states: list[int]) -> tuple[int, ...]:
        # An integer in a product state counts the basis as it was before the site sorted it by charge.
        total = sum(site.leg.to_qflat()[list(site.perm).index(state)] for site, state in zip(self._sites, states))
        return tuple(self._sites[0].leg.chinfo.make_valid(total).tolist())
