"""The basis as one MPO whose channels end in the separate operators, and that MPO times itself.

At every bond, channel 0 is "no term has started". Then come the ended channels, one for each operator and
charge, and then one open channel for each distinct beginning of a term.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..moments import Array
from ..operators import Operators
from .network import Core

_DENSE_CHANNELS = 400  # wider tensors are stored sparse


class Layer(NamedTuple):
    """The elements of one MPO tensor, and the charge of each channel to its right."""

    source: Array
    target: Array
    upper: Array
    lower: Array
    value: Array
    charges: Array


class Automaton:
    """The layers of sum_a L_a on the given sites, with no ended channel carried on.

    Attributes:
        layers: one for each site.
        owners: for each ended channel, counted from channel 1, the index of its operator.
            The first len(basis) are those of charge zero.
    """

    def __init__(self, operators: Operators, charges: Sequence[tuple[int, ...]], modulus: int) -> None:
        self.modulus, length = modulus, len(charges)
        ended = {(a, 0): a + 1 for a in range(len(operators.expansions))}
        opened: list[dict[tuple, tuple[int, int]]] = [{} for _ in charges]  # beginning -> (index, charge)
        steps: list[list[tuple]] = [[(0, 0, (0, 0), 1.0)] for _ in charges]
        for a, expansion in enumerate(operators.expansions):
            for string, value in expansion.items():
                first, last = string[0][0], string[-1][0]
                for shift in range(length - last) if operators.infinite else (0,):
                    letters = {site + shift: letter for site, letter in string}
                    source, charge = 0, 0  # open channels are numbered -1, -2, ... until `ended` is complete
                    for site in range(first + shift, last + shift + 1):
                        letter = letters.get(site, (0, 0))
                        charge = (charge + charges[site][letter[0]] - charges[site][letter[1]]) % modulus
                        if site == last + shift:
                            steps[site].append((source, ended.setdefault((a, charge), len(ended) + 1), letter, value))
                        else:
                            if (source, letter) not in opened[site]:
                                opened[site][source, letter] = (-1 - len(opened[site]), charge)
                                steps[site].append((source, -len(opened[site]), letter, 1.0))
                            source = opened[site][source, letter][0]
        self.owners = np.array([a for a, _ in ended])
        fixed = [0] + [charge for _, charge in ended]
        self.layers = []
        for site in range(length):
            rows = [
                (source, target, s, t, value * element)
                for source, target, letter, value in steps[site]
                for s, t, element in operators.space(site).entries(letter)
            ]
            sources, targets, upper, lower, values = map(np.array, zip(*rows))
            sources, targets = (np.where(c < 0, len(ended) - c, c) for c in (sources, targets))
            channel_charges = np.array(fixed + [charge for _, charge in opened[site].values()])
            values = values if np.iscomplex(values).any() else values.real
            self.layers.append(Layer(sources, targets, upper, lower, values, channel_charges))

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
    order = np.argsort(layer.source, kind="stable")
    starts, stops = (np.searchsorted(layer.source[order], pairs, side) for side in ("left", "right"))
    counts = stops - starts
    totals = counts.prod(axis=1)
    source = np.repeat(np.arange(len(pairs)), totals)
    within = np.arange(len(source)) - np.repeat(np.cumsum(totals) - totals, totals)
    left, right = (order[starts[source, k] + part] for k, part in enumerate(np.divmod(within, counts[source, 1])))
    keep = (layer.lower[left] == layer.upper[right]) & ((layer.target[left] > 0) | (layer.target[right] == 0))
    source, left, right = source[keep], left[keep], right[keep]
    together = (layer.source[left] == 0) & (layer.target[right] > 0)
    value = layer.value[left] * layer.value[right] * np.where(together, 0.5, 1.0)
    width = len(layer.charges)
    codes, target = np.unique(layer.target[left] * width + layer.target[right], return_inverse=True)
    following = np.stack(np.divmod(codes, width), axis=1)
    charges = layer.charges[following].sum(axis=1) % modulus
    return Layer(source, target, layer.upper[left], layer.lower[right], value, charges), following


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


def as_core(layer: Layer, left: Channels, right: Channels, charges: tuple[int, ...], modulus: int) -> Core:
    """The layer as a block-sparse tensor."""
    groups = defaultdict(list)
    keys = zip(left.charges[layer.source].tolist(), layer.upper.tolist(), layer.lower.tolist())
    for element, key in enumerate(keys):
        groups[key].append(element)
    blocks = {}
    for (charge, s, t), elements in groups.items():
        where = left.index[layer.source[elements]], right.index[layer.target[elements]]
        shape = len(left.members[charge]), len(right.members[(charge + charges[s] - charges[t]) % modulus])
        if len(right.charges) > _DENSE_CHANNELS:
            from scipy import sparse

            blocks[charge, s, t] = sparse.csr_array((layer.value[elements], where), shape=shape)
        else:
            blocks[charge, s, t] = np.zeros(shape, layer.value.dtype)
            np.add.at(blocks[charge, s, t], where, layer.value[elements])
    return Core(blocks, charges, charges, modulus)
