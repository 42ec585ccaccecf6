"""The update of two sites in the search's DMRG, on dense tensors.

At bond dimensions of a few dozen it is several times faster than TeNPy's block-sparse engine. It can also do what a
search needs: start each local solve with noise, and keep a bond full of states that have no weight yet. Both let it
leave a sector of a symmetry that nobody declared. Declared charges are labels on the bonds, and masks on the tensors.
The mixer is the density-matrix correction of White, Phys. Rev. B 72, 180403 (2005).

A *pair* is a matrix [(left, physical), (right, physical)]. Its rows belong to one `Side`, and its columns to another.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.mps.tensors.krylov import top_eigenvector

_NO_WEIGHT = 1e-15  # of a state of a bond
_REDUCTION = 0.03  # of a local residual, at which Lanczos iteration stops
_EXACT_ACCURACY, _EXACT_VECTORS, _EXACT_RESTARTS = 1e-13, 48, 60  # of the solve that separates close levels
_BLOCKS_PAY = 2000  # elements of a pair, from which H is applied faster charge by charge


class Pass(NamedTuple):
    """How to make one pass.

    Attributes:
        bond: the bond dimension.
        steps: of Lanczos iteration for each pair of sites, at most.
        noise: the amplitude of a random vector that is added before them.
        mixer: the weight, in the choice of a bond's states, of those that H leads to.
        exact: solve the middle pair to rounding, which separates states that lie very close.
        floor: the least weight of a state that is kept. At zero, states with no weight fill the bond up.
    """

    bond: int
    steps: int
    noise: float = 0.0
    mixer: float = 0.0
    exact: bool = False
    floor: float = 0.0


class Side:
    """An environment [bra, MPO, ket] with the next site, whose tensor of the MPO is [outer, inner, row, column].

    Args:
        hamiltonian: for its charges.
        environment: beyond the site.
        tensor: of the MPO.
        outer: the labels of the environment's states.
        steps: what each basis state of the site adds to a label.

    Attributes:
        half: [(bra, row), MPO, (ket, column)].
        labels: the charges that each of its states needs on the bond within the pair.
        keys: the same as integers.
        order: its states, sorted by those.
        places: for each key, its part of `order`.
    """

    def __init__(self, hamiltonian: Hamiltonian, environment: Array, tensor: Array, outer: Array, steps: Array) -> None:
        size, (channels, inner, dim, _) = len(environment), tensor.shape
        product = environment.transpose(0, 2, 1).reshape(-1, channels) @ tensor.reshape(channels, -1)
        self.half = product.reshape(size, size, inner, dim, dim).transpose(0, 3, 2, 1, 4).reshape(size * dim, inner, -1)
        self.labels = hamiltonian.reduced((outer[:, None] + steps).reshape(size * dim, -1))
        self.keys = hamiltonian.keys(self.labels)
        self.order = self.keys.argsort(kind="stable")
        ascending = self.keys[self.order].tolist()
        edges = [k for k in range(size * dim) if not k or ascending[k] != ascending[k - 1]]
        self.places = {ascending[start]: slice(start, stop) for start, stop in pairwise([*edges, size * dim])}

    def chosen(self, pair: Array, other: "Side", plan: Pass) -> tuple[Array, Array]:
        """Return the isometry onto the states that are kept of a pair whose rows are this side's, and their labels."""
        rows = pair[self.order]
        density = rows @ rows.conj().T
        if plan.mixer:
            images = (self.half.reshape(-1, len(pair)) @ pair).reshape(len(pair), -1)[self.order]
            reached = images @ images.conj().T
            density = density + plan.mixer / (reached.trace().real or 1.0) * reached
        weights, vectors = density.diagonal().real.copy(), np.eye(len(pair), dtype=density.dtype)
        may_fill = np.zeros(len(pair), bool)
        for key, place in self.places.items():
            may_fill[place] = key in other.places and not plan.floor
            if place.stop - place.start > 1:
                weights[place], vectors[place, place] = np.linalg.eigh(density[place, place])
        useful = np.flatnonzero((weights > (plan.floor or _NO_WEIGHT)) | may_fill)
        kept = useful[(-weights[useful]).argsort(kind="stable")[: plan.bond]]
        isometry = np.empty((len(pair), len(kept)), vectors.dtype)
        isometry[self.order] = vectors[:, kept]
        return isometry, self.labels[self.order[kept]]

    def environment(self, isometry: Array) -> Array:
        """Return the environment past the site."""
        size, bond = isometry.shape
        closed = isometry.conj().T @ (self.half.reshape(-1, size) @ isometry).reshape(size, -1)
        return closed.reshape(bond, -1, bond)

    def in_order(self, places: list[slice]) -> Array:
        """Return `half` on the states of some charges alone, in this order."""
        members = np.concatenate([self.order[place] for place in places])
        return self.half.take(members, axis=0).take(members, axis=2)


