"""The part of G that lies in the tangent space of xi: the states that a change of one tensor reaches.

    .----     ----.
    |      |      |
  left -- L_a -- right        This is the gradient of <L_a> on one site. With xi itself taken out, the gradients
    |      |      |           on different sites are orthogonal, so their products add up to <L_a P L_b>.
    '---- xi -----'

Only one layer of operators is contracted, so this costs a fraction of G. For the tangent space of an MPS, see
Haegeman, Lubich, Oseledets, Vandereycken and Verstraete, Phys. Rev. B 94, 165116 (2016).
"""

from collections.abc import Sequence
from itertools import accumulate as running

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.automaton import Automaton, Channels, Layer, as_tensor
from mps_eh.mps.tensors.blocks import (
    BlockMps,
    BondMatrix,
    Tensor,
    accumulate,
    left_dimensions,
    mirror,
    negated,
    right_dimensions,
    unit_matrix,
)
from mps_eh.mps.tensors.fixed_points import geometric_sum
from mps_eh.mps.tensors.network import Environment, FusedTensor, absorb, extend

_NO_WEIGHT = 1e-14  # an eigenvalue of a bond's density matrix that is rounding


class TangentEvaluator:
    """Measures a basis that conserves the charges, in right-canonical states on the given sites.

    From the left, the channels are the automaton's. From the right, each is split by the operator that it ends in.
    """

    def __init__(self, automaton: Automaton, charges: Sequence[tuple[int, ...]]) -> None:
        self._count, self._modulus = len(automaton.owners), automaton.modulus
        layers = [automaton.centred(site, len(own), np.zeros(self._count)) for site, own in enumerate(charges)]
        bonds = [Channels(np.zeros(self._count + 1, int)), *(Channels(layer.charges) for layer in layers)]
        self._forward = [
            as_tensor(layer, bonds[site], bonds[site + 1], charges[site], self._modulus)
            for site, layer in enumerate(layers)
        ]
        self._backward: list[FusedTensor] = []
        self._links: list[dict[int, tuple[Array, Array]]] = []  # for each charge: the left channel, and the owner
        pairs = np.column_stack([np.arange(self._count) + 1, np.arange(self._count)])
        right, opposite = Channels(np.zeros(self._count, int)), negated(charges, self._modulus)
        for site in reversed(range(len(layers))):
            layer, pairs = _split_by_owner(layers[site], pairs)
            left = Channels(bonds[site].charges[pairs[:, 0]])
            turned = layer._replace(source=layer.target, target=layer.source)
            self._backward.insert(0, as_tensor(turned, right, left, opposite[site], self._modulus))
            self._links.insert(0, {q: (bonds[site].index[pairs[k, 0]], pairs[k, 1]) for q, k in left.members.items()})
            right = left

    def finite(self, tensors: Sequence[Tensor]) -> Array:
        """Return Re <L_a P L_b>, where P projects on the tangent space."""
        lefts = self._lefts(self._left_end(unit_matrix(left_dimensions(tensors[0]))), tensors[:-1], 0)
        return self._products(lefts, self._right_end(tensors[-1]), tensors, 0)

    def uniform(self, cell: BlockMps, density: BondMatrix, margin: int) -> Array:
        """Return that for each site of an infinite state, in which no term spans more than `margin` cells."""
        size, identity = len(cell.tensors), unit_matrix(left_dimensions(cell.tensors[0]))
        start = len(self._forward) - (margin + 2) * size  # of the cell that is measured

        lefts = self._lefts(self._left_end(density), cell.tensors * (start // size), 0)
        ended = slice(1, self._count + 1)
        left = _summed(cell, (density, identity), lefts[-1 - size], lefts[-1], ended)

        rights = [self._right_end(cell.tensors[-1])]
        for site in reversed(range(start + size, len(self._forward))):
            tensor = mirror(cell.tensors[site % size])
            rights.append(extend(rights[-1], tensor, self._backward[site], tensor))
        not_started = slice(self._count)
        right = _summed(cell.mirrored(), (identity, density), rights[-1 - size], rights[-1], not_started)
        return self._products(self._lefts(left, cell.tensors[:-1], start), right, cell.tensors, start) / size

    def _left_end(self, density: BondMatrix) -> Environment:
        return {(q, q): np.multiply.outer(matrix, np.eye(self._count + 1)[0]) for q, matrix in density.items()}

    def _right_end(self, last: Tensor) -> Environment:
        identity = unit_matrix(right_dimensions(last))
        return {(q, q): np.multiply.outer(matrix, np.ones(self._count)) for q, matrix in identity.items()}

    def _lefts(self, first: Environment, tensors: Sequence[Tensor], start: int) -> list[Environment]:
        steps = zip(tensors, self._forward[start:])
        return list(running(steps, lambda left, step: extend(left, step[0], step[1], step[0]), initial=first))

    def _products(self, lefts: list[Environment], right: Environment, tensors: Sequence[Tensor], start: int) -> Array:
        total = np.zeros((self._count, self._count))
        for n in reversed(range(len(tensors))):
            gradients, right = self._gradients(start + n, lefts[n], tensors[n], right)
            total += _gram_of_changes(gradients, tensors[n], lefts[n])
        return total

    def _gradients(
        self, site: int, left: Environment, tensor: Tensor, right: Environment
    ) -> tuple[Tensor, Environment]:
        """Blocks [operator, left, right] of the gradients on one site, and the right environment before it."""
        turned, sizes = mirror(tensor), left_dimensions(tensor)
        gradients: Tensor = {}
        following: Environment = {}
        for key, b, matrix in absorb(right, self._backward[site], turned):
            a = key[2]
            if key in turned:
                accumulate(following, (a, b), turned[key].conj().T @ matrix)
            if (a, b) in left:
                channels, owners = self._links[site][(a - b) % self._modulus]
                halves = np.ascontiguousarray(matrix.reshape(len(matrix), sizes[b], -1).T)
                by_channel = left[a, b].transpose(2, 0, 1)[channels] @ halves
                by_owner = np.equal.outer(range(self._count), owners) @ by_channel.reshape(len(owners), -1)
                accumulate(gradients, key[::-1], by_owner.reshape(self._count, -1, len(matrix)))
        return gradients, {key: block.reshape(len(block), sizes[key[1]], -1) for key, block in following.items()}


def _split_by_owner(layer: Layer, pairs: Array) -> tuple[Layer, Array]:
    """The layer that leads to the given (channel, operator) pairs, and the pairs that it starts from."""
    element, pair = np.nonzero(layer.target[:, None] == pairs[:, 0])
    before, source = np.unique(np.column_stack([layer.source[element], pairs[pair, 1]]), axis=0, return_inverse=True)
    upper, lower, value = layer.upper[element], layer.lower[element], layer.value[element]
    return Layer(source.ravel(), pair, upper, lower, value, layer.charges[pairs[:, 0]]), before


def _summed(
    cell: BlockMps, ends: tuple[BondMatrix, BondMatrix], before: Environment, after: Environment, channels: slice
) -> Environment:
    """`after`, with some neutral channels taken on from these two successive values to their limit."""
    parts = [{(a, b): block[:, :, channels] for (a, b), block in x.items() if a == b} for x in (before, after)]
    result = dict(after)
    for key, block in geometric_sum(cell, ends, *parts).items():
        result[key] = after[key].astype(np.result_type(after[key], block))
        result[key][:, :, channels] = block
    return result


def _gram_of_changes(gradients: Tensor, tensor: Tensor, left: Environment) -> Array:
    """The products of the gradients' parts across a right isometry. The states to its left are not orthonormal."""
    along: BondMatrix = {}
    for key in gradients.keys() & tensor.keys():
        accumulate(along, key[0], gradients[key] @ tensor[key].conj().T)
    frames = {}
    for charge in along:
        weights, states = np.linalg.eigh(left[charge, charge][:, :, 0])
        kept = weights > _NO_WEIGHT
        frames[charge] = (states[:, kept] / np.sqrt(weights[kept])).conj().T
    changes = []
    for key in gradients.keys() | tensor.keys():
        if key[0] in along:
            across = gradients.get(key, 0) - (along[key[0]] @ tensor[key] if key in tensor else 0)
            changes.append((frames[key[0]] @ across).reshape(len(along[key[0]]), -1))
    rows = np.hstack(changes)
    return (rows.conj() @ rows.T).real
