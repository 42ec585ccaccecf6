"""An entanglement eigenstate straight from psi, with no rho_A.

Read psi as an operator M from B to A, so that rho_A = M M^+. Its singular vectors xi (on A) and eta (on B)
maximise |<xi|M|eta>|, and a DMRG-like sweep finds them with environments of size m x m x chi. Where M is
positive, eta is xi and one MPS does. Higher levels come from M - sum_k sigma_k |xi_k><eta_k|.

The sweep is single-site DMRG, as in Schollwoeck, Ann. Phys. 326, 96 (2011). `growth.py` lets its bonds grow.

The environments are in single precision wherever truncation is far above its rounding. The results are in double.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.arrays import Array, no_false_alarms
from mps_eh.common.monitor import Monitor
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Dimensions,
    Tensor,
    left_dimensions,
    mirror,
    norm,
    right_canonical,
    right_dimensions,
    split_qr,
    superpose,
    times_left,
    times_right,
    transfer,
    unit_matrix,
)
from mps_eh.mps.tensors.growth import add_scaled, along_residual, enrich, join, split_two_site
from mps_eh.mps.tensors.krylov import top_singular
from mps_eh.mps.tensors.local import JoinedSite, TwoSite, apply_two_site
from mps_eh.mps.tensors.network import Environment, MpoTensor, adjoint, extend

_LANCZOS_STEPS = 8  # on each site, at most
_LANCZOS_REDUCTION = 0.1  # of the residual, at which they stop
MAX_PASSES = 30
_NOISE = 0.05  # the amplitude of the top state, and of random noise, that is mixed into a new excited state
_NOISY_PASSES = 3
_LARGE_DRIFT = 0.1  # a pass that moves xi by more than this is followed by one that grows the bonds
_SINGLE_BOND = 64  # from which single precision pays
_ROUGH_LEVEL = 1e-5  # it moves a level by about 1e-6
_DECAY = 4  # about the power of the bond dimension with which the discarded weight falls
_SINGLE_DRIFT = 1e-4  # and sweeps in it stop at this, if truncation does not stop them first
_MAX_EXPONENT = 300  # below the overflow of a double, even when squared


@dataclass(frozen=True, eq=False)
class Eigenstate:
    """An eigenvector of rho_A.

    Attributes:
        vectors: (xi, eta), or (xi,) where eta is xi or is not needed.
        level: -ln p, so that the singular value is exp(-level / 2).
        discarded: the weight that truncation took from xi, summed over bonds.
        drift: how far the last pass of the optimisation moved xi.
        stiffness: the rise of the level for a unit weight of error; small where rho_A is nearly flat.
    """

    vectors: tuple[BlockMps, ...]
    level: float = math.inf
    discarded: float = 0.0
    drift: float = 0.0
    stiffness: float = 2.0

    @property
    def xi(self) -> BlockMps:
        """The state of the subsystem."""
        return self.vectors[0]

    @property
    def amplitude(self) -> float:
        """A measure of the distance from the exact state."""
        return math.sqrt(self.discarded + self.drift**2 / 4)

    def is_rough(self, bond: int = 1) -> bool:
        """Say whether truncation raises the level so far that single precision adds nothing, even grown to `bond`."""
        return self.stiffness * self.discarded * min(1.0, self.xi.bond / bond) ** _DECAY > _ROUGH_LEVEL


@no_false_alarms
def optimise(
    psi: Sequence[MpoTensor],
    start: Eigenstate,
    bond: int,
    accuracy: float,
    lower: Sequence[Eigenstate] = (),
    monitor: Monitor | None = None,
    stationary: bool = False,
) -> Eigenstate:
    """Find the top eigenstate in the sector of `start`, other than those in `lower`, at bond dimension `bond`.

    Sweeps go on until they move xi by less than `accuracy`, or by less than truncation does. If `stationary`, the
    last one truncates nothing, so that no change of one tensor improves the state. The last pass's move is
    stored as `drift`, so if the passes run out, the error bars grow with it.
    """
    # A new excited state keeps room for xi in its bonds for the first passes. Without it, an excitation cannot
    # cross a bond where psi factorises, and stays wherever the start happened to put it.
    noisy_passes = _NOISY_PASSES if lower and math.isinf(start.level) else 0
    if noisy_passes:
        pairs = zip(start.vectors, lower[0].vectors)
        start = Eigenstate(tuple(superpose([right_canonical(new), old], [1, _NOISE]) for new, old in pairs))
    rough = not lower and bond >= _SINGLE_BOND and start.is_rough(bond)
    sweeper = Sweeper(psi, start, lower, monitor or Monitor(), rough)
    grow, size, discarded = True, 0, 0.0
    for count in range(MAX_PASSES):
        drift, lost = sweeper.sweep(bond if grow else None, count < noisy_passes)
        discarded = lost if grow else discarded
        before, size = size, max(state.bond for state in sweeper.states)
        still_growing = count <= noisy_passes or size > before
        if not still_growing and drift < max(_SINGLE_DRIFT if rough else accuracy, math.sqrt(discarded)):
            break
        grow = still_growing or drift > min(_LARGE_DRIFT, 3 * math.sqrt(discarded))
    if stationary and grow and discarded > accuracy**2:
        sweeper.sweep(None)
    found = Eigenstate(sweeper.finish(), sweeper.level, discarded, drift, sweeper.stiffness)
    if not rough:
        return found
    if not found.is_rough():
        return optimise(psi, found, bond, accuracy, lower, monitor, stationary)
    # Rounding adds up along the chain, and would show in a small gap.
    value, logarithm = matrix_element(psi, found.xi, found.vectors[-1])
    return replace(found, level=-2 * (math.log(abs(value)) + logarithm))


def polish(psi: Sequence[MpoTensor], start: Eigenstate, lower: Sequence[Eigenstate], monitor: Monitor) -> Eigenstate:
    """Make one pass with no growth. That is the same work for any psi, so two can be compared."""
    sweeper = Sweeper(psi, start, lower, monitor)
    sweeper.sweep(None)
    return replace(start, vectors=sweeper.finish(), level=sweeper.level)


def matrix_element(psi: Sequence[MpoTensor], xi: BlockMps, eta: BlockMps) -> tuple[complex, float]:
    """Return <xi|M|eta> as (number, logarithm of its factor), since it falls exponentially with the length."""
    environment, logarithm = _boundary(xi, eta), 0.0
    for bra, w, ket in zip(xi.tensors, psi, eta.tensors):
        environment, logarithm = _rescale(extend(environment, bra, w.fused, ket), logarithm)
    return complex(sum(block.sum() for block in environment.values())), logarithm


class Sweeper:
    """The network <xi|M|eta> with its environments. Each pass runs left to right, then mirrors it all.

    Side 0 is xi and the last side is eta. An environment is stored normalised, beside the logarithm of its norm.
    If `rough`, the environments are in single precision.
    """

    def __init__(
        self,
        psi: Sequence[MpoTensor],
        start: Eigenstate,
        lower: Sequence[Eigenstate],
        monitor: Monitor,
        rough: bool = False,
    ) -> None:
        self.level, self.stiffness = math.inf, 2.0
        self._monitor, self._length, self.rough = monitor, len(psi), rough
        self.psi = [w.mirrored for w in reversed(psi)]
        self.other_psi, self._reversed = list(psi), True
        self.states = [right_canonical(state).mirrored() for state in start.vectors]
        self.levels = [state.level for state in lower]
        self.lower = [[vector.mirrored() for vector in state.vectors] for state in lower]
        self.environments = [(_boundary(self.states[0], self.states[-1]), 0.0)] * (self._length + 1)
        ends = [unit_matrix(left_dimensions(state.tensors[0])) for state in self.states]
        self.overlaps = [[[end] * (self._length + 1) for end in ends] for _ in lower]
        for site in range(self._length - 1):
            self._advance(site, self.joined(site))
        self._turn()

    def sweep(self, bond: int | None, noisy: bool = False) -> tuple[float, float]:
        """Make one pass, growing bonds up to `bond` if given. Return how far xi moved, and the weight lost."""
        self._monitor.expect(self._length)
        moved = lost = 0.0
        for site in range(self._length):
            local = _LocalProblem(self, site)
            moved += local.solve(noisy) ** 2
            if site == self._length // 2 and local.value > 0:
                self.stiffness = 2 * min(1.0, local.spread / local.value)
            if site + 1 < self._length:
                lost += local.shift(bond, noisy)
                self._advance(site, local.joined[0])
            self._monitor.step()
        self._turn()
        return math.sqrt(moved), lost

    def finish(self) -> tuple[BlockMps, ...]:
        """Return the states, the right way round."""
        return tuple(state.mirrored() if self._reversed else state for state in self.states)

    def bonds(self, side: int, site: int) -> tuple[Dimensions, Dimensions]:
        """Return the bonds beside a site, with the sectors that it has no weight in yet."""
        tensors = self.states[side].tensors
        left = right_dimensions(tensors[site - 1]) if site else left_dimensions(tensors[0])
        return left, left_dimensions(tensors[site + 1]) if site + 1 < len(tensors) else right_dimensions(tensors[-1])

    def joined(self, site: int) -> JoinedSite:
        """The environment before a site, with that site's tensor of M."""
        bra, ket = (self.bonds(side, site)[0] for side in (0, -1))
        return JoinedSite(self.environments[site][0], self.psi[site], bra, ket, self.rough)

    def _advance(self, site: int, joined: JoinedSite) -> None:
        bra, ket = self.states[0].tensors[site], self.states[-1].tensors[site]
        self.environments[site + 1] = _rescale(joined.extend(bra, ket), self.environments[site][1])
        for vectors, overlaps in zip(self.lower, self.overlaps):
            for state, vector, matrices in zip(self.states, vectors, overlaps):
                matrices[site + 1] = transfer(matrices[site], state.tensors[site], vector.tensors[site])

    def _turn(self) -> None:
        self.psi, self.other_psi, self._reversed = self.other_psi, self.psi, not self._reversed
        self.states = [state.mirrored() for state in self.states]
        self.lower = [[vector.mirrored() for vector in vectors] for vectors in self.lower]
        self.environments.reverse()
        self.environments[0] = (_boundary(self.states[0], self.states[-1]), 0.0)
        for overlaps in self.overlaps:
            for state, matrices in zip(self.states, overlaps):
                matrices.reverse()
                matrices[0] = unit_matrix(left_dimensions(state.tensors[0]))


