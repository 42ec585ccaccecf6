"""The best estimate that a run's states give in one basis, with its errors."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..estimate import DEFAULT_LEVELS, Outcome, Top, ambiguity, find_gaps, fit_spectrum, fitted_count
from ..fit import Fit
from ..moments import Level
from ..monitor import Monitor
from ..operators import Operators
from ..options import Options
from .cut import Cut
from .history import History, Pair
from .measure import Meter
from .snapshot import Eigensolver, Measured, Snapshot
from .uncertainty import PSI_EXPONENT, Uncertainty, remaining

_ROUNDING = 1e-12  # the error of a state that no truncation touches


class Gauge:
    """Measures snapshots in one basis, each at most once."""

    def __init__(self, operators: Operators, options: Options, cut: Cut, solver: Eigensolver, monitor: Monitor) -> None:
        self.operators, self.options, self.cut, self.solver, self.monitor = (operators, options, cut, solver, monitor)
        self._meter: Meter | None = None
        self._measured: dict[Snapshot, Measured] = {}

    @property
    def peak_bytes(self) -> int:
        """The largest environment that a measurement has needed."""
        return self._meter.peak_bytes if self._meter else 0

    def spectrum(self, snapshot: Snapshot) -> Measured:
        """The snapshot's levels and moments."""
        self._meter = self._meter or Meter(self.operators, snapshot.states[0].xi, self.options.max_memory, self.monitor)
        if snapshot not in self._measured:
            self._measured[snapshot] = Measured(
                snapshot, self.cut, self.solver.halves_charges, self._meter, self.monitor
            )
        return self._measured[snapshot]


