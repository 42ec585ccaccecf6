"""The basis as one MPO whose channels end in the separate operators, and that MPO times itself.

At every bond, channel 0 is "no term has started". Then come the ended channels, one for each operator and
charge, and then one open channel for each distinct beginning of a term.

For an MPO as a finite automaton, see Crosswhite and Bacon, Phys. Rev. A 78, 012356 (2008).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.tensors.network import FusedTensor
from mps_eh.operators import IDENTITY, Letter, LocalSpace, Operators

MAX_SQUARED_ELEMENTS = 20_000_000  # whose index tables take about 2 GB


class Layer(NamedTuple):
    """The elements of one MPO tensor, and the charge of each channel to its right."""

    source: Array
    target: Array
    upper: Array
    lower: Array
    value: Array
    charges: Array


class _Step(NamedTuple):
    """A letter with its coefficient, between two channels."""

    source: int
    target: int
    letter: Letter
    value: complex


class Automaton:
    """The layers of sum_a L_a on the given sites, with no ended channel carried on.

    Attributes:
        layers: one for each site.
        owners: for each ended channel, counted from channel 1, the index of its operator.
            The first len(basis) are those of charge zero.
    """

    def __init__(self, operators: Operators, charges: Sequence[tuple[int, ...]], modulus: int) -> None:
        self.modulus, self._charges = modulus, charges
        # (operator, charge) -> channel
        self._ended = {(a, 0): a + 1 for a in range(len(operators.expansions))}
        # On each site, (channel before, letter) -> (channel after, its charge). Open channels are numbered
        # -1, -2, ... until the number of ended ones is known.
        self._opened: list[dict[tuple[int, Letter], tuple[int, int]]] = [{} for _ in charges]
        self._steps = [[_Step(0, 0, IDENTITY, 1.0)] for _ in charges]
        for owner, expansion in enumerate(operators.expansions):
            for string, value in expansion.items():
                last_site = string[-1][0]
                for shift in range(0, len(charges) - last_site, operators.period) if operators.infinite else (0,):
                    self._add_string(owner, {site + shift: letter for site, letter in string}, value)
        self.owners = np.array([owner for owner, _ in self._ended])
        self.layers = [self._layer(site, operators.space(site)) for site in range(len(charges))]

    def _add_string(self, owner: int, letters: dict[int, Letter], value: complex) -> None:
        """Lead from channel 0 to the owner's ended channel, sharing open channels with strings that begin alike."""
        channel, charge, last_site = 0, 0, max(letters)
        for site in range(min(letters), last_site + 1):
            letter = row, column = letters.get(site, IDENTITY)
            charge = (charge + self._charges[site][row] - self._charges[site][column]) % self.modulus
            if site == last_site:
                end = self._ended.setdefault((owner, charge), len(self._ended) + 1)
                self._steps[site].append(_Step(channel, end, letter, value))
            else:
                channel = self._open_channel(site, channel, letter, charge)

    def _open_channel(self, site: int, before: int, letter: Letter, charge: int) -> int:
        opened = self._opened[site]
        if (before, letter) not in opened:
            after = -1 - len(opened)
            opened[before, letter] = (after, charge)
            self._steps[site].append(_Step(before, after, letter, 1.0))
        return opened[before, letter][0]

    def _layer(self, site: int, space: LocalSpace) -> Layer:
        """The steps on one site as matrix elements, with the open channels numbered after the ended ones."""
        elements = [
            (step.source, step.target, s, t, step.value * element)
            for step in self._steps[site]
            for s, t, element in space.entries(step.letter)
        ]
        sources, targets, upper, lower, values = map(np.array, zip(*elements))
        sources, targets = (np.where(c < 0, len(self._ended) - c, c) for c in (sources, targets))
        ended_charges = [charge for _, charge in self._ended]
        open_charges = [charge for _, charge in self._opened[site].values()]
        values = values if np.iscomplex(values).any() else values.real
        return Layer(sources, targets, upper, lower, values, np.array([0, *ended_charges, *open_charges]))

    def is_ended(self, channels: Array) -> Array:
        """Which of the channels are ended ones."""
        return (channels > 0) & (channels <= len(self.owners))

    def centred(self, site: int, dim: int, means: Array) -> Layer:
        """A layer that carries ended channels on, and subtracts the means of the terms that end on it."""
        layer, carried = self.layers[site], np.arange(1, len(self.owners) + 1)
        shifted = np.flatnonzero(means)
        source = np.concatenate([carried, np.zeros_like(shifted)]).repeat(dim)
        target = np.concatenate([carried, shifted + 1]).repeat(dim)
        value = np.concatenate([np.ones(len(carried)), -means[shifted]]).repeat(dim)
        diagonal = np.tile(np.arange(dim), len(carried) + len(shifted))
        joined = (np.concatenate(pair) for pair in zip(layer, (source, target, diagonal, diagonal, value)))
        return Layer._make([*joined, layer.charges])


