"""Ground states of chains of free fermions, cut through one bond: a block at one end, or half of an infinite chain.

With the site `SPIN`, the same state is read as one of spins 1/2, in which a full site is a spin up. Then
Z = 2n - 1, and XX on a bond is the hopping plus the pairing.
"""

from math import ceil

import numpy as np
from tenpy.networks.site import FermionSite, Site, SpinHalfSite

from . import precise
from .case import KnownState
from .chains import Truncation
from .gaussian import Gaussian, has_pairing, matrix_of, modes, strings_of
from .terms import Terms, combine, onsite, uniform

SPIN = SpinHalfSite("parity")


def _fermion(paired: bool) -> Site:
    return FermionSite("parity" if paired else "N")


def kitaev_cell(hopping: float, pairing: float, potential: float) -> Terms:
    """Return the terms of one site of a Kitaev chain."""
    return combine(uniform("t P", None, [1]) | onsite("n", None), {"t1": hopping, "P1": pairing, "n": potential})


def ising_cell(field: float) -> Terms:
    """Return the fermions' terms of one site of H = -XX - g Z."""
    return kitaev_cell(-1.0, -1.0, -2 * field)


def repeated(cell: Terms, period: int, length: int) -> Terms:
    """Return the shifts of the terms of one cell that fit on an open chain."""
    return [
        (value, [(name, site + shift) for name, site in factors])
        for shift in range(0, length, period)
        for value, factors in cell
        if max(site for _, site in factors) + shift < length
    ]


def end_block(
    terms: Terms,
    length: int,
    subsystem: list[int],
    truncation: Truncation,
    site: Site | None = None,
    target: object = None,
) -> KnownState:
    """Return the ground state of a finite chain, which is half filled if it has no pairing, with a block's H_E."""
    paired, bits = has_pairing(terms), precise.bits_for(len(subsystem))
    matrix, site = matrix_of(terms, length, paired), site or _fermion(paired)
    if not paired:
        matrix = matrix - np.round(np.median(np.linalg.eigvalsh(matrix)), 8) * np.eye(length)
    correlations, rows = precise.ground_correlations(matrix, bits), modes(subsystem, paired)
    strings = strings_of(precise.logarithm(correlations[np.ix_(rows, rows)], bits), paired)
    if target is None:
        target = Gaussian(precise.to_floats(correlations, bits), paired).chain(truncation).to_tenpy(site)
    return KnownState(target, subsystem, site, strings, uncertainty=1e-10)


def half(
    cell: Terms, depth: int, truncation: Truncation, site: Site | None = None, target: object = None
) -> KnownState:
    """Return the ground state of an infinite, gapped chain, with H_E on the first `depth` sites of a half.

    A cell is one site if there is pairing, and otherwise two. The half starts with a cell. Unless a model is given
    as the target, the MPS is cut from the middle of a long open chain, whose ends must have no states in the gap.
    """
    paired = has_pairing(cell)
    site, period = site or _fermion(paired), 1 if paired else 2
    reach = max(position for _, factors in cell for _, position in factors) // period + 1
    cells = 4 * reach + 1
    matrix = matrix_of(repeated(cell, period, cells * period), cells * period, paired).reshape(cells, 2, cells, 2)
    bands = {r: matrix[2 * reach, :, 2 * reach + r] for r in range(-reach, reach + 1)}
    for digits in range(15 + 3 * depth, 80, 12):
        matrix, error = precise.half_logarithm(bands, 2 * ceil(depth / period), digits)
        if error < 1e-6:
            break
    if target is None:
        target = _infinite_mps(cell, site, truncation)
    return KnownState(target, "half", site, strings_of(matrix, paired), uncertainty=1e-10 + error)


def _infinite_mps(cell: Terms, site: Site, truncation: Truncation) -> object:
    paired = has_pairing(cell)
    middle = np.inf
    for length in range(40, 241, 20):
        state = Gaussian.ground(matrix_of(repeated(cell, 1 if paired else 2, length), length, paired), paired)
        earlier, middle = middle, state.part(range(length // 2 - 4, length // 2 + 4)).correlations
        if np.abs(middle - earlier).max() < truncation.smallest:
            break
    psi = state.chain(truncation).cell(length // 2, 2, 0 if paired else 1).to_tenpy(site, "infinite")
    psi.canonical_form_infinite2()
    return psi