class Lowest(NamedTuple):
    """The lowest state of a pair.

    Attributes:
        residual: |(H - E) psi| of an exact solve that ran out of restarts, which bounds its error; else zero.
    """

    energy: float
    pair: Array
    residual: float


def lowest(
    left: Side, right: Side, pair: Array, plan: Pass, rng: np.random.Generator, avoided: Array | None = None
) -> Lowest:
    """Improve on `pair`. A state along `avoided` costs the energy |avoided|^2."""
    allowed, times_h = _by_charge(left, right) if pair.size >= _BLOCKS_PAY else _whole(left, right, pair)
    penalty = None if avoided is None else avoided.ravel()[allowed]

    def minus_h(vector: Array) -> Array:
        return -times_h(vector) if penalty is None else -times_h(vector) - np.vdot(penalty, vector) * penalty

    start = pair.ravel()[allowed].astype(np.result_type(left.half, right.half, pair), copy=False)
    if plan.noise or not start.any():
        start = start + (plan.noise or 1.0) * rng.normal(size=len(start)) / np.sqrt(len(start))
    (value, vector, _), residual = top_eigenvector(minus_h, start, plan.steps, _REDUCTION), 0.0
    if plan.exact:
        value, vector, residual = _exact_top(minus_h, value, vector)
    full = np.zeros(pair.size, vector.dtype)
    full[allowed] = vector
    return Lowest(-value, full.reshape(pair.shape), residual)


def joined(first: Array, second: Array) -> Array:
    """Return the pair of two tensors [left, physical, right]."""
    return first.reshape(-1, first.shape[2]) @ second.transpose(0, 2, 1).reshape(len(second), -1)


def _whole(left: Side, right: Side, pair: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the elements of a pair that the charges allow, and H on those, in O(D (d chi)^3)."""
    allowed = np.flatnonzero(left.keys[:, None] == right.keys)
    rows, columns = left.half.reshape(-1, len(left.half)), right.half.reshape(len(right.half), -1).T
    full = np.zeros(pair.size, np.result_type(rows, columns, pair))

    def times_h(vector: Array) -> Array:
        full[allowed] = vector
        return ((rows @ full.reshape(pair.shape)).reshape(len(pair), -1) @ columns).ravel()[allowed]

    return allowed, times_h


def _by_charge(left: Side, right: Side) -> tuple[Array, Callable[[Array], Array]]:
    """Return the same, at a cost that is smaller by the share of the elements that is allowed."""
    shared = [(place, right.places[key]) for key, place in left.places.items() if key in right.places]
    first, second = left.in_order([place for place, _ in shared]), right.in_order([place for _, place in shared])
    blocks = [left.order[rows, None] * len(right.half) + right.order[columns] for rows, columns in shared]
    edges = np.cumsum([(0, 0, 0), *((*block.shape, block.size) for block in blocks)], axis=0).tolist()
    parts = [tuple(map(slice, before, after)) for before, after in pairwise(edges)]
    before, after = first.reshape(-1, len(first)), second.reshape(len(second), -1)

    def times_h(vector: Array) -> Array:
        middle = np.empty((len(before), len(after)), np.result_type(before, vector))
        for (rows, columns, elements), block in zip(parts, blocks):
            np.matmul(before[:, rows], vector[elements].reshape(block.shape), out=middle[:, columns])
        middle = middle.reshape(len(first), -1)
        return np.concatenate([(middle[rows] @ after[columns].T).ravel() for rows, columns, _ in parts])

    return np.concatenate([block.ravel() for block in blocks]), times_h


def _exact_top(apply: Callable[[Array], Array], value: float, vector: Array) -> tuple[float, Array, float]:
    """Refine an estimate of the top eigenpair to rounding. If that fails, return the estimate with its residual."""
    size = len(vector)
    if size <= 4 * _EXACT_VECTORS:
        values, vectors = np.linalg.eigh(np.array([apply(unit) for unit in np.eye(size)]).T)
        return float(values[-1]), vectors[:, -1], 0.0
    operator = LinearOperator((size, size), apply, dtype=vector.dtype)
    try:
        values, vectors = eigsh(
            operator, 1, which="LA", v0=vector, ncv=_EXACT_VECTORS, tol=_EXACT_ACCURACY, maxiter=_EXACT_RESTARTS
        )
    except ArpackError:
        return value, vector, float(np.linalg.norm(apply(vector) - value * vector))
    return float(values[0]), vectors[:, 0], 0.0
