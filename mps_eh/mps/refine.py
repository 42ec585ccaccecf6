"""Accuracy on request: grow the bond dimensions of psi and xi until the error bars meet the tolerance."""

import math
from collections.abc import Callable

from ..estimate import Outcome
from ..monitor import Monitor
from ..operators import Operators
from ..options import Options
from .assess import Assessment, Gauge
from .blocks import Mps, right_dimensions
from .ground import COARSE_FACTOR, Ground
from .history import History
from .schmidt import SchmidtSolver
from .sectors import SectorSolver
from .snapshot import Eigensolver, Snapshot
from .sources import Source
from .uniform import ARNOLDI_STEPS, UniformSolver

FIRST_XI_BOND = 32
FIRST_INFINITE_BOND = 36  # twice this meets the default tolerance for strong rungs, which saves a third stage
FIRST_PSI_BONDS = (64, 160)
MIN_CUTOFF = 1e-12
ROUGH = 0.02  # above this error from xi, G is too noisy to show its response to psi
_PSI_BYTES = 60  # for each site and chi^2: DMRG's environments, and the states that are kept
MIN_GROWTH = 1.25  # a smaller step in a bond dimension does not reveal the error that is left


class Refinement:
    """The tensor-network solver for one ground state and one cut. It keeps its states between fits.

    Args:
        source: the ground state.
        options: `states` and `levels` hold for every fit.
        monitor: for progress and timing.
        history: the states of an earlier run.
        save: called with the history after every step.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        monitor: Monitor,
        history: History | None = None,
        save: Callable[[History], None] = lambda history: None,
    ) -> None:
        self.source, self.options, self.monitor, self.save = source, options, monitor, save
        self.history = history or History()
        cut, wanted = source.cut, max(options.states, options.levels or 1)
        self.solver: Eigensolver
        if cut.infinite:
            self.solver = UniformSolver(cut, monitor)
        elif cut.end:
            self.solver = SchmidtSolver(cut, wanted)
        else:
            self.solver = SectorSolver(cut, wanted, max(1e-11, 1e-5 * options.tolerance), monitor)

    def run(self, operators: Operators, options: Options) -> Outcome:
        """Fit a basis, refining the states only as far as its error bars need."""
        self.options = options
        self._begin()
        gauge = Gauge(operators, options, self.source.cut, self.solver, self.monitor)
        while self._improve(assessment := Assessment(self.history, gauge)):
            self.save(self.history)
        return assessment.outcome(self._limit(assessment))

    def xi(self) -> Mps:
        """The best xi so far."""
        assert self.history.current is not None
        return self.history.current.states[0].xi

    def _begin(self) -> None:
        """Two ground states, the second as accurate as the tolerance usually needs, and a first xi."""
        history, cap = self.history, self._psi_cap
        cutoff = max(MIN_CUTOFF, min(self.options.tolerance, 0.01) / 500 * self.source.signal)
        plan = [(COARSE_FACTOR * cutoff, min(FIRST_PSI_BONDS[0], cap // 2 + 1)), (cutoff, min(FIRST_PSI_BONDS[1], cap))]
        for step in plan[len(history.grounds) : 1 if self.source.fixed else 2]:
            self._add_ground(*step)
            self.save(history)
        if history.current is None:
            first = FIRST_INFINITE_BOND if self.source.cut.infinite else FIRST_XI_BOND
            self._solve(min(first, self.options.chi_max // 2 + 1), True)
            self.save(history)

    def _improve(self, now: Assessment) -> bool:
        """Take the step that the errors call for, and say whether there was one."""
        history = self.history
        bond = self._next_xi_bond(now)
        if now.current.ground is not history.grounds[-1]:
            self._follow_psi(now)
        elif bond and (history.growth is None or (now.xi.worst > ROUGH and history.response is None)):
            self._grow_xi(bond, now)
        elif history.response is None and not self.source.fixed:
            self._probe_psi()
        elif now.errors.max() <= self.options.tolerance and not now.noisy:
            return False
        elif self._psi_is_next(now, bond is not None):
            ground = history.grounds[-1]
            step = min(1 / 4, max(1 / 100, self.options.tolerance / 5 / (now.psi.worst or math.inf)))
            larger = _capped(max(FIRST_PSI_BONDS[1], 2 * ground.state.bond), self._psi_cap)
            self._add_ground(max(MIN_CUTOFF, step * ground.cutoff), larger)
        elif bond and now.xi.worst > now.psi.worst / 3:
            self._grow_xi(bond, now)
        else:
            return False
        return True

    def _psi_is_next(self, now: Assessment, xi_can_grow: bool) -> bool:
        """psi goes first, while xi is still cheap to adapt to it, unless xi's error would drown the gain."""
        ground = self.history.grounds[-1]
        if ground.cutoff <= MIN_CUTOFF or ground.state.bond >= self._psi_cap:
            return False
        if not xi_can_grow:
            return now.psi.worst > now.xi.worst / 3
        noisy = now.psi.noise > max(now.xi.noise, now.fit.stiffness / 6)
        return (noisy or now.psi.worst > self.options.tolerance / 2) and now.psi.worst > now.xi.worst / 30

    @property
    def _psi_cap(self) -> int:
        """The largest bond dimension of psi that the options allow."""
        affordable = math.sqrt(1e9 * self.options.max_memory / (_PSI_BYTES * len(self.source.cut.sites)))
        return min(self.options.chi_max, max(2, int(affordable)))

    def _follow_psi(self, now: Assessment) -> None:
        """Adapt xi to a better psi. If that makes it much harder to hold, its last step says too little."""
        history = self.history
        top = self._solve(now.current.bond, True).states[0]
        harder = history.growth and top.amplitude > max(1e-8, 0.75 * history.growth[0].states[0].amplitude)
        if harder and self._next_xi_bond(now, saturates=False):
            history.growth = None

    def _add_ground(self, cutoff: float, bond: int) -> None:
        grounds = self.history.grounds
        with self.monitor.stage("ground_state", f"(cutoff {cutoff:.0e})"):
            grounds.append(self.source.ground(cutoff, bond, grounds[-1] if grounds else None, self.monitor))
        self.history.response = None

    def _solve(self, bond: int, complete: bool) -> Snapshot:
        history = self.history
        start = history.current
        if complete and start and history.complete and not start.complete:
            start = Snapshot(start.ground, start.bond, (start.states[0], *history.complete.states[1:]))
        with self.monitor.stage("entanglement_states", f"(m = {bond})"):
            history.current = self.solver.solve(history.grounds[-1], bond, start, complete)
        if complete:
            history.complete = history.current
        return history.current

    def _grow_xi(self, bond: int, now: Assessment) -> None:
        """The excited states come along until they have fixed the scale as well as the weights will be fixed."""
        options, before = self.options, now.current
        needed = options.states > 1 or options.levels or now.degeneracy > 1 or now.xi_gap_error > 3 * options.tolerance
        after = self._solve(bond, bool(needed or self.source.cut.infinite))
        self.history.growth = (before, after)
        if after.complete:
            self.history.complete_growth = (now.complete, after)

    def _probe_psi(self) -> None:
        history = self.history
        assert history.complete is not None
        best, coarse = history.grounds[-1], self._coarser_ground()
        with self.monitor.stage("entanglement_states", "(response to psi)"):
            history.response = (
                self.solver.respond(coarse, history.complete),
                self.solver.respond(best, history.complete),
            )

    def _coarser_ground(self) -> Ground:
        """A psi that has lost clearly more than the best one.

        A looser cutoff alone may fall in a gap of the Schmidt values and change nothing. Then the bond is cut.
        """
        *earlier, best = self.history.grounds
        enough = 4 * best.amplitude**2
        coarse = next((ground for ground in reversed(earlier) if ground.discarded > enough), earlier[0])
        while coarse.discarded <= enough and coarse.state.bond > 2:
            with self.monitor.stage("ground_state", "(a coarser one)"):
                coarse = self.source.ground(best.cutoff, max(2, 2 * coarse.state.bond // 3), coarse, self.monitor)
        return coarse

    def _next_xi_bond(self, now: Assessment, saturates: bool = True) -> int | None:
        """The bond dimension that should meet the tolerance, if xi can still grow. Errors fall about as m^-3."""
        current = now.current
        if not self.solver.variational:
            return None
        if saturates and self.history.growth and all(s.xi.bond < current.bond for s in current.states[: now.count]):
            return None  # xi needs no more states than it has
        room = math.sqrt(max(self.options.tolerance**2 - now.psi.worst**2, self.options.tolerance**2 / 2))
        factor = min(2.0, max(1.4, (now.xi.worst / (0.7 * room)) ** (1 / 3)))
        bond = _capped(round(factor * current.bond), min(self.options.chi_max, self._affordable(now)))
        return bond if bond >= MIN_GROWTH * current.bond else None

    def _affordable(self, now: Assessment) -> int:
        """The bond dimension of xi at which the environments, its own or G's, would fill `max_memory`."""
        psi, vectors = now.current.ground.state, now.current.states[0].vectors
        eta = vectors[0 if self.source.cut.positive else 1]
        sizes = []
        for layers in zip(vectors[0].tensors, eta.tensors, psi.tensors):
            bra, ket, middle = map(right_dimensions, layers)
            elements = sum(bra[a] * ket[b] * middle.get((a - b) % psi.modulus, 0) for a in bra for b in ket)
            sizes.append(elements * max(block.itemsize for block in layers[2].values()))
        scratch = 2 * ARNOLDI_STEPS + 10 if self.source.cut.infinite else 10
        used = max(sum(sizes) + scratch * max(sizes), 1.5 * now.gauge.peak_bytes)
        return int(vectors[0].bond * math.sqrt(1e9 * self.options.max_memory / used))

    def _limit(self, now: Assessment) -> str | None:
        """Which cap holds back the larger of the two errors."""
        if now.xi.worst > now.psi.worst:
            bond, cap = now.current.bond, min(self.options.chi_max, self._affordable(now))
        else:
            bond, cap = now.current.ground.state.bond, self._psi_cap
        if MIN_GROWTH * bond <= cap or (self.source.fixed and not self.solver.variational):
            return None
        return "chi_max" if cap == self.options.chi_max else "max_memory"


def _capped(bond: int, cap: int) -> int:
    """`bond`, or the cap if too little would be left for another step."""
    return bond if MIN_GROWTH * bond <= cap else cap
