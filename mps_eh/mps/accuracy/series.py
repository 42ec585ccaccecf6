"""xi at doubling bond dimensions, for whatever needs it without a basis."""

import math
from collections.abc import Callable, Iterator

from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.factors import FIT_PSI_EXPONENT
from mps_eh.error_bars.rules import truncation_error
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.estimators.eigenstate.multiplets import LEVEL_ROUNDING, TopMultiplet, may_mix, own_shift
from mps_eh.estimators.protocol import TopLevel
from mps_eh.mps.accuracy.history import History
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.accuracy.xi import sweep_bytes
from mps_eh.mps.eigenstates.snapshot import Eigensolver, Snapshot, level_of
from mps_eh.mps.ground.state import GroundState
from mps_eh.options import Options

_LARGEST_FIRST_BOND = 22
_CLEARLY_APART = 10  # errors of their levels. The states above xi are followed until they lie so far from it


class XiSeries:
    """The bond dimensions chi_max / 2^n, from about 16 on. Their snapshots are kept in the history.

    Attributes:
        bonds: ascending.
    """

    def __init__(
        self,
        psi: PsiRefinement,
        solver: Eigensolver,
        history: History,
        save: Callable[[], None],
        options: Options,
        monitor: Monitor,
    ) -> None:
        self.psi, self.solver, self.history, self.save, self._monitor = psi, solver, history, save, monitor
        self._options = options
        halvings = max(2, math.ceil(math.log2(options.chi_max / _LARGEST_FIRST_BOND)))
        self.bonds = sorted({max(2, math.ceil(options.chi_max / 2**n)) for n in range(halvings + 1)})

    def at(self, bond: int) -> Snapshot:
        """Return xi of the best psi at one of the `bonds`."""
        ground, series = self.psi.best, self.history.series
        known = next((snapshot for snapshot in series if snapshot.ground is ground and snapshot.bond == bond), None)
        if known is not None:
            return known
        smaller = [other for other in self.bonds if other < bond]
        start = self.at(smaller[-1]) if smaller else None
        with self._monitor.stage("entanglement_states", f"(m = {bond})"):
            found = self.solver.solve(ground, bond, start, complete=start is None or self._has_rival(start))
        series[:] = [*(snapshot for snapshot in series if snapshot.ground is ground), found]
        self.save()
        return found

    def rising(self) -> Iterator[Snapshot]:
        """Yield xi at each bond dimension, as far as its sweeps fit in the memory."""
        for bond in self.bonds:
            yield (snapshot := self.at(bond))
            if 4 * sweep_bytes(snapshot, self.psi.source.cut) > 1e9 * self._options.max_memory:
                return

    def top_level(self, tolerance: float) -> TopLevel:
        """Return -ln p_0 for each site of A. Its error is of second order in the amplitude of xi."""
        cut = self.psi.source.cut
        pair: list[Snapshot] = []
        sites, error = 1 if cut.infinite else len(cut.order), math.inf
        for snapshot in self.rising():
            pair = [*pair[-1:], snapshot]
            coarse, fine = pair[0].states[0], snapshot.states[0]
            change = fine.level - coarse.level if len(pair) == 2 else fine.level
            error = truncation_error(change, fine.amplitude, coarse.amplitude) + fine.stiffness * fine.amplitude**2
            if error < sites * tolerance / 2:
                break
        return TopLevel(fine.level / sites, float(error) / sites + LEVEL_ROUNDING, self._from_psi(pair[0]) / sites)

    def _from_psi(self, snapshot: Snapshot) -> float:
        """Return the error of xi's level that psi leaves, from a coarser psi, or from a user's psi cut further."""
        psi, best = self.psi, self.psi.best
        if psi.source.fixed and not psi.survey.looks_truncated:
            return 0.0
        rough = psi.cut_further() if psi.source.fixed else psi.coarser()
        amplitude = psi.survey.truncation if psi.source.fixed else best.amplitude
        change = self.adapted(rough, snapshot).states[0].level - self.adapted(best, snapshot).states[0].level
        return float(truncation_error(change, amplitude, rough.amplitude, FIT_PSI_EXPONENT)) + amplitude**2

    def adapted(self, ground: GroundState, start: Snapshot) -> Snapshot:
        """Return xi adapted to another psi."""
        with self._monitor.stage("entanglement_states", "(response to psi)"):
            return self.solver.respond(ground, Snapshot(start.ground, start.bond, start.states[:1]))

    def is_degenerate(self, snapshot: Snapshot) -> bool:
        """Say whether another state shares the top level with xi, as far as psi can be trusted."""
        levels = self.levels(snapshot)
        if "own_state" in snapshot.ground.faults and may_mix(levels, own_shift(self._options.tolerance)):
            return True
        return len(TopMultiplet.of(levels).members) > 1

    def levels(self, snapshot: Snapshot) -> list[Level]:
        """Return the levels of a snapshot, ascending."""
        cut, psi_error = self.psi.source.cut, self.psi.survey.psi_error(snapshot.ground.amplitude)
        images = [state for state in snapshot.states if self.solver.halves_charges and state.xi.charge]
        levels = [level_of(state, cut, psi_error) for state in snapshot.states]
        return sorted(levels + [level_of(state, cut, psi_error, True) for state in images], key=lambda x: x.value)

    def _has_rival(self, snapshot: Snapshot) -> bool:
        top, *others = self.levels(snapshot)
        near = bool(others) and others[0].value - top.value < _CLEARLY_APART * (top.error + others[0].error)
        return near or self.is_degenerate(snapshot)
