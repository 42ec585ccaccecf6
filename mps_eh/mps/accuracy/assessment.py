"""The best estimate that a run's states give in one basis, with its errors."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.estimators.eigenstate.evidence import agreement_with_levels
from mps_eh.estimators.eigenstate.fit import Fit
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.estimators.eigenstate.multiplets import TopMultiplet, fitted_count, reach_of
from mps_eh.estimators.eigenstate.spectrum import (
    DEFAULT_LEVELS,
    EigenstateFit,
    ambiguity,
    find_gaps,
    fit_spectrum,
    weight_change,
)
from mps_eh.mps.accuracy.history import History, Pair
from mps_eh.mps.accuracy.uncertainty import PSI_EXPONENT, Uncertainty, is_steady, remaining
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.measure.spectrum import Measurements

ROUGH = 0.02  # above this error from xi, G is too noisy to show its response to psi
_ROUNDING = 1e-12  # the error of a state that no truncation touches
_LEAST_AMPLITUDE = 1e-14  # keeps the ratio of two amplitudes finite
_UNTRUNCATED = 1e-8  # below this error from xi's bond dimension, what is left is that of its optimisation
_PSI_SAFETY, _STEADY_SAFETY = 2.0, 1.5
_SHARED = 0.2  # of psi's truncated amplitude; a strong easy axis needs it
_CHANCE = 0.2  # of the scale's error from independent weights, what is kept in case their drifts cancel
_ROUGH_LEVEL = 0.01  # levels from the first with a larger error on are reported only on request
_SURE_LEVELS = 4  # but these many always are


class Assessment:
    """The fit of the current states, and what each truncation leaves in it.

    `third` is xi adapted to a psi that is coarser than both of the history's response.

    Attributes:
        count: how many eigenstates are fitted.
        xi: what xi's bond dimension leaves.
        psi: what psi's truncation leaves.
        noise: the error of the fit's lowest mode.
        errors: of the weights, from all sources.
    """

    def __init__(self, history: History, measurements: Measurements, third: Snapshot | None = None) -> None:
        assert history.current is not None and history.complete is not None
        self.history, self.measurements, self._third = history, measurements, third
        self.current, self.complete = history.current, history.complete
        self.count = fitted_count(measurements.spectrum(self.current).levels, measurements.options.states)
        self.fit = self._fit(self.current)
        self.xi = self._from_xi()
        self.psi = self._from_psi()
        self.noise = self.xi.noise + self.psi.noise
        self.errors = np.maximum(np.hypot(self.xi.weights, self.psi.weights), self._from_rounding())

    def _from_xi(self) -> Uncertainty:
        """From the last step in xi's bond dimension."""
        cut, size = self.measurements.cut, len(self.fit.weights)
        if not self.measurements.solver.variational:
            return Uncertainty.uniform(size, 0.0)
        if self.history.growth is None:
            return Uncertainty.uniform(size, 1.0)
        coarse, fine = self.history.growth
        ratio = max(self._amplitude(fine), self._amplitude(self.current)) / self._amplitude(coarse)
        probed = Uncertainty.between(self._fit(coarse), self._fit(fine), ratio, 1.0, extrapolate=cut.infinite)
        probed = probed.at_least(self.current.states[0].discarded / len(cut.sites), self.fit)
        return probed.with_doubt_of_correction(self.fit)

    def _from_psi(self) -> Uncertainty:
        """From the same xi, adapted to a coarser psi and to the best."""
        ground = self.current.ground
        if self.history.response is None:
            probed = Uncertainty.uniform(len(self.fit.weights), float(ground.cutoff > 0))
        else:
            coarse, fine = self.history.response
            ratio = fine.ground.amplitude / (coarse.ground.discarded**0.5 + _LEAST_AMPLITUDE)
            exponent, safety = (1.0, _STEADY_SAFETY) if self._converges_steadily() else (PSI_EXPONENT, _PSI_SAFETY)
            probed = Uncertainty.between(self._fit(coarse), self._fit(fine), ratio**exponent, safety)
        probed = probed.at_least(ground.discarded / len(self.measurements.cut.sites), self.fit)
        # Both of the pair may share an error that a soft gap, or a soft mode of G, magnifies.
        shared = _SHARED * ground.amplitude + self.measurements.survey.admixture(ground.amplitude)
        return replace(probed, weights=np.maximum(probed.weights, self.fit.rounding_errors(shared)))

    def _converges_steadily(self) -> bool:
        """Whether three psi show the weights to move in one direction, and in proportion to the amplitude lost."""
        if self._third is None or self.history.response is None:
            return False
        snapshots = self._third, *self.history.response
        fits = [self._fit(snapshot) for snapshot in snapshots]
        return is_steady(fits, [snapshot.ground.amplitude for snapshot in snapshots])

    def _from_rounding(self) -> Array:
        drift = self.current.states[0].drift if self.xi.worst < _UNTRUNCATED else 0.0
        return self.fit.rounding_errors(_ROUNDING + drift)

    @property
    def noisy(self) -> bool:
        """Whether truncation may hide which mode of G is the lowest."""
        return self.noise > max(self.fit.stiffness / 3, self.fit.floor)

    @property
    def response_is_stale(self) -> bool:
        """Whether xi has grown since it was adapted to a coarser psi, and that was too rough for what hangs on it."""
        response = self.history.response
        if response is None or response[1].bond >= self.complete.bond:
            return False
        moved = np.abs(weight_change(self.fit, self._fit(response[1]))).max()
        return moved > ROUGH or self.psi.worst > self.measurements.options.tolerance / 2

    @cached_property
    def gap_error(self) -> float:
        """The relative error of the scale: from the gap itself, and from the weights that it is matched with."""
        admixture = self.measurements.survey.admixture(self.current.ground.amplitude)
        parts = [_ROUNDING + admixture, self.xi_gap_error, self.psi.factor * self._scale_change(self.history.response)]
        gaps = find_gaps(self.measurements.spectrum(self.complete), both=False) if self.fit.scale is None else []
        for shifts in (gap.shifts for gap in gaps):
            rise = abs(self.fit.weights @ shifts) + TINY
            parts += [source.drift @ shifts / rise for source in (self.xi, self.psi)]
            parts.append(_CHANCE * np.linalg.norm(self.errors * shifts) / rise)
        return float(np.linalg.norm(parts))

    @cached_property
    def xi_gap_error(self) -> float:
        """The part of it that xi's bond dimension leaves in the gap."""
        pair = self.history.complete_growth
        if pair is None:
            return float(self.measurements.solver.variational)
        return self._remaining(pair) * self._scale_change(pair)

    @cached_property
    def degeneracy(self) -> int:
        """How many states share the top level."""
        return len(TopMultiplet.of(self.measurements.spectrum(self.complete).levels).members)

    def outcome(self, limit: str | None) -> EigenstateFit:
        """Everything to report."""
        measurements, ground, top = self.measurements, self.current.ground, self.current.states[0]
        spectrum = measurements.spectrum(self.complete)
        one_state = measurements.options.states == 1
        weights = self.fit.weights + self.xi.correction
        diagnostics: dict[str, Any] = {
            **ground.diagnostics(),
            "xi_bond": top.xi.bond if measurements.solver.variational else None,
            "xi_discarded_weight": top.discarded if measurements.solver.variational else None,
            "xi_residual": top.drift if measurements.solver.variational else None,
            "error_from_psi": self.psi.worst if ground.cutoff else None,
            "error_from_xi": self.xi.worst,
            "states_fitted": self.count,
        }
        if measurements.cut.infinite:
            diagnostics |= {"bias_correction": self.xi.correction.tolist(), "level_per_rung": top.level}
        return EigenstateFit(
            operators=measurements.operators,
            fit=replace(self.fit, weights=weights / np.linalg.norm(weights)),
            errors=self.errors,
            noise=self.noise,
            levels=[] if measurements.cut.infinite else self._levels(),
            degeneracy=self.degeneracy,
            ambiguity=ambiguity(spectrum, measurements.operators, measurements.options, measurements.cut.flip),
            gaps=find_gaps(spectrum, both=not measurements.cut.flip),
            agreement=agreement_with_levels(spectrum, self.fit, measurements.operators) if one_state else None,
            gap_error=self.gap_error,
            energy=ground.energy,
            faults=list(ground.faults),
            limit=limit,
            diagnostics=diagnostics,
        )

    def _fit(self, snapshot: Snapshot) -> Fit:
        measurements = self.measurements
        return fit_spectrum(measurements.spectrum(snapshot), measurements.operators, measurements.options, self.count)

    def _amplitude(self, snapshot: Snapshot) -> float:
        """xi's truncated amplitude, over the states that are fitted."""
        top = snapshot.states[0].level
        states = snapshot.states[: self.count]
        return max(state.amplitude * np.exp((top - state.level) / 2) for state in states) + _LEAST_AMPLITUDE

    def _remaining(self, pair: Pair) -> float:
        return remaining(self._amplitude(pair[1]) / self._amplitude(pair[0]))

    def _scale_change(self, pair: Pair | None) -> float:
        if pair is None:
            return 0.0
        if self.measurements.options.states > 1:
            scales = [self._fit(snapshot).scale for snapshot in pair]
        else:
            gaps = [find_gaps(self.measurements.spectrum(snapshot), both=False) for snapshot in pair]
            if not any(gaps):
                return 0.0
            scales = [found[0].scale(self.fit.weights) if found else None for found in gaps]
        return abs(scales[0] / scales[1] - 1) if scales[0] and scales[1] else 1.0

    def _levels(self) -> list[Level]:
        """The levels with none missing below them, and with errors from both truncations."""
        measurements, history = self.measurements, self.history
        levels = measurements.spectrum(self.complete).levels
        last_sure = max(
            (level for level in levels if level.value <= self.complete.frontier),
            default=levels[0],
            key=lambda level: level.value,
        )
        levels = [level for level in levels if level.value <= reach_of(levels, last_sure)]
        changes = np.zeros(len(levels))
        for pair, factor in ((history.response, self.psi.factor), (history.complete_growth, None)):
            if pair:
                coarse, fine = ([level.value for level in measurements.spectrum(s).levels][: len(levels)] for s in pair)
                shared = min(len(coarse), len(fine))
                changes[:shared] += np.abs(np.subtract(coarse[:shared], fine[:shared])) * (
                    factor or self._remaining(pair)
                )
        # xi may have gone on to a larger bond dimension. Gaps are best taken between equal ones.
        shift = self.current.states[0].level - self.complete.states[0].level
        admixture = measurements.survey.admixture(self.current.ground.amplitude)
        changes += [2 * admixture * np.exp((level.value - levels[0].value) / 2) for level in levels]
        levels = [
            level._replace(value=level.value + shift, error=max(level.error, change, _ROUNDING))
            for level, change in zip(levels, changes)
        ]
        if (
            measurements.cut.isotropic
            and measurements.solver.variational
            and [level.charge for level in levels] == [0, 1, -1]
        ):
            levels.insert(2, levels[1]._replace(charge=0.0))
        if measurements.options.levels:
            return levels[: measurements.options.levels]
        rough = [
            k for k, level in enumerate(levels) if level.error > _ROUGH_LEVEL and k >= max(_SURE_LEVELS, self.count)
        ]
        return levels[: min([max(DEFAULT_LEVELS, self.count), *rough])]
