"""The ground state of a user's infinite model, by TeNPy's iDMRG from the best of several starts."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.dmrg import MAX_INFINITE_SWEEPS, ROUGH_BOND, ROUGH_SWEEPS, Dmrg, mixed_start
from mps_eh.mps.ground.order import is_ordered
from mps_eh.mps.ground.own_model import model_starts
from mps_eh.mps.ground.search.cell_descent import CellDescent
from mps_eh.mps.ground.search.conversion import cell_to_tenpy, labelled_cell
from mps_eh.mps.ground.search.descent import LabelledMps
from mps_eh.mps.ground.search.starts import Configuration, Starts
from mps_eh.mps.ground.stability import instability
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.cells import right_canonical_cell
from mps_eh.mps.tensors.convert import from_tenpy, odd_states
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.phases import phase_faults
from mps_eh.mps.tensors.spectra import fine_correlation_decay

_CLEARLY_BETTER = 1e-6  # a later start must be lower by this for each site, so that a tie does not hang on rounding
_FAR_CELLS = 200  # a short run leaves even a critical state with a correlation length of a few dozen cells
_DENSE_ROWS = 72  # the bond dimension times a site's, up to which dense sweeps are several times faster than TeNPy's
_DENSE_CUTOFF = 2e-6  # they choose states from a density matrix, and so cannot keep smaller Schmidt values


class InfiniteModelSource:
    """The `Source` of such a model. It sees only states whose pattern and charges repeat with the unit cell.

    Args:
        model: TeNPy's.
        hamiltonian: its charges, with those that are fixed for one unit cell.
        cut: the bipartition.
        initial_state: the only start, if it is given.
        halved: whether A is half of the system or one interval, so that only the sites near a cut count.
    """

    fixed = False
    signal = 1.0
    may_be_critical = True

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
                rough, ordered = self._rough_run(cell, values, ROUGH_BOND, monitor), False
            else:
                rough, self._start, ordered = self._lowest(min(chi_max, ROUGH_BOND), monitor)
            finding = instability(self.hamiltonian, rough, self._given, monitor) if self._repeats else None
        self._unstable = finding is not None
        faults = ("unstable",) if finding else ("pure_phase",) if ordered else ()
        sector = self.hamiltonian.named(self._start.get_total_charge())
        return Survey(tuple(sector.items()), faults=faults, finding=finding or "")

    def vouches_for(self, ground: GroundState) -> bool:
        """Accept any stored state, since every run starts from the same one."""
        return True

    def ground(self, cutoff: float, bond: int, previous: GroundState | None, monitor: Monitor) -> GroundState:
        """Return psi with Schmidt values down to `cutoff`, and at most `bond` of them."""
        assert self._start is not None
        # A state with a looser cutoff than the last is asked for only to tell whether that one is critical.
        may_drift = previous is not None and ("critical" in previous.faults or cutoff > previous.cutoff)
        if previous and may_drift and self._dense_is_faster(cutoff, (previous.whole or previous).state.bond):
            ground = self._drifted(cutoff, bond, monitor)
        else:
            ground = self._by_tenpy(cutoff, bond, previous is None, monitor)
        return replace(ground, faults=ground.faults or phase_faults(ground.state, odd_states(self._start.sites)))

    def _by_tenpy(self, cutoff: float, bond: int, is_first: bool, monitor: Monitor) -> GroundState:
        assert self._start is not None
        if self._unstable:  # it is not worth converging
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, min(bond, ROUGH_BOND), monitor)
            dmrg.converge(ROUGH_SWEEPS)
            return dmrg.cell()
        first = self._first_dmrg
        if first and cutoff < first.cutoff and not first.oscillates:  # the second state goes on from the first
            dmrg, self._first_dmrg = first, None
            dmrg.tighten(cutoff, bond)
            dmrg.sweep(mix=True)
        else:
            dmrg = mixed_start(self.model, self._start.copy(), cutoff, bond, monitor)
            self._first_dmrg = dmrg if is_first else first
        if self._halved and dmrg.converge(ROUGH_SWEEPS, halved=True):
            return dmrg.cell()
        if self._dense_is_faster(cutoff, max(dmrg.psi.chi)):
            return self._drifted(cutoff, bond, monitor)
        dmrg.converge(halved=self._halved)
        return dmrg.cell()

    def _dense_is_faster(self, cutoff: float, bond: int) -> bool:
        """Say whether dense tensors serve for a state that is still drifting, and so far has this bond dimension."""
        is_small = bond * max(self.hamiltonian.dims) <= _DENSE_ROWS
        return self._halved and self._repeats and is_small and cutoff >= _DENSE_CUTOFF

    def _drifted(self, cutoff: float, bond: int, monitor: Monitor) -> GroundState:
        """Make the hundreds of sweeps that a nearly critical state needs, without TeNPy's overhead for each."""
        assert self._start is not None
        run = self._rough_run(*labelled_cell(self._start, self.hamiltonian), min(bond, ROUGH_BOND), monitor)
        discarded = run.drift(cutoff, bond, MAX_INFINITE_SWEEPS)
        cell = run.measured()
        state = right_canonical_cell(from_tenpy(cell_to_tenpy(cell, self.hamiltonian, self.model.lat))).contiguous()
        return GroundState(state, cell.energy, cutoff, discarded, faults=("oscillating",) if run.oscillates else ())

    def _lowest(self, bond: int, monitor: Monitor) -> tuple[CellDescent, MPS, bool]:
        """Return the best of the runs from all patterns, its state, and whether that breaks a symmetry."""
        hamiltonian, lattice, rng = self.hamiltonian, self.model.lat, np.random.default_rng(0)
        starts = model_starts(self.model, hamiltonian, rng)
        patterns, ones = self._patterns(starts), [np.ones(1)] * len(hamiltonian.dims)
        runs = [self._rough_run(starts.product(pattern), ones, bond, monitor) for pattern in patterns]
        cells = [run.measured() for run in runs]
        least = min(cell.energy for cell in cells)
        best = next(k for k, cell in enumerate(cells) if cell.energy <= least + _CLEARLY_BETTER)
        run, cell = runs[best], cells.pop(best)
        if self._repeats:
            start = cell_to_tenpy(cell, hamiltonian, lattice)
        else:
            options = {"permute": False, "unit_cell_width": lattice.mps_unit_cell_width}
            dtype = self.model.H_MPO.dtype
            start = MPS.from_product_state(lattice.mps_sites(), patterns[best], "infinite", dtype, **options)
        if not hamiltonian.names and _holds_two_phases(start):
            # The patterns share a symmetry that each phase breaks. A start that breaks it ends in one phase.
            other = self._rough_run(_tilted(starts.product(patterns[best]), rng), ones, bond, monitor)
            if (measured := other.measured()).energy <= cell.energy + _CLEARLY_BETTER:
                run, cell, start = other, measured, cell_to_tenpy(measured, hamiltonian, lattice)
        return run, start, is_ordered(hamiltonian, run, [cell, *cells], lattice.N_sites_per_ring)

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
        run.run(bond, ROUGH_SWEEPS)
        monitor.step()
        return run


class UnsearchedInfiniteSource(InfiniteModelSource):
    """The state that iDMRG reaches from `initial_state`, with no test of its stability."""

    def survey(self, known: Survey | None, chi_max: int, monitor: Monitor) -> Survey:
        """Return the charges of the initial state, which are all that is known."""
        assert self._start is not None
        return Survey(tuple(self.hamiltonian.named(self._start.get_total_charge()).items()))


def _holds_two_phases(rough: MPS) -> bool:
    """Say whether the state of a short run is correlated over far more cells than the run has added."""
    return fine_correlation_decay(from_tenpy(rough)) ** (_FAR_CELLS * rough.L) > 1 / math.e


def _tilted(product: LabelledMps, rng: np.random.Generator) -> LabelledMps:
    """Return a product state with no charges in which each site mixes all its states."""
    vectors = [1 + rng.random(tensor.shape) for tensor in product.tensors]
    return replace(product, tensors=[vector / np.linalg.norm(vector) for vector in vectors])
