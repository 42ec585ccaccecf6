"""Renyi entropies of orders from 0.3 to infinity: of legs, blocks, halves and thermal states."""

import warnings
from typing import Any

import numpy as np
from known_states.drawing import pick
from numpy.random import Generator
from scipy.sparse.linalg import eigsh
from scipy.special import ellipk
from tenpy.algorithms import dmrg
from tenpy.algorithms.exact_diag import get_scipy_sparse_Hamiltonian
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS

import mps_eh as eh

from . import fermions
from .answer import Answer
from .classical import IsingChain

ORDERS = (0.3, 0.3, 0.5, 1, 2, 3, 6, 20, np.inf, np.inf)
TOLERANCE = 1e-3


def asked(name: str, solution: eh.Solution, order: float, exact: float, ordinary: bool, uncertainty: float) -> Answer:
    """Return the answer of `renyi`. It is sound if its bar meets the default tolerance, with no warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, error = solution.renyi(order)
    sound = error <= TOLERANCE and not any(issubclass(each.category, RuntimeWarning) for each in caught)
    numbers = (np.array([number]) for number in (value, error, exact))
    return Answer(f"{name}; order {order}", *numbers, TOLERANCE, sound, ordinary, uncertainty)


def renyi_of(p: np.ndarray, order: float) -> float:
    """Return the entropy of the eigenvalues of a density matrix."""
    p = p[p > 1e-30]
    if np.isinf(order):
        return float(-np.log(p.max()))
    return float(-p @ np.log(p) if order == 1 else np.log(np.sum(p**order)) / (1 - order))


def built_in_leg(rng: Generator) -> Answer:
    """A leg of a ring or of an open ladder, often with a capped bond dimension or window."""
    theta, delta = pick(rng, (1, 1, 1, -1)) * rng.uniform(0.7, 1.5), pick(rng, (1.0, rng.uniform(0, 3)))
    boundary = pick(rng, ("periodic", "open"))
    model = eh.Ladder(pick(rng, (6, 8) if boundary == "periodic" else (8, 10)), theta, delta, boundary)
    options = pick(rng, ({}, {}, {"chi_max": 16}, {"chi_max": 32, "max_window": 6}, {"max_window": 5}))
    order, p = pick(rng, ORDERS), np.exp(-eh.solve(model, solver="ed").rho.entanglement_levels)
    name = f"{boundary} ladder of {model.length}, theta {theta:.2f}, delta {delta:.2f}, {options}"
    return asked(name, eh.solve(model, **options), order, renyi_of(p, order) / model.length, not options, 1e-7)


def fermion_leg(rng: Generator) -> Answer:
    """A leg of an infinite ladder of free fermions."""
    order, rung = pick(rng, ORDERS), rng.uniform(3, 8)
    bias, flux = pick(rng, (0.0, rng.uniform(2.2, 4))), pick(rng, (0.0, rng.uniform(0, 1)))
    options = pick(rng, ({}, {}, {}, {"chi_max": 8}))
    momenta = np.linspace(0, 2 * np.pi, 20000, endpoint=False)
    exact = fermions.renyi_of_modes(fermions.band(rung, bias, flux, momenta), order) / len(momenta)
    name = f"fermions, rung {rung:.2f}, bias {bias:.2f}, flux {flux:.2f}, {options}"
    return asked(name, fermions.solution(rung, bias, flux, **options), order, exact, not options, 1e-8)


def thermal_chain(rng: Generator) -> Answer:
    """The thermal state of an infinite classical chain, whose xi may have any period."""
    chain, order = IsingChain.drawn(rng), pick(rng, ORDERS)
    options = pick(rng, ({}, {}, {"max_window": 8}))
    solution = eh.solve(chain.purification(None if options else "Sz"), subsystem=[0, 1], **options)
    return asked(f"{chain}, {options}", solution, order, chain.renyi(order), not options, 1e-7)


def block(rng: Generator) -> Answer:
    """A block at the end or in the middle of a chain of 12 spins."""
    first, length = pick(rng, (0, 3, 4)), int(rng.integers(3, 7))
    if rng.random() < 0.5:
        model, start = TFIChain({"L": 12, "g": round(rng.uniform(1, 2), 2)}), ["up"] * 12
    else:
        model, start = SpinChain({"L": 12, "Jz": round(rng.uniform(-0.5, 2), 2)}), ["up", "down"] * 6
    return of_twelve_spins(rng, model, start, range(first, first + length))


def own_leg(rng: Generator) -> Answer:
    """A leg of a TeNPy ladder of 6 rungs."""
    model = SpinModel({"lattice": "Ladder", "L": 6, "Jz": round(rng.uniform(0, 2), 2)})
    return of_twelve_spins(rng, model, ["up", "down", "down", "up"] * 3, range(0, 12, 2))


def of_twelve_spins(rng: Generator, model: Any, start: list[str], sites: range) -> Answer:
    """Ask the model, or a truncated state of it, and compare with the exact ground state."""
    vector = eigsh(get_scipy_sparse_Hamiltonian(model), 1, which="SA", v0=rng.normal(size=2**12))[1]
    halves = np.moveaxis(vector.reshape([2] * 12), sites, range(len(sites))).reshape(2 ** len(sites), -1)
    order, chi = pick(rng, ORDERS), pick(rng, (None, None, 10, 16, 24))
    exact = renyi_of(np.linalg.svd(halves, compute_uv=False) ** 2, order) / len(sites)
    if chi is None:
        solution = eh.solve(model, subsystem=sites, initial_state=start, search=False)
    else:
        solution = eh.solve(truncated_ground_state(model, start, chi), subsystem=sites)
    parameters = {name: model.options[name] for name in ("g", "Jz") if name in model.options}
    name = f"{type(model).__name__} {parameters}, {sites}, own psi of chi {chi}"
    return asked(name, solution, order, exact, chi is None, 1e-7)


def truncated_ground_state(model: Any, start: list[str], chi: int) -> MPS:
    """Return what TeNPy's DMRG finds at a bond dimension."""
    psi = MPS.from_product_state(model.lat.mps_sites(), start, unit_cell_width=len(start))
    truncation = {"chi_max": chi, "svd_min": 1e-12, "trunc_cut": None}
    dmrg.run(psi, model, {"trunc_params": truncation, "max_trunc_err": 1, "max_sweeps": 8})
    return psi


def half(rng: Generator) -> Answer:
    """Half of the infinite Ising chain. Peschel, Kaulke and Legeza, Ann. Phys. 8, 153 (1999), give its modes."""
    g, order, options = rng.uniform(1.1, 3), pick(rng, ORDERS), pick(rng, ({}, {}, {"chi_max": 6}))
    energies = (2 * np.arange(200) + 1) * np.pi * ellipk(1 - g**-2) / ellipk(g**-2)
    solution = eh.solve(TFIChain({"L": 2, "g": g, "bc_MPS": "infinite"}), subsystem="half", **options)
    exact = fermions.renyi_of_modes(energies, order)
    return asked(f"half of Ising, g {g:.2f}, {options}", solution, order, exact, not options, 1e-12)


FAMILIES = (built_in_leg, fermion_leg, thermal_chain, block, half, own_leg, block)
