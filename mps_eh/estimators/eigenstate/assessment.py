"""The fit of a solver's best eigenstates, its errors, and the steps that would lower them.

With r the ratio of the truncated amplitudes of a pair of calculations, the error left is r/(1 - r) times the change.

- xi: the pair is its last two bond dimensions. An infinite xi is critical, and its bias follows the discarded weight.
  So the weights are extrapolated with r^2, and the bar is a multiple of the correction.
- psi: the pair is the same xi, adapted by equal work to a coarser psi and to the best. It takes r to the power
  `FIT_PSI_EXPONENT`, and `FIT_PSI_SAFETY`; or r itself and `SAFETY`, if a third, coarser psi foretells the change. It
  is probed at the first bond dimension of xi, and again at a later one if its error turns out to matter.

Two psi can agree because both lack the same small Schmidt values, which a soft mode of G magnifies. So unless three
states show a steady sequence, the bars hold what psi's amplitude can do through that mode, and psi is refined for as
long as such a shared error could exceed the tolerance.

The changes pass through G, so they carry its conditioning. Each bar also has floors from the largest change, from the
discarded weight, and from truncation's part of G. A change above `SMALL_CHANGE` is not extrapolated. The same rules
give the noise of g0, and the fit is undetermined if g1 - g0 is within it. A user's psi is cut again at four times its
smallest Schmidt value, for the cost of its truncation.
"""

import math
from functools import cached_property, partial

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.refinement import ErrorSource, Step
from mps_eh.error_bars.rules import amplitude_ratio, is_steady, remaining_error
from mps_eh.estimators.eigenstate.fit import Fit
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.estimators.eigenstate.multiplets import TopMultiplet, fitted_count, may_mix, own_shift, reach_of, top_split
from mps_eh.estimators.eigenstate.source import EigenstateSource, Pair, Spectrum
from mps_eh.estimators.eigenstate.spectrum import DEFAULT_LEVELS, find_gaps, fit_spectrum
from mps_eh.estimators.eigenstate.uncertainty import Uncertainty, floor_from_correction, floor_from_discarded
from mps_eh.options import Options

_ROUGH = 0.02  # above this error from xi, G is too noisy to show its response to psi
_LEAST_AMPLITUDE = 1e-14  # keeps the ratio of two amplitudes finite
_UNTRUNCATED = 1e-8  # below this error from xi's bond dimension, what is left is that of its optimisation
_ROUGH_LEVEL, _SURE_LEVELS = 0.01, 4  # after the first few, a level with a larger error is reported only on request
_NEGLIGIBLE = 30  # psi does not go first if its error is this many times below xi's
_SCALE_TOLERANCES = 3  # the relative error of the scale, in tolerances, at which excited states stop growing
_LEAST_GROWTH, _LARGEST_GROWTH = 1.4, 2.0  # of xi's bond dimension in one step
_AIM = 0.7  # a step aims at this share of the error that is allowed