class Assessment:
    """The fit of the current states, and what each truncation leaves in it."""

    def __init__(self, history: History, gauge: Gauge) -> None:
        assert history.current is not None and history.complete is not None
        self.history, self.gauge, self.current, self.complete = (history, gauge, history.current, history.complete)
        self.count = fitted_count(gauge.spectrum(self.current).levels, gauge.options.states)
        self.fit = self._fit(self.current)
        size = len(self.fit.weights)
        self.xi = Uncertainty.uniform(size, float(gauge.solver.variational))
        if pair := history.growth:
            coarse, fine = self._amplitude(pair[0]), max(self._amplitude(pair[1]), self._amplitude(self.current))
            self.xi = Uncertainty.between(
                self._fit(pair[0]), self._fit(pair[1]), fine / coarse, 1.0, gauge.cut.infinite
            )
        self.psi = Uncertainty.uniform(size, float(self.current.ground.cutoff > 0))
        if pair := history.response:
            coarse, fine = pair[0].ground.discarded ** 0.5 + 1e-14, pair[1].ground.amplitude
            self.psi = Uncertainty.between(self._fit(pair[0]), self._fit(pair[1]), (fine / coarse) ** PSI_EXPONENT, 2.0)
        bonds = len(gauge.cut.sites)
        self.psi = self.psi.at_least(self.current.ground.discarded / bonds, self.fit)
        if gauge.solver.variational:
            self.xi = self.xi.at_least(self.current.states[0].discarded / bonds, self.fit)
        self.noise = self.xi.noise + self.psi.noise
        rounding = self.fit.rounding_errors(_ROUNDING + (self.current.states[0].drift if self.xi.worst < 1e-8 else 0.0))
        self.errors = np.maximum(np.hypot(self.xi.weights, self.psi.weights), rounding)

    @property
    def noisy(self) -> bool:
        """Whether truncation may hide which mode of G is the lowest."""
        return self.noise > max(self.fit.stiffness / 3, self.fit.floor)

    @cached_property
    def gap_error(self) -> float:
        """The relative error of the scale: from the gap itself, and from the weights that it is matched with."""
        parts = [_ROUNDING, self.xi_gap_error, self.psi.factor * self._scale_change(self.history.response)]
        gaps = find_gaps(self.gauge.spectrum(self.complete), both=False) if self.fit.scale is None else []
        for shifts in (gap.shifts for gap in gaps):
            rise = abs(self.fit.weights @ shifts) + 1e-300
            parts += [source.drift @ shifts / rise for source in (self.xi, self.psi)]
            parts.append(0.2 * np.linalg.norm(self.errors * shifts) / rise)  # in case the drifts cancel by chance
        return float(np.linalg.norm(parts))

    @cached_property
    def xi_gap_error(self) -> float:
        """The part of it that xi's bond dimension leaves in the gap."""
        pair = self.history.complete_growth
        if pair is None:
            return float(self.gauge.solver.variational)
        return self._remaining(pair) * self._scale_change(pair)

    @cached_property
    def degeneracy(self) -> int:
        """How many states share the top level."""
        return len(Top.of(self.gauge.spectrum(self.complete).levels).members)

    def outcome(self, limit: str | None) -> Outcome:
        """Everything to report."""
        gauge, ground, top = self.gauge, self.current.ground, self.current.states[0]
        spectrum = gauge.spectrum(self.complete)
        weights = self.fit.weights + self.xi.correction
        diagnostics: dict[str, Any] = {
            "psi_bond": ground.state.bond,
            "psi_cutoff": ground.cutoff or None,
            "psi_discarded_weight": ground.discarded if ground.cutoff else None,
            "energy_variance": ground.variance,
            "xi_bond": top.xi.bond if gauge.solver.variational else None,
            "xi_discarded_weight": top.discarded if gauge.solver.variational else None,
            "xi_residual": top.drift if gauge.solver.variational else None,
            "error_from_psi": self.psi.worst if ground.cutoff else None,
            "error_from_xi": self.xi.worst,
            "states_fitted": self.count,
        }
        if gauge.cut.infinite:
            diagnostics |= {"bias_correction": self.xi.correction.tolist(), "level_per_rung": top.level}
        return Outcome(
            fit=replace(self.fit, weights=weights / np.linalg.norm(weights)),
            errors=self.errors,
            noise=self.noise,
            levels=[] if gauge.cut.infinite else self._levels(),
            degeneracy=self.degeneracy,
            ambiguity=ambiguity(spectrum, gauge.operators, gauge.options, gauge.cut.flip),
            gaps=find_gaps(spectrum, both=not gauge.cut.flip),
            gap_error=self.gap_error,
            energy=ground.energy,
            faults=list(ground.faults),
            limit=limit,
            diagnostics=diagnostics,
        )

    def _fit(self, snapshot: Snapshot) -> Fit:
        gauge = self.gauge
        return fit_spectrum(gauge.spectrum(snapshot), gauge.operators, gauge.options, self.count)

    def _amplitude(self, snapshot: Snapshot) -> float:
        """xi's truncated amplitude, over the states that are fitted."""
        top = snapshot.states[0].level
        states = snapshot.states[: self.count]
        return max(state.amplitude * np.exp((top - state.level) / 2) for state in states) + 1e-14

    def _remaining(self, pair: Pair) -> float:
        return remaining(self._amplitude(pair[1]) / self._amplitude(pair[0]))

    def _scale_change(self, pair: Pair | None) -> float:
        if pair is None:
            return 0.0
        if self.gauge.options.states > 1:
            scales = [self._fit(snapshot).scale for snapshot in pair]
        else:
            gaps = [find_gaps(self.gauge.spectrum(snapshot), both=False) for snapshot in pair]
            if not any(gaps):
                return 0.0
            scales = [found[0].scale(self.fit.weights) if found else None for found in gaps]
        return abs(scales[0] / scales[1] - 1) if scales[0] and scales[1] else 1.0

    def _levels(self) -> list[Level]:
        """The levels with none missing below them, and with errors from both truncations."""
        gauge, history = self.gauge, self.history
        frontier = self.complete.frontier
        frontier += 1e-3 * (frontier - self.complete.states[0].level) + 1e-9  # truncation splits multiplets
        levels = [level for level in gauge.spectrum(self.complete).levels if level.value <= frontier]
        changes = np.zeros(len(levels))
        for pair, factor in ((history.response, self.psi.factor), (history.complete_growth, None)):
            if pair:
                coarse, fine = ([level.value for level in gauge.spectrum(s).levels][: len(levels)] for s in pair)
                shared = min(len(coarse), len(fine))
                changes[:shared] += np.abs(np.subtract(coarse[:shared], fine[:shared])) * (
                    factor or self._remaining(pair)
                )
        # xi may have gone on to a larger bond dimension. Gaps are best taken between equal ones.
        shift = self.current.states[0].level - self.complete.states[0].level
        levels = [
            Level(value + shift, charge, max(error, change, _ROUNDING))
            for (value, charge, error), change in zip(levels, changes)
        ]
        if gauge.cut.isotropic and gauge.solver.variational and [level.charge for level in levels] == [0, 1, -1]:
            levels.insert(2, levels[1]._replace(charge=0.0))
        if gauge.options.levels:
            return levels[: gauge.options.levels]
        rough = [k for k, level in enumerate(levels) if level.error > 0.01 and k >= max(4, self.count)]
        return levels[: min([max(DEFAULT_LEVELS, self.count), *rough])]
