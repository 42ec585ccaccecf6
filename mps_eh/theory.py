"""Closed forms to set the fits against."""

import math

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.models import Chain, Ladder

__all__ = ["chain_envelope", "conformal_couplings", "paper_parabola", "perturbative_couplings"]


def chain_envelope(chain: Chain) -> Array:
    """The unit weights of the bonds n = 1..L-1: exact at delta = 0, and conformal for |delta| <= 1.

    At delta = 0 they give the operator that commutes with rho_A (Eisler and Peschel, arXiv:1805.00078).
    """
    n = np.arange(1, chain.length)
    if chain.boundary == "periodic":
        shape = np.sin(np.pi * n / chain.length)
    else:
        shape = np.cos(np.pi * (n + 0.5) / (2 * chain.length + 1))
    return shape / np.linalg.norm(shape)


def paper_parabola(length: int) -> Array:
    """The unit weights x (1 - x) at x = n/L, which hold for a short block in an infinite chain."""
    x = np.arange(1, length) / length
    return x * (1 - x) / np.linalg.norm(x * (1 - x))


def conformal_couplings(chain: Chain) -> Array:
    """The couplings that conformal field theory gives: 2 pi/v times the local inverse temperature's envelope."""
    if abs(chain.delta) > 1:
        raise InputError(f"delta {chain.delta:g} is gapped, so not conformal. Use |delta| <= 1.")
    angle = math.acos(chain.delta)
    velocity = math.pi / 2 * float(np.sinc(angle / math.pi))
    n, length = np.arange(1, chain.length), chain.length
    if chain.boundary == "periodic":
        return 2 * length / velocity * np.sin(np.pi * n / length)
    return (4 * length + 2) / velocity * np.cos(np.pi * (n + 0.5) / (2 * length + 1))


def perturbative_couplings(ladder: Ladder) -> dict[str, float]:
    """The leading term in x = J_par/J_perp of each coupling at distances 1 and 2, for antiferromagnetic rungs.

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
