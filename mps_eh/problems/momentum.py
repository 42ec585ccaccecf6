"""What a dispersion asks of a problem: an operator, momenta, and a subsystem that is invariant under translation."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.errors import InputError, check_real, quoted
from mps_eh.estimators.dispersion.source import Probe
from mps_eh.estimators.projection.correlations import Correlations
from mps_eh.estimators.protocol import Subsystem
from mps_eh.mps.measure.windows import FADED, MAX_DISTANCE
from mps_eh.operators import LocalSpace

MAX_MOMENTA = 1000
INFINITE_MOMENTA = 16
_RAISING = ("Sp", "Cd", "Cdu", "Bd")
_ON_THE_GRID = 1e-4  # radians by which a typed momentum may miss one of a ring's
_TRUNCATION_ASYMMETRY = 10  # amplitudes of psi: how far truncation alone can break the translation
_SLIGHT_ASYMMETRY = 5e-3  # of the largest correlation
_NEEDED = "A dispersion needs a ring or an infinite leg that is alike at every position"


def check_shape(subsystem: Subsystem) -> None:
    """Refuse a subsystem that cannot be invariant, whatever psi is."""
    if subsystem.half:
        raise InputError(f"Half of an infinite system has no momentum along A. {_NEEDED}.")
    if subsystem.length == 1:
        raise InputError(f"A is a single site, which has no momenta. {_NEEDED}.")
    if not all(space.is_like(subsystem.spaces[0]) for space in subsystem.spaces):
        raise InputError(f"The sites of A are of different kinds, so it has no translation. {_NEEDED}.")


def make_probe(subsystem: Subsystem, site: Any, operator: object, momenta: object) -> Probe:
    """Check the user's operator and momenta, or choose them. `site` is TeNPy's, for its charges."""
    space = subsystem.spaces[0]
    name = _default_operator(space, site) if operator is None else operator
    parts = name.split() if isinstance(name, str) else []
    if not parts or any(part not in space.operators for part in parts):
        raise InputError(
            f"operator {quoted(name)} is not one of A's sites. Use one of: {', '.join(sorted(space.operators))}."
        )
    matrix = reduce(np.matmul, (space.operators[part] for part in parts))
    if np.allclose(matrix, matrix[0, 0] * np.eye(space.dim)):
        raise InputError(f"operator {name!r} is zero or a constant, so it excites nothing. Use another.")
    is_fermionic = sum(part in space.fermionic for part in parts) % 2
    string = np.where(space.odd, -1.0, 1.0) if is_fermionic else None
    return Probe(" ".join(parts), matrix, string, _momenta(momenta, subsystem.length))


def check_invariance(correlations: Correlations, order: Sequence[int], amplitude: float) -> float:
    """Refuse a psi whose correlations of one and two sites change along A by more than its errors explain.

    Args:
        correlations: of A's sites, numbered along the MPS.
        order: the number of the site at each position; of one cell if A is infinite.
        amplitude: about the distance from psi to the exact state.

    Returns:
        The largest change, over the largest correlation.
    """
    count, dim = len(order), correlations.spaces[0].dim
    singles = np.array([correlations.singles[site] for site in order]) - np.eye(dim) / dim
    reach = count // 2
    if correlations.infinite:  # beyond MAX_DISTANCE, only the first sites of the cell have been followed
        reach = min(max((j - i for i, j in correlations.pairs), default=0), MAX_DISTANCE)
    rows = [singles]
    for distance in range(1, reach + 1):
        ends = [x + distance if correlations.infinite else order[(x + distance) % count] for x in range(count)]
        rows.append(np.array([_pair(correlations, first, second) for first, second in zip(order, ends)]))
    changes = np.array([np.abs(row - np.roll(row, 1, axis=0)).reshape(count, -1).max(axis=1) for row in rows])
    changes[1:] = np.maximum(changes[1:] - FADED, 0.0)  # a smaller correlation may not have been followed
    largest = max(float(np.abs(row).max()) for row in rows) + TINY
    if changes.max() > _TRUNCATION_ASYMMETRY * amplitude + _SLIGHT_ASYMMETRY * largest:
        distance, x = divmod(int(changes.argmax()), count)
        what = f"the correlation at distance {distance}" if distance else "the state of one site"
        raise InputError(
            f"rho_A is not invariant under translation: {what} changes by {changes.max():.2g} from position "
            f"{(x - 1) % count} to {x}. {_NEEDED}, listed in order, and periodic rather than twisted."
        )
    return float(changes.max()) / largest


def _pair(correlations: Correlations, first: int, second: int) -> Array:
    """Return the connected density matrix of two sites in this order. Fermions that swap places take a sign."""
    space = correlations.spaces[0]
    matrix = correlations.pairs.get((min(first, second), max(first, second)), np.zeros((space.dim,) * 4))
    if first < second:
        return matrix
    signs = np.where(np.logical_and.outer(space.odd, space.odd), -1.0, 1.0)
    return np.multiply.outer(signs, signs) * matrix.transpose(1, 0, 3, 2)


def _default_operator(space: LocalSpace, site: Any) -> str:
    """Return an operator that raises the first U(1) charge; if there is none, one that would."""
    usual = [name for name in _RAISING if name in space.operators]
    continuous = np.flatnonzero(site.leg.chinfo.mod == 1)
    for name in [*usual, *sorted(space.operators)] if len(continuous) else ():
        if name in site.opnames and site.get_op(name).qtotal[continuous[0]] > 0:
            return name
    if not usual:
        raise InputError(
            f"A's sites have no usual raising operator. Give an operator, one of: {', '.join(sorted(space.operators))}."
        )
    return usual[0]


def _momenta(given: object, length: int | None) -> Array:
    if given is None:
        count, period = (INFINITE_MOMENTA, 2 * INFINITE_MOMENTA) if length is None else (length // 2, length)
        return 2 * np.pi * np.arange(1, count + 1) / period
    given = given.tolist() if isinstance(given, np.ndarray) else given  # an array with no axes is one number
    if isinstance(given, str) or not isinstance(given, Iterable | Real):
        raise InputError(f"momenta {quoted(given)} is not a list. Give a list of numbers, in radians.")
    listed = [value for _, value in zip(range(MAX_MOMENTA + 1), given)] if isinstance(given, Iterable) else [given]
    if not 0 < len(listed) <= MAX_MOMENTA:
        raise InputError(f"momenta has {'too many' if listed else 'no'} entries. Give 1 to {MAX_MOMENTA}.")
    momenta = np.array([check_real("momentum", value, -4 * math.pi, 4 * math.pi) for value in listed])
    if length is None:
        return momenta
    on_grid = 2 * np.pi * np.round(momenta * length / (2 * np.pi)) / length
    for asked, nearest in zip(momenta, on_grid):
        if abs(asked - nearest) > _ON_THE_GRID:
            raise InputError(
                f"momentum {asked:g} does not fit a ring of {length} sites. Use a multiple of 2 pi/{length}, "
                f"such as {nearest:.6f}."
            )
    return on_grid
