"""<L_a> and all of G in one pass each over xi, in O(M L) transfer steps for M local operators.

.--- xi* --- xi* ---.
|     |       |     |
|    L_a --- L_a    |        The means are subtracted site by site inside L_a and L_b, so that no
|     |       |     |        digits cancel as L grows. xi is right-canonical, so a channel in which
|    L_b --- L_b    |        both operators have ended is closed at once by a trace.
|     |       |     |
'--- xi ---- xi ----'
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.errors import InputError
from mps_eh.mps.tensors.automaton import Automaton, Channels, Layer, as_tensor, square
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Tensor,
    left_dimensions,
    right_canonical,
    right_dimensions,
    unit_matrix,
    without_empty_sites,
)
from mps_eh.mps.tensors.fixed_points import geometric_sum, left_fixed_point
from mps_eh.mps.tensors.network import Environment, extend
from mps_eh.mps.tensors.tangent import TangentEvaluator
from mps_eh.operators import Operators


class MomentEvaluator:
    """Measures one basis in any number of states on the same sites.

    Args:
        operators: the basis.
        like: a state with the right sites; a unit cell if the operators are infinite.
        max_memory: the most, in GB, that one environment may take.
        monitor: for progress.
    """

    def __init__(
        self, operators: Operators, like: BlockMps, max_memory: float = np.inf, monitor: Monitor | None = None
    ) -> None:
        self.operators, self.max_memory, self.monitor = operators, max_memory, monitor or Monitor()
        self.peak_bytes = 0
        self.charges = [site for site in like.charges if len(site) > 1]
        if operators.infinite:
            span = max(string[-1][0] for expansion in operators.expansions for string in expansion)
            self._margin = span // len(self.charges) + 1  # cells after which no term sees the window's edge
            self.charges = self.charges * (2 * self._margin + 2 + self._margin)
        self.automaton = Automaton(operators, self.charges, like.modulus)

    def finite(self, xi: BlockMps, covariance: bool = True) -> tuple[Array, Array | None]:
        """Return the means, and if asked for the matrix <L_a L_b> - <L_a><L_b>, in a finite state."""
        tensors = right_canonical(without_empty_sites(xi)).tensors
        start = unit_matrix(left_dimensions(tensors[0]))
        local = self._local_means(tensors, start)
        means = local.sum(axis=0) + self.operators.offsets
        if not covariance:
            return means, None
        walk = _SquareWalk(self, start)
        half = sum(walk.product_step(site, tensor, local[site]) for site, tensor in enumerate(tensors))
        return means, half + np.conj(half).T

    def uniform(self, cell: BlockMps) -> tuple[Array, Array]:
        """Return the means and that matrix for each site, in an infinite state whose cell is right-canonical."""
        size, density = len(cell.tensors), left_fixed_point(cell)
        ends = density, unit_matrix(left_dimensions(cell.tensors[0]))
        cells = 2 * self._margin + 2
        local = self._local_means(cell.tensors * cells, density)
        walk = _SquareWalk(self, density)
        for index in range(cells):
            if index == self._margin:
                before = walk.waiting()
            sites = range(index * size, (index + 1) * size)
            half = sum(walk.product_step(site, cell.tensors[site % size], local[site]) for site in sites)
            if index == self._margin:
                walk.set_waiting(geometric_sum(cell, ends, before, walk.waiting()))
        return local[-size:].mean(axis=0) + self.operators.offsets, (half + np.conj(half).T) / size

    def tangent(self, xi: BlockMps) -> Array | None:
        """The part of G in xi's tangent space; None if an operator changes a charge, or if memory is short."""
        if len(self.automaton.owners) > len(self.operators.expansions):
            return None
        if self.operators.infinite:
            return self._tangent.uniform(xi, left_fixed_point(xi), self._margin)
        tensors = right_canonical(without_empty_sites(xi)).tensors
        size = sum(_environment_bytes(t, len(layer.charges)) for t, layer in zip(tensors, self.automaton.layers))
        if size > 1e9 * self.max_memory:
            return None
        self.peak_bytes = max(self.peak_bytes, size)
        return self._tangent.finite(tensors)

    @cached_property
    def _tangent(self) -> TangentEvaluator:
        return TangentEvaluator(self.automaton, self.charges)

    def _local_means(self, tensors: Sequence[Tensor], start: BondMatrix) -> Array:
        """Return, for each site, the mean of each operator's terms that end there."""
        walk, count = _Walk(self, start), len(self.operators.expansions)
        means, renumbered = np.zeros((len(tensors), count)), np.zeros(1, int)
        for site, (tensor, layer) in enumerate(zip(tensors, self.automaton.layers)):
            ended = self.automaton.is_ended(np.arange(len(layer.charges)))
            traces = walk.step(site, tensor, layer._replace(source=renumbered[layer.source]), ended)
            means[site] = traces[1 : count + 1].real
            renumbered = np.cumsum(~ended) - 1  # the walk has dropped the ended channels
        return means