def square(layer: Layer, pairs: Array, modulus: int) -> tuple[Layer, Array]:
    """The layer times itself, from the given pairs of channels, and the pairs that it leads to.

    Only products whose left factor starts first are kept, and half of those that start together. The rest
    are their Hermitian conjugates.
    """
    source, left, right = _element_pairs(layer, pairs)
    contracts = layer.lower[left] == layer.upper[right]
    left_starts_first = (layer.target[left] > 0) | (layer.target[right] == 0)
    keep = contracts & left_starts_first
    source, left, right = source[keep], left[keep], right[keep]
    together = (layer.source[left] == 0) & (layer.target[right] > 0)
    value = layer.value[left] * layer.value[right] * np.where(together, 0.5, 1.0)
    width = len(layer.charges)
    codes, target = np.unique(layer.target[left] * width + layer.target[right], return_inverse=True)
    following = np.stack(np.divmod(codes, width), axis=1)
    charges = layer.charges[following].sum(axis=1) % modulus
    return Layer(source, target, layer.upper[left], layer.lower[right], value, charges), following


def _element_pairs(layer: Layer, pairs: Array) -> tuple[Array, Array, Array]:
    """Every way to go on from each pair of channels: the pair's index, and an element of the layer for each factor."""
    by_source = np.argsort(layer.source, kind="stable")
    starts = np.searchsorted(layer.source[by_source], pairs, "left")
    counts = np.searchsorted(layer.source[by_source], pairs, "right") - starts
    ways = counts.prod(axis=1)
    if ways.sum() > MAX_SQUARED_ELEMENTS:
        raise InputError(
            f"G needs {ways.sum():.2g} pairs of terms at one site for this basis, above the limit of "
            f"{MAX_SQUARED_ELEMENTS:.0e}. Use fewer or shorter operators."
        )
    pair = np.repeat(np.arange(len(pairs)), ways)
    way = np.arange(len(pair)) - np.repeat(np.cumsum(ways) - ways, ways)
    left_choice, right_choice = np.divmod(way, counts[pair, 1])
    return pair, by_source[starts[pair, 0] + left_choice], by_source[starts[pair, 1] + right_choice]


class Channels:
    """The channels at one bond, grouped by charge. `last` marks those to put last in their groups."""

    def __init__(self, charges: Array, last: Array | None = None) -> None:
        self.charges = charges
        self.index = np.zeros(len(charges), int)
        self.members: dict[int, Array] = {}
        order = np.arange(len(charges)) if last is None else np.argsort(last, kind="stable")
        for charge in np.unique(charges).tolist():
            members = self.members[charge] = order[charges[order] == charge]
            self.index[members] = np.arange(len(members))


class _Sparse:
    """A sparse matrix that dense ones multiply from the left. SciPy would transpose it anew for every product."""

    __array_ufunc__ = None

    def __init__(self, values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
        self._transposed = sparse.csr_array((values[order], rows[order], starts), shape=shape[::-1])

    def __rmatmul__(self, dense: Array) -> Array:
        return (self._transposed @ dense.T).T


def as_tensor(layer: Layer, left: Channels, right: Channels, charges: tuple[int, ...], modulus: int) -> FusedTensor:
    """The layer as a block-sparse tensor."""
    joined = (left.charges[layer.source] - np.array(charges)[layer.lower]) % modulus
    rows, columns = left.index[layer.source], right.index[layer.target]
    sectors = {}
    for charge in set(joined.tolist()):
        inside = np.flatnonzero(joined == charge)
        lower, upper = layer.lower[inside], layer.upper[inside]
        places, offsets, depth = {}, np.zeros(len(charges), int), 0
        for t in sorted(set(lower.tolist())):
            offsets[t], depth = depth, depth + len(left.members[(charge + charges[t]) % modulus])
            places[t] = slice(int(offsets[t]), depth)
        rows[inside] += offsets[lower]
        matrices = {}
        for s in sorted(set(upper.tolist())):
            own, width = inside[upper == s], len(right.members[(charge + charges[s]) % modulus])
            matrices[s] = _Sparse(layer.value[own], rows[own], columns[own], (depth, width))
        sectors[charge] = places, matrices
    return FusedTensor(sectors, charges, modulus, np.result_type(float, layer.value))
