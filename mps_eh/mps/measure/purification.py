"""A lower bound on a ladder's thermal fidelity, at any length.

exp(-b H_P/2), applied to leg A of the rung singlets, purifies exp(-b H_P)/Z. By Uhlmann's theorem its overlap
with psi is at most the fidelity. It is evolved in imaginary time at two step sizes; the angle between the two
results, the truncations and psi's own error are added to the angle of the overlap, so that it stays a bound.

The theorem: Uhlmann, Rep. Math. Phys. 9, 273 (1976).
"""

import math
from typing import Any

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.factors import ANGLE_PER_AMPLITUDE
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Bound
from mps_eh.models import Model
from mps_eh.mps.ground import lattice
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.parent import parent_mpo
from mps_eh.mps.tensors.blocks import BlockMps, Layout, left_dimensions, overlap, transfer_through
from mps_eh.mps.tensors.evolution import evolve
from mps_eh.mps.tensors.krylov import spectral_radius
from mps_eh.operators import Operators

MAX_BOND = 64
MAX_STEPS = 64
_CUTOFF = 2e-5  # the bound is quadratic in the error, so this gives about seven digits
_RING_STEPS, _LINE_STEPS = 9, 5  # up to the guess
_LONGEST_STEP = 0.25
_OVERSHOOT = 1.5  # MAX_STEPS reach at least this many times the guess
_FIT_POINTS = 5  # the maximum is that of a polynomial through this many; one fewer gives its error
_LEAST_CURVATURE = 1e-30
_EIGENVALUE_ACCURACY = 1e-14


def lower_bound(
    model: Model, ground: GroundState, operators: Operators, weights: Array, guess: float, monitor: Monitor
) -> Bound:
    """Maximise the overlap over b, of which `guess` is a rough value."""
    step = _step(model, guess)
    monitor.expect(math.ceil(guess / step) + 2)
    parent = parent_mpo(model, operators, weights, lattice.spin_site(2))
    logarithms, evolution_error = _overlaps_past_maximum(model, ground, parent, step, guess, monitor)

    place, logarithm = _maximum(logarithms[-_FIT_POINTS:])
    rough_place, rough_logarithm = _maximum(logarithms[1 - _FIT_POINTS :])
    scale = step * (place + len(logarithms) - _FIT_POINTS)

    angle = _angle(logarithm) + evolution_error + ANGLE_PER_AMPLITUDE * ground.amplitude
    interpolation_error = abs(math.exp(rough_logarithm) - math.exp(logarithm))
    value = max(0.0, math.cos(min(angle, math.pi / 2)) - interpolation_error)

    peak = int(np.argmax(logarithms))
    curvature = 2 * logarithms[peak] - logarithms[peak - 1] - logarithms[peak + 1]
    angle_per_scale = math.sqrt(max(curvature, _LEAST_CURVATURE)) / step
    return Bound(value, scale, step * abs(rough_place + 1 - place) + evolution_error / angle_per_scale)


def _step(model: Model, guess: float) -> float:
    """Return the step in b. A folded ring has terms of twice the range, and takes more steps."""
    count = _RING_STEPS if model.boundary == "periodic" else _LINE_STEPS
    return max(min(guess / count, _LONGEST_STEP), _OVERSHOOT * guess / MAX_STEPS)


def _truncation(model: Model, guess: float) -> tuple[float, int]:
    """Return the cutoff and the bond dimension of the evolution."""
    cutoff = _CUTOFF * min(2 * guess, 1.0)
    if model.length is not None:
        return cutoff, MAX_BOND
    # At a large b, psi lies too far from the purification for digits to count.
    return cutoff / 5 * min(max(2 * guess, 1.0), 10.0) ** 1.5, MAX_BOND // 2


def _overlaps_past_maximum(
    model: Model, ground: GroundState, parent: Any, step: float, guess: float, monitor: Monitor
) -> tuple[list[float], float]:
    """Return ln |overlap| at b = 0, step, 2 step, ..., and the angle by which the state at the maximum is off."""
    singlets = lattice.singlets(parent.sites, model.length is not None)
    cutoff, bond = _truncation(model, guess)
    fine = evolve(singlets, parent, step / 2, cutoff, bond)
    rough = evolve(singlets, parent, step, cutoff, bond)
    logarithms, step_error, error = [], 0.0, 0.0
    for count, (state, lost) in enumerate(fine):
        logarithms.append(_log_overlap(ground.state, state, model))
        peak = int(np.argmax(logarithms))
        if count % 2 == 0 and count <= max(peak + 1, 2):
            # At second order, the finer evolution is off by a third of the angle between the two.
            between = _angle(_log_overlap(next(rough)[0], state, model))
            step_error = between / 3 * (peak + 1) / max(count, 1)
        if count <= peak + 1:
            error = step_error + math.sqrt(lost)
        if count > peak and len(logarithms) >= _FIT_POINTS:
            break
        if count == MAX_STEPS:
            raise InputError(f"The overlap with psi has no maximum up to b = {count * step:.3g}. Use a better basis.")
        monitor.step()
    return logarithms, error


def _log_overlap(first: BlockMps, second: BlockMps, model: Model) -> float:
    """Return ln |<first|second>| of the normalised states; for each rung at infinite length."""
    if model.length is not None:
        return math.log(abs(overlap(first, second)) + TINY)
    norms = math.sqrt(_cell_overlap(first, first) * _cell_overlap(second, second))
    return math.log(_cell_overlap(first, second) / norms) / len(first.tensors)


def _cell_overlap(bra: BlockMps, ket: BlockMps) -> float:
    """Return |<bra|ket>| for each cell, which is the dominant eigenvalue of the two cells' transfer matrix."""
    rows, columns = left_dimensions(bra.tensors[0]), left_dimensions(ket.tensors[0])
    layout = Layout({charge: (size, columns[charge]) for charge, size in rows.items() if charge in columns})

    def apply(vector: Array) -> Array:
        return layout.pack(transfer_through(layout.unpack(vector), bra.tensors, ket.tensors), complex)

    return spectral_radius(apply, np.ones(layout.size, complex), _EIGENVALUE_ACCURACY)


def _angle(logarithm: float) -> float:
    return math.acos(math.exp(min(logarithm, 0.0)))


def _maximum(values: list[float]) -> tuple[float, float]:
    """Return the place and height of the maximum of the polynomial through equally spaced values."""
    curve = np.polynomial.Polynomial.fit(range(len(values)), values, len(values) - 1)
    places = [root for root in np.real(curve.deriv().roots()).tolist() if 0 <= root <= len(values) - 1]
    best = max([*places, float(np.argmax(values))], key=lambda place: float(curve(place)))
    return float(best), float(curve(best))
