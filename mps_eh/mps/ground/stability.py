"""Whether an infinite model has a lower state than its unit cell can hold: one of another density, or a longer period.

Rough iDMRG runs in longer cells, and conserves only the charges that the user has fixed. Any MPS gives an upper bound
on the ground state's energy, so one that lies clearly below psi proves that psi is not the ground state.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tenpy.linalg.charges import ChargeInfo, LegCharge
from tenpy.models.lattice import Lattice
from tenpy.models.model import MPOModel
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.common.monitor import Monitor
from mps_eh.mps.ground.dmrg import ROUGH_BOND, ROUGH_CUTOFF, Dmrg, mixed_start
from mps_eh.mps.ground.own_model import model_starts

_FACTORS = (2, 3)  # times the unit cell
_RIVAL_SWEEPS = 5
_DEFENCE_BOND, _DEFENCE_SWEEPS = 3 * ROUGH_BOND, 20  # what psi gets to match a rival
_CLEARLY_LOWER = 1e-5  # relative
_OTHER_DENSITY = 0.005  # of a charge, for each site
_OTHER_PATTERN = 0.05  # in an element of the density matrix of two sites


@dataclass(frozen=True, eq=False)
class _Rival:
    """A rough state in a cell that is `factor` times the model's, with its energy for each site."""

    factor: int
    energy: float
    psi: MPS

    def period(self) -> int:
        """Return the fewest sites after which its pattern repeats."""
        length = self.psi.L
        pairs = [self.psi.get_rho_segment([n, n + 1]).to_ndarray().ravel() for n in range(length)]
        for period in (n for n in range(1, length) if length % n == 0):
            if all(a.shape == b.shape and np.abs(a - b).max() < _OTHER_PATTERN for a, b in zip(pairs, pairs[period:])):
                return period
        return length


def instability(model: Any, hamiltonian: Hamiltonian, rough: Dmrg, chosen: bool, monitor: Monitor) -> str | None:
    """Return what speaks against a state, if anything does.

    Args:
        model: TeNPy's.
        hamiltonian: its charges, with those that are fixed for one unit cell.
        rough: a short run that has found the state. It goes on if the state needs defending.
        chosen: whether the user chose the start, so that other states of the same period are no objection.
        monitor: for progress.
    """
    if not model.H_MPO.chinfo.trivial_shift:  # a dipole moment of one cell says nothing of that of a longer one
        return None
    energy, psi = rough.measured()
    rivals = [_rival(model, hamiltonian, factor, monitor) for factor in _FACTORS]
    rivals = [rival for rival in rivals if not chosen or psi.L % rival.period()]
    rival = min(rivals, key=lambda rival: rival.energy, default=None)
    margin = _CLEARLY_LOWER * abs(energy)
    if rival is None or rival.energy >= energy - margin:
        return None
    # A rival that breaks a symmetry needs fewer Schmidt values. So psi gets more, and is granted its gain once again.
    rough.tighten(ROUGH_CUTOFF, _DEFENCE_BOND)
    rough.grow(_DEFENCE_SWEEPS)
    better = min(energy, rough.measured()[0])
    granted = 0.0 if rough.oscillates else energy - better
    if rival.energy >= better - granted - margin:
        return None
    return f"A state {_difference(rival, psi, hamiltonian, better - rival.energy)}."


def _difference(rival: _Rival, psi: MPS, hamiltonian: Hamiltonian, gain: float) -> str:
    lower = f"has an energy that is lower by {gain:.2g} for each site"
    theirs, ours = (_charges_of_a_cell(state, hamiltonian) for state in (rival.psi, psi))
    for name, modulus, other, own in zip(hamiltonian.names, hamiltonian.moduli, theirs, ours):
        if modulus == 1 and name not in hamiltonian.fixed and abs(other - own) > _OTHER_DENSITY * psi.L:
            return (
                f"with {name} = {other:.3g} in each cell of {psi.L} sites, and not {round(own)}, {lower}. "
                f"Use a cell that holds that density, or do not conserve {name}"
            )
    if psi.L % (period := rival.period()):
        return (
            f"with a period of {period} sites {lower}. Use a unit cell of {math.lcm(period, psi.L)} sites, not {psi.L}"
        )
    return f"that iDMRG found from a random start {lower}. Give an initial_state that is nearer to the ground state"


def _charges_of_a_cell(psi: MPS, hamiltonian: Hamiltonian) -> Array:
    cell = len(hamiltonian.charges)
    occupations = [np.diag(psi.get_rho_segment([n]).to_ndarray()).real for n in range(psi.L)]
    return np.sum([row @ hamiltonian.charges[n % cell] for n, row in enumerate(occupations)], axis=0) * cell / psi.L


def _rival(model: Any, hamiltonian: Hamiltonian, factor: int, monitor: Monitor) -> _Rival:
    """Start from a random product state, in which each site mixes all its states that have the same fixed charges."""
    kept = [k for k, name in enumerate(hamiltonian.names) if name in hamiltonian.fixed]
    trial = _repeated(model, factor, kept)
    moduli = [hamiltonian.moduli[k] for k in kept]
    longer = replace(
        hamiltonian,
        charges=[charges[:, kept] for charges in hamiltonian.charges] * factor,
        names=[hamiltonian.names[k] for k in kept],
        moduli=moduli,
    )
    sector = tuple(longer.reduced(factor * np.array([longer.fixed[name] for name in longer.names], int)).tolist())
    rng = np.random.default_rng(factor)
    pattern = model_starts(trial, longer, rng).nearest(tuple(rng.integers(longer.dims).tolist()), sector)
    vectors = [rng.normal(size=len(own)) * (own == own[s]).all(axis=1) for own, s in zip(longer.charges, pattern)]
    sites, vectors = trial.lat.mps_sites(), [vector / np.linalg.norm(vector) for vector in vectors]
    psi = MPS.from_product_state(sites, vectors, "infinite", trial.H_MPO.dtype, permute=False, unit_cell_width=factor)
    dmrg = mixed_start(trial, psi, ROUGH_CUTOFF, ROUGH_BOND, monitor)
    dmrg.grow(_RIVAL_SWEEPS)
    return _Rival(factor, *dmrg.measured())


def _repeated(model: Any, factor: int, kept: list[int]) -> MPOModel:
    """Return the model on a cell that is `factor` times as long, with only the `kept` charges conserved."""
    mpo = model.H_MPO
    sites, tensors = [copy.deepcopy(site) for site in mpo.sites], [mpo.get_W(n) for n in range(mpo.L)]
    for charge in sorted(set(range(mpo.chinfo.qnumber)) - set(kept), reverse=True):
        fewer = ChargeInfo.drop(sites[0].leg.chinfo, charge)
        tensors = [tensor.drop_charge(charge, fewer) for tensor in tensors]
        for site in sites:
            site.change_charge(LegCharge.from_drop_charge(site.leg, charge, fewer))
    ends = {name: [*getattr(mpo, name)[:-1]] * factor + [getattr(mpo, name)[-1]] for name in ("IdL", "IdR")}
    options = {"max_range": mpo.max_range, "explicit_plus_hc": mpo.explicit_plus_hc, "mps_unit_cell_width": factor}
    lattice = Lattice([factor], sites, bc="periodic", bc_MPS="infinite")
    return MPOModel(lattice, MPO(sites * factor, tensors * factor, "infinite", **ends, **options))
