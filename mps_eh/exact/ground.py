"""The ground state of a built-in model, in the sector that every symmetry leaves unchanged.

A configuration is an integer whose bit i is set where spin i is up. In the gauge with negative off-diagonal
elements the ground state is positive (see `models.py`), so it has one amplitude for each orbit of
configurations under the lattice symmetries and the spin flip, and no signs arise.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from mps_eh.common.arrays import Array
from mps_eh.common.geometry import Geometry
from mps_eh.estimators.survey import BUILT_IN_SURVEY
from mps_eh.exact.density import ReducedState
from mps_eh.exact.spins import Spins, configurations, permutation_table
from mps_eh.exact.state import ROUNDING, ExactState
from mps_eh.models import Model, check_exact_size

_CHUNK = 1 << 15  # configurations that stay in the cache together
_DENSE_SIZE = 200  # below it, Lanczos iteration gains nothing


class _Group:
    """The lattice symmetries, as look-up tables for the two halves of a configuration."""

    def __init__(self, geometry: Geometry, length: int) -> None:
        self.length, self.ones = length, np.int32((1 << 2 * length) - 1)
        sites = np.arange(geometry.sites)
        shifts = range(geometry.sites if geometry.periodic else 1)
        maps = [np.roll(line, shift) for line in (sites, sites[::-1]) for shift in shifts]
        if geometry.legs == 2:  # each acts on both legs, and may exchange them
            maps = [np.concatenate([m + offset, m + length - offset]) for m in maps for offset in (0, length)]
        self.tables = [(permutation_table(m[:length]), permutation_table(m[length:])) for m in maps]

    def images(self, states: Array) -> Iterator[Array]:
        """Yield the configurations under each lattice symmetry in turn."""
        low, high = (states & (1 << self.length) - 1).astype(np.intp), (states >> self.length).astype(np.intp)
        for first, second in self.tables:
            yield first[low] | second[high]

    def smallest(self, states: Array) -> Array:
        """Return the smallest member of each configuration's orbit."""
        least, most = states.copy(), states.copy()
        for start in range(0, len(states), _CHUNK):
            part = slice(start, start + _CHUNK)
            for image in self.images(states[part]):
                np.minimum(least[part], image, out=least[part])
                np.maximum(most[part], image, out=most[part])
        return np.minimum(least, self.ones - most)

    def orbits(self) -> tuple[Array, Array]:
        """Return the smallest member of each orbit at Sz = 0, ascending, and the orbit's size."""
        found, mask = [], (1 << self.length) - 1
        for up in range(self.length + 1):
            highs = configurations(self.length, up)
            states = (
                highs[highs <= mask >> 1, None] << self.length | configurations(self.length, self.length - up)
            ).ravel()
            for first, second in self.tables[1:]:
                image = first[states & mask] | second[states >> self.length]
                states = states[(states <= image) & (states <= self.ones - image)]
            found.append(states)
        states = np.sort(np.concatenate(found))
        fixed = sum((image == states).astype(int) + (self.ones - image == states) for image in self.images(states))
        return states, 2 * len(self.tables) / np.asarray(fixed)


def solve(model: Model) -> ExactState:
    """Find the ground state by Lanczos iteration, to the precision of a double."""
    length = check_exact_size(model)
    group = _Group(model.geometry(), length)
    states, sizes = group.orbits()
    hamiltonian = _hamiltonian(model, group, states, sizes)
    if len(states) < _DENSE_SIZE:
        vector = np.linalg.eigh(hamiltonian.toarray())[1][:, 0]
    else:
        vector = eigsh(hamiltonian, 1, which="SA", v0=np.sqrt(sizes), tol=0)[1][:, 0]
    image = hamiltonian @ vector
    energy = float(vector @ image)
    amplitudes = np.sign(vector.sum()) * vector / np.sqrt(sizes)
    residual, geometry = float(np.linalg.norm(image - energy * vector)), model.geometry()
    matrices = _matrices(model, group, states, amplitudes)
    rho = ReducedState(Spins(length), matrices, flip=True, purified=geometry.rung_singlets, error=residual + ROUNDING)
    return ExactState(energy, rho, residual, BUILT_IN_SURVEY, geometry.periodic and geometry.sites == length)


def _hamiltonian(model: Model, group: _Group, states: Array, sizes: Array) -> sparse.csr_array:
    diagonal = np.zeros(len(states))
    everything = np.arange(len(states), dtype=np.int32)
    rows, columns, values = [everything], [everything], [diagonal]
    for bond in model.bonds():
        xy = model.geometry().gauged_xy(bond.first, bond.second, bond.xy)
        unlike = ((states >> bond.first ^ states >> bond.second) & 1).astype(bool)
        diagonal += np.where(unlike, -bond.zz / 4, bond.zz / 4)
        targets = np.searchsorted(states, group.smallest(states[unlike] ^ (1 << bond.first | 1 << bond.second)))
        rows.append(everything[unlike])
        columns.append(targets.astype(np.int32))
        values.append(xy / 2 * np.sqrt(sizes[unlike] / sizes[targets]))
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), where), shape=(len(states), len(states)))


def _matrices(model: Model, group: _Group, states: Array, amplitudes: Array) -> dict[int, Array]:
    """Return psi as a matrix for each number of up spins in A.

    Its rows are A's configurations, and its columns are those of B reversed, signed so that the product of rung
    singlets is the identity.
    """
    length, mask = group.length, (1 << group.length) - 1
    sectors = [configurations(length, up) for up in range(length + 1)]
    starts = np.cumsum([0] + [len(sector) ** 2 for sector in sectors])
    column, row = np.zeros((2, 1 << length), np.int64)
    for sector, start in zip(sectors, starts):
        column[sector] = np.arange(len(sector))
        row[sector] = start + column[sector] * len(sector)
    flat = np.zeros(starts[-1])
    for image in group.images(states):
        for state in (image, group.ones - image):
            flat[row[state & mask] + column[mask - (state >> length)]] = amplitudes
    odd_sites = sum(1 << i for i in range(length) if model.geometry().sign(i) < 0)
    matrices = {}
    for up, sector in enumerate(sectors):
        signs = np.where(np.bitwise_count(sector & odd_sites) % 2, -1.0, 1.0)
        matrices[up] = signs[:, None] * flat[starts[up] : starts[up + 1]].reshape(len(sector), -1) * signs
    return matrices
