"""The ground state of a user's infinite model, by TeNPy's iDMRG from the best of several starts."""

from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import ROUGH_BOND, ROUGH_CUTOFF, Dmrg, mixed_start
from mps_eh.mps.ground.own_model import model_starts
from mps_eh.mps.ground.search.starts import Configuration
from mps_eh.mps.ground.stability import instability
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.convert import odd_states
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.phases import phase_faults

_ROUGH_SWEEPS = 8  # enough to rank the starts
_SAME_ENERGY = 1e-4  # for each site
_OTHER_PHASE = 0.2  # the difference of two states' density matrices on one site that tells phases apart
_CLEARLY_BETTER = 1e-6  # a later start must be lower by this for each site, so that a tie does not hang on rounding


class InfiniteModelSource:
    """The `Source` of such a model. It sees only states whose pattern and charges repeat with the unit cell.

    Args:
        model: TeNPy's.
        hamiltonian: its charges, with those that are fixed for one unit cell.
        cut: the bipartition.
        initial_state: the only start, if it is given.
        halved: whether A is half of the system.
    """

    fixed = False
    signal = 1.0

    def __init__(self, model: Any, hamiltonian: Hamiltonian, cut: Cut, initial_state: MPS | None, halved: bool) -> None:
        self.model, self.hamiltonian, self.cut, self._start = model, hamiltonian, cut, initial_state
        self._given, self._halved, self._unstable = initial_state is not None, halved, False

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Run short iDMRG from ordered patterns in every sector of the cell, and test the lowest for stability."""
        with monitor.stage("search"):
            if self._given:
                assert self._start is not None
                rough, has_partner = self._rough_run(self._start.copy(), ROUGH_BOND, monitor), False
            else:
                rough, self._start, has_partner = self._lowest(min(chi_max, ROUGH_BOND), monitor)
            finding = instability(self.model, self.hamiltonian, rough, self._given, monitor)
        self._unstable = finding is not None
        faults = ("unstable",) if finding else ("pure_phase",) if has_partner else ()
        sector = self.hamiltonian.named(self._start.get_total_charge())
        return Survey(tuple(sector.items()), faults=faults, finding=finding or "")

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, since every run starts from the same one."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Return psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        assert self._start is not None
        if self._unstable:  # it is not worth converging
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, min(bond, ROUGH_BOND), monitor)
            dmrg.converge(_ROUGH_SWEEPS)
        else:
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, bond, monitor)
            dmrg.converge(halved=self._halved)
        ground = dmrg.cell()
        return replace(ground, faults=ground.faults or phase_faults(ground.state, odd_states(self._start.sites)))

    def _lowest(self, bond: int, monitor: Monitor) -> tuple[Dmrg, MPS, bool]:
        """Return the best of the runs from all patterns, its state, and whether another phase ties with it."""
        lattice, dtype = self.model.lat, self.model.H_MPO.dtype
        options = {"permute": False, "unit_cell_width": lattice.mps_unit_cell_width}
        starts = [
            MPS.from_product_state(lattice.mps_sites(), p, "infinite", dtype, **options) for p in self._patterns()
        ]
        runs = [self._rough_run(start, bond, monitor) for start in starts]
        energies, states = zip(*(run.measured() for run in runs))
        best = int(np.argmax(np.array(energies) <= min(energies) + _CLEARLY_BETTER))
        ties = [psi for energy, psi in zip(energies, states) if energy <= min(energies) + _SAME_ENERGY]
        differences = [np.abs(_local_states(psi) - _local_states(states[best])).max() for psi in ties]
        return runs[best], states[best], max(differences) > _OTHER_PHASE

    def _patterns(self) -> list[Configuration]:
        starts = model_starts(self.model, self.hamiltonian, np.random.default_rng(0))
        dims, patterns = self.hamiltonian.dims, starts.patterns()
        staggered = patterns[min(2, len(patterns) - 1)]
        found = [staggered, tuple(dim - 1 - state for dim, state in zip(dims, staggered)), *patterns]
        found = [pattern for pattern in found if self.hamiltonian.allows(starts.sector_of(pattern))]
        return list(
            dict.fromkeys([*found, *(starts.nearest(staggered, sector) for sector in self.hamiltonian.sectors)])
        )

    def _rough_run(self, psi: MPS, bond: int, monitor: Monitor) -> Dmrg:
        dmrg = mixed_start(self.model, psi, ROUGH_CUTOFF, bond, monitor)
        dmrg.grow(_ROUGH_SWEEPS)  # it only ranks the starts, so it need not converge
        return dmrg


class UnsearchedInfiniteSource(InfiniteModelSource):
    """The state that iDMRG reaches from `initial_state`, with no test of its stability."""

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Return the charges of the initial state, which are all that is known."""
        assert self._start is not None
        return Survey(tuple(self.hamiltonian.named(self._start.get_total_charge()).items()))


def _local_states(psi: MPS) -> np.ndarray:
    return np.concatenate([psi.get_rho_segment([n]).to_ndarray().ravel() for n in range(psi.L)])
