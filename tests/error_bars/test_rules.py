"""The rules and the loop, on sequences whose limit is known. Halving a bar, or doubling it, fails these."""

from dataclasses import dataclass

import numpy as np
import pytest

import mps_eh as eh
from mps_eh.error_bars.refinement import ErrorSource, refine
from mps_eh.error_bars.rules import (
    block_ratio,
    latest_change,
    remaining_error,
    remaining_in_steps,
    truncation_error,
    weight_errors,
)
from mps_eh.estimators.eigenstate.assessment import FitAssessment
from mps_eh.estimators.eigenstate.moments import Level, Moments
from mps_eh.estimators.eigenstate.source import Spectra, Truncation
from mps_eh.operators import Operators, spin_half
from mps_eh.options import Options

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("ratio", [0.05, 0.4, 0.9])
def test_a_geometric_sequence_has_exactly_the_remaining_error(ratio):
    values = 2.0 - 0.3 * ratio ** np.arange(8)
    assert remaining_error(values[3] - values[2], ratio) == pytest.approx(2.0 - values[3])
    assert remaining_error(values[3] - values[2], ratio, steps=4) == pytest.approx(values[7] - values[3])


@pytest.mark.parametrize("power", [0.85, 1.0, 1.1])
@pytest.mark.parametrize("ratio", [0.1, 0.3, 0.7])
def test_an_error_that_follows_the_amplitude_only_roughly_is_covered_closely(power, ratio):
    coarse, fine = 1e-3, 1e-3 * ratio
    error = fine**power
    assert error <= truncation_error(coarse**power - error, fine, coarse) < 2 * error


def test_a_change_that_vanishes_by_chance_does_not_end_a_sequence():
    best_first = np.array([1.0, 1.0, 0.9, 0.7])
    assert latest_change(best_first, 0.5) == pytest.approx(0.05)


def test_the_errors_of_weights_are_those_of_sampled_couplings():
    couplings, errors = np.array([2.0, -1.0, 0.3]), np.array([1e-3, 4e-3, 2e-3])
    samples = couplings + errors * np.random.default_rng(0).normal(size=(20_000, 3))
    spread = np.std(samples / np.linalg.norm(samples, axis=1, keepdims=True), axis=0)
    np.testing.assert_allclose(weight_errors(couplings, errors), spread, rtol=0.03)


@dataclass
class Halving:
    """Each step halves one error, down to its floor."""

    errors: dict
    floors: dict
    unchecked: bool = False

    def __post_init__(self):
        self.steps = []

    @property
    def meets_tolerance(self):
        return sum(self.errors.values()) <= 1

    def due_check(self):
        return self.check if self.unchecked else None

    def check(self):
        self.unchecked, self.errors["a"] = False, 1.5

    def sources(self):
        def halve(name):
            return lambda: (self.steps.append(name), self.errors.update({name: self.errors[name] / 2}))

        return [
            ErrorSource(e, halve(name) if e > self.floors.get(name, 0) else None) for name, e in self.errors.items()
        ]


@pytest.mark.parametrize(
    ("start", "steps"),
    [
        (Halving({"a": 3.0, "b": 1.0}, {}), "aaba"),
        (Halving({"a": 0.4, "b": 0.5}, {}), ""),
        (Halving({"a": 8.0, "b": 8.0}, {"a": 8.0}), "bb"),  # no further, as a has come to dominate
        (Halving({"a": 0.1, "b": 0.1}, {}, unchecked=True), "a"),
    ],
)
def test_the_loop_refines_what_dominates_and_stops_when_that_is_in_vain(start, steps):
    assert "".join(refine(lambda: start).steps) == steps


class Turned:
    """A spectrum whose G has its lowest mode at a known angle from the limit, which is the first operator."""

    def __init__(self, angle, **lost):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        self.levels, self.truncation = [Level(1.0, None)], Truncation(**lost)
        self._moments = Moments(self.levels[0], np.array([-1.0, 0.0]), turn @ np.diag([0.0, 1.0]) @ turn.T)

    def moments(self, index):
        return self._moments


class Fixed:
    """A source that gives the same spectra for ever."""

    variational, omits_triplet_member = True, False

    def __init__(self, spectra, infinite=False):
        basis = eh.basis.heisenberg(None if infinite else 6, 2)
        self.operators = Operators(basis, [spin_half()] * (2 if infinite else 6), infinite=infinite)
        self.spectra, self.xi = lambda: spectra, self


def test_the_fit_covers_an_error_from_xi_that_follows_its_amplitude():
    coarse, fine = (Turned(0.5 * amplitude, xi_amplitudes=[amplitude]) for amplitude in (8e-3, 2e-3))
    found = FitAssessment(Fixed(Spectra(fine, fine, growth=(coarse, fine))), Options())
    assert found.errors[1] == pytest.approx(abs(found.fit.weights[1]), rel=1e-3)


def test_the_fit_extrapolates_an_infinite_xi_in_its_discarded_weight():
    coarse, fine = (Turned(50 * amplitude**2, xi_amplitudes=[amplitude]) for amplitude in (8e-3, 4e-3))
    found = FitAssessment(Fixed(Spectra(fine, fine, growth=(coarse, fine)), infinite=True), Options())
    bias = abs(found.fit.weights[1])
    assert abs(found.fit.weights[1] + found.xi.correction[1]) < 1e-3 * bias
    assert bias < found.errors[1] < 2 * bias


@pytest.mark.parametrize(("power", "with_third"), [(0.6, False), (0.9, True)])
def test_the_fit_covers_an_error_from_psi_that_falls_more_slowly_than_its_amplitude(power, with_third):
    third, coarse, fine = (Turned(0.1 * a**power, psi_amplitude=a, psi_discarded=a**2) for a in (16e-4, 4e-4, 1e-4))
    spectra = Spectra(fine, fine, response=(coarse, fine), third=third if with_third else None)
    found = FitAssessment(Fixed(spectra), Options())
    assert abs(found.fit.weights[1]) < found.psi.weights[1] < 2 * abs(found.fit.weights[1])


@pytest.mark.parametrize("length", [9, 10, 11])
def test_a_sequence_that_moves_in_steps(length):
    """It takes a step at every third refinement, each 0.2 times the one before, and tends to 1."""
    estimates = (1 - 0.2 ** (np.arange(length) // 3))[::-1]
    ratio = block_ratio(np.abs(np.diff(estimates)), 3, 3)
    assert ratio == pytest.approx(0.2)
    assert remaining_in_steps(estimates, 3, ratio) == pytest.approx(1 - estimates[0])