class _Walk:
    """An environment <xi|MPO|xi> that moves to the right."""

    def __init__(self, evaluator: MomentEvaluator, start: BondMatrix) -> None:
        self.evaluator = evaluator
        self.environment: Environment = {(q, q): matrix[:, :, None] for q, matrix in start.items()}
        self.channels = Channels(np.zeros(1, int))

    def step(self, site: int, tensor: Tensor, layer: Layer, closed: Array) -> Array:
        """Absorb a site, drop the `closed` channels and return their traces."""
        self._check_memory(tensor, len(closed))
        charges, modulus = self.evaluator.charges[site], self.evaluator.automaton.modulus
        channels = Channels(layer.charges, last=closed)
        w = as_tensor(layer, self.channels, channels, charges, modulus)
        extended = extend(self.environment, tensor, w, tensor)
        self.channels, self.environment = Channels(layer.charges[~closed]), {}
        traces = np.zeros(len(closed), complex)
        for (a, b), block in extended.items():
            if a == b:
                traces[channels.members[0]] += block.trace()
            if (charge := (a - b) % modulus) in self.channels.members:
                self.environment[a, b] = block[:, :, : len(self.channels.members[charge])]
        return np.where(closed, traces, 0)

    def _check_memory(self, tensor: Tensor, channels: int) -> None:
        size = _environment_bytes(tensor, channels)
        self.evaluator.peak_bytes = max(self.evaluator.peak_bytes, size)
        if size > 1e9 * self.evaluator.max_memory:
            raise InputError(
                f"G needs about {size / 1e9:.2g} GB for this basis, above max_memory {self.evaluator.max_memory:g}. "
                "Raise max_memory, or use fewer or shorter operators."
            )


class _SquareWalk(_Walk):
    """The walk whose channels are pairs of the automaton's."""

    def __init__(self, evaluator: MomentEvaluator, start: BondMatrix) -> None:
        super().__init__(evaluator, start)
        self.pairs = np.zeros((1, 2), int)
        evaluator.monitor.expect(len(evaluator.charges))

    def product_step(self, site: int, tensor: Tensor, means: Array) -> Array:
        """Absorb a site, and return the part of <L_a L_b> that is completed on it."""
        automaton = self.evaluator.automaton
        layer = automaton.centred(site, len(self.evaluator.charges[site]), means)
        layer, pairs = square(layer, self.pairs, automaton.modulus)
        closed = automaton.is_ended(pairs[:, 0]) & automaton.is_ended(pairs[:, 1])
        traces = self.step(site, tensor, layer, closed)
        self.pairs = pairs[~closed]
        self.evaluator.monitor.step()
        part = np.zeros((len(means), len(means)), complex)
        np.add.at(part, tuple(automaton.owners[pairs[closed].T - 1]), traces[closed])
        return part

    def waiting(self) -> Environment:
        """The channels in which L_a has ended and L_b has not started: the only ones of unbounded range."""
        return {key: self.environment[key][:, :, where] for key, where in self._waiting().items()}

    def set_waiting(self, values: Environment) -> None:
        """Replace those channels."""
        for key, where in self._waiting().items():
            self.environment[key] = self.environment[key].astype(np.result_type(self.environment[key], values[key]))
            self.environment[key][:, :, where] = values[key]

    def _waiting(self) -> dict[tuple[int, int], Array]:
        automaton = self.evaluator.automaton
        chosen = automaton.is_ended(self.pairs[:, 0]) & (self.pairs[:, 1] == 0)
        places = {(a, b): chosen[self.channels.members[(a - b) % automaton.modulus]] for a, b in self.environment}
        return {key: where for key, where in places.items() if where.any()}


def _environment_bytes(tensor: Tensor, channels: int) -> int:
    return 8 * channels * sum(m**2 for m in right_dimensions(tensor).values())
