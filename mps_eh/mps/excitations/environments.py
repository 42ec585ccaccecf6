"""The environments of <bra|W|ket> beside each site, with W scaled so that this element is 1."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mps_eh.errors import InputError
from mps_eh.mps.excitations.space import TangentSpace
from mps_eh.mps.tensors.blocks import Tensor, mirror, norm
from mps_eh.mps.tensors.cell_transfer import CellTransfer, environment_layout
from mps_eh.mps.tensors.krylov import dominant_eigenvector
from mps_eh.mps.tensors.network import Environment, MpoTensor, adjoint, extend

_ACCURACY = 1e-9  # of the fixed points of an infinite network
_ARNOLDI_STEPS, _MAX_RESTARTS = 30, 40


class Network(NamedTuple):
    """An operator between two tangent spaces.

    Attributes:
        factors: by which each tensor of W is to be multiplied.
        lefts: the environment before each site, between the left isometries.
        rights: the environment after each site, between the right isometries.
    """

    bra: TangentSpace
    operator: Sequence[MpoTensor]
    ket: TangentSpace
    factors: list[complex]
    lefts: list[Environment]
    rights: list[Environment]

    @classmethod
    def of(cls, bra: TangentSpace, operator: Sequence[MpoTensor], ket: TangentSpace) -> "Network":
        """Contract the environments."""
        return (_infinite if bra.infinite else _finite)(bra, operator, ket)

    def adjoint(self) -> "Network":
        """Return the network of W^+."""
        lefts, rights = ([adjoint(environment) for environment in side] for side in (self.lefts, self.rights))
        factors = [factor.conjugate() for factor in self.factors]
        return Network(self.ket, [w.adjoint for w in self.operator], self.bra, factors, lefts, rights)


def scaled(blocks: dict, factor: complex) -> dict:
    """Return the blocks times a number."""
    return {key: factor * block for key, block in blocks.items()}


def contracted(left: Environment, right: Environment) -> complex:
    """Return the number that two environments of one bond close into."""
    return np.sum([np.sum(left[key] * right[key]) for key in left.keys() & right.keys()]).item()


def _finite(bra: TangentSpace, operator: Sequence[MpoTensor], ket: TangentSpace) -> Network:
    lefts, factors = [_end(bra.left[0], ket.left[0])], []
    for top, w, bottom in zip(bra.strung_left, operator, ket.strung_left):
        following = extend(lefts[-1], top, w.fused, bottom)
        factors.append(1 / (norm(following.values()) or 1.0))
        lefts.append(scaled(following, factors[-1]))
    factors[-1] /= sum(block.item() for block in lefts.pop().values()) or 1.0
    last = _end(mirror(bra.right[-1]), mirror(ket.right[-1]))
    return Network(
        bra, operator, ket, list(factors), lefts, _along(last, *_mirrored(bra, operator, ket), factors[::-1])[::-1]
    )


def _infinite(bra: TangentSpace, operator: Sequence[MpoTensor], ket: TangentSpace) -> Network:
    first, value = _fixed_point(bra.left, operator, ket.left)
    size = abs(value) ** (1 / len(operator))
    factors: list[complex] = [abs(value) / value / size] + [1 / size] * (len(operator) - 1)
    turned = _mirrored(bra, operator, ket)
    rights = _along(_fixed_point(*turned)[0], *turned, factors[::-1])[::-1]

    with_centres = extend(first, bra.centres[0], operator[0].fused, scaled(ket.centres[0], factors[0]))
    modulus = operator[0].modulus
    shifted = {((a + bra.shift) % modulus, (b + ket.shift) % modulus): x for (a, b), x in with_centres.items()}
    rights = [scaled(right, 1 / contracted(shifted, rights[0])) for right in rights]

    if bra.string is not None:
        # The strings of A and B together put only signs on W's bond, so the fixed point keeps its norm.
        first, strung_value = _fixed_point(bra.strung_left, operator, ket.strung_left)
        if (strung_value / value).real < 0:  # the overall sign of B's string is free
            assert ket.string is not None
            ket = replace(ket, string=[-ket.string[0], *ket.string[1:]])
    return Network(
        bra, operator, ket, factors, _along(first, bra.strung_left, operator, ket.strung_left, factors), rights
    )


def _mirrored(
    bra: TangentSpace, operator: Sequence[MpoTensor], ket: TangentSpace
) -> tuple[list[Tensor], list[MpoTensor], list[Tensor]]:
    """Return the three layers of right isometries, from right to left."""
    top, bottom = ([mirror(tensor) for tensor in reversed(space.right)] for space in (bra, ket))
    return top, [w.mirrored for w in reversed(operator)], bottom


def _along(
    first: Environment,
    bras: Sequence[Tensor],
    operator: Sequence[MpoTensor],
    kets: Sequence[Tensor],
    factors: Sequence[complex],
) -> list[Environment]:
    """Return the environment before each site."""
    environments = [first]
    for bra, w, ket, factor in zip(bras[:-1], operator, kets, factors):
        environments.append(extend(environments[-1], bra, w.fused, scaled(ket, factor)))
    return environments


def _end(bra: Tensor, ket: Tensor) -> Environment:
    return {(next(iter(bra))[0], next(iter(ket))[0]): np.ones((1, 1, 1))}


def _fixed_point(
    bras: Sequence[Tensor], operator: Sequence[MpoTensor], kets: Sequence[Tensor]
) -> tuple[Environment, complex]:
    """Return the dominant eigenvector of a cell's transfer matrix, of norm 1, and its eigenvalue."""
    cell, rng = CellTransfer(operator, bras, kets, rough=False), np.random.default_rng(0)
    shapes = environment_layout(operator[0], bras[-1], kets[-1]).shapes
    start = {
        (a, b): rng.normal(size=(m, n, chi)) / (m * n) + (a == b) * np.eye(m, n)[:, :, None]
        for (a, b), (m, chi, n) in shapes.items()
    }
    vector = cell.apply(cell.pack(start))
    for _ in range(_MAX_RESTARTS):
        vector = dominant_eigenvector(cell.apply, vector, _ARNOLDI_STEPS, _ACCURACY / 10)
        image = cell.apply(vector)
        value = np.vdot(vector, image).item()
        if np.linalg.norm(image - value * vector) < _ACCURACY * abs(value):
            return cell.environments(vector)[0], value
    raise InputError(
        "The infinite entanglement ground state has no decaying correlations, so its excitations have no sharp "
        "momentum. Use a unit cell that holds its pattern, or a ring."
    )
