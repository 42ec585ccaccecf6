"""The ground state of a user's infinite model, by TeNPy's iDMRG from the best of several starts."""

from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import ROUGH_BOND, Dmrg, mixed_start
from mps_eh.mps.ground.own_model import model_starts
from mps_eh.mps.ground.search.cell_descent import CellDescent, MeasuredCell
from mps_eh.mps.ground.search.conversion import cell_to_tenpy, labelled_cell
from mps_eh.mps.ground.search.descent import LabelledMps
from mps_eh.mps.ground.search.starts import Configuration, Starts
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
        self._first_dmrg: Dmrg | None = None
        # A dipole moment changes from cell to cell, so it gives a bond no label, and says nothing of a longer cell.
        self._repeats = model.H_MPO.chinfo.trivial_shift

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Run short iDMRG from ordered patterns in every sector of the cell, and test the lowest for stability."""
        with monitor.stage("search"):
            if self._given:
                assert self._start is not None
                cell, values = labelled_cell(self._start, self.hamiltonian)
                rough, has_partner = self._rough_run(cell, values, ROUGH_BOND, monitor), False
            else:
                rough, self._start, has_partner = self._lowest(min(chi_max, ROUGH_BOND), monitor)
            finding = instability(self.hamiltonian, rough, self._given, monitor) if self._repeats else None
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
        first, self._first_dmrg = self._first_dmrg, None
        if self._unstable:  # it is not worth converging
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, min(bond, ROUGH_BOND), monitor)
            dmrg.converge(_ROUGH_SWEEPS)
        elif first and cutoff < first.cutoff and not first.oscillates:  # the second state goes on from the first
            dmrg = first
            dmrg.tighten(cutoff, bond)
            dmrg.sweep(mix=True)
            dmrg.converge(halved=self._halved)
        else:
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, bond, monitor)
            dmrg.converge(halved=self._halved)
            self._first_dmrg = dmrg if previous is None else None
        ground = dmrg.cell()
        return replace(ground, faults=ground.faults or phase_faults(ground.state, odd_states(self._start.sites)))

    def _lowest(self, bond: int, monitor: Monitor) -> tuple[CellDescent, MPS, bool]:
        """Return the best of the runs from all patterns, its state, and whether another phase ties with it."""
        starts = model_starts(self.model, self.hamiltonian, np.random.default_rng(0))
        patterns, ones = self._patterns(starts), [np.ones(1)] * len(self.hamiltonian.dims)
        runs = [self._rough_run(starts.product(pattern), ones, bond, monitor) for pattern in patterns]
        cells = [run.measured() for run in runs]
        least = min(cell.energy for cell in cells)
        best = next(k for k, cell in enumerate(cells) if cell.energy <= least + _CLEARLY_BETTER)
        ties = [_local_states(cell) for cell in cells if cell.energy <= least + _SAME_ENERGY]
        has_partner = bool(np.abs(np.array(ties) - _local_states(cells[best])).max() > _OTHER_PHASE)
        if self._repeats:
            return runs[best], cell_to_tenpy(cells[best], self.hamiltonian, self.model.lat), has_partner
        lattice, dtype = self.model.lat, self.model.H_MPO.dtype
        options = {"permute": False, "unit_cell_width": lattice.mps_unit_cell_width}
        product = MPS.from_product_state(lattice.mps_sites(), patterns[best], "infinite", dtype, **options)
        return runs[best], product, has_partner

    def _patterns(self, starts: Starts) -> list[Configuration]:
        dims, patterns = self.hamiltonian.dims, starts.patterns()
        staggered = patterns[min(2, len(patterns) - 1)]
        found = [staggered, tuple(dim - 1 - state for dim, state in zip(dims, staggered)), *patterns]
        found = [pattern for pattern in found if self.hamiltonian.allows(starts.sector_of(pattern))]
        return list(
            dict.fromkeys([*found, *(starts.nearest(staggered, sector) for sector in self.hamiltonian.sectors)])
        )

    def _rough_run(self, start: LabelledMps, values: list[Array], bond: int, monitor: Monitor) -> CellDescent:
        hamiltonian = self.hamiltonian
        if not self._repeats:
            hamiltonian = hamiltonian.conserving([False] * len(hamiltonian.names))
            start = LabelledMps(start.tensors, [labels[:, :0] for labels in start.labels])
        run = CellDescent(hamiltonian, start, values, np.random.default_rng(0))
        run.run(bond, _ROUGH_SWEEPS)
        monitor.step()
        return run


class UnsearchedInfiniteSource(InfiniteModelSource):
    """The state that iDMRG reaches from `initial_state`, with no test of its stability."""

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Return the charges of the initial state, which are all that is known."""
        assert self._start is not None
        return Survey(tuple(self.hamiltonian.named(self._start.get_total_charge()).items()))


def _local_states(cell: MeasuredCell) -> Array:
    return np.concatenate([cell.density(site).ravel() for site in range(len(cell.state.tensors))])
