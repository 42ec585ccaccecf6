"""Two-site iDMRG on dense tensors, for the many short runs that rank an infinite model's states.

Each site of the cell holds a left isometry A or a right one B, whichever its last update left. Each bond has a basis of
left states and one of right states, and the matrix C between them, so that A_n C_(n+1) = C_n B_n as the run converges.
See McCulloch, arXiv:0804.2509.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.mps.ground.dmrg import MIXER_AMPLITUDE, drift_as_weight, oscillates
from mps_eh.mps.ground.search.descent import LabelledMps, transfer
from mps_eh.mps.ground.search.pair import Pass, Side, joined, lowest

_MIXER_SWEEPS, _MIXER_STEPS, _STEPS = 3, 8, 12
_LEAST_WEIGHT = 1e-10  # of a state that is kept
_SETTLED = 1e-3  # of the discarded weight: a squared change of the Schmidt values that ends a run
_STILL_SWEEPS = 4  # in a row, since the change passes through zero when a bond gains a state
_RANK = 1e-13  # relative: a smaller singular value is rounding
_FIRST_SITES = 8  # at least, in the first environments
_FIXED, _MAX_SITES = 1e-9, 8000  # the change of a fixed point that ends its iteration, and the sites that may take
_ENDED, _MAX_RANGE = 1e-12, 1000  # what is left of the terms that began in one cell, and the sites that may take


@dataclass(eq=False)
class _Bond:
    """Its left and right environments [bra, MPO, ket], the labels of both bases, and C."""

    left: Array
    right: Array
    left_labels: Array
    right_labels: Array
    matrix: Array


class CellDescent:
    """One run.

    Args:
        hamiltonian: the model.
        start: a cell of right isometries. Its last labels exceed its first by the charges of the cell.
        values: the Schmidt values of the bond before each site.
        rng: for a pair that has no start.

    Attributes:
        oscillates: whether the last run showed no sign of settling.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, start: LabelledMps, values: list[Array], rng: np.random.Generator
    ) -> None:
        assert hamiltonian.ends is not None
        self._hamiltonian, self._rng, self._count, self.oscillates = hamiltonian, rng, len(values), False
        self._net = start.labels[-1][0] - start.labels[0][0]
        self._charges = [*hamiltonian.charges[:-1], hamiltonian.charges[-1] - self._net]  # so that labels repeat
        self._tensors, self._is_left = list(start.tensors), [False] * self._count
        left, right = (np.eye(len(values[0]))[:, None] * end[:, None] for end in hamiltonian.ends)
        self._bonds = [_Bond(left, right, own, own, np.diag(value)) for own, value in zip(start.labels, values)]
        for site in [*range(self._count)] * -(-_FIRST_SITES // self._count):
            isometry, back = self._left_isometry(site), self._count - 1 - site
            self._bond(site + 1).left = self._left_side(site).environment(isometry.reshape(-1, isometry.shape[2]))
            self._bond(back).right = self._right_side(back).environment(_as_columns(self._tensors[back]))

    @property
    def state(self) -> LabelledMps:
        """The cell as it stands, as right isometries."""
        labels = [bond.right_labels for bond in self._bonds]
        labels.append(self._hamiltonian.reduced(labels[0] + self._net))
        return LabelledMps([self._right_isometry(site) for site in range(self._count)], labels)

    def run(self, bond: int, sweeps: int, mix: bool = True) -> None:
        """Sweep until the Schmidt values settle, or `sweeps` times. It only ranks states, so it need not converge."""
        for _ in range(_MIXER_SWEEPS * mix):
            self._sweep(Pass(bond, _MIXER_STEPS, mixer=MIXER_AMPLITUDE))
        for changes, discarded in self._sweeps(Pass(bond, _STEPS, floor=_LEAST_WEIGHT), sweeps):
            if changes[-1] < _SETTLED * (discarded + _LEAST_WEIGHT):
                break

    def drift(self, cutoff: float, bond: int, sweeps: int) -> float:
        """Sweep a nearly critical state until it moves by less than it is truncated. Return the discarded weight."""
        for changes, discarded in self._sweeps(Pass(bond, _STEPS, floor=cutoff**2), sweeps):
            if max(changes[-_STILL_SWEEPS:]) < discarded + cutoff**2:
                return discarded
        return max(discarded, drift_as_weight(changes, sweeps, halved=True))

    def measured(self) -> "MeasuredCell":
        """Return the state as it stands, with its fixed points."""
        matrix = self._bonds[0].matrix
        return MeasuredCell(self._hamiltonian, self.state, matrix.conj().T @ matrix)

    def _sweeps(self, plan: Pass, count: int) -> Iterator[tuple[list[float], float]]:
        """Yield the squared changes of the Schmidt values so far and the discarded weight, until it oscillates."""
        before, self.oscillates = np.zeros(plan.bond), False
        changes: list[float] = []
        while len(changes) < count and not self.oscillates:
            discarded = self._sweep(plan)
            values = np.linalg.svd(self._bonds[0].matrix, compute_uv=False)
            values = np.pad(values, (0, plan.bond - len(values)))
            changes.append(float(np.sum((values - before) ** 2)))
            before, self.oscillates = values, oscillates(changes, discarded)
            yield changes, discarded

    def _sweep(self, plan: Pass) -> float:
        """Go through the cell and back, and return the weight that one pass discards."""
        return sum(self._update(site, plan) for site in (*range(self._count), *range(self._count, 0, -1))) / 2

    def _update(self, site: int, plan: Pass) -> float:
        first, second = site % self._count, (site + 1) % self._count
        left, right = self._left_side(first), self._right_side(second)
        pair = lowest(left, right, joined(self._centre(first), self._right_isometry(second)), plan, self._rng).pair
        rows, left_labels = left.chosen(pair, right, plan)
        centre = rows.conj().T @ pair
        columns, right_labels = right.chosen((rows @ centre).T, left, plan)
        matrix = centre @ columns.conj()
        size = float(np.linalg.norm(matrix))
        self._tensors[first] = rows.reshape(-1, len(self._charges[first]), rows.shape[1])
        self._tensors[second] = columns.reshape(-1, len(self._charges[second]), columns.shape[1]).T
        self._is_left[first], self._is_left[second] = True, False
        environments = left.environment(rows), right.environment(columns)
        self._bonds[second] = _Bond(*environments, left_labels, right_labels, matrix / size)
        return max(0.0, 1 - size**2)

    def _bond(self, before_site: int) -> _Bond:
        return self._bonds[before_site % self._count]

    def _left_side(self, site: int) -> Side:
        bond, own = self._bond(site), self._hamiltonian
        return Side(own, bond.left, own.tensors[site], bond.left_labels, self._charges[site])

    def _right_side(self, site: int) -> Side:
        bond, own = self._bond(site + 1), self._hamiltonian
        return Side(own, bond.right, own.tensors[site].transpose(1, 0, 2, 3), bond.right_labels, -self._charges[site])

    def _centre(self, site: int) -> Array:
        if self._is_left[site]:
            return self._tensors[site] @ self._bond(site + 1).matrix
        return np.tensordot(self._bond(site).matrix, self._tensors[site], 1)

    def _left_isometry(self, site: int) -> Array:
        target = self._centre(site) @ self._bond(site + 1).matrix.conj().T
        return _polar(target.reshape(-1, target.shape[2])).reshape(target.shape)

    def _right_isometry(self, site: int) -> Array:
        """Return B. If the site holds A, it is the isometry that best solves C B = A C, with no division."""
        if not self._is_left[site]:
            return self._tensors[site]
        before, after, keys = self._bond(site), self._bond(site + 1), self._hamiltonian.keys
        target = np.tensordot(before.matrix.conj().T, self._centre(site), 1)
        allowed = keys(before.right_labels[:, None] + self._charges[site])[:, :, None] == keys(after.right_labels)
        return allowed * _polar(target.reshape(len(target), -1)).reshape(target.shape)


class MeasuredCell:
    """An infinite MPS in any gauge, with the fixed points that normalise it.

    Attributes:
        state: one cell.
        energy: for each site. It is an upper bound on the ground state's.
    """

    def __init__(self, hamiltonian: Hamiltonian, state: LabelledMps, guess: Array) -> None:
        self.state, tensors = state, state.tensors
        self._lefts, growth = _fixed_points(tensors, guess)
        self._rights = _fixed_points([tensor.T for tensor in tensors[::-1]], np.eye(len(guess)))[0][::-1]
        self.energy = self._energy_of_a_cell(hamiltonian, growth) / len(tensors)

    @property
    def values(self) -> list[Array]:
        """About the Schmidt values of the bond before each site."""
        weights = [np.abs(left.diagonal() * right.diagonal()) for left, right in zip(self._lefts[:-1], self._rights)]
        return [np.sqrt(own / own.sum()) for own in weights]

    def density(self, site: int, width: int = 1) -> Array:
        """Return the density matrix of `width` sites from this one on."""
        count, block = len(self.state.tensors), self.state.tensors[site]
        for following in range(site + 1, site + width):
            tensor = self.state.tensors[following % count]
            block = np.tensordot(block, tensor, 1).reshape(len(block), -1, tensor.shape[2])
        closed = np.tensordot(self._lefts[site], block, 1) @ self._rights[(site + width) % count].T
        matrix = np.tensordot(closed, block.conj(), ((0, 2), (0, 2)))
        return matrix / matrix.trace()

    def _energy_of_a_cell(self, hamiltonian: Hamiltonian, growth: float) -> float:
        """Add up the terms that begin in one cell."""
        assert hamiltonian.ends is not None
        (begin, end), left, right = hamiltonian.ends, self._lefts[0], self._rights[0]
        environment = left[:, None] * begin[:, None] / np.sum(left * right)
        for _ in range(-(-_MAX_RANGE // len(self.state.tensors))):
            for tensor, w in zip(self.state.tensors, hamiltonian.tensors):
                acted = np.tensordot(np.tensordot(environment, tensor, 1), w, ((1, 2), (0, 3)))  # [bra, ket, MPO, row]
                environment = np.tensordot(tensor.conj(), acted, ((0, 1), (0, 3))).transpose(0, 2, 1)
            environment = environment * (1 - begin[:, None]) / growth
            if np.abs(environment[:, end == 0]).max() < _ENDED:
                break
        return float(np.sum((end @ environment) * right).real)


def _fixed_points(tensors: list[Array], guess: Array) -> tuple[list[Array], float]:
    """Return the left fixed point on each bond of a cell, both ends included, and the eigenvalue.

    It is power iteration, which keeps the matrix positive even where the state is a sum of phases. Some of the old
    matrix stays in each step, so that it does not go round in a cycle.
    """
    matrix = guess / guess.trace()
    for _ in range(-(-_MAX_SITES // len(tensors))):
        matrices = [matrix]
        for tensor in tensors:
            matrices.append(transfer(matrices[-1], tensor, tensor))
        growth = float(matrices[-1].trace().real)
        change = matrices[-1] / growth - matrix
        if np.linalg.norm(change) < _FIXED:
            break
        matrix = matrix + 0.9 * change
    return matrices, growth


def _polar(matrix: Array) -> Array:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left * (values > _RANK * values[0])) @ right


def _as_columns(tensor: Array) -> Array:
    """Return a right isometry as a matrix [(right, physical), left]."""
    return tensor.T.reshape(-1, len(tensor))
