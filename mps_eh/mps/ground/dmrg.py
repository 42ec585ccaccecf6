"""The physical ground state psi, by TeNPy's two-site DMRG, with checks that it has not stuck in a local minimum.

DMRG: White, Phys. Rev. Lett. 69, 2863 (1992); for MPS, Schollwoeck, Ann. Phys. 326, 96 (2011).
The mixer: White, Phys. Rev. B 72, 180403 (2005).
iDMRG: McCulloch, arXiv:0804.2509.
TeNPy: Hauschild and Pollmann, SciPost Phys. Lect. Notes 5 (2018).
"""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.networks.mps import MPS

from mps_eh.common.monitor import Monitor
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cells import right_canonical_cell
from mps_eh.mps.tensors.convert import from_tenpy

MAX_SWEEPS = 12
MAX_INFINITE_SWEEPS = 400
# About the weight of the next order of perturbation theory. At 1e-6, a folded ring of 32 rungs stays stuck.
MIXER_AMPLITUDE = 1e-3
# The energy variance over the discarded weight is about the first in a converged state, and up to 10^5 in a stuck one.
USUAL_VARIANCE, _STUCK_VARIANCE = 30.0, 1000.0
_ATTEMPTS = 4  # to free a state whose variance is too large
_PROGRESS = 1.5  # the least factor by which an attempt lowers the variance, or a mixer sweep widens a bond
_ROUNDING = 2e-15  # of an overlap, or of a relative variance, for each site
_COMBINE_BOND = 200  # below it, TeNPy is faster with its legs combined
_SMALL_BOND = 40  # sweeps with the mixer need not go on for the sake of a narrower bond
_MIXER_BOND = 48  # the mixer may always keep this many states
_MIXER_CHANGE = 1e-3  # the change of the overlap, for each site, at which the mixer has done its work
_LANCZOS_STEPS, _MIXER_LANCZOS_STEPS, _SOFT_LANCZOS_STEPS = 20, 8, 60
_LANCZOS_SHARE = 0.05  # of the largest discarded weight: the error at which Lanczos iteration stops
_DISCARDED_DROP = 10  # how much less a sweep is expected to discard than one with the mixer, or at a coarser cutoff
_GAPPED_SWEEPS = 30  # sweeps within which iDMRG settles a gapped state
ROUGH_BOND, ROUGH_SWEEPS = 16, 8  # of a short iDMRG run that only ranks states
_FIRST_MIXER_SWEEPS = 3  # of iDMRG
_CYCLE = 6  # sweeps. iDMRG oscillates if so many bring its largest change no nearer to zero
_OSCILLATION = 1e-4  # the least squared change of the Schmidt values that counts, in a state that is hardly truncated
_JITTER = 1e-12  # the degenerate edge modes of a topological state keep its Schmidt values moving by up to this
_SCHMIDT_ROUNDING = 1e-28  # a squared change of the Schmidt values that is rounding


