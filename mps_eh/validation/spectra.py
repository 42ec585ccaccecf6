"""The spectra of rho_A and H_P beside each other, and how far their eigenstates agree."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.threads import blas_threads
from mps_eh.errors import InputError
from mps_eh.validation.eigenbases import Eigenbases

_SAME_ENERGY = 1e-12


class ResolvedSpectrum(NamedTuple):
    """Ascending levels, with the Sz and momentum of each where those are conserved.

    Momenta are in [0, 2 pi), counted from that of the lowest level.
    """

    values: Array
    sz: Array | None
    momenta: Array | None


class LinearFit(NamedTuple):
    """-ln p_n = intercept + slope * e_n, with the levels that were paired."""

    intercept: float
    slope: float
    energies: Array
    levels: Array


def resolved_spectra(bases: Eigenbases) -> tuple[ResolvedSpectrum, ResolvedSpectrum]:
    """Return the entanglement spectrum -ln p_n, and the spectrum of H_P."""
    return (
        _resolved(bases, [-np.log(sector.weights) for sector in bases.sectors]),
        _resolved(bases, [sector.energies for sector in bases.sectors]),
    )


def linear_fit(bases: Eigenbases, smallest: float = 1e-7) -> LinearFit:
    """Fit a line to the levels with p_n above `smallest`, paired in order within each sector."""
    pairs = sorted(
        (energy, -np.log(weight))
        for sector in bases.sectors
        for energy, weight in zip(sector.energies, sector.weights)
        if weight > smallest
    )
    if len(pairs) < 2 or pairs[-1][0] - pairs[0][0] < _SAME_ENERGY:
        raise InputError(f"smallest {smallest:g} leaves fewer than two distinct levels. Use a lower value.")
    energies, levels = np.array(pairs).T
    slope, intercept = np.polyfit(energies, levels, 1)
    return LinearFit(float(intercept), float(slope), energies, levels)


@blas_threads()
def ipr(bases: Eigenbases, degenerate: float = 1e-8) -> tuple[Array, Array, Array]:
    """Return the energy, generalised inverse participation ratio and degeneracy of each level of H_P.

    The ratio is 1 / sum_m <xi_m|P/M|xi_m>^2 for the projector P on the level's M states. It is M where they
    span M eigenstates of rho_A. Levels that lie mostly outside the support of rho_A are left out.
    """
    states = sorted(
        (energy, index, row) for index, sector in enumerate(bases.sectors) for row, energy in enumerate(sector.energies)
    )
    energies = np.array([energy for energy, _, _ in states])
    edges = [0, *(np.flatnonzero(np.diff(energies) > degenerate) + 1), len(states)]
    found = []
    for start, stop in pairwise(edges):
        shares: dict[int, Array] = {}
        for _, index, row in states[start:stop]:
            shares[index] = shares.get(index, 0) + np.abs(bases.sectors[index].overlaps[row]) ** 2 / (stop - start)
        joined = np.concatenate(list(shares.values()))
        if joined.sum() > 0.5:
            found.append((energies[start], 1 / np.sum(joined**2), stop - start))
    levels, ratios, sizes = np.array(found).T
    return levels, ratios, sizes.astype(int)


def dispersion_velocity(spectrum: ResolvedSpectrum) -> float:
    """Return the v of the least-squares fit of `v |sin K|` to the lowest excitation at each momentum."""
    if spectrum.momenta is None:
        raise InputError("This spectrum has no momenta. Use a periodic ladder with a uniform basis.")
    momenta, first = np.unique(spectrum.momenta[1:].round(9), return_index=True)
    shape = np.abs(np.sin(momenta))
    return float(shape @ (spectrum.values[1:][first] - spectrum.values[0]) / (shape @ shape))


def _resolved(bases: Eigenbases, values: list[Array]) -> ResolvedSpectrum:
    joined = np.concatenate(values)
    order = np.argsort(joined, kind="stable")
    owners = np.repeat(np.arange(len(values)), [len(part) for part in values])[order]
    first = bases.sectors[owners[0]]
    sz = None if first.sz is None else np.array([sector.sz for sector in bases.sectors])[owners]
    momenta = None
    if first.momentum is not None:
        momenta = (np.array([sector.momentum for sector in bases.sectors])[owners] - first.momentum) % (2 * np.pi)
    return ResolvedSpectrum(joined[order], sz, momenta)
