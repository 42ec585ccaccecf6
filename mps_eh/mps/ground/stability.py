"""Whether an infinite model has a lower state than its unit cell can hold: one of another density, or a longer period.

Rough iDMRG runs in longer cells, and conserves only the charges that the user has fixed. Any MPS gives an upper bound
on the ground state's energy, so one that lies clearly below psi proves that psi is not the ground state.
"""

import math
from dataclasses import replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.mps.ground.dmrg import ROUGH_BOND
from mps_eh.mps.ground.search.cell_descent import CellDescent, MeasuredCell
from mps_eh.mps.ground.search.descent import LabelledMps
from mps_eh.mps.ground.search.starts import Starts

_FACTORS = (2, 3)  # times the unit cell
_RIVAL_SWEEPS = 5
_DEFENCE_BOND, _DEFENCE_SWEEPS = 3 * ROUGH_BOND, 20  # what psi gets to match a rival
_CLEARLY_LOWER = 1e-5  # relative
_OTHER_DENSITY = 0.005  # of a charge, for each site
_OTHER_PATTERN = 0.05  # in an element of the density matrix of two sites


def instability(hamiltonian: Hamiltonian, rough: CellDescent, chosen: bool, monitor: Monitor) -> str | None:
    """Return what speaks against a state, if anything does.

    Args:
        hamiltonian: the model, with the charges that are fixed for one unit cell.
        rough: a short run that has found the state. It goes on if the state needs defending.
        chosen: whether the user chose the start, so that other states of the same period are no objection.
        monitor: for progress.
    """
    psi, length = rough.measured(), len(hamiltonian.charges)
    rivals = [_rival(hamiltonian, factor, monitor) for factor in _FACTORS]
    rivals = [rival for rival in rivals if not chosen or length % _period(rival)]
    rival = min(rivals, key=lambda rival: rival.energy, default=None)
    margin = _CLEARLY_LOWER * abs(psi.energy)
    if rival is None or rival.energy >= psi.energy - margin:
        return None
    # A rival that breaks a symmetry needs fewer Schmidt values. So psi gets more, and is granted its gain once again.
    rough.run(_DEFENCE_BOND, _DEFENCE_SWEEPS, mix=False)
    better = min(psi.energy, rough.measured().energy)
    granted = 0.0 if rough.oscillates else psi.energy - better
    if rival.energy >= better - granted - margin:
        return None
    return f"A state {_difference(rival, psi, hamiltonian, better - rival.energy)}."


def _period(cell: MeasuredCell) -> int:
    """Return the fewest sites after which its pattern repeats."""
    length = len(cell.state.tensors)
    pairs = [cell.density(site, 2) for site in range(length)]
    for period in (n for n in range(1, length) if length % n == 0):
        if all(a.shape == b.shape and np.abs(a - b).max() < _OTHER_PATTERN for a, b in zip(pairs, pairs[period:])):
            return period
    return length


def _difference(rival: MeasuredCell, psi: MeasuredCell, hamiltonian: Hamiltonian, gain: float) -> str:
    lower, length = f"has an energy that is lower by {gain:.2g} for each site", len(hamiltonian.charges)
    theirs, ours = (_charges_of_a_cell(state, hamiltonian) for state in (rival, psi))
    for name, modulus, other, own in zip(hamiltonian.names, hamiltonian.moduli, theirs, ours):
        if modulus == 1 and name not in hamiltonian.fixed and abs(other - own) > _OTHER_DENSITY * length:
            return (
                f"with {name} = {other:.3g} in each cell of {length} sites, and not {round(own)}, {lower}. "
                f"Use a cell that holds that density, or do not conserve {name}"
            )
    if length % (period := _period(rival)):
        cell = math.lcm(period, length)
        return f"with a period of {period} sites {lower}. Use a unit cell of {cell} sites, not {length}"
    return f"that iDMRG found from a random start {lower}. Give an initial_state that is nearer to the ground state"


def _charges_of_a_cell(psi: MeasuredCell, hamiltonian: Hamiltonian) -> Array:
    cell, length = len(hamiltonian.charges), len(psi.state.tensors)
    means = [psi.density(site).diagonal().real @ hamiltonian.charges[site % cell] for site in range(length)]
    return np.sum(means, axis=0) * cell / length


def _rival(hamiltonian: Hamiltonian, factor: int, monitor: Monitor) -> MeasuredCell:
    """Start from a random product state, in which each site mixes all its states that have the same fixed charges."""
    longer = hamiltonian.conserving([name in hamiltonian.fixed for name in hamiltonian.names])
    longer = replace(longer, tensors=[*longer.tensors] * factor, charges=[*longer.charges] * factor)
    sector = tuple(longer.reduced(factor * np.array([longer.fixed[name] for name in longer.names], int)).tolist())
    rng, dims = np.random.default_rng(factor), longer.dims
    starts = Starts(longer, np.arange(len(dims))[:, None], [(dim - 1, 0) for dim in dims], rng)
    pattern = starts.nearest(tuple(rng.integers(dims).tolist()), sector)
    vectors = [rng.normal(size=len(own)) * (own == own[s]).all(axis=1) for own, s in zip(longer.charges, pattern)]
    tensors = [vector.reshape(1, -1, 1) / np.linalg.norm(vector) for vector in vectors]
    run = CellDescent(longer, LabelledMps(tensors, starts.product(pattern).labels), [np.ones(1)] * len(dims), rng)
    run.run(ROUGH_BOND, _RIVAL_SWEEPS)
    monitor.step()
    return run.measured()