class Dmrg:
    """TeNPy's two-site engine, driven sweep by sweep. It changes `psi` in place.

    It keeps at most `bond` Schmidt values, and none below `cutoff`. `softness` is the gap over the energy scale. Below
    1, a residual leaves that much more error in the state, so the local Lanczos iterations go on for longer.
    """

    def __init__(
        self, model: Any, psi: MPS, cutoff: float, bond: int, monitor: Monitor, softness: float | None = None
    ) -> None:
        self._softness = softness
        self.model, self.psi, self.cutoff, self.bond, self.monitor = model, psi, cutoff, bond, monitor
        self.discarded, self.change, self._largest_discarded = 0.0, math.inf, 0.0
        self.oscillates = False
        self._changes: list[float] = []
        options = {
            "mixer": True,
            "mixer_params": {"amplitude": MIXER_AMPLITUDE, "disable_after": 1},
            "combine": bond < _COMBINE_BOND,
            "diag_method": "lanczos",
            "max_N_sites_per_ring": 10**6,
            "trunc_params": {"chi_max": bond, "svd_min": cutoff, "trunc_cut": None},
        }
        self.engine = _Engine(psi, model, options)
        self.engine.on_step = monitor.step
        self.engine.options.touch("mixer", "mixer_params")
        self.engine.options["mixer_params"].touch("amplitude", "disable_after", "decay")

    @property
    def energy(self) -> float:
        """The energy at the last update."""
        return float(np.real(self.engine.update_stats["E_total"][-1]))

    @property
    def site_energy(self) -> float:
        """The energy that each site added to an infinite state in the last sweep."""
        energies, sizes = (self.engine.update_stats[key][-1 - 2 * self.psi.L :] for key in ("E_total", "age"))
        return float((energies[-1] - energies[0]) / (sizes[-1] - sizes[0]))

    def tighten(self, cutoff: float, bond: int) -> None:
        """Go on from the present state at a higher accuracy."""
        self._largest_discarded /= _DISCARDED_DROP
        self.cutoff, self.bond, self.engine.trunc_params["svd_min"] = cutoff, bond, cutoff

    def sweep(self, mix: bool = False) -> None:
        """Sweep there and back. The mixer adds the states that a two-site update cannot reach."""
        engine = self.engine
        # The mixer would keep many times more states than matter, at a cubic cost.
        engine.trunc_params["chi_max"] = min(self.bond, max(_MIXER_BOND, 2 * max(self.psi.chi))) if mix else self.bond
        engine.lanczos_params["P_tol"] = max(self.cutoff**2, _LANCZOS_SHARE * self._largest_discarded)
        engine.lanczos_params["N_max"] = _MIXER_LANCZOS_STEPS if mix else _LANCZOS_STEPS
        if self._softness is not None and self._softness < 1 and not mix:
            engine.lanczos_params["P_tol"] *= self._softness**2
            engine.lanczos_params["N_max"] = _SOFT_LANCZOS_STEPS
        if mix:
            engine.mixer_activate()
        self.monitor.expect(2 * self.psi.L)
        engine.sweep()
        count = len(engine.trunc_err_list)
        self.change = float(np.sum(engine.update_stats["ov_change"][-count:]))
        self.discarded = float(np.sum(engine.trunc_err_list)) / 2
        self._largest_discarded = float(np.max(engine.trunc_err_list)) / (_DISCARDED_DROP if mix else 1)

    @property
    def settled(self) -> bool:
        """Whether the last sweep changed the state hardly more than its truncations did."""
        return self.change < _PROGRESS * self.discarded + self.psi.L * (self.cutoff**2 + _ROUNDING)

    def settle(self, mix: bool) -> None:
        """Sweep until the state is `settled` or the sweeps run out, after some with the mixer if `mix`."""
        for _ in range(MAX_SWEEPS if mix else 0):
            before = max(self.psi.chi)
            self.sweep(mix=True)
            after = max(self.psi.chi)
            widening = _PROGRESS * before <= after and _SMALL_BOND <= after < self.bond
            if self.change < _MIXER_CHANGE * self.psi.L and not widening:
                break
        for _ in range(MAX_SWEEPS):
            self.sweep()
            if self.settled:
                break

    def finite(self, mix: bool, previous: GroundState | None = None) -> GroundState:
        """Converge a finite state, and check its energy variance. `previous` is a coarser one, if it starts there.

        If the sweeps run out, their last change counts as discarded weight, and so does any variance that truncation
        does not explain. A variance far above that earns the fault "stuck".
        """
        if previous and _PROGRESS * previous.state.bond <= self.bond:
            self._largest_discarded = previous.discarded / self.psi.L / _DISCARDED_DROP
        variance = math.inf
        for attempt in range(_ATTEMPTS):
            self.settle(mix or attempt > 0)
            if self.model.H_MPO.explicit_plus_hc:  # TeNPy has no variance for half a Hamiltonian
                return self._ground(None, () if self.settled else ("stuck",))
            before, variance = variance, abs(float(self.model.H_MPO.variance(self.psi).real))
            excess = unexplained_variance(variance, self.energy, self.psi.L, _largest_element(self.model))
            ratio = excess / (self.discarded + self.psi.L * self.cutoff**2)
            if ratio < 2 * USUAL_VARIANCE or (ratio < _STUCK_VARIANCE and variance > before / _PROGRESS):
                break
        self.discarded = max(self.discarded, excess / USUAL_VARIANCE, 0.0 if self.settled else self.change)
        return self._ground(variance, ("stuck",) if ratio > _STUCK_VARIANCE else ())

    def grow(self, sweeps: int = MAX_INFINITE_SWEEPS, share: float = 1e-3, jitter: float = 0.0) -> bool:
        """Run iDMRG until the Schmidt values move by under `share` of the discarded weight. Say if they do.

        It stops early if it `oscillates`. A change below `jitter` that no longer falls counts as discarded weight.
        """
        before = np.zeros(0)
        changes = self._changes = []
        for _ in range(sweeps):
            self.sweep()
            values = np.sort(self.psi.get_SL(0))[::-1]
            shared = min(len(values), len(before))
            self.change = float(np.sum((values[:shared] - before[:shared]) ** 2) + np.sum(values[shared:] ** 2))
            if self.change < share * (self.discarded + self.cutoff**2) + _SCHMIDT_ROUNDING:
                return True
            before = values
            changes.append(self.change)
            self.oscillates = oscillates(changes, self.discarded)
            if self.oscillates:
                break
            if (latest := _stalled_at(changes)) is not None and _PROGRESS * latest < jitter:
                self.discarded = max(self.discarded, latest)
                return True
        return False

    def converge(self, sweeps: int = MAX_INFINITE_SWEEPS, halved: bool = False) -> bool:
        """Converge an infinite state, and say whether it has settled.

        A nearly critical one goes on drifting at long distances. If it is to be `halved`, only the sites next to the
        cut count, so a drift that is no larger than the truncation is accepted. If the sweeps run out, the
        drift counts as discarded weight.
        """
        if halved:
            settled = self.grow(_GAPPED_SWEEPS, jitter=_JITTER) or self.grow(sweeps, share=1.0, jitter=_JITTER)
        else:
            settled = self.grow(sweeps)
        if not settled:
            self.discarded = max(self.discarded, drift_as_weight(self._changes, sweeps, halved))
        return settled

    def cell(self) -> GroundState:
        """Return the infinite state as it stands, with its energy for each site."""
        faults = ("oscillating",) if self.oscillates else ()
        return GroundState(self.unit_cell(), self._measured_energy(), self.cutoff, self.discarded, faults=faults)

    def unit_cell(self) -> BlockMps:
        """Return the tensors of the infinite state, right-canonical."""
        return right_canonical_cell(from_tenpy(self.psi)).contiguous()

    def _measured_energy(self) -> float:
        copy = self.psi.copy()  # the engine's environments belong to the state as it is
        with quiet():
            copy.canonical_form()
            return float(np.real(self.model.H_MPO.expectation_value(copy)))

    def _ground(self, variance: float | None, faults: tuple[str, ...]) -> GroundState:
        state = right_canonical(from_tenpy(self.psi))
        return GroundState(state, self.energy, self.cutoff, self.discarded, variance, faults)


