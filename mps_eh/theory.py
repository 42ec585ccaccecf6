"""Closed forms to set the fits against."""

import math

import numpy as np
from scipy.special import ellipk

from mps_eh.basis.core import MAX_LENGTH
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError, check_integer, check_real
from mps_eh.models import Chain, Ladder


def chain_envelope(chain: Chain) -> Array:
    """Return the unit weights of the bonds n = 1..L-1: exact at delta = 0, and conformal for `|delta|` <= 1.

    At delta = 0 they give the operator that commutes with rho_A (Eisler and Peschel, arXiv:1805.00078).
    """
    n = np.arange(1, chain.length)
    if chain.boundary == "infinite":
        shape = n.astype(float)
    elif chain.boundary == "periodic":
        shape = np.sin(np.pi * n / chain.length)
    else:
        shape = np.cos(np.pi * (n + 0.5) / (2 * chain.length + 1))
    return shape / np.linalg.norm(shape)


def paper_parabola(length: int) -> Array:
    """Return the unit weights x (1 - x) at x = n/L, which hold for a short block in an infinite chain."""
    x = np.arange(1, length) / length
    return x * (1 - x) / np.linalg.norm(x * (1 - x))


def conformal_couplings(chain: Chain) -> Array:
    """Return the couplings that conformal field theory gives: 2 pi/v times the local inverse temperature's envelope."""
    if abs(chain.delta) > 1:
        raise InputError(f"delta {chain.delta:g} is gapped, so not conformal. Use |delta| <= 1.")
    if chain.boundary == "infinite":
        return half_chain_couplings(chain)
    velocity = 2 * math.pi / bisognano_wichmann_slope(chain.delta)
    n, length = np.arange(1, chain.length), chain.length
    if chain.boundary == "periodic":
        return 2 * length / velocity * np.sin(np.pi * n / length)
    return (4 * length + 2) / velocity * np.cos(np.pi * (n + 0.5) / (2 * length + 1))


def bisognano_wichmann_slope(delta: float) -> float:
    """Return the coupling of the first bond beyond the cut in half of an infinite XXZ chain. The n-th has n times it.

    Args:
        delta: above -1. The result is exact, for one Neel phase if delta > 1, and 2 pi/v otherwise.

    Returns:
        The slope.

    Example:
        >>> eh.theory.bisognano_wichmann_slope(1.0)
        4.0
    """
    if check_real("delta", delta) <= -1:
        raise InputError(f"delta {delta:g} is a ferromagnet, which has no such slope. Use delta > -1.")
    if delta > 1:
        return 4 * math.acosh(delta) / math.sqrt(delta**2 - 1)
    return 4 / float(np.sinc(math.acos(delta) / math.pi))


def half_chain_couplings(chain: Chain) -> Array:
    """Return J1..J(length - 1) of half of an infinite XXZ chain, with J1 next to the cut."""
    return bisognano_wichmann_slope(chain.delta) * np.arange(1.0, chain.length)


def half_ising_couplings(g: float, length: int) -> tuple[Array, Array]:
    """Return H_E of half of the infinite chain -sum XX - g sum Z, in Pauli matrices.

    Args:
        g: the transverse field, above 1.
        length: how many sites from the cut to give.

    Returns:
        The coefficients of -Z on each site, and of -XX on each bond between them.

    Example:
        >>> fields, bonds = eh.theory.half_ising_couplings(1.2, 3)
        >>> (fields / fields[0]).round(6).tolist(), len(bonds)
        ([1.0, 3.0, 5.0], 2)
    """
    if check_real("g", g) <= 1:
        raise InputError(f"g {g:g} is not in the disordered phase. Use g > 1.")
    slope, n = 2 * ellipk(1 - 1 / g**2), np.arange(1, check_integer("length", length, 1, MAX_LENGTH) + 1)
    return slope * (n - 0.5), slope * n[:-1] / g


def perturbative_couplings(ladder: Ladder) -> dict[str, float]:
    """Return the leading term in x = J_par/J_perp of each coupling at distances 1 and 2, for antiferromagnetic rungs.

    At delta = 1 the labels are J1 and J2, and J1 has its second-order term too.
    """
    if ladder.j_perp < 0 or ladder.delta <= -1:
        raise InputError(
            f"theta {ladder.theta:g} with delta {ladder.delta:g} has no rung singlets to expand about. "
            "Use 0 < theta < pi and delta > -1."
        )
    x, delta = ladder.j_par / ladder.j_perp, ladder.delta
    if delta == 1:
        return {"J1": 2 * x + x**2 / 2, "J2": -(x**2) / 2}
    return {
        "Jxy1": 4 * x / (1 + delta),
        "Jxy2": -2 * x**2 / (1 + delta) ** 2,
        "Jzz1": 2 * delta * x,
        "Jzz2": -((delta * x) ** 2) / 2,
    }
