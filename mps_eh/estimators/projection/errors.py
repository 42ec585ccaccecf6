"""The error bars of the projection: from the window's size, a ring's wrap-around, psi and rounding.

The window's part is the larger of two estimates. One continues the changes that shorter windows show. The other is the
`Forecast`, which knows of steps that no window has shown yet.

The changes are taken in blocks of two sizes, and of the period of the steps, so that neither a plateau nor one dip ends
the sequence. Changes that twice in a row keep more than `DRIFT` over two sizes are a power law, as in the Haldane
phase, and are taken to fall by `MAX_DECAY` for each site. Any part of the last change that the forecast had missed
counts in full.

Each coupling has its own bar. Both estimates go by the whole basis, which is the safer way while they are small. Where
they are too large to be a small correction, a coupling gets only the share of the forecast that its own changes bear
out, and those changes are taken to fall as they do themselves, if that is faster.

The entropy and H_E's norm get their bars by the same rules. The other sources are these.

- A ring: a term at the distance L - n adds to J_n, and its size is continued from the terms within the window. A share
  of the correlation that is left round the ring is added, and so is that between a window's ends, times the field.
- psi: the change from a coarser psi, with a floor that grows as the smallest eigenvalues fall. Where psi's error is
  enough to drown those, the error is taken to fall only as the square root of its amplitude.
- Rounding: its effect on the logarithm of each eigenvalue. One that rounding could turn to zero is never clipped: the
  window is shortened, or the cut is refused.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.rules import block_ratio, lasting_ratio, latest_change, remaining_in_steps, truncation_error
from mps_eh.estimators.projection.forecast import Forecast
from mps_eh.estimators.projection.line import Windows, WindowSource
from mps_eh.estimators.projection.scan import Scan
from mps_eh.estimators.projection.strings import PlacedStrings

_ROUNDING = 1e-14  # of a coupling, for each site of a window
_LONG_WINDOW = 8  # sites, from which three blocks of changes can show a drift
_NO_TERM = 1e-12  # a squared norm
_LEAST_PERIOD = 2  # on a bipartite lattice, every second size changes nothing


class Part(NamedTuple):
    """What one source of error leaves in the couplings, and in the entropy and H_E's squared norm for each site."""

    couplings: Array
    entropy: float = 0.0
    squared_norm: float = 0.0


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors by their source.

    Attributes:
        window: from what a longer window would change.
        unheld: from the strings of the basis that no window holds, whose coefficients are not known.
        wrap_around: from what goes the other way round a ring.
        shorter_window: the part `window` of the couplings, as it was with one site less.
        far_share: the share of H_E's squared norm in terms that are longer than a window.
        decays: for each coupling, the factor by which its changes fall for each further site of the window.
    """

    window: Part
    unheld: Part
    wrap_around: Part
    psi: Part
    rounding: Part
    shorter_window: Array
    decays: Array
    far_share: float = 0.0

    @property
    def decay(self) -> float:
        """The slowest of the `decays`."""
        return float(self.decays.max())

    @property
    def total(self) -> Part:
        """The errors from all sources together."""
        parts = self.window, self.unheld, self.wrap_around, self.psi, self.rounding
        couplings = np.linalg.norm([part.couplings for part in parts], axis=0)
        return Part(couplings, sum(part.entropy for part in parts), sum(part.squared_norm for part in parts))


class ErrorModel:
    """Turns scans into error bars, for one basis on one line."""

    def __init__(self, source: WindowSource, strings: PlacedStrings, gram: Array) -> None:
        self._source, self._line, self._strings = source, source.line, strings
        # The change of each coupling, if terms of unit norm along each operator are added to H_E at every site.
        self._inverse_gram = np.abs(np.linalg.inv(gram))
        self._mixing = self._inverse_gram * np.sqrt(np.diag(gram) * strings.repeats)
        self._response = np.sqrt(np.diag(self._inverse_gram) * strings.repeats)
        self._spans = strings.largest_by_operator(strings.spans)
        self._distinct_spans, self._mixing_by_span = strings.dual_norms(np.linalg.inv(gram))

    def errors(self, fine: Scan, best: Windows, coarse: tuple[Scan | None, Windows] | None) -> Errors:
        """Return the errors of a scan of the best psi. `coarse` is a coarser psi, with its scan if it has one."""
        none, noise = Part(np.zeros(self._strings.count)), fine.rounding + _ROUNDING * fine.size
        psi, rounding = self._from_psi(fine, best, coarse), self._from_terms(fine, noise, self._response * noise)
        if fine.size == self._line.length:
            return Errors(none, none, none, psi, rounding, none.couplings, none.couplings)
        forecast = Forecast(self._line, fine, self._source.far_terms)
        window, decays = self._from_window(fine, forecast, 0)
        unheld = self._strings.sum_of_moduli(self._strings.spans > fine.size) * np.linalg.norm(forecast.norms)
        return Errors(
            window=window,
            unheld=Part(self._inverse_gram @ unheld),
            wrap_around=self._from_ring(fine, forecast, decays[-1]) if self._line.periodic else none,
            psi=psi,
            rounding=rounding,
            shorter_window=self._from_window(fine, forecast, 1)[0].couplings,
            far_share=forecast.missed_squared_norm(fine.size) / (abs(fine.squared_norms[0]) + TINY),
            decays=decays[:-2],
        )

    def not_by_chance(self, changes: Array) -> Array:
        """Return changes of the couplings, each raised to a share of the largest, as one can stand still by chance."""
        return np.maximum(changes, factors.WINDOW_CHANCE * self._response * np.max(changes / self._response))

    def _from_window(self, fine: Scan, forecast: Forecast, shorter_by: int) -> tuple[Part, Array]:
        """Return the errors of the estimate from windows that are so many sites shorter, and their decay."""
        size = fine.size - shorter_by
        estimates = np.column_stack([self._once_held(fine), fine.entropies, fine.squared_norms])[shorter_by:]
        foretold = self._by_forecast(fine, forecast, size, estimates[:, :-2])
        continued, decays = self._by_continuation(fine, forecast, shorter_by, estimates)
        errors = np.maximum(foretold, continued)
        return Part(errors[:-2], *errors[-2:].tolist()), decays

    def _by_forecast(self, fine: Scan, forecast: Forecast, size: int, couplings: Array) -> Array:
        """Return the errors of the couplings, the entropy and the squared norm that H_E's known terms lead to."""
        foretold = self._foretold(forecast, size)
        own = np.maximum(self._own_trust(forecast, size, couplings) * foretold, self._small_errors(fine))
        # A coupling that is too long to have changed twice has had no part in the test of the forecast.
        trust = np.where(self._spans <= size - _LEAST_PERIOD, self._trust(forecast, size, couplings), 1.0)
        errors = np.minimum(trust * foretold, own)
        if size > 2:  # A change that was not foretold may come again.
            surprise = np.abs(couplings[0] - couplings[1]) - factors.SAFETY * self._foretold(forecast, size - 1)
            errors = np.maximum(errors, surprise)
        strongest = float(forecast.missed(size)[np.argmax(forecast.norms[:size])])
        _, entropy, squared_norm = self._from_terms(fine, strongest, errors)
        far = factors.SAFETY * forecast.missed_squared_norm(size)
        return np.array([*errors, entropy + far, squared_norm + far])

    def _by_continuation(
        self, fine: Scan, forecast: Forecast, shorter_by: int, estimates: Array
    ) -> tuple[Array, Array]:
        """Return the same errors from the changes so far, and the factors by which those fall for each site."""
        longest, sites_left = max(forecast.period, _LEAST_PERIOD), (self._line.length or math.inf) - len(estimates)
        errors, decays = np.zeros((2, estimates.shape[1]))
        small = np.append(self._small_errors(fine), [0.0, 0.0])
        # If terms commute and none joins the ends of a window, the state is a Markov chain, and the window is exact.
        is_markov = forecast.commutes and fine.end_to_end[shorter_by] < _NO_TERM
        for period in () if is_markov else {_LEAST_PERIOD, longest}:
            measured = self._measured_ratios(fine, shorter_by, period, longest)
            ratios = np.minimum(np.maximum(measured, forecast.step_ratio(period)), factors.MAX_DECAY**period)
            own = [remaining_in_steps(column, period, ratio, sites_left) for column, ratio in zip(estimates.T, ratios)]
            joint = factors.SAFETY * remaining_in_steps(estimates, period, ratios[-1], sites_left)
            errors = np.maximum(errors, np.minimum(joint, np.maximum(factors.SAFETY * np.array(own), small)))
            decays = np.maximum(decays, np.maximum(measured, ratios) ** (1 / period))
        # The squared norm has the products of both ends of a window in it, so it settles later than the couplings.
        errors[-1] = max(errors[-1], latest_change(estimates[: longest + 1, -1], max(decays[-1], factors.NORM_DECAY)))
        return errors, decays

    def _small_errors(self, fine: Scan) -> Array:
        """Return the errors up to which a coupling goes by the whole basis, and not by its own changes."""
        return factors.SMALL_CHANGE * math.sqrt(abs(fine.squared_norms[0])) * self._response

    def _foretold(self, forecast: Forecast, size: int) -> Array:
        """Return the errors of the couplings that the forecast gives for windows of a size."""
        missed = np.append(forecast.missed(size), 0.0)
        by_string, by_span = (missed[np.minimum(n, size + 1) - 1] for n in (self._strings.spans, self._distinct_spans))
        # Both are bounds. The second is far lower for operators that overlap, as n_i n_j and n_i do.
        return np.minimum(self._mixing @ self._strings.largest_by_operator(by_string), self._mixing_by_span @ by_span)

    def _trust(self, forecast: Forecast, size: int, couplings: Array) -> float:
        """Return the share of the forecast that counts.

        It adds all paths with one sign, so it is far too large where strong terms interfere. That shows if it had
        foretold that the last sizes would remove most of the error, and they changed much less. It is trusted in
        full while the terms themselves hardly fall off, as after a quench.
        """
        longest_terms = forecast.norms[max(0, size - _LEAST_PERIOD) : size].max()
        if size <= _LEAST_PERIOD + 1 or longest_terms > factors.FORECAST_FALL**2 * forecast.norms.max():
            return 1.0
        held = self._spans <= size - _LEAST_PERIOD
        before, now = (np.linalg.norm(self._foretold(forecast, n)[held]) for n in (size - _LEAST_PERIOD, size))
        if now >= factors.FORECAST_FALL * before:
            return 1.0
        seen = np.linalg.norm(np.diff(couplings[: _LEAST_PERIOD + 1, held], axis=0), axis=1).sum()
        return float(np.clip(factors.SAFETY * seen / (before - now), factors.LEAST_TRUST, 1.0))

    def _own_trust(self, forecast: Forecast, size: int, couplings: Array) -> Array:
        """Return, for each coupling, its last changes over those that the forecast had foretold for it.

        That is no test, and the share is 1, if the coupling is too long to have changed twice, or if the forecast
        had expected the last sizes to remove little of the error, as on a plateau.
        """
        if size <= _LEAST_PERIOD:
            return np.ones(len(self._spans))
        before, now = (self._foretold(forecast, n) for n in (size - _LEAST_PERIOD, size))
        seen = np.abs(np.diff(couplings[: _LEAST_PERIOD + 1], axis=0)).sum(axis=0)
        is_tested = (self._spans <= size - _LEAST_PERIOD) & (now < factors.MAX_DECAY**_LEAST_PERIOD * before)
        shares = factors.SAFETY * seen / np.where(is_tested, before - now, 1.0)
        return np.where(is_tested, np.clip(shares, factors.LEAST_TRUST, 1.0), 1.0)

    def _once_held(self, fine: Scan) -> Array:
        """Return the couplings from each size. Where an operator did not yet fit, its first value stands in."""
        rows = np.minimum(np.arange(fine.size)[:, None], np.maximum(fine.size - self._spans, 0).astype(int))
        return np.take_along_axis(fine.couplings, rows, axis=0)

    def _measured_ratios(self, fine: Scan, shorter_by: int, period: int, longest: int) -> Array:
        """Return by how much the changes, or the terms from end to end, fell over the last period.

        There is one ratio for each coupling, and then that of the whole basis, for the entropy and the squared norm.
        """
        size, noise = fine.size - shorter_by, fine.rounding + _ROUNDING * fine.size
        if size < (period + 2 if period == _LEAST_PERIOD else 2 * period + 1):  # there is nothing to compare with
            return np.full(len(self._spans) + 2, factors.MAX_DECAY**period if period == _LEAST_PERIOD else 0.0)
        steps = np.diff([fine.couplings[shorter_by:], self._once_held(fine)[shorter_by:]], axis=1) / self._response
        of_terms = block_ratio(np.maximum(fine.end_to_end[shorter_by:-1] - noise**2, 0.0), period, 2 * longest)

        def ratio_of(sizes: Array, span: float) -> float:
            changes, corrections = np.maximum(sizes - noise, 0.0)
            changes[:period] = corrections[:period]  # an operator's first value is what its corrections fall from
            ratios = [of_terms, block_ratio(changes, period, longest) if size - period >= span else 0.0]
            if period == _LEAST_PERIOD and size >= _LONG_WINDOW:
                lasting = lasting_ratio(corrections, period)
                ratios.append(factors.MAX_DECAY**period if lasting > factors.DRIFT else lasting)
            return min(max(ratios), 1.0)

        joint = ratio_of(np.linalg.norm(steps, axis=2), self._spans.min())
        # A coupling's own ratio counts once both blocks of changes are corrections, and not its first value.
        own = [
            min(ratio_of(np.abs(steps[..., a]), span), joint) if size - period - longest >= span else joint
            for a, span in enumerate(self._spans)
        ]
        return np.array([*own, joint, joint])

    def _from_ring(self, fine: Scan, forecast: Forecast, decay: float) -> Part:
        """Return the errors from the terms that join an operator's sites the other way round, at the distance L - r.

        A ring's own windows also feel the correlation along that way, since the sites outside them are traced out.
        """
        line, length = self._line, self._line.counted_sites
        distances = np.append(self._strings.long_spans - 1, length)
        terms = np.maximum.accumulate(np.abs(fine.terms.sum(axis=0))[:0:-1])[::-1]
        within = np.minimum(distances, fine.size - 1)
        norms = np.sqrt(terms[within] * min(decay, factors.MAX_DECAY) ** (distances - within))
        if line.winding is None:
            gap = min(length - fine.size + 1, length // 2)
            norms = np.hypot(norms, forecast.round_the_ring(distances) + forecast.across_the_gap(gap))
        else:
            norms = np.hypot(norms, factors.WINDOW_WINDING * line.winding)
        couplings = self._mixing @ self._strings.largest_by_operator(norms[:-1])
        squared_norm = 2 * np.sqrt(terms[1:]) @ np.full(len(terms) - 1, norms[:-1].max())
        return Part(couplings, max(norms[-1], line.winding or 0.0), float(squared_norm))

    def _from_psi(self, fine: Scan, best: Windows, coarse: tuple[Scan | None, Windows] | None) -> Part:
        """Return the errors that psi leaves, which follow its amplitude."""
        if coarse is None or coarse[0] is None:
            moved = min(fine.sensitivity * best.amplitude, math.sqrt(abs(fine.squared_norms[0])))
            return self._from_terms(fine, moved, self._response * moved)._replace(entropy=best.amplitude)
        # The logarithm responds linearly only to an error of psi that leaves the smallest eigenvalues standing.
        is_linear = fine.sensitivity * best.amplitude < 1
        exponent = 1.0 if is_linear else factors.WINDOW_SLOW_EXPONENT
        rough, left = coarse[0], truncation_error(1.0, best.amplitude, coarse[1].amplitude, exponent)
        changes = np.abs(fine.couplings[0] - rough.couplings[0]) / self._response
        dimension = math.prod(space.dim for space in self._line.spaces_of(0, fine.size))
        steepness = math.sqrt(fine.sensitivity / 2 / math.sqrt(dimension))  # 1 if rho is flat
        floor = factors.WINDOW_PSI_FLOOR * steepness * best.site_amplitude
        exposure = (np.clip(self._spans, 2, factors.WINDOW_LONG_TERM) / factors.WINDOW_LONG_TERM) ** 2
        by_chance = factors.WINDOW_CHANCE * left * changes.max() * (exposure if is_linear else np.ones(len(changes)))
        errors = np.max([left * changes, by_chance, floor * exposure], axis=0)
        entropy = left * abs(fine.entropies[0] - rough.entropies[0]) + best.site_amplitude**2
        return Part(self._response * errors, entropy, left * abs(fine.squared_norms[0] - rough.squared_norms[0]))

    @staticmethod
    def _from_terms(fine: Scan, norm: float, couplings: Array) -> Part:
        """Return what follows if H_E's strongest terms are off by `norm` at each site."""
        size = math.sqrt(abs(fine.squared_norms[0]))
        return Part(couplings, size * norm + _ROUNDING, 2 * size * norm)