def mixed_start(model: Any, psi: MPS, cutoff: float, bond: int, monitor: Monitor) -> Dmrg:
    """Start iDMRG with a few sweeps of the mixer."""
    dmrg = Dmrg(model, psi, cutoff, bond, monitor)
    for _ in range(_FIRST_MIXER_SWEEPS):
        dmrg.sweep(mix=True)
    return dmrg


def drift_as_weight(changes: list[float], sweeps: int, halved: bool) -> float:
    """Return the weight that stands for the drift of a state that has not settled in its `sweeps`.

    As many again are taken to drift on at the last rate. But a critical state drifts for ever, with squared changes
    that fall as 1/n^2, as the system grows. Near a cut, such a change does no more harm than a truncation of its size.
    """
    is_growing = halved and len(changes) == sweeps and max(changes[-_CYCLE:]) < changes[sweeps // 2] / 2
    return max(changes[-_CYCLE:]) if is_growing else min(1.0, sweeps**2 * changes[-1])


def oscillates(changes: list[float], discarded: float) -> bool:
    """Say whether the squared changes of iDMRG's Schmidt values have stopped falling while they are still large."""
    latest = _stalled_at(changes)
    return latest is not None and _PROGRESS * latest > max(_OSCILLATION, _STUCK_VARIANCE * discarded)


def _stalled_at(changes: list[float]) -> float | None:
    """Return the largest of the latest changes, if it is hardly smaller than it was two cycles before."""
    if len(changes) <= 3 * _CYCLE:
        return None
    earlier, latest = max(changes[-3 * _CYCLE : -2 * _CYCLE]), max(changes[-_CYCLE:])
    return latest if earlier <= _PROGRESS * latest else None


def unexplained_variance(variance: float, energy: float, sites: int, scale: float) -> float:
    """Return what rounding does not explain of an energy variance, in units of the Hamiltonian's `scale`."""
    return max(0.0, variance - _ROUNDING * sites * max(scale, abs(energy)) ** 2) / scale**2


@contextmanager
def quiet() -> Iterator[None]:
    """Silence TeNPy's remarks on an infinite state's canonical form; the error bars say what matters."""
    logger = logging.getLogger("tenpy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


class _Engine(TwoSiteDMRGEngine):
    """TeNPy's engine, which also reports each local update to the progress bar."""

    on_step: Callable[[], None] = staticmethod(lambda: None)

    def post_update_local(self, *args: Any, **keywords: Any) -> None:
        super().post_update_local(*args, **keywords)
        self.on_step()


def _largest_element(model: Any) -> float:
    """Return the energy scale of a Hamiltonian, or 1 if that is larger."""
    mpo = model.H_MPO
    return max(1.0, *(float(np.abs(mpo.get_W(n).to_ndarray()).max()) for n in range(mpo.L)))
