"""A small two-site DMRG on dense tensors, for the search's many short runs.

At bond dimensions of a few dozen it is several times faster than TeNPy's block-sparse engine. It can also do what a
search needs: start each local solve with noise, and keep a bond full of states that have no weight yet. Both let it
leave a sector of a symmetry that nobody declared. Declared charges are labels on the bonds, and masks on the tensors.
The mixer is the density-matrix correction of White, Phys. Rev. B 72, 180403 (2005).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian, Sector
from mps_eh.mps.tensors.krylov import top_eigenvector

_PENALTY = 4.0  # on the state to avoid, for each site, in units of the energy scale: above any gap
_NO_WEIGHT = 1e-15  # of a state of a bond
_REDUCTION = 0.03  # of a local residual, at which Lanczos iteration stops
_EXACT_ACCURACY, _EXACT_VECTORS, _EXACT_RESTARTS = 1e-13, 48, 60  # of the solve that separates close levels


@dataclass(frozen=True, eq=False)
class LabelledMps:
    """Tensors [left, physical, right], and for each bond the charges of all sites to its left, as [state, charge]."""

    tensors: list[Array]
    labels: list[Array]

    @property
    def sector(self) -> Sector:
        """The total charges."""
        return tuple(self.labels[-1][0].tolist())

    def mirrored(self, hamiltonian: Hamiltonian) -> "LabelledMps":
        """The same state, read from right to left."""
        labels = [hamiltonian.reduced(self.labels[-1] - bond) for bond in reversed(self.labels)]
        return LabelledMps([tensor.transpose(2, 1, 0) for tensor in reversed(self.tensors)], labels)

    def overlap(self, other: "LabelledMps") -> float:
        """The modulus of the overlap."""
        matrix = np.ones((1, 1))
        for bra, ket in zip(self.tensors, other.tensors):
            matrix = _transfer(matrix, bra, ket)
        return float(abs(matrix.item()))


class Pass(NamedTuple):
    """How to make one pass.

    Attributes:
        bond: the bond dimension.
        steps: of Lanczos iteration for each pair of sites, at most.
        noise: the amplitude of a random vector that is added before them.
        mixer: the weight, in the choice of a bond's states, of those that H leads to.
        exact: solve the middle pair to rounding, which separates states that lie very close.
    """

    bond: int
    steps: int
    noise: float = 0.0
    mixer: float = 0.0
    exact: bool = False


class Descent:
    """One run. Each pass goes from left to right, and then everything is mirrored.

    Args:
        hamiltonian: the model.
        start: any state with a norm.
        rng: for the noise.
        avoid: a normalised state to stay orthogonal to.

    Attributes:
        residual: |(H - E) psi| of the last exact solve if it ran out of restarts, which bounds its error; else zero.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, start: LabelledMps, rng: np.random.Generator, avoid: LabelledMps | None = None
    ) -> None:
        self._hamiltonian, self._rng, self._reversed = hamiltonian, rng, False
        self._mpo, self._charges = list(hamiltonian.tensors), list(hamiltonian.charges)
        self._state, self._avoid = LabelledMps(list(start.tensors), list(start.labels)), avoid
        self.residual = 0.0
        self._penalty = _PENALTY * len(self._mpo) * hamiltonian.energy_scale
        self._environments = [np.ones((1, 1, 1))] * (len(self._mpo) + 1)  # [bra, MPO, ket]
        self._overlaps = [np.ones((1, 1))] * (len(self._mpo) + 1)  # [own, avoided]
        for site in range(len(self._mpo) - 1):
            pair = self._pair(site)
            self._split(site, pair / np.linalg.norm(pair), self._left_half(site), Pass(len(start.labels[site + 1]), 0))
        self._turn()

    @property
    def state(self) -> LabelledMps:
        """Normalised, and the right way round."""
        state = LabelledMps(list(self._state.tensors), list(self._state.labels))
        return state.mirrored(self._hamiltonian) if self._reversed else state

    def sweep(self, plan: Pass) -> tuple[float, float]:
        """Make one pass. Return the energy at its end, and the weight that it discarded."""
        energy = discarded = 0.0
        for site in range(len(self._mpo) - 1):
            left = self._left_half(site)
            energy, pair = self._lowest(site, left, plan, exact=plan.exact and site == (len(self._mpo) - 1) // 2)
            discarded += self._split(site, pair, left, plan)
        self._turn()
        return energy, discarded

    def _lowest(self, site: int, left: Array, plan: Pass, exact: bool) -> tuple[float, Array]:
        """The lowest state of two sites, as a matrix [(left, physical), (right, physical)], in O(D (d chi)^3)."""
        right = _half(self._environments[site + 2], self._mpo[site + 1].transpose(1, 0, 2, 3))
        pair = self._pair(site)
        allowed = np.flatnonzero(np.equal.outer(*map(self._hamiltonian.keys, self._pair_labels(site))))
        rows, columns = left.reshape(-1, len(left)), right.reshape(len(right), -1).T
        avoided = None if self._avoid is None else self._avoided_pair(site, self._avoid).ravel()[allowed]
        full = np.zeros(pair.size, np.result_type(left, right, pair))

        def minus_h(vector: Array) -> Array:
            full[allowed] = vector
            image = ((rows @ full.reshape(pair.shape)).reshape(len(pair), -1) @ columns).ravel()[allowed]
            return -image if avoided is None else -image - self._penalty * np.vdot(avoided, vector) * avoided

        start = pair.ravel()[allowed].astype(full.dtype)
        if plan.noise:
            start += plan.noise * self._rng.normal(size=len(start)) / np.sqrt(len(start))
        value, vector, _ = top_eigenvector(minus_h, start, plan.steps, _REDUCTION)
        if exact:
            value, vector, self.residual = _exact_top(minus_h, value, vector)
        full[allowed] = vector
        return -value, full.reshape(pair.shape)

    def _split(self, site: int, pair: Array, left: Array, plan: Pass) -> float:
        """Choose the bond's states, move the environments past them, and return the weight that is lost."""
        density = pair @ pair.conj().T
        if plan.mixer:
            images = (left.reshape(-1, len(left)) @ pair).reshape(len(pair), -1)
            reached = images @ images.conj().T
            density = density + plan.mixer * reached / np.trace(reached).real
        row_labels, column_labels = self._pair_labels(site)
        row_keys, column_keys = map(self._hamiltonian.keys, (row_labels, column_labels))
        weights, vectors = np.zeros(len(pair)), np.zeros(density.shape, density.dtype)
        for key in np.unique(row_keys):
            members = np.flatnonzero(row_keys == key)
            block = np.ix_(members, members)
            weights[members], vectors[block] = np.linalg.eigh(density[block])
        useful = np.flatnonzero((weights > _NO_WEIGHT) | np.isin(row_keys, column_keys))
        kept = useful[np.argsort(-weights[useful], kind="stable")[: plan.bond]]
        isometry = vectors[:, kept]
        centre = isometry.conj().T @ pair
        size = float(np.linalg.norm(centre))

        tensors, dim = self._state.tensors, len(self._charges[site + 1])
        tensors[site] = isometry.reshape(-1, len(self._charges[site]), len(kept))
        tensors[site + 1] = (centre / size).reshape(len(kept), -1, dim).transpose(0, 2, 1)
        self._state.labels[site + 1] = row_labels[kept]
        self._environments[site + 1] = np.tensordot(isometry.conj().T, left @ isometry, 1)
        if self._avoid is not None:
            self._overlaps[site + 1] = _transfer(self._overlaps[site], tensors[site], self._avoid.tensors[site])
        return max(0.0, 1 - size**2)

    def _left_half(self, site: int) -> Array:
        return _half(self._environments[site], self._mpo[site])

    def _pair(self, site: int) -> Array:
        return _joined(*self._state.tensors[site : site + 2])

    def _pair_labels(self, site: int) -> tuple[Array, Array]:
        """The charges that each row and each column of a pair needs on the bond between its sites."""
        labels, reduced = self._state.labels, self._hamiltonian.reduced
        rows = labels[site][:, None] + self._charges[site]
        columns = labels[site + 2][:, None] - self._charges[site + 1]
        return np.concatenate(reduced(rows)), np.concatenate(reduced(columns))

    def _avoided_pair(self, site: int, avoid: LabelledMps) -> Array:
        first = np.tensordot(self._overlaps[site], avoid.tensors[site], 1)
        return _joined(first, avoid.tensors[site + 1] @ self._overlaps[site + 2].T)

    def _turn(self) -> None:
        self._reversed = not self._reversed
        self._state = self._state.mirrored(self._hamiltonian)
        self._avoid = self._avoid and self._avoid.mirrored(self._hamiltonian)
        self._mpo = [tensor.transpose(1, 0, 2, 3) for tensor in reversed(self._mpo)]
        for sequence in (self._charges, self._environments, self._overlaps):
            sequence.reverse()


def _half(environment: Array, tensor: Array) -> Array:
    """An environment with the next tensor of the MPO, as [(bra, row), MPO, (ket, column)]."""
    half = np.tensordot(environment, tensor, (1, 0)).transpose(0, 3, 2, 1, 4)
    return half.reshape(half.shape[0] * half.shape[1], half.shape[2], -1)


def _joined(first: Array, second: Array) -> Array:
    return first.reshape(-1, first.shape[2]) @ second.transpose(0, 2, 1).reshape(len(second), -1)


def _transfer(matrix: Array, bra: Array, ket: Array) -> Array:
    return bra.reshape(-1, bra.shape[2]).conj().T @ (matrix @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])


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
