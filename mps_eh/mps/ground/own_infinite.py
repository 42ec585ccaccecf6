"""The ground state of a user's infinite model, by TeNPy's iDMRG from the best of several starts."""

from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import Dmrg
from mps_eh.mps.ground.own_model import model_starts
from mps_eh.mps.ground.search.starts import Configuration
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.spectra import is_superposition

_ROUGH_CUTOFF, _ROUGH_BOND, _ROUGH_SWEEPS = 1e-5, 16, 8  # enough to rank the starts
_MIXER_SWEEPS = 3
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
        self._given, self._halved = initial_state is not None, halved

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Run short iDMRG from ordered patterns in every sector of the cell, and keep the lowest."""
        faults: tuple[str, ...] = ()
        if not self._given:
            with monitor.stage("search"):
                runs = [self._rough_run(pattern, min(chi_max, _ROUGH_BOND), monitor) for pattern in self._patterns()]
            lowest = min(energy for energy, _ in runs)
            best = next(psi for energy, psi in runs if energy <= lowest + _CLEARLY_BETTER)
            ties = [psi for energy, psi in runs if energy <= lowest + _SAME_ENERGY]
            if any(np.abs(_local_states(psi) - _local_states(best)).max() > _OTHER_PHASE for psi in ties):
                faults = ("pure_phase",)
            self._start = best
        assert self._start is not None
        return Survey(tuple(self.hamiltonian.named(self._start.get_total_charge()).items()), faults=faults)

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, since every run starts from the same one."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Return psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        assert self._start is not None
        dmrg = self._mixed(self._start.copy(), cutoff, bond, monitor)
        dmrg.converge(halved=self._halved)
        ground = dmrg.cell()
        return replace(ground, faults=("superposition",)) if is_superposition(ground.state) else ground

    def _patterns(self) -> list[Configuration]:
        starts = model_starts(self.model, self.hamiltonian, np.random.default_rng(0))
        dims, patterns = self.hamiltonian.dims, starts.patterns()
        staggered = patterns[min(2, len(patterns) - 1)]
        found = [staggered, tuple(dim - 1 - state for dim, state in zip(dims, staggered)), *patterns]
        found = [pattern for pattern in found if self.hamiltonian.allows(starts.sector_of(pattern))]
        return list(
            dict.fromkeys([*found, *(starts.nearest(staggered, sector) for sector in self.hamiltonian.sectors)])
        )

    def _rough_run(self, pattern: Configuration, bond: int, monitor: Monitor) -> tuple[float, MPS]:
        lattice, dtype = self.model.lat, self.model.H_MPO.dtype
        psi = MPS.from_product_state(
            lattice.mps_sites(), pattern, "infinite", dtype, permute=False, unit_cell_width=lattice.mps_unit_cell_width
        )
        dmrg = self._mixed(psi, _ROUGH_CUTOFF, bond, monitor)
        dmrg.grow(_ROUGH_SWEEPS)  # it only ranks the starts, so it need not converge
        return dmrg.measured()

    def _mixed(self, psi: MPS, cutoff: float, bond: int, monitor: Monitor) -> Dmrg:
        """Start iDMRG with a few sweeps of the mixer."""
        dmrg = Dmrg(self.model, psi, cutoff, bond, monitor)
        for _ in range(_MIXER_SWEEPS):
            dmrg.sweep(mix=True)
        return dmrg


def _local_states(psi: MPS) -> np.ndarray:
    return np.concatenate([psi.get_rho_segment([n]).to_ndarray().ravel() for n in range(psi.L)])
