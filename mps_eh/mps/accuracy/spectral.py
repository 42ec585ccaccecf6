"""The spectral function at a rising accuracy, for the dispersion."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.error_bars.factors import MAX_RATIO, NEARLY_EXACT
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
from mps_eh.mps.tensors.network import MpoTensor
from mps_eh.options import Options

_RING_CELL = 2  # the sites by which a domain wall moves in an ordered xi of a ring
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
        self._spaces: dict[Snapshot, list[_Part]] = {}
        self._unwidened: dict[Snapshot, Snapshot] = {}
        self._adapted: dict[tuple[GroundState, Snapshot], Snapshot] = {}
        self._coarser: dict[GroundState, GroundState] = {}

    @property
    def degenerate(self) -> bool:
        """Whether another state shares the top level with xi."""
        return self._xi.is_degenerate(self._snapshots[0])

    def series(self) -> list[Measured]:
        """Return the poles for the best psi, the best first."""
        first = self._snapshots[-1]
        unwidened = self._unwidened.setdefault(first, replace(first, bond=first.states[0].xi.bond))
        return [self._run(snapshot).measured for snapshot in self._ever_better([*self._snapshots, unwidened])]

    def growth(self) -> Step | None:
        """Return the step to the next bond dimension whose space is truly better."""
        if self.limit() or self._run(self._snapshots[0]).measured.whole_space:
            return None
        return self._grow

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
        return self._limit_after(self._snapshots[0])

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

    def _grow(self) -> None:
        before = self._snapshots[0]
        self._count += 1
        while not self._is_truly_better(self._snapshots[0], before) and not self._limit_after(before):
            self._count += 1

    def _limit_after(self, measured: Snapshot) -> str | None:
        """Return the option that forbids the next bond dimension, as judged by the memory that a snapshot took."""
        if self._count == len(self._xi.bonds):
            return "chi_max"
        needed = self._run(measured).peak_bytes * (self._xi.bonds[self._count] / measured.bond) ** 2
        return "max_memory" if needed > 1e9 * self._options.max_memory else None

    def _ever_better(self, snapshots: list[Snapshot]) -> list[Snapshot]:
        """Return the first snapshot, and each later one that the last so far is truly better than."""
        chosen = snapshots[:1]
        for snapshot in snapshots[1:]:
            if self._is_truly_better(chosen[-1], snapshot):
                chosen.append(snapshot)
        return chosen

    def _is_truly_better(self, fine: Snapshot, coarse: Snapshot) -> bool:
        """Say whether the gaps of one snapshot could disprove those of another.

        A truncated xi must have lost clearly less. One that is nearly exact gains nothing by that. Its excitations are
        domain walls, which move by whole cells, so its tangent space must span the sites of one more cell.
        """
        better, worse = fine.states[0], coarse.states[0]
        if worse.amplitude >= NEARLY_EXACT:
            return better.amplitude < MAX_RATIO * worse.amplitude
        larger, smaller = ([space for part in self._parts(each) for space in part.spaces] for each in (fine, coarse))
        if all(space.is_whole for space in larger):
            return not all(space.is_whole for space in smaller) or better.amplitude < MAX_RATIO * worse.amplitude
        states_of_a_cell = len(self._probe.matrix) ** (len(better.xi.tensors) if self._cut.infinite else _RING_CELL)
        return _legs(larger) >= MAX_RATIO * states_of_a_cell * _legs(smaller)

    def _span(self, snapshot: Snapshot) -> float | None:
        """Return how many sites have as many states as one tensor of an infinite tangent space."""
        if not self._cut.infinite:
            return None
        spaces = [space for part in self._parts(snapshot) for space in part.spaces]
        for_each_site = _legs(spaces) / (len(spaces) * len(snapshot.states[0].xi.tensors))
        return 1 + math.log(max(for_each_site, 1.0), len(self._probe.matrix))

    def _has_room_for_two(self) -> bool:
        """Say whether two larger bond dimensions than the first would easily fit."""
        needed = _ROOM * sweep_bytes(self._xi.at(self._xi.bonds[self._first]), self._cut)
        return self._first + 2 < len(self._xi.bonds) and needed < 1e9 * self._options.max_memory

    def _beside(self, other: GroundState) -> tuple[Measured, Measured]:
        """Compare at a small bond dimension, which is as telling and much cheaper.

        An infinite xi reaches longer distances as it grows, and with them other errors of psi. So there the
        comparison follows it, one step behind.
        """
        fine = self._ever_better(self._snapshots)[: 2 if self._cut.infinite else None][-1]
        if (other, fine) not in self._adapted:
            self._adapted[other, fine] = self._xi.adapted(other, fine)
        return self._run(self._adapted[other, fine]).measured, self._run(fine).measured

    def _run(self, snapshot: Snapshot) -> "_Run":
        """Measure a snapshot, once."""
        if snapshot not in self._runs:
            ground, xi_amplitude = snapshot.ground, snapshot.states[0].amplitude
            psi_amplitude = ground.amplitude + self.psi.survey.admixture(ground.amplitude)
            run = _Run(psi_amplitude, xi_amplitude, len(self._cut.order), self._span(snapshot))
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
        top, (psi, sites) = snapshot.states[0], self._operator(snapshot)
        rough = not self._cut.infinite and math.sqrt(top.discarded) * min(1.0, top.stiffness) > _FAR_ABOVE_ROUNDING
        for part in self._parts(snapshot):
            yield Sector(part.spaces, psi, part.matrix, sites, rough)

    def _operator(self, snapshot: Snapshot) -> tuple[list[MpoTensor], list[int]]:
        """Return M, and its site at each position of A or of xi's cell."""
        cut, xi = self._cut, snapshot.states[0].xi
        if cut.infinite:
            return UniformCell(snapshot.ground.state, cut).operator(xi), list(range(len(xi.tensors)))
        psi = cut.grouped_operator(snapshot.ground.state, xi)
        sites_of_a = [n for n, w in enumerate(psi) if len(w.upper) > 1]
        return psi, [sites_of_a[place] for place in cut.order]

    def _parts(self, snapshot: Snapshot) -> "list[_Part]":
        """Return the parts of O that change the charge by a definite amount, each with its tangent spaces."""
        if snapshot in self._spaces:
            return self._spaces[snapshot]
        cut, probe, vectors = self._cut, self._probe, snapshot.states[0].vectors
        xi, vectors = vectors[0], vectors[: len(vectors) // 2] if cut.infinite else vectors
        strings: list[Any] = [None, None]
        if probe.string is not None:  # on a ring, a string would not change eta's tangent space
            strings[0] = [probe.string if len(charges) > 1 else np.ones(1) for charges in xi.charges]
            strings[1] = UniformCell(snapshot.ground.state, cut).strings_of_b(xi) if cut.infinite else None
        spaces, parts = [TangentSpace.of(vector, cut.infinite) for vector in vectors], []
        first_site = next(charges for charges in xi.charges if len(charges) > 1)
        for shift, matrix in parts_by_charge(probe.matrix, first_site, xi.modulus).items():
            charged = [space.with_charge(shift, string) for space, string in zip(spaces, strings)]
            parts.append(_Part(matrix, [space.widened_to(snapshot.bond) for space in charged]))
        self._spaces[snapshot] = parts
        return parts


class _Part(NamedTuple):
    """One part of O on one site, and the tangent spaces of xi and eta that it leads into."""

    matrix: Array
    spaces: list[TangentSpace]


def _legs(spaces: list[TangentSpace]) -> int:
    return sum(space.states_of_legs for space in spaces)


class _Run:
    """What has been found in the sectors of one snapshot."""

    def __init__(self, psi_amplitude: float, xi_amplitude: float, sites: int, span: float | None) -> None:
        self._amplitudes, self._sites, self._span = (psi_amplitude, xi_amplitude), sites, span
        self._strength = 0.0
        self._parts: list[list[Poles]] = []
        self._is_whole, self.peak_bytes = xi_amplitude < _UNTRUNCATED, 0

    def add(self, sector: Sector, poles: list[Poles]) -> None:
        """Take in one more sector."""
        self._parts.append(poles)
        self._is_whole &= sector.is_whole
        self._strength += sector.strength
        self.peak_bytes = max(self.peak_bytes, sector.shared_bytes + sector.bytes_for_each(MAX_STEPS))

    @property
    def measured(self) -> Measured:
        """All sectors together. Levels that two of them share, as a multiplet's members do, are one pole."""
        poles = [Poles.joined(parts) for parts in zip(*self._parts)]
        if len(self._parts) > 1:
            poles = [own.merged(2 * own.gap_error + _UNTRUNCATED) for own in poles]
        return Measured(poles, *self._amplitudes, self._is_whole, self._strength, self._sites, self._span)
