"""The entanglement eigenstates at a rising accuracy, for the paper's fit."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.refinement import Step
from mps_eh.estimators.eigenstate.source import Spectra
from mps_eh.mps.accuracy.history import History, Pair
from mps_eh.mps.accuracy.psi import MIN_GROWTH, PsiRefinement, capped, limiting_option
from mps_eh.mps.eigenstates.cell import UniformCell
from mps_eh.mps.eigenstates.snapshot import Eigensolver, Snapshot
from mps_eh.mps.eigenstates.vumps import ARNOLDI_STEPS
from mps_eh.mps.excitations.matching import levels_of_both
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.spectrum import MeasuredSpectrum
from mps_eh.mps.tensors.blocks import left_dimensions
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators
from mps_eh.options import Options

FIRST_BOND = 32
_BOND_FOR_LEVELS = 16
_HARDER = 0.75  # of the amplitude that xi lost before its last step: losing as much again undoes the step
_UNTRUNCATED = 1e-8  # an amplitude that is the optimisation's, not the truncation's
_SCRATCH, _JOINED_SITES = 6, 3  # temporary arrays of the size of an environment, and of one with open sites
_G_SCRATCH = 1.5  # G's peak memory over its largest environment


class MpsEigenstates:
    """The states of a run, measured in one basis. It is an `EigenstateSource`, and its own `XiSteps`.

    Args:
        psi: the refinement of the ground state, whose states are those of `history`.
        solver: finds the eigenstates.
        history: the states so far, which every step adds to.
        save: called after every step.
        operators: the basis.
        options: for the caps.
        monitor: for progress and timing.
    """

    def __init__(
        self,
        psi: PsiRefinement,
        solver: Eigensolver,
        history: History,
        save: Callable[[], None],
        operators: Operators,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self.psi, self.cut, self.xi, self.operators, self.options = psi, psi.source.cut, self, operators, options
        self._solver, self._history, self._save, self._monitor = solver, history, save, monitor
        self.variational, self.spin_flip = solver.variational, self.cut.flip
        self.omits_triplet_member = solver.variational and self.cut.isotropic
        self._measured: dict[Snapshot, MeasuredSpectrum] = {}

    def spectra(self) -> Spectra:
        """Bring the eigenstates up to date with psi, and return them."""
        history = self._history
        self.psi.begin(self.options.tolerance)
        if history.current is None:
            self._solve(min(FIRST_BOND, self.options.chi_max // 2 + 1), True)
            self._save()
        if self._current.ground is not self.psi.best:
            self._follow_psi()
        if history.response is None and not self.psi.source.fixed:
            self.compare_psi()
        assert history.complete is not None
        return Spectra(
            current=self._measure(self._current),
            complete=self._measure(history.complete),
            growth=self._measure_pair(history.growth),
            complete_growth=self._measure_pair(history.complete_growth),
            response=self._measure_pair(history.response),
            third=self._measure(history.third) if history.third else None,
        )

    def diagnostics(self) -> dict[str, Any]:
        """Return the eigenstates' part of a result's `diagnostics`."""
        top = self._current.states[0]
        found = {"xi_bond": top.xi.bond, "xi_discarded_weight": top.discarded, "xi_residual": top.drift}
        return found if self.variational else dict.fromkeys(found)

    def growth(self, factor: float, count: int, with_excited: bool) -> Step | None:
        """Return a step that raises the bond dimension by `factor`, unless it is capped or `count` states fit in it."""
        current = self._current
        if self._history.growth and all(state.xi.bond < current.bond for state in current.states[:count]):
            return None
        bond = capped(round(factor * current.bond), self._cap())
        return partial(self._grow, bond, with_excited) if bond >= MIN_GROWTH * current.bond else None

    def compare_psi(self) -> None:
        """Adapt xi to a coarser psi and to the best. The second is the better for it, and takes xi's place."""
        history, complete, coarse = self._history, self._history.complete, self.psi.coarser()
        assert complete is not None
        history.response, history.third = (
            (self._adapted(coarse, complete), self._adapted(self.psi.best, complete)),
            None,
        )
        if history.current is complete:
            history.current = history.complete = history.response[1]
        self._save()

    def comparison_with_third_psi(self) -> Step | None:
        """Return a step that adapts xi to a psi before those of the last comparison, if there is one."""
        assert self._history.response is not None
        coarse = self._history.response[0]
        if (earlier := self.psi.before(coarse.ground)) is None:
            return None

        def adapt() -> None:
            self._history.third = self._adapted(earlier, coarse)

        return adapt

    def cut_further(self) -> tuple[MeasuredSpectrum, MeasuredSpectrum] | None:
        """Return the eigenstates adapted to a user's psi with more cut off, and to itself, if it may be truncated."""
        complete = self._history.complete
        if complete is None or not self.psi.survey.truncation:
            return None
        coarse, best = self.psi.cut_further(), self.psi.best
        return self._measure_pair((self._adapted(coarse, complete), self._adapted(best, complete)))

    def levels_by_momentum(self, weights: Array) -> tuple[Array, Array]:
        """Return some low levels of an infinite H_E, and the same ones of H_P.

        A small xi of the coarser psi is enough, since its error is far below the difference of the two dispersions.
        """
        response = self._history.response
        with self._monitor.stage("dispersion", "(for the scale)"):
            ground = (response[0] if response else self._current).ground
            snapshot = self._solver.solve(ground, min(_BOND_FOR_LEVELS, self._current.bond), None, False)
            return levels_of_both(snapshot, self.cut, self.operators, weights, self._monitor)

    def limit(self) -> str | None:
        """Return the option that keeps the bond dimension from growing, if one does."""
        return limiting_option(self._current.bond, self._cap(), self.options)

    @property
    def _current(self) -> Snapshot:
        assert self._history.current is not None
        return self._history.current

    @cached_property
    def _evaluator(self) -> MomentEvaluator:
        return MomentEvaluator(self.operators, self._current.states[0].xi, self.options.max_memory, self._monitor)

    def _measure(self, snapshot: Snapshot) -> MeasuredSpectrum:
        if snapshot not in self._measured:
            with_tangent = self.variational and self.options.states == 1
            measured = MeasuredSpectrum(
                snapshot, self.cut, self._solver, self.psi.survey, self._evaluator, with_tangent
            )
            self._measured[snapshot] = measured
        return self._measured[snapshot]

    def _measure_pair(self, pair: Pair | None) -> tuple[MeasuredSpectrum, MeasuredSpectrum] | None:
        return None if pair is None else (self._measure(pair[0]), self._measure(pair[1]))

    def _adapted(self, ground: GroundState, start: Snapshot) -> Snapshot:
        with self._monitor.stage("entanglement_states", "(response to psi)"):
            return self._solver.respond(ground, start)

    def _follow_psi(self) -> None:
        """Adapt xi to a better psi. If that makes it much harder to hold, its last step says too little."""
        growth, bond = self._history.growth, self._current.bond
        top = self._solve(bond, True).states[0]
        if growth and top.amplitude > max(_UNTRUNCATED, _HARDER * growth[0].states[0].amplitude) and not self.limit():
            self._history.growth = None
        self._save()

    def _grow(self, bond: int, with_excited: bool) -> None:
        history, before, complete = self._history, self._current, self._history.complete
        after = self._solve(bond, with_excited)
        history.growth = (before, after)
        if after.complete and complete:
            history.complete_growth = (complete, after)
        self._save()

    def _solve(self, bond: int, complete: bool) -> Snapshot:
        history = self._history
        start = history.current
        if complete and start and history.complete and not start.complete:
            start = Snapshot(start.ground, start.bond, (start.states[0], *history.complete.states[1:]))
        with self._monitor.stage("entanglement_states", f"(m = {bond})"):
            history.current = self._solver.solve(self.psi.best, bond, start, complete)
        if complete:
            history.complete = history.current
        return history.current

    def _cap(self) -> int:
        return min(self.options.chi_max, self._affordable())

    def _affordable(self) -> int:
        """The bond dimension of xi at which the environments, its own or G's, would fill `max_memory`."""
        used = max(sweep_bytes(self._current, self.cut), _G_SCRATCH * self._evaluator.peak_bytes)
        return int(self._current.states[0].xi.bond * math.sqrt(1e9 * self.options.max_memory / used))


def sweep_bytes(snapshot: Snapshot, cut: Cut) -> int:
    """Return about the peak memory of finding a snapshot's xi."""
    vectors, psi = snapshot.states[0].vectors, snapshot.ground.state
    xi, eta = vectors[0], vectors[0 if cut.positive else 1]
    operator = UniformCell(psi, cut).operator(xi) if cut.infinite else cut.grouped_operator(psi, xi)
    sizes = []
    for bra, ket, w in zip(map(left_dimensions, xi.tensors), map(left_dimensions, eta.tensors), operator):
        middle = {key[0]: len(block) for key, block in w.blocks.items()}
        sizes.append(
            w.dtype.itemsize * sum(bra[a] * ket[b] * middle.get((a - b) % w.modulus, 0) for a in bra for b in ket)
        )
    site_states = max(len(w.upper) * len(w.lower) for w in operator)
    scratch = _SCRATCH + _JOINED_SITES * site_states + (2 * ARNOLDI_STEPS if cut.infinite else 0)
    return sum(sizes) + scratch * max(sizes)
