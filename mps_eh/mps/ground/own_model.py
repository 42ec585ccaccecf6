"""The ground state of a user's TeNPy model: found by the search, and then refined by TeNPy's DMRG."""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.ground.search import conversion
from mps_eh.mps.ground.search.race import Found, Search
from mps_eh.mps.ground.search.starts import Starts
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.convert import to_tenpy
from mps_eh.mps.tensors.cut import Cut

_SEED = 0  # the starts are random, but the same in every run
_WRONG_STATE = 1000  # a stored state whose energy is higher by this many times its discarded weight is another one


class ModelSource:
    """It is a `Source`.

    Args:
        model: TeNPy's.
        hamiltonian: the same as arrays, with the charges that are fixed.
        cut: the bipartition.
        initial_state: one more start for the search, which wins a tie.
    """

    fixed = False
    signal = 1.0
    may_be_critical = False

    def __init__(self, model: Any, hamiltonian: Hamiltonian, cut: Cut, initial_state: MPS | None) -> None:
        self.model, self.hamiltonian, self.cut, self._initial_state = model, hamiltonian, cut, initial_state
        self._sites = model.lat.mps_sites()
        self._survey: Survey | None = None
        self._winner: Found | None = None
        self._latest: tuple[GroundState, MPS] | None = None

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Search for the ground state and the next one, unless an earlier run has."""
        if known is None:
            rng = np.random.default_rng(_SEED)
            starts = model_starts(self.model, self.hamiltonian, rng)
            given = self._initial_state and conversion.labelled(self._initial_state, self.hamiltonian)
            with monitor.stage("search"):
                self._winner, known = Search(self.hamiltonian, starts, rng, chi_max, monitor).run(given)
        self._survey = known
        return known

    def vouches_for(self, ground: GroundState) -> bool:
        """Whether a state from a run that had no search is as low as the one that the search has found."""
        assert self._winner is not None and ground.energy is not None
        slack = _WRONG_STATE * ground.amplitude**2 * self.hamiltonian.energy_scale + self.hamiltonian.energy_rounding
        return ground.energy <= self._winner.energy + slack

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        assert self._survey is not None
        winner, softness = self._winner, None if self._survey.faults else self._survey.softness
        if winner and (previous is None or winner.energy < (previous.energy or 0.0)):
            psi = conversion.to_tenpy(winner.state, self.hamiltonian, self.model.lat)
        else:
            psi = self._start(previous)
        # The winner has been through the mixer, which is enough for the first state: that only serves the error bars.
        mix = winner is None or previous is not None
        ground = Dmrg(self.model, psi, cutoff, bond, monitor, softness).finite(mix)
        self._latest = ground, psi
        return ground

    def _start(self, previous: GroundState | None) -> MPS:
        assert previous is not None
        if self._latest and self._latest[0] is previous:
            return self._latest[1]
        return to_tenpy(previous.state, self._sites)


class UnsearchedSource(ModelSource):
    """The state that DMRG reaches from `initial_state`, whether or not there is a lower one."""

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Return the charges of the initial state, which are all that is known."""
        self._survey = Survey(tuple(self.hamiltonian.named(self.hamiltonian.sectors[0]).items()))
        return self._survey

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, since a checkpoint is tied to the initial state by its fingerprint."""
        return True

    def _start(self, previous: GroundState | None) -> MPS:
        if previous is not None:
            return super()._start(previous)
        assert self._initial_state is not None
        psi = self._initial_state.copy()
        psi.canonical_form()
        return psi


def model_starts(model: Any, hamiltonian: Hamiltonian, rng: np.random.Generator) -> Starts:
    """The starts on a model's lattice."""
    # TeNPy sorts a site's states by charge. The two ends of the order that they had before are the extremes.
    extremes = [[list(site.perm).index(state) for state in (site.dim - 1, 0)] for site in model.lat.mps_sites()]
    return Starts(hamiltonian, model.lat.order, extremes, rng)