class FitAssessment:
    """The fit as things stand. It is an `Assessment`.

    Attributes:
        count: how many eigenstates are fitted.
        degeneracy: how many share the top level.
        xi: what xi's bond dimension leaves.
        psi: what psi's truncation leaves.
        noise: the error of the fit's lowest mode.
        errors: of the weights, from all sources.
    """

    def __init__(self, source: EigenstateSource, options: Options) -> None:
        self.source, self.options, self.spectra = source, options, source.spectra()
        self._lost, self._variational = self.spectra.current.truncation, bool(source.xi and source.xi.variational)
        self.count = fitted_count(self.spectra.current.levels, options.states)
        self.degeneracy = len(TopMultiplet.of(self.spectra.complete.levels).members)
        self.fit = self._fit(self.spectra.current)
        self._is_steady = self._converges_steadily()
        self.xi, self.psi = self._from_xi(), self._from_psi()
        self.noise = self.xi.noise + self.psi.noise
        self._residual = self._lost.xi_residual if self.xi.worst < _UNTRUNCATED else 0.0
        self._rounding = self.fit.rounding_errors(self._residual)
        self.errors = np.maximum(np.hypot(self.xi.weights, self.psi.weights), self._rounding)

    @property
    def meets_tolerance(self) -> bool:
        """Whether the bars are small enough, and truncation cannot hide which mode of G is the lowest."""
        return self.errors.max() <= self.options.tolerance and self.noise <= max(self.fit.stiffness / 3, self.fit.floor)

    def due_check(self) -> Step | None:
        """Return the step that probes a truncation which has not been probed, or not with a good enough xi."""
        steps, spectra = self.source.xi, self.spectra
        if steps is None:
            return None
        stale = self._response_is_stale()
        if (spectra.growth is None or (stale and self.xi.worst > _ROUGH)) and (grow := self._growth()):
            return grow
        if stale:
            return steps.compare_psi
        psi, tolerance = self.source.psi, self.options.tolerance
        unseen = factors.BARS * float(self._shared_error().max())
        is_in_question = self.psi.worst > tolerance / 2 or unseen > tolerance
        lacks_third = spectra.response is not None and spectra.third is None
        if is_in_question and lacks_third and (step := steps.comparison_with_third_psi()):
            return step
        if unseen > tolerance and self.meets_tolerance and psi.can_improve:
            return partial(psi.improve, float(f"{unseen:.0e}"), tolerance)  # rounded, so a resumed run steps alike
        if self.unconfirmed_split is not None and psi.can_improve:
            return partial(psi.improve, 0.0, tolerance)
        return None

    @cached_property
    def unconfirmed_split(self) -> float | None:
        """The distance from xi to a state that it can mix with, if that distance may be no more than psi's error.

        A true one stays as it is from a coarser psi to the best. The spin flip keeps a built-in model's states apart.
        """
        levels, response = self.spectra.complete.levels, self.spectra.response
        if self.options.states > 1 or self.source.spin_flip or TopMultiplet.of(levels).mixable:
            return None
        if "own_state" in self.source.psi.facts().faults:
            shift = own_shift(self.options.tolerance)
        else:
            splits = [split for spectrum in response or () if (split := top_split(spectrum.levels)) is not None]
            shift = abs(splits[0] - splits[1]) if len(splits) == 2 else 0.0
        return top_split(levels) if may_mix(levels, shift) else None

    def sources(self) -> list[ErrorSource]:
        """Return psi and xi. psi goes first if it matters at all, while xi is still cheap to adapt to it."""
        psi, tolerance = self.source.psi, self.options.tolerance
        matters = self.psi.worst > tolerance / 2 or self.psi.noise > max(self.xi.noise, self.fit.stiffness / 6)
        improve = partial(psi.improve, self.psi.worst, tolerance) if psi.can_improve else None
        return [
            ErrorSource(self.psi.worst, improve, goes_first=matters and self.psi.worst > self.xi.worst / _NEGLIGIBLE),
            ErrorSource(self.xi.worst, self._growth()),
        ]

    def limit(self) -> str | None:
        """Return the option that holds back the larger of the two errors, if one does."""
        steps = self.source.xi
        return steps.limit() if steps and self.xi.worst > self.psi.worst else self.source.psi.facts().limit

    def cost_of_truncation(self) -> tuple[Array, float] | None:
        """Return about how far the truncation of a user's psi has moved the weights, and the scale relatively."""
        pair = self.source.xi.cut_further() if self.source.xi else None
        if pair is None:
            return None
        change = self._fit(pair[1]).change_from(self._fit(pair[0]))
        return factors.OWN_CUT * np.abs(change), factors.OWN_CUT * self._scale_change(pair)

    @property
    def lowest_mode_error(self) -> float:
        """The error of g0: from both truncations, from what was taken out of G for them, and from rounding."""
        return float(self.noise + factors.FIT_CORRECTION * abs(self.fit.removed) + self.fit.floor)

    @cached_property
    def scale_error(self) -> float:
        """The relative error of the scale: from the gap itself, and from the weights that it is matched with."""
        exact = self._residual + 10 * self._rounding.max() + self._lost.admixture
        parts = [exact, self._scale_error_from_xi(), self.psi.factor * self._scale_change(self.spectra.response)]
        for gap in find_gaps(self.spectra.complete, both=False) if self.fit.scale is None else []:
            rise = abs(self.fit.weights @ gap.shifts) + TINY
            parts += [truncation.drift @ gap.shifts / rise for truncation in (self.xi, self.psi)]
            parts.append(factors.FIT_SCALE_CHANCE * np.linalg.norm(self.errors * gap.shifts) / rise)
        return float(np.linalg.norm(parts))

    @cached_property
    def levels(self) -> list[Level]:
        """The levels to report: those with none missing below them, with errors from both truncations."""
        spectra, found = self.spectra, self.spectra.complete.levels
        sure = [level for level in found if level.value <= spectra.complete.truncation.frontier] or found[:1]
        highest = reach_of(found, sure[-1])
        values = np.array([level.value for level in found if level.value <= highest])
        errors = 2 * self._lost.admixture * np.exp((values - values[0]) / 2)  # sqrt(p) moves no more than psi does
        for pair, factor in ((spectra.response, self.psi.factor), (spectra.complete_growth, None)):
            if pair:
                changes = [abs(coarse.value - fine.value) for coarse, fine, _ in zip(*(s.levels for s in pair), values)]
                errors[: len(changes)] += np.array(changes) * (factor or self._remaining(pair))
        # xi may have gone on to a larger bond dimension. Gaps are best taken between equal ones.
        values += spectra.current.levels[0].value - values[0]
        levels = [
            level._replace(value=value, error=max(level.error, error))
            for level, value, error in zip(found, values.tolist(), errors.tolist())
        ]
        if self.source.xi and self.source.xi.omits_triplet_member and [level.charge for level in levels] == [0, 1, -1]:
            levels.insert(2, levels[1]._replace(charge=0.0))
        rough = [k for k in range(max(_SURE_LEVELS, self.count), len(levels)) if levels[k].error > _ROUGH_LEVEL]
        return levels[: self.options.levels or min([max(DEFAULT_LEVELS, self.count), *rough])]

    def _from_xi(self) -> Uncertainty:
        """Compare the last two bond dimensions of xi."""
        if not self._variational or self.spectra.growth is None:
            return Uncertainty.uniform(self.fit, float(self._variational))
        coarse, fine = self.spectra.growth
        amplitude = max(self._amplitude(fine), self._amplitude(self.spectra.current))
        ratio = amplitude_ratio(amplitude, self._amplitude(coarse))
        probed = Uncertainty.between(self._fit(coarse), self._fit(fine), ratio, 1.0, self.source.operators.infinite)
        discarded = self._lost.xi_discarded / self._lost.bonds
        return probed.at_least(floor_from_discarded(discarded, self.fit), floor_from_correction(self.fit))

    def _from_psi(self) -> Uncertainty:
        """Compare the same xi, adapted to a coarser psi and to the best."""
        lost, response = self._lost, self.spectra.response
        if response is None:
            probed = Uncertainty.uniform(self.fit, float(lost.psi_amplitude > 0))
        else:
            cautious = factors.FIT_PSI_EXPONENT, factors.FIT_PSI_SAFETY
            exponent, safety = (1.0, factors.SAFETY) if self._is_steady else cautious
            coarse, fine = (spectrum.truncation for spectrum in response)
            ratio = amplitude_ratio(fine.psi_amplitude, math.sqrt(coarse.psi_discarded) + _LEAST_AMPLITUDE, exponent)
            probed = Uncertainty.between(self._fit(response[0]), self._fit(response[1]), ratio, safety)
        from_discarded = floor_from_discarded(lost.psi_discarded / lost.bonds, self.fit)
        return probed.at_least(from_discarded, self._shared_error(), self.fit.rounding_errors(lost.admixture))

    def _shared_error(self) -> Array:
        """Return the errors of the weights that both psi of the pair may have, and that their difference hides."""
        amplitude = 0.0 if self._is_steady else factors.SAFETY * self._lost.psi_amplitude
        return self.fit.magnified(amplitude / math.sqrt(self._lost.bonds), self._lost.bonds)

    def _converges_steadily(self) -> bool:
        response = self.spectra.response
        if response is None or self.spectra.third is None:
            return False
        spectra, middle = (self.spectra.third, *response), self._fit(response[0])
        shifts = [middle.change_from(self._fit(spectrum)) for spectrum in spectra]
        return is_steady(shifts, [spectrum.truncation.psi_amplitude for spectrum in spectra])

    def _response_is_stale(self) -> bool:
        """Say whether xi has grown since it was adapted to a coarser psi, and was too rough for what hangs on that."""
        response = self.spectra.response
        if response is None or response[1].truncation.xi_bond >= self.spectra.complete.truncation.xi_bond:
            return False
        moved = np.abs(self.fit.change_from(self._fit(response[1]))).max()
        return moved > _ROUGH or self.psi.worst > self.options.tolerance / 2

    def _growth(self) -> Step | None:
        """Return the step to the bond dimension m that should meet the tolerance. Errors fall about as m^-3.

        The excited states come along until they have fixed the scale as well as the weights will be fixed.
        """
        options = self.options
        if self.source.xi is None or not self._variational:
            return None
        allowed = math.sqrt(max(options.tolerance**2 - self.psi.worst**2, options.tolerance**2 / 2))
        factor = min(_LARGEST_GROWTH, max(_LEAST_GROWTH, (self.xi.worst / (_AIM * allowed)) ** (1 / 3)))
        asked_for = options.states > 1 or options.levels is not None or self.source.operators.infinite
        needed = asked_for or self.degeneracy > 1 or self._scale_error_from_xi() > _SCALE_TOLERANCES * options.tolerance
        return self.source.xi.growth(factor, self.count, with_excited=needed)

    def _fit(self, spectrum: Spectrum) -> Fit:
        return fit_spectrum(spectrum, self.source.operators, self.options, self.count)

    def _amplitude(self, spectrum: Spectrum) -> float:
        return max(spectrum.truncation.xi_amplitudes[: self.count]) + _LEAST_AMPLITUDE

    def _remaining(self, pair: Pair) -> float:
        """Return the error that a step in xi's bond dimension leaves, for a unit change."""
        return remaining_error(1.0, amplitude_ratio(self._amplitude(pair[1]), self._amplitude(pair[0])))

    def _scale_error_from_xi(self) -> float:
        pair = self.spectra.complete_growth
        return float(self._variational) if pair is None else self._remaining(pair) * self._scale_change(pair)

    def _scale_change(self, pair: Pair | None) -> float:
        if pair is None:
            return 0.0
        if self.options.states > 1:
            scales = [self._fit(spectrum).scale for spectrum in pair]
        else:
            gaps = [find_gaps(spectrum, both=False) for spectrum in pair]
            if not any(gaps):
                return 0.0
            scales = [found[0].scale(self.fit.weights) if found else None for found in gaps]
        return abs(scales[0] / scales[1] - 1) if scales[0] and scales[1] else 1.0
