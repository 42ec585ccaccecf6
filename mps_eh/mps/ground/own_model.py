"""The ground state of a user's TeNPy model: found by the search, and then refined by TeNPy's DMRG."""

from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.ground.search.descent import LabelledMps
from mps_eh.mps.ground.search.race import Found, Search
from mps_eh.mps.ground.search.starts import Starts
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.convert import to_tenpy
from mps_eh.mps.tensors.cut import Cut

_SEED = 0  # the starts are random, but the same in every run
_NO_AMPLITUDE = 1e-12  # TeNPy reads charges off the non-zero elements, so states with less are dropped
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
            given = self._initial_state and _labelled(self._initial_state, self.hamiltonian)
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
        psi = self._start(previous)
        softness = self._survey.softness if self._survey.is_soft else None
        ground = Dmrg(self.model, psi, cutoff, bond, monitor, softness).finite(mix=True)
        self._latest = ground, psi
        return ground

    def _start(self, previous: GroundState | None) -> MPS:
        """The search's winner, until a state of TeNPy's is better."""
        winner = self._winner
        if winner and (previous is None or winner.energy < (previous.energy or 0.0)):
            return _to_tenpy(winner.state, self.hamiltonian, self._sites, self.model.lat.mps_unit_cell_width)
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


def _labelled(psi: MPS, hamiltonian: Hamiltonian) -> LabelledMps:
    """A copy of a finite state, with the charges of its bonds read off its elements."""
    psi = psi.copy()
    psi.canonical_form()
    tensors = [psi.get_B(n).transpose(["vL", "p", "vR"]).to_ndarray() for n in range(psi.L)]
    labels = [np.zeros((1, len(hamiltonian.names)), np.int64)]
    for tensor, charges in zip(tensors, hamiltonian.charges):
        left, state = np.divmod(np.abs(tensor).reshape(-1, tensor.shape[2]).argmax(axis=0), len(charges))
        labels.append(hamiltonian.reduced(labels[-1][left] + charges[state]))
    return LabelledMps(tensors, labels)


def _to_tenpy(state: LabelledMps, hamiltonian: Hamiltonian, sites: list[Any], width: int) -> MPS:
    trimmed = _without_empty_states(_without_empty_states(state, hamiltonian), hamiltonian)
    arrays = [tensor.transpose(1, 0, 2) for tensor in trimmed.tensors]
    return MPS.from_Bflat(sites, arrays, permute=False, unit_cell_width=width)


def _without_empty_states(state: LabelledMps, hamiltonian: Hamiltonian) -> LabelledMps:
    """One pass of SVDs, sector by sector. The state comes out mirrored, so two passes turn it back."""
    tensors, labels, carry = [], [state.labels[0]], np.ones((1, 1))
    for tensor, bond in zip(state.tensors, state.labels[1:]):
        matrix, keys = np.tensordot(carry, tensor, 1).reshape(-1, tensor.shape[2]), hamiltonian.keys(bond)
        matrix = matrix / np.linalg.norm(matrix)
        columns, rows, kept = [], [], []
        for key in np.unique(keys):
            block = matrix * (keys == key)
            left, values, right = np.linalg.svd(block, full_matrices=False)
            count = int(np.sum(values > _NO_AMPLITUDE))
            columns.append(left[:, :count] * block.any(axis=1)[:, None])
            rows.append(values[:count, None] * right[:count] * (keys == key))
            kept += [bond[np.argmax(keys == key)]] * count
        tensors.append(np.hstack(columns).reshape(len(carry), tensor.shape[1], -1))
        labels.append(np.array(kept, np.int64).reshape(len(kept), bond.shape[1]))
        carry = np.vstack(rows)
    return LabelledMps(tensors, labels).mirrored(hamiltonian)
