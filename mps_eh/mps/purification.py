"""A lower bound on a ladder's thermal fidelity, at any length.

exp(-b H_P/2), applied to leg A of the rung singlets, purifies exp(-b H_P)/Z. By Uhlmann's theorem its overlap
with psi is at most the fidelity. It is evolved in imaginary time at two step sizes; the angle between the two
results, the truncations and psi's own error are added to the angle of the overlap, so that it stays a bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from ..errors import InputError
from ..models import Ladder
from ..moments import Array
from ..monitor import Monitor
from ..operators import Operators
from . import lattice
from .blocks import Layout, Mps, left_dimensions, overlap, transfer
from .evolution import evolve
from .ground import Ground
from .parent import parent_mpo

MAX_BOND = 64
MAX_STEPS = 64
_CUTOFF = 2e-5  # the bound is quadratic in the error, so this gives about seven digits


class Bound(NamedTuple):
    """The bound (per rung at infinite length), the b that maximises it, and that b's error."""

    value: float
    scale: float
    scale_error: float


def lower_bound(
    model: Ladder, ground: Ground, operators: Operators, weights: Array, guess: float, monitor: Monitor
) -> Bound:
    """Maximise the overlap over b, of which `guess` is a rough value."""
    parent = parent_mpo(model, operators, weights, lattice.spin_site(2))
    singlets = lattice.singlets(parent.sites, model.length is not None)
    step = max(min(guess / (9 if model.boundary == "periodic" else 5), 0.25), 1.5 * guess / MAX_STEPS)
    cutoff, bond = _CUTOFF * min(2 * guess, 1.0), MAX_BOND
    if model.length is None:  # far dearer; and at a large b, psi lies too far from the purification for digits to count
        cutoff, bond = cutoff * min(max(2 * guess, 1.0), 10.0) ** 1.5, MAX_BOND // 2
    monitor.expect(math.ceil(guess / step) + 2)
    rough = evolve(singlets, parent, step, cutoff, bond)
    logarithms, distance = [], 0.0
    for count, (state, lost) in enumerate(evolve(singlets, parent, step / 2, cutoff, bond)):
        logarithms.append(_log_overlap(ground.state, state, model))
        peak = int(np.argmax(logarithms))
        if count % 2 == 0 and count <= max(peak + 1, 2):
            distance = _angle(_log_overlap(next(rough)[0], state, model)) / 3 * (peak + 1) / max(count, 1)
        if count <= peak + 1:
            error = distance + math.sqrt(lost)
        if count >= max(peak + 1, 4):
            break
        if count == MAX_STEPS:
            raise InputError(f"The overlap with psi has no maximum up to b = {count * step:.3g}. Use a better basis.")
        monitor.step()
    best, logarithm = _maximum(logarithms[-5:])
    check = _maximum(logarithms[-4:])
    best_scale = step * (best + len(logarithms) - 5)
    angle = _angle(logarithm) + error + 3 * ground.amplitude
    value = max(0.0, math.cos(min(angle, math.pi / 2)) - abs(math.exp(check[1]) - math.exp(logarithm)))
    speed = math.sqrt(max(2 * logarithms[peak] - logarithms[peak - 1] - logarithms[peak + 1], 1e-30)) / step
    return Bound(value, best_scale, step * abs(check[0] + 1 - best) + error / speed)


def _log_overlap(first: Mps, second: Mps, model: Ladder) -> float:
    """ln |<first|second>| of the normalised states; per rung at infinite length."""
    if model.length is not None:
        return math.log(abs(overlap(first, second)) + 1e-300)
    return math.log(_growth(first, second) / math.sqrt(_growth(first, first) * _growth(second, second))) / 2


def _growth(bra: Mps, ket: Mps) -> float:
    """The modulus of the dominant eigenvalue of two cells' transfer matrix."""
    rows, columns = left_dimensions(bra.tensors[0]), left_dimensions(ket.tensors[0])
    layout = Layout({charge: (size, columns[charge]) for charge, size in rows.items() if charge in columns})

    def apply(vector: Array) -> Array:
        matrix = layout.unpack(vector)
        for upper, lower in zip(bra.tensors, ket.tensors):
            matrix = transfer(matrix, upper, lower)
        return layout.pack(matrix, complex)

    if layout.size < 10:
        return float(np.abs(np.linalg.eigvals([apply(unit) for unit in np.eye(layout.size)])).max())
    operator = LinearOperator((layout.size, layout.size), apply, dtype=complex)
    return float(abs(eigs(operator, 1, v0=np.ones(layout.size, complex), tol=1e-14)[0][0]))


def _angle(logarithm: float) -> float:
    return math.acos(math.exp(min(logarithm, 0.0)))


def _maximum(values: list[float]) -> tuple[float, float]:
    """The place and height of the maximum of the polynomial through equally spaced values."""
    curve = np.polynomial.Polynomial.fit(range(len(values)), values, len(values) - 1)
    places = [root for root in np.real(curve.deriv().roots()).tolist() if 0 <= root <= len(values) - 1]
    best = max([*places, float(np.argmax(values))], key=lambda place: float(curve(place)))
    return float(best), float(curve(best))
