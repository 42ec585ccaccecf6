"""The search itself: rough runs from many starts in every sector, of which those that might win are refined."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.hamiltonian import Hamiltonian, Sector
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.survey import Survey
from mps_eh.mps.ground.search.descent import Descent, LabelledMps
from mps_eh.mps.ground.search.pair import Pass
from mps_eh.mps.ground.search.starts import Starts

ROUGH_BOND, FINE_BOND = 12, 32
MAX_LOCAL_SIZE = 256  # the bond dimension times that of a site; the cost grows as its cube
_CHEAP_SITES, _CHEAP_BOND = 16, 64  # a model this short gets this bond for the sake of an accurate gap
# An ordered start is first relaxed with no noise, so that it stays in its own sector of any local symmetry.
_ORDERED = [Pass(ROUGH_BOND, 4, mixer=1e-2)] * 2 + [Pass(ROUGH_BOND, 6, mixer=1e-4)]
# A random one takes fewer Lanczos steps, so that its regions do not order independently and leave domain walls.
_RANDOM = [Pass(ROUGH_BOND, 3, mixer=1e-2)] * 2 + [Pass(ROUGH_BOND, 6, mixer=1e-4)]
_NOISE, _MIXER, _FINE_STEPS = 1e-2, 1e-5, 12  # of the first passes at a new bond dimension
_ROUGH_PASSES, _FINE_PASSES = 4, 20
_ENERGY_PER_WEIGHT = 30.0  # an energy's error for a unit discarded weight, in units of the energy scale
_REMAINING_GAIN = 5.0  # times the last pass's gain: what further passes may still gain
_SECTORS_WITH_ALL_STARTS = 3
_LEAST_SLOPE = 6.0  # the most that one step in charge is taken to lower the energy by, unless more has been seen
_SAME_STATE = 0.7  # the overlap above which two runs have found one state
_MAX_ROUNDS = 4  # in which the state that was to be the next one turns out to be the lowest
# A gap needs no larger bond if its error is this share of the energy scale, or this share of the gap itself.
_ABSOLUTE_GAP_ERROR, _RELATIVE_GAP_ERROR = 1e-7, 0.02
_GAP_SHARE = 0.1  # of that relative error: what further passes of an excited state may still gain
_SMALL_GAP = 0.02  # of the energy scale: a smaller gap is beyond short Lanczos iterations


@dataclass(frozen=True, eq=False)
class Found:
    """A state with its energy, which is an upper bound, and how much lower further work might bring that."""

    state: LabelledMps
    energy: float
    error: float
    bond: int
    avoid: "Found | None" = None

    @property
    def least_energy(self) -> float:
        """The lowest energy that it might reach."""
        return self.energy - self.error


class Search:
    """Finds the lowest state of the allowed sectors, and the next.

    Args:
        hamiltonian: the model.
        starts: of the runs.
        rng: for the noise.
        chi_max: cap on the bond dimension, if it is above FINE_BOND.
        monitor: for progress.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, starts: Starts, rng: np.random.Generator, chi_max: int, monitor: Monitor
    ) -> None:
        self._hamiltonian, self._starts, self._rng, self._monitor = hamiltonian, starts, rng, monitor
        self._scale = hamiltonian.energy_scale
        self._cap = max(FINE_BOND, min(chi_max, MAX_LOCAL_SIZE // max(hamiltonian.dims)))
        self._is_cheap = len(hamiltonian.dims) <= _CHEAP_SITES
        self._pool: list[Found] = []

    def run(self, given: LabelledMps | None) -> tuple[Found, Survey]:
        """The ground state, and what was learnt of it. A `given` start wins a tie."""
        self._explore()
        best = self._lowest_of(self._pool)
        if given is not None:
            own = self._refined(self._relax(given, _ORDERED, bond=max(map(len, given.labels))))
            self._pool.append(best)
            best = own if own.least_energy <= best.energy else best
        for _ in range(_MAX_ROUNDS):  # If they run out, the next state is no higher than the best, which is flagged.
            best, inside, outside = self._with_next_states(best)
            lower = min(filter(None, (inside, outside)), key=lambda found: found.energy, default=None)
            if lower is None or lower.energy >= best.least_energy:
                break
            self._pool.append(best)
            best = self._converged(lower.state, lower.bond, None)
        return best, self._survey(best, inside, outside)

    def _explore(self) -> None:
        """Make rough runs from the patterns, in every sector that might be the lowest, and then more in the best."""
        starts, patterns, hamiltonian = self._starts, self._starts.patterns(), self._hamiltonian
        tried = {pattern for pattern in patterns if hamiltonian.allows(starts.sector_of(pattern))}
        self._pool += [self._relax(starts.product(pattern), _ORDERED) for pattern in patterns if pattern in tried]
        waiting = [sector for sector in hamiltonian.sectors if not hamiltonian.is_image(sector)]
        while waiting := self._still_in_reach(waiting):
            self._pool.append(self._relax(starts.random(waiting.pop(0)), _RANDOM))
        for sector in self._lowest_sectors():
            self._pool.append(self._relax(starts.random(sector), _RANDOM))
            for pattern in patterns:
                if (nearest := starts.nearest(pattern, sector)) not in tried:
                    tried.add(nearest)
                    self._pool.append(self._relax(starts.product(nearest), _ORDERED))

    def _lowest_sectors(self) -> list[Sector]:
        """Return those that deserve every start. One that has an image under the flip counts twice."""
        sectors, count = [], 0
        for sector, found in self._by_sector().items():
            if count < _SECTORS_WITH_ALL_STARTS:
                sectors.append(sector)
                count += 1 if self._image(found) is None else 2
        return sectors

    def _image(self, found: Found) -> Found | None:
        """Return the state in another sector that the model's flip makes of one."""
        if self._hamiltonian.flip is None:
            return None
        state = found.state.flipped(self._hamiltonian)
        return None if state.sector == found.state.sector else replace(found, state=state)

    def _by_sector(self) -> dict[Sector, Found]:
        """Return the lowest state so far of each sector, the lowest first."""
        lowest: dict[Sector, Found] = {}
        for found in sorted(self._pool, key=lambda found: found.energy):
            lowest.setdefault(found.state.sector, found)
        return lowest

    def _still_in_reach(self, sectors: list[Sector]) -> list[Sector]:
        """Return the sectors that the energies so far do not rule out, the nearest to the best first.

        The energy need not be convex in a charge, but one step changes it by a bounded amount.
        """
        known = self._by_sector()
        if not known or not sectors:
            return sectors
        energies = np.array([found.energy for found in known.values()])
        among_known, distances = (self._steps(part, list(known)) for part in (list(known), sectors))
        slopes = np.abs(np.subtract.outer(energies, energies)) / np.maximum(among_known, 1)
        slope = max(_LEAST_SLOPE * self._scale, 2 * slopes.max())
        least = np.max([found.least_energy for found in known.values()] - slope * (distances + 1), axis=1)
        return [sectors[k] for k in np.argsort(distances[:, 0], kind="stable") if least[k] <= energies[0]]

    def _steps(self, sectors: Sequence[Sector], others: Sequence[Sector]) -> np.ndarray:
        """How many steps of the U(1) charges lie between each pair."""
        hamiltonian = self._hamiltonian
        differences = np.concatenate([charges - charges[0] for charges in hamiltonian.charges])
        units = np.maximum(np.gcd.reduce(differences, axis=0), 1)
        apart = np.abs(np.array(sectors, np.int64)[:, None] - np.array(others, np.int64)) / units
        return apart @ (np.array(hamiltonian.moduli) == 1)

    def _lowest_of(self, candidates: Iterable[Found], ground: Found | None = None, ceiling: float = math.inf) -> Found:
        """Refine the lowest, and every other state that might still come out below it and below `ceiling`.

        Where they are excited states, above `ground`, the gap needs only a few digits. So a state that lies clearly
        above the ground state in any case is refined only if it might move the gap by more than that.
        """
        first, *others = sorted(candidates, key=lambda found: found.energy)
        best = self._refined(first, ground)
        seen = [best]
        for found in others:
            if found.least_energy >= min(best.least_energy, ceiling):
                continue
            if ground and not self._is_cheap and self._adds_nothing(found, first, best, ground):
                continue
            if all(found.state.overlap(known.state) < _SAME_STATE for known in seen):
                seen.append(self._refined(found, ground))
                best = min(best, seen[-1], key=lambda found: found.energy)
        return best

    @staticmethod
    def _adds_nothing(rough: Found, first: Found, refined: Found, ground: Found) -> bool:
        """Say whether an excited state stays far above the ground state, and gains about as much as `first` did."""
        gap = refined.energy - ground.energy
        is_clear = rough.least_energy - ground.energy > gap / 2 > ground.error
        return is_clear and rough.least_energy > first.least_energy - _RELATIVE_GAP_ERROR * gap

    def _with_next_states(self, best: Found) -> tuple[Found, Found | None, Found | None]:
        """Return the best state, and the next ones inside and outside its sector, as accurate as their gaps need."""
        inside = self._next_in_sector(best)
        if image := self._image(best):
            return best, inside, image
        elsewhere = [found for found in self._pool if found.state.sector != best.state.sector]
        ceiling = inside.energy + inside.error + best.error if inside else math.inf
        outside = self._lowest_of(elsewhere, best, ceiling) if elsewhere else None
        if outside and outside.least_energy > ceiling:
            outside = None  # it is not the next state
        while True:
            if inside and inside.error + best.error < abs(inside.energy - best.energy) < _SMALL_GAP * self._scale:
                best = self._converged(best.state, best.bond, None, exact=True)
                inside = self._converged(inside.state, inside.bond, best, exact=True)
            if best.bond >= self._cap or all(self._is_resolved(best, other) for other in (inside, outside) if other):
                return best, inside, outside
            bond = min(2 * best.bond, self._cap)
            best = self._converged(best.state, bond, None)
            inside = inside and self._converged(inside.state, bond, best, ground=best)
            outside = outside and self._converged(outside.state, bond, None, ground=best)

    def _next_in_sector(self, best: Found) -> Found | None:
        """Return the lowest state that is orthogonal to the best; None if its sector has no other."""
        sector = best.state.sector
        others = [found for found in self._pool if found.state.sector == sector]
        distinct = [best.state]
        for state in (
            *(found.state for found in sorted(others, key=lambda found: found.energy)),
            *self._starts.images(best.state),
        ):
            if all(state.overlap(known) < _SAME_STATE for known in distinct):
                distinct.append(state)
        runs = [self._relax(state, _ORDERED, best) for state in distinct[1:]]
        runs += [self._relax(self._starts.random(sector), _RANDOM, best) for _ in range(2)]
        found = self._lowest_of(runs, best)
        return found if found.state.overlap(best.state) < _SAME_STATE else None

    def _is_resolved(self, best: Found, other: Found) -> bool:
        error = best.error + other.error
        if error < _ABSOLUTE_GAP_ERROR * self._scale:
            return True
        cheap = self._is_cheap and best.bond < _CHEAP_BOND
        return not cheap and error < _RELATIVE_GAP_ERROR * abs(other.energy - best.energy)

    def _survey(self, best: Found, inside: Found | None, outside: Found | None) -> Survey:
        sector = tuple(self._hamiltonian.named(best.state.sector).items())
        excited = [other for other in (inside, outside) if other]
        if not excited:
            return Survey(sector)
        nearest = min(excited, key=lambda other: other.energy)
        degenerate = any(other.least_energy - best.energy <= best.error for other in excited)
        return Survey(
            sector,
            gap=max(0.0, nearest.energy - best.energy),
            gap_error=nearest.error + best.error,
            softness=max(0.0, inside.energy - best.energy) / self._scale if inside else None,
            faults=("degenerate_ground_state",) if degenerate else (),
        )

    def _relax(self, start: LabelledMps, first: list[Pass], avoid: Found | None = None, bond: int = 0) -> Found:
        """Make a rough run. It keeps up to `bond` states of a start that has more than the usual."""
        bond = min(max(bond, ROUGH_BOND), self._cap)
        plans = [plan._replace(bond=bond) for plan in first]
        ground = None if self._is_cheap else avoid or min(self._pool, key=lambda found: found.energy, default=None)
        return self._descend(start, plans, plans[-1]._replace(mixer=0.0), _ROUGH_PASSES, avoid, ground)

    def _refined(self, found: Found, ground: Found | None = None) -> Found:
        return self._converged(found.state, max(FINE_BOND, found.bond), found.avoid, ground=ground)

    def _converged(
        self, start: LabelledMps, bond: int, avoid: Found | None, exact: bool = False, ground: Found | None = None
    ) -> Found:
        plain = Pass(bond, _FINE_STEPS, exact=exact)
        first = [] if exact else [plain._replace(noise=_NOISE, mixer=_MIXER), plain._replace(mixer=_MIXER)]
        return self._descend(start, first, plain, _FINE_PASSES, avoid, None if self._is_cheap else ground)

    def _descend(
        self,
        start: LabelledMps,
        first: list[Pass],
        plain: Pass,
        most: int,
        avoid: Found | None,
        ground: Found | None = None,
    ) -> Found:
        """Make the `first` passes, and then plain ones until they gain less than truncation costs.

        An excited state stops as soon as its gap to `ground` is good enough. If `most` passes are not enough, the last
        one's gain stays in the error, and so does an unfinished exact solve.
        """
        descent = Descent(self._hamiltonian, start, self._rng, avoid.state if avoid else None)
        energy, rounding = math.inf, self._hamiltonian.energy_rounding / 2
        for plan in first:
            energy, _ = descent.sweep(plan)
        for _ in range(most):
            before, (energy, discarded) = energy, descent.sweep(plain)
            from_truncation = _ENERGY_PER_WEIGHT * self._scale * discarded + rounding
            from_passes = _REMAINING_GAIN * abs(before - energy)
            enough = _GAP_SHARE * _RELATIVE_GAP_ERROR * (energy - ground.energy) if ground else 0.0
            if from_passes < max(from_truncation, enough):
                break
        self._monitor.step()
        found = Found(descent.state, energy, from_truncation + from_passes + descent.residual, plain.bond, avoid)
        return self._image(found) or found if self._hamiltonian.is_image(found.state.sector) else found
