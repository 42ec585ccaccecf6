"""The spectral function at a rising accuracy, for the dispersion."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.refinement import Step
from mps_eh.estimators.dispersion.poles import Poles
from mps_eh.estimators.dispersion.source import Measured, Probe
from mps_eh.mps.accuracy.history import StoredPoles
from mps_eh.mps.accuracy.series import XiSeries
from mps_eh.mps.accuracy.xi import sweep_bytes
from mps_eh.mps.eigenstates.cell import UniformCell
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.excitations.lanczos import MAX_STEPS, Effort, find_poles, groups, measure_mixing
from mps_eh.mps.excitations.sector import Sector, parts_by_charge
from mps_eh.mps.excitations.space import TangentSpace
from mps_eh.mps.ground.state import GroundState
from mps_eh.options import Options

_LARGER = 1.2  # a tangent space that has grown by less in one step is the same one, and its gaps confirm nothing
_TOO_ROUGH = 0.05  # an amplitude of xi at which ghosts crowd out the true levels
_ROOM = 200  # the memory of the poles at four times a bond dimension, over that of the sweeps at it
_FAR_ABOVE_ROUNDING = 1e-4  # an error of xi, in units of the levels, that hides the rounding of single precision
_UNTRUNCATED = 1e-7  # an amplitude of xi that is its optimisation's


class MpsSpectral:
    """The poles of one probe in the tangent spaces of a series of xi. It is a `SpectralSource`.

    Args:
        xi: the series.
        probe: the operator and the momenta.
        options: for the tolerance and the caps.
        workers: the most threads.
        asymmetry: how far psi's correlations are from being invariant under translation.
        monitor: for progress and timing.
    """

    def __init__(
        self, xi: XiSeries, probe: Probe, options: Options, workers: int, asymmetry: float, monitor: Monitor
    ) -> None:
        self.psi, self._xi, self._probe, self._options = xi.psi, xi, probe, options
        self._cut, self._workers, self._asymmetry, self._monitor = xi.psi.source.cut, workers, asymmetry, monitor
        self._first, self._count = 0, 1  # the slice of the series' bond dimensions that is in use
        self._runs: dict[Snapshot, _Run] = {}
        self._adapted: dict[tuple[GroundState, Snapshot], Snapshot] = {}
        self._coarser: dict[GroundState, GroundState] = {}

    @property
    def degenerate(self) -> bool:
        """Whether another state shares the top level with xi."""
        return self._xi.is_degenerate(self._snapshots[0])

    def series(self) -> list[Measured]:
        """Return the poles for the best psi, the best first."""
        runs: list[_Run] = []
        for run in map(self._run, self._snapshots):
            if not runs or _LARGER * run.dimension <= runs[-1].dimension:
                runs.append(run)
        return [run.measured for run in runs]

    def growth(self) -> Step | None:
        """Return the step to twice the bond dimension."""
        if self.limit() or self._run(self._snapshots[0]).measured.whole_space:
            return None
        return lambda: setattr(self, "_count", self._count + 1)

    def response(self) -> tuple[Measured, Measured] | None:
        """Return the poles for a coarser psi and for the best."""
        if self.psi.source.fixed:
            return None
        if self.psi.best not in self._coarser:
            self._coarser[self.psi.best] = self.psi.coarser()
        return self._beside(self._coarser[self.psi.best])

    def cut_further(self) -> tuple[Measured, Measured] | None:
        """Return the poles for a user's psi with more of it cut off, and for itself."""
        return self._beside(self.psi.cut_further()) if self.psi.survey.looks_truncated else None

    def limit(self) -> str | None:
        """Return the option that ends the series, if one does. The memory grows as the square of the bond."""
        if self._count == len(self._xi.bonds):
            return "chi_max"
        return "max_memory" if 4 * self._run(self._snapshots[0]).peak_bytes > 1e9 * self._options.max_memory else None

    def diagnostics(self) -> dict[str, Any]:
        """Return xi's part of the `diagnostics`."""
        top = self._snapshots[0].states[0]
        return {"xi_bond": top.xi.bond, "xi_discarded_weight": top.discarded, "xi_residual": top.drift}

    @property
    def _snapshots(self) -> list[Snapshot]:
        """The best first. One that has lost too much to say anything is passed over, where the caps allow two more."""
        bonds = self._xi.bonds
        while self._xi.at(bonds[self._first]).states[0].amplitude > _TOO_ROUGH and self._has_room_for_two():
            self._first += 1
            self._count = max(self._count, self._first + 1)
        return [self._xi.at(bond) for bond in bonds[self._first : self._count]][::-1]

    def _has_room_for_two(self) -> bool:
        """Say whether two larger bond dimensions than the first would easily fit."""
        needed = _ROOM * sweep_bytes(self._xi.at(self._xi.bonds[self._first]), self._cut)
        return self._first + 2 < len(self._xi.bonds) and needed < 1e9 * self._options.max_memory

    def _beside(self, other: GroundState) -> tuple[Measured, Measured]:
        """Compare at a small bond dimension, which is as telling and much cheaper.

        An infinite xi reaches longer distances as it grows, and with them other errors of psi. So there the
        comparison follows it, one step behind.
        """
        fine = self._snapshots[: 2 if self._cut.infinite else None][-1]
        if (other, fine) not in self._adapted:
            self._adapted[other, fine] = self._xi.adapted(other, fine)
        return self._run(self._adapted[other, fine]).measured, self._run(fine).measured

    def _run(self, snapshot: Snapshot) -> "_Run":
        """Measure a snapshot, once."""
        if snapshot not in self._runs:
            ground, xi_amplitude = snapshot.ground, snapshot.states[0].amplitude
            psi_amplitude = ground.amplitude + self.psi.survey.admixture(ground.amplitude)
            run = _Run(psi_amplitude, xi_amplitude)
            amplitude = math.hypot(xi_amplitude, psi_amplitude or self._asymmetry)
            effort = Effort(self._options.tolerance, amplitude, snapshot.states[0].stiffness, self._workers)
            with self._monitor.stage("dispersion", f"(m = {snapshot.bond})"):
                for number, sector in enumerate(self._sectors(snapshot)):
                    run.add(sector, self._poles(sector, number, snapshot, effort))
            self._runs[snapshot] = run
        return self._runs[snapshot]

    def _poles(self, sector: Sector, number: int, snapshot: Snapshot, effort: Effort) -> list[Poles]:
        """Return the poles in one sector. Each group of momenta is stored when it is done, and never found twice."""
        momenta, history = self._probe.momenta, self._xi.history
        self._monitor.expect(len(momenta))
        found: dict[int, Poles] = {}
        mixing = cache(partial(measure_mixing, sector, effort.amplitude, self._options.max_memory))
        for group in groups(sector, len(momenta), self._options.max_memory):
            request = (self._probe.name, number, effort.tolerance, tuple(momenta[group].tolist()))
            stored = next((x for x in history.poles if x.is_for(snapshot, request)), None)
            if stored is None:
                effort = effort._replace(mixing=0.0 if self._cut.infinite else mixing())
                stored = StoredPoles.of(snapshot, request, find_poles(sector, momenta[group], effort, self._monitor))
                history.poles.append(stored)
                self._xi.save()
            found |= dict(zip(group, stored.poles()))
        return [found[k] for k in range(len(momenta))]

    def _sectors(self, snapshot: Snapshot) -> Iterator[Sector]:
        """Yield a sector for each amount by which O changes the charge."""
        cut, probe, vectors = self._cut, self._probe, snapshot.states[0].vectors
        xi = vectors[0]
        if cut.infinite:
            cell = UniformCell(snapshot.ground.state, cut)
            vectors, psi, sites = vectors[: len(vectors) // 2], cell.operator(xi), list(range(len(xi.tensors)))
            strings_of_b = cell.strings_of_b()
        else:  # a string would not change eta's tangent space
            psi, strings_of_b = cut.grouped_operator(snapshot.ground.state, xi), None
            sites_of_a = [n for n, w in enumerate(psi) if len(w.upper) > 1]
            sites = [sites_of_a[place] for place in cut.order]
        strings: list[Any] = [None, None]
        if probe.string is not None:
            strings = [[probe.string if n in sites else np.ones(1) for n in range(len(psi))], strings_of_b]
        top = snapshot.states[0]
        rough = not cut.infinite and math.sqrt(top.discarded) * min(1.0, top.stiffness) > _FAR_ABOVE_ROUNDING
        spaces = [TangentSpace.of(vector, cut.infinite) for vector in vectors]
        for shift, part in parts_by_charge(probe.matrix, xi.charges[sites[0]], xi.modulus).items():
            charged = [space.with_charge(shift, string) for space, string in zip(spaces, strings)]
            yield Sector([space.widened_to(snapshot.bond) for space in charged], psi, part, sites, rough)


class _Run:
    """What has been found in the sectors of one snapshot."""

    def __init__(self, psi_amplitude: float, xi_amplitude: float) -> None:
        self._amplitudes = psi_amplitude, xi_amplitude
        self._strength = 0.0
        self._parts: list[list[Poles]] = []
        self._is_whole, self.dimension, self.peak_bytes = xi_amplitude < _UNTRUNCATED, 0, 0

    def add(self, sector: Sector, poles: list[Poles]) -> None:
        """Take in one more sector."""
        self._parts.append(poles)
        self._is_whole &= sector.is_whole
        self.dimension += sector.dimension
        self._strength += sector.strength
        self.peak_bytes = max(self.peak_bytes, sector.shared_bytes + sector.bytes_for_each(MAX_STEPS))

    @property
    def measured(self) -> Measured:
        """All sectors together. Levels that two of them share, as a multiplet's members do, are one pole."""
        poles = [Poles.joined(parts) for parts in zip(*self._parts)]
        if len(self._parts) > 1:
            poles = [own.merged(2 * own.gap_error + _UNTRUNCATED) for own in poles]
        return Measured(poles, *self._amplitudes, self._is_whole, self._strength)
