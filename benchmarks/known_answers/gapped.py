"""The dispersion of a gapped or ordered H_E at infinite length."""

from typing import Any

import numpy as np
from known_states.drawing import pick
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import ellipk

import mps_eh as eh

from . import fermions
from .answer import Answer
from .classical import IsingChain


def answered(name: str, found: eh.Dispersion, exact: np.ndarray, ordinary: bool, uncertainty: float) -> Answer:
    """Return the answer that a dispersion is."""
    allowed = found.input["tolerance"] * float(np.nan_to_num(exact, nan=1e-9).max())
    return Answer(name, found.gaps, found.gap_errors, exact, allowed, found.sound, ordinary, uncertainty)


def two_spinon_edge(transverse: float, longitudinal: float, momenta: np.ndarray) -> np.ndarray:
    """Return the least energy of two spinons in the XXZ chain with an easy axis, above one of its Neel states.

    One spinon has I sqrt(1 - m cos^2 p): Johnson, Krinsky and McCoy, Phys. Rev. A 8, 2526 (1973).
    """
    gamma = np.arccosh(longitudinal / transverse)
    m = brentq(lambda m: np.pi * ellipk(1 - m) / ellipk(m) - gamma, 1e-12, 1 - 1e-15)
    size, p = transverse * ellipk(m) * np.sinh(gamma) / np.pi, np.linspace(0, np.pi, 20001)[:, None]
    return size * (np.sqrt(1 - m * np.cos(p) ** 2) + np.sqrt(1 - m * np.cos(momenta - p) ** 2)).min(axis=0)


def neel_ordered(rng: Generator) -> Answer:
    """The nearest-neighbour part of the H_E of a ladder with strong rungs and an easy axis."""
    ladder = eh.Ladder(ratio=40, delta=round(rng.uniform(1.4, 4), 2), boundary="infinite", reach=1)
    result = eh.reconstruct(ladder, method="projection", fidelity=False)
    momenta = np.sort(rng.choice(np.pi * np.arange(1, 9) / 8, pick(rng, (1, 2, 3)), replace=False))
    options: dict[str, Any] = pick(rng, ({}, {}, {}, {"tolerance": 3e-3, "chi_max": 128}, {"chi_max": 32}))
    found = eh.dispersion(result, momenta=momenta, workers=1, **options)
    name = f"XXZ from delta {ladder.delta}, k/pi {momenta / np.pi}, {options}"
    return answered(name, found, two_spinon_edge(*result.couplings, momenta), not options, 1e-9)


def empty_leg(rng: Generator) -> Answer:
    """Free fermions whose xi is the empty leg."""
    rung, bias, flux = rng.uniform(3, 8), rng.uniform(2.2, 5), pick(rng, (0.0, rng.uniform(0, 1)))
    momenta, options = rng.uniform(-np.pi, np.pi, 3), pick(rng, ({}, {}, {"tolerance": 1e-3}))
    solution = fermions.solution(rung, bias, flux)
    if asks_first := pick(rng, (None, 2, np.inf)):
        solution.renyi(asks_first)
    found = solution.dispersion(momenta=momenta, workers=1, **options)
    name = f"fermions, rung {rung:.2f}, bias {bias:.2f}, flux {flux:.2f}, after renyi({asks_first}), {options}"
    return answered(name, found, fermions.band(rung, bias, flux, momenta), not options, 1e-12)


def classical_order(rng: Generator) -> Answer:
    """A classical chain whose xi may have any period. Of its degenerate ground states, any will do."""
    chain = IsingChain.drawn(rng)
    solution = eh.solve(chain.purification(pick(rng, ("Sz", None))), subsystem=[0, 1])
    found = solution.dispersion(operator="Sp", momenta=[rng.uniform(0, np.pi)], workers=1)
    patterns = chain.ground_patterns()
    costs = [chain.cost_of_raising(pattern) for pattern in patterns]
    exact = min(costs, key=lambda cost: abs(np.nan_to_num(cost) - np.nan_to_num(found.gaps[0])))
    return answered(f"{chain}, period {len(patterns[0])}", found, np.array([exact]), True, 1e-7)


FAMILIES = (neel_ordered, classical_order, empty_leg, classical_order, neel_ordered)
