"""The fidelity per site between rho_A and exp(-H_P)/Z, and the entropy per site, from windows.

ln F is extensive, so it is a cluster sum like the couplings. In each window, H_P keeps the terms that lie inside it.
No logarithm of rho is taken, so eigenvalues that are noise do no harm.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.error_bars.factors import ANGLE_PER_AMPLITUDE, MAX_DECAY
from mps_eh.error_bars.rules import latest_change, remaining_error
from mps_eh.estimators.projection.line import Line, Windows, cluster_sums
from mps_eh.estimators.projection.strings import PlacedStrings
from mps_eh.estimators.projection.window import Density

ESTIMATES = 4  # three changes, since they often alternate in size
_LEAST_DECAY = 0.3
_ROUNDING = 1e-13  # of ln F
_SINGULAR_ROUNDING = 1e-8  # the same where rho has eigenvalues that are rounding, whose square roots count
_NO_TERM = 1e-12  # of the largest: a term that is the rounding of a zero coupling


class PerSite(NamedTuple):
    """Both quantities, with their errors."""

    fidelity: float
    fidelity_error: float
    entropy: float
    entropy_error: float


def per_site(line: Line, windows: Windows, size: int, strings: PlacedStrings, couplings: Array) -> PerSite:
    """From windows of up to `size` sites; exact if that is all of A."""
    resolved = []

    def measure(density: Density, starts: Sequence[int]) -> Array:
        resolved.append(density.spectrum.resolved)
        logarithms: dict[bytes, float] = {}  # H_P is the same in most of the windows that share one rho
        total = 0.0
        for start in starts:
            values, rows, columns = _parent_terms(density, start, strings, couplings)
            key = b"".join(array.tobytes() for array in (values, rows, columns))
            if key not in logarithms:
                logarithms[key] = _log_fidelity(density, line, start, values, rows, columns)
            total += logarithms[key]
        return np.array([total, len(starts) * density.spectrum.entropy])

    estimates = np.array(cluster_sums(line, windows, size, ESTIMATES, measure)) / line.counted_sites
    logarithm, entropy = min(float(estimates[0, 0]), 0.0), float(estimates[0, 1])
    from_window, entropy_error = (left_by_window(column, line, size) for column in estimates.T)
    angle, psi_angle = math.sqrt(-2 * logarithm), ANGLE_PER_AMPLITUDE * windows.site_amplitude
    error = (
        from_window
        + _from_longer_terms(line, size, strings, couplings)
        + angle * psi_angle
        + psi_angle**2
        + (_ROUNDING if all(resolved) else _SINGULAR_ROUNDING)
    )
    return PerSite(math.exp(logarithm), min(error, 1.0), entropy, entropy_error + psi_angle + _ROUNDING)


def _from_longer_terms(line: Line, size: int, strings: PlacedStrings, couplings: Array) -> float:
    """About what the terms of H_P that fit in no window add to -ln F at each site: an eighth of their squared norm."""
    return strings.squared_norm(couplings, strings.spans > size) / strings.period / 8


def _parent_terms(density: Density, start: int, strings: PlacedStrings, couplings: Array) -> tuple[Array, ...]:
    """The coefficient, row and column of each string of H_P in a window, in a fixed order."""
    owners, values, rows, columns = strings.inside(density, start)
    keys, same = np.unique(rows * density.sectors.dimension + columns, return_inverse=True)
    sums = np.zeros(len(keys), complex)
    np.add.at(sums, same, values * couplings[owners])
    kept = np.abs(sums) > _NO_TERM * np.abs(sums).max(initial=0.0)
    return sums[kept] if sums.imag.any() else sums[kept].real, *np.divmod(keys[kept], density.sectors.dimension)


def _log_fidelity(density: Density, line: Line, start: int, values: Array, rows: Array, columns: Array) -> float:
    """ln Tr |sqrt(exp(-H_P)/Z) sqrt(rho)| in one window."""
    if np.any(density.sectors.charge_of[rows] != density.sectors.charge_of[columns]):
        density = density.without_charges()
    sectors, spectrum = density.sectors, density.spectrum
    letters = np.zeros(sectors.size, values.dtype)
    letters[sectors.index(rows, columns)] = values
    parent = replace(density, elements=letters).read_as_letters(line.spaces_of(start, len(density.offsets)))
    pairs = [np.linalg.eigh(block) for block in sectors.blocks(parent)]
    lowest = min(energies[0] for energies, _ in pairs)
    trace = partition = 0.0
    for (energies, vectors), p, xi in zip(pairs, spectrum.values, spectrum.vectors):
        roots = np.exp((lowest - energies) / 2)
        product = roots[:, None] * (vectors.conj().T @ xi) * np.sqrt(np.maximum(p, 0.0))
        trace += np.linalg.svd(product, compute_uv=False).sum()
        partition += roots @ roots
    return math.log(trace + TINY) - math.log(partition) / 2


def left_by_window(estimates: Array, line: Line, size: int) -> float:
    """What longer windows, and on a ring the way round it, would still add."""
    changes = np.abs(np.diff(estimates))
    if len(changes) == 0:
        return 0.0
    decay = (changes[0] / (changes[-1] + _ROUNDING)) ** (1 / (len(changes) - 1)) if len(changes) > 1 else MAX_DECAY
    decay = min(max(decay, _LEAST_DECAY), MAX_DECAY)
    latest = latest_change(estimates, decay)
    error = 2 * remaining_error(latest, decay, (line.length or math.inf) - size)
    if line.periodic:  # what winds round is of first order in the terms that the changes are the squares of
        error += math.sqrt(latest * decay ** (line.counted_sites - size) * abs(estimates[0]))
    if line.winding:
        error += line.winding * (line.winding + abs(estimates[0]))
    return float(error)
