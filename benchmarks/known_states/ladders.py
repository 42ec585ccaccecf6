"""Ladders of free fermions, cut between their legs. Site 2x is on leg A, and site 2x + 1 on leg B."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit
from tenpy.networks.site import FermionSite

from .case import KnownState, truncation_error
from .chains import Truncation
from .gaussian import Gaussian, modes, strings_of
from .strings import Strings, per_site, squared_norm, windows

# The momenta of a ring of this length are the points of the sum that stands for an integral over k.
_LONG_RING = 128


def _interleaved(blocks: list[list[np.ndarray]], paired: bool) -> np.ndarray:
    rungs = len(blocks[0][0]) // (1 + paired)
    rows = modes(np.arange(2 * rungs).reshape(2, rungs).T.ravel(), paired)
    return np.block(blocks)[np.ix_(rows, rows)]


def _rungs(size: int, paired: bool) -> np.ndarray:
    return np.diag(np.resize([1.0, -1.0] if paired else [1.0], size))


def ground(leg: np.ndarray, paired: bool, rung: float = 1.0, other: float = -1.0) -> Gaussian:
    """Return the half-filled ground state with the matrix h on leg A, `other` h on leg B, and the hopping -`rung`."""
    across = -rung * _rungs(len(leg), paired)
    return Gaussian.ground(_interleaved([[leg, across], [across, other * leg]], paired), paired)


def quenched(leg: np.ndarray, time: float, other: float = -1.0) -> Gaussian:
    """Return the state of that ladder, with rungs of strength 1, at a time after a quench from its rungs alone."""
    across = -np.eye(len(leg))
    return ground(0 * leg, False).evolved(_interleaved([[leg, across], [across, other * leg]], False), time)


def thermal(leg: np.ndarray, paired: bool) -> Gaussian:
    """Return the pure state in which leg A has G = 1/(exp(h) + 1), so that H_E = H, and leg B is its ancillas."""
    levels, orbitals = np.linalg.eigh(leg)
    own, shared = ((orbitals * f) @ orbitals.conj().T for f in (expit(-levels), 0.5 / np.cosh(levels / 2)))
    signs = _rungs(len(leg), paired)
    blocks = [[own, shared @ signs], [signs @ shared, np.eye(len(leg)) - signs @ own @ signs]]
    return Gaussian(_interleaved(blocks, paired), paired)


def windowed(state: Gaussian, infinite: bool, ring: bool, size: int) -> Strings:
    """Return H_E as windows of some size find it, where `state` is that of A."""
    total = np.zeros_like(state.correlations)
    for sign, sites in windows(None if infinite else state.length, size, ring):
        rows = modes(sites, state.paired)
        total[np.ix_(rows, rows)] += sign * state.part(sites).logarithm()
    strings = strings_of(total, state.paired)
    return per_site(strings) if infinite else strings


def finite_state(
    state: Gaussian, truncation: Truncation, positions: list[int] | None = None, ring: bool = False
) -> KnownState:
    """Return a finite ladder, whose rung x is rung `positions[x]` of the MPS. On a ring the windows wrap round."""
    positions = positions or list(range(state.length // 2))
    chain = state.part(modes(np.argsort(positions), True)).chain(truncation)
    leg, site = state.part(range(0, state.length, 2)), FermionSite("parity" if state.paired else "N")
    strings = strings_of(leg.logarithm(), state.paired)
    return KnownState(
        chain.to_tenpy(site),
        [2 * position for position in positions],
        site,
        strings,
        uncertainty=truncation_error(max(chain.discarded, truncation.smallest), squared_norm(strings) / leg.length),
        squared_norm=squared_norm(strings),
        entropy_per_site=leg.entropy() / leg.length,
        windowed=partial(windowed, leg, False, ring),
    )


def infinite_state(
    ladder: Callable[[int, bool], Gaussian], truncation: Truncation, target: object = None
) -> KnownState:
    """Return an infinite ladder, where `ladder(length, ring)` is the state of a finite one.

    Unless a model is given as the target, the MPS is cut from an open ladder whose ends do not reach its middle.
    """
    ring = ladder(_LONG_RING, True)
    leg, site = ring.part(range(0, ring.length, 2)), FermionSite("parity" if ring.paired else "N")
    near = modes(range(_LONG_RING // 2), ring.paired)
    matrix, width = leg.logarithm()[np.ix_(near, near)], 1 + ring.paired
    matrix[width:, width:] = 0  # What is left are the terms that start at site 0.
    strings = per_site(strings_of(matrix, ring.paired))
    uncertainty = 1e-10 + float(np.abs(matrix[:width, -8 * width :]).max())  # Such terms wrap round the ring.
    if target is None:
        for length in range(12, 65, 4):
            middle = ladder(length, False).part(range(length - 4, length + 4)).correlations
            if np.abs(middle - ring.part(range(8)).correlations).max() < truncation.smallest:
                break
        chain = ladder(length + 4, False).chain(truncation)  # The cell is closed from the right, which needs more room.
        target = chain.cell(length, 2, 1).to_tenpy(site, "infinite")
        try:
            target.canonical_form_infinite2()
        except ValueError:  # The cell did not close, so the state is of no use.
            return KnownState(target, [0], site, strings, np.inf, infinite=True, squared_norm=squared_norm(strings))
        found = [target.expectation_value_term([("Cd", 2 * r), ("C", 0)]) for r in range(8)]
        mismatch = np.abs(found - leg.correlations[0, : 8 * width : width]).max()
        uncertainty += truncation_error(max(chain.discarded, mismatch, truncation.smallest), squared_norm(strings))
    return KnownState(
        target,
        [0],
        site,
        strings,
        uncertainty,
        infinite=True,
        squared_norm=squared_norm(strings),
        entropy_per_site=leg.entropy() / leg.length,
        windowed=partial(windowed, leg.part(range(16)), True, False),
    )