class _LocalProblem:
    """The update of one site. Side k's operator takes the other side's centre to its own."""

    def __init__(self, sweeper: Sweeper, site: int) -> None:
        self.sweeper, self.site = sweeper, site
        self.sides = range(len(sweeper.states))
        (_, left_log), (right, right_log) = sweeper.environments[site : site + 2]
        self.logarithm = left_log + right_log
        ends = [sweeper.bonds(side, site)[1] for side in self.sides]
        self.joined = [sweeper.joined(site)]
        self.maps = [self.joined[0].closed(right, ends[0], ends[-1])]
        if len(self.sides) == 2:
            self.joined.append(self.joined[0].adjoint())
            self.maps.append(self.joined[1].closed(adjoint(right), ends[1], ends[0]))
        self.layouts = [joined.bra.layout(end) for joined, end in zip(self.joined, ends)]
        self.strengths = [math.exp(min(-level / 2 - self.logarithm, _MAX_EXPONENT)) for level in sweeper.levels]
        self.projections = [
            [self.layouts[side].pack(self._project(k, side)) for side in self.sides] for k in range(len(self.strengths))
        ]
        self.centres = [layout.pack(state.tensors[site]) for layout, state in zip(self.layouts, sweeper.states)]
        self.value = self.spread = 0.0

    def solve(self, noisy: bool) -> float:
        """Optimise the centres, and return how far xi's moved. Noise lets Lanczos leave a wrong eigenvector."""
        old = self.centres[0] / np.linalg.norm(self.centres[0])
        if noisy:
            noises = [np.random.default_rng(self.site).normal(size=len(centre)) for centre in self.centres]
            self.centres = [c + _NOISE * noise / np.linalg.norm(noise) for c, noise in zip(self.centres, noises)]
        limits = (2 * _LANCZOS_STEPS, _LANCZOS_REDUCTION**3) if noisy else (_LANCZOS_STEPS, _LANCZOS_REDUCTION)
        self.value, self.centres, self.spread = top_singular(self._apply, self.centres, *limits)
        for state, layout, centre in zip(self.sweeper.states, self.layouts, self.centres):
            state.tensors[self.site] = layout.unpack(centre)
        self.sweeper.level = -2 * (math.log(self.value) + self.logarithm) if self.value > 0 else math.inf
        return float(np.linalg.norm(self.centres[0] - old * np.vdot(old, self.centres[0])))

    def shift(self, bond: int | None, noisy: bool) -> float:
        """Move the centres one site on, with room for the top state if asked. Return the weight that xi lost."""
        updates = [self._split(side, bond, noisy) for side in self.sides]
        for state, (isometry, centre, _) in zip(self.sweeper.states, updates):
            state.tensors[self.site : self.site + 2] = isometry, centre
        return updates[0][2]

    def _apply(self, vector: Array, side: int) -> Array:
        image = self.maps[side](vector)
        for strength, vectors in zip(self.strengths, self.projections):
            image = image - strength * np.vdot(vectors[-1 - side], vector) * vectors[side]
        return image

    def _split(self, side: int, bond: int | None, noisy: bool) -> tuple[Tensor, Tensor, float]:
        state = self.sweeper.states[side]
        centre, following = state.tensors[self.site : self.site + 2]
        spare = self.layouts[side].unpack(_NOISE * self.projections[0][side]) if noisy else {}
        carry: BondMatrix
        if len(state.charges[self.site]) == 1:  # not a site of this side: its bond passes through as it is
            carry, lost = {key[0]: block for key, block in centre.items()}, 0.0
            isometry = {(q, 0, q): np.eye(size) for q, size in self.sweeper.bonds(side, self.site)[0].items()}
        elif bond is None:
            (isometry, carry), lost = split_qr(centre), 0.0
        elif len(state.charges[self.site + 1]) == 1:
            ket = self.sweeper.states[-1 - side].tensors[self.site]
            isometry, carry, lost = enrich(centre, self.joined[side], ket, bond, spare)
        else:
            return split_two_site(self._two_site_step(side), bond, spare=spare)
        return isometry, times_left(carry, following), lost

    def _two_site_step(self, side: int) -> TwoSite:
        """Return the two-site centre after one step along its residual."""
        sweeper, site = self.sweeper, self.site
        state, other = sweeper.states[side], sweeper.states[-1 - side]
        right, right_log = sweeper.environments[site + 2]
        w = sweeper.other_psi[-2 - site]
        second = mirror(other.tensors[site + 1])
        bra, ket = (sweeper.bonds(k, site + 1)[1] for k in (side, -1 - side))
        far = JoinedSite(adjoint(right) if side else right, w.adjoint if side else w, bra, ket, sweeper.rough)
        factor = math.exp(right_log - sweeper.environments[site + 1][1])
        image = apply_two_site(self.joined[side], other.tensors[site], far, second)
        pair: TwoSite = {}
        add_scaled(pair, factor, image)
        for k, (strength, vectors) in enumerate(zip(self.strengths, self.projections)):
            tensors, overlaps = sweeper.lower[k][side].tensors, sweeper.overlaps[k][side]
            halves = (
                times_left(overlaps[site], tensors[site]),
                times_left(overlaps[site + 2], mirror(tensors[site + 1])),
            )
            share = np.vdot(vectors[-1 - side], self.centres[-1 - side])
            add_scaled(pair, -strength * share, join(*halves))
        return along_residual(join(state.tensors[site], mirror(state.tensors[site + 1])), pair, self.spread)

    def _project(self, k: int, side: int) -> Tensor:
        left, right = self.sweeper.overlaps[k][side][self.site : self.site + 2]
        tensor = times_left(left, self.sweeper.lower[k][side].tensors[self.site])
        return times_right(tensor, {charge: matrix.T for charge, matrix in right.items()})


def _boundary(xi: BlockMps, eta: BlockMps) -> Environment:
    return {(next(iter(xi.tensors[0]))[0], next(iter(eta.tensors[0]))[0]): np.ones((1, 1, 1))}


def _rescale(environment: Environment, logarithm: float) -> tuple[Environment, float]:
    size = norm(environment.values()) or 1.0
    for block in environment.values():
        block /= size
    return environment, logarithm + math.log(size)
