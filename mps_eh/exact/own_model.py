"""The ground state of a user's small model, by Lanczos iteration in every sector of its declared charges."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.estimators.survey import Survey
from mps_eh.exact.density import ReducedState
from mps_eh.exact.sites import Sites
from mps_eh.exact.state import ROUNDING, ExactState

_DENSE_SIZE = 400  # below it, all eigenvalues at once are faster than Lanczos iteration
_VECTORS = 40  # that ARPACK keeps; twice its default, for close levels
_RANKING = 1e-12  # the accuracy of the energies that are only compared


def solve(hamiltonian: Hamiltonian, subsystem: Sequence[int], sites: Sites, odd: Sequence[Array]) -> ExactState:
    """Find the lowest state of the allowed sectors.

    `subsystem` gives the MPS site of each position of `sites`.
    `odd` says, for each site of the model, which of its basis states hold an odd number of fermions.
    """
    matrix, keys = _matrix(hamiltonian), _keys(hamiltonian)
    members = {q: np.flatnonzero(keys == hamiltonian.keys(np.array(q, np.int64))) for q in hamiltonian.sectors}
    rng = np.random.default_rng(0)
    lowest = {sector: _lowest(matrix[rows][:, rows], rng, _RANKING) for sector, rows in members.items()}
    sector, *others = sorted(lowest, key=lambda q: lowest[q][0])
    block = matrix[members[sector]][:, members[sector]]
    energy, vector = _lowest(block, rng, 0.0, start=lowest[sector][1])
    residual = float(np.linalg.norm(block @ vector - energy * vector))

    inside = _next_energy(block, vector, rng) - energy if len(vector) > 1 else None
    gaps = [gap for gap in (inside, *(lowest[q][0] - energy for q in others[:1])) if gap is not None]
    gap, rounding = max(0.0, min(gaps)) if gaps else None, hamiltonian.energy_rounding
    degenerate = gap is not None and gap <= rounding
    survey = Survey(
        tuple(hamiltonian.named(sector).items()),
        gap,
        None if gap is None else rounding,
        faults=("degenerate_ground_state",) if degenerate else (),
    )
    psi = np.zeros(len(keys), vector.dtype)
    psi[members[sector]] = vector
    separation = hamiltonian.energy_scale if inside is None or degenerate else inside
    error = (residual + ROUNDING * abs(energy)) / separation + ROUNDING
    rho = ReducedState(
        sites, _factors(_with_b_first(psi.reshape(hamiltonian.dims), subsystem, odd), subsystem, sites), error=error
    )
    return ExactState(energy, rho, residual, survey)


def _matrix(hamiltonian: Hamiltonian) -> sparse.csr_array:
    """Return H in Kronecker order. It is joined from two halves, so that only they are held for each MPO channel."""
    middle = len(hamiltonian.tensors) // 2
    left = _channels(hamiltonian.tensors[:middle], leftwards=False)
    right = _channels([tensor.transpose(1, 0, 2, 3) for tensor in hamiltonian.tensors[middle:][::-1]], leftwards=True)
    size = math.prod(hamiltonian.dims)
    return sum((sparse.kron(left[w], right[w], "csr") for w in left if w in right), sparse.csr_array((size, size)))


def _channels(tensors: Sequence[Array], leftwards: bool) -> dict[int, sparse.csr_array]:
    """Return the operator on some sites at one end that each channel of the MPO stands for."""
    operators = {0: sparse.csr_array([[1.0]])}
    for tensor in tensors:
        longer: dict[int, sparse.csr_array] = {}
        for before, after in np.argwhere(tensor.any(axis=(2, 3))).tolist():
            if before in operators:
                pair = operators[before], sparse.csr_array(tensor[before, after])
                term = sparse.kron(*(pair[::-1] if leftwards else pair), "csr")
                longer[after] = longer[after] + term if after in longer else term
        operators = longer
    return operators


def _keys(hamiltonian: Hamiltonian) -> Array:
    """Return the key of every configuration's charges, in Kronecker order."""
    totals = np.zeros((1, len(hamiltonian.names)), np.int64)
    for charges in hamiltonian.charges:
        totals = (totals[:, None] + charges).reshape(len(totals) * len(charges), -1)
    return hamiltonian.keys(totals)


def _lowest(
    matrix: sparse.csr_array | LinearOperator, rng: np.random.Generator, accuracy: float, start: Array | None = None
) -> tuple[float, Array]:
    size = matrix.shape[0]
    if size <= _DENSE_SIZE:
        values, vectors = np.linalg.eigh(matrix @ np.eye(size))
    else:
        start = rng.normal(size=size) if start is None else start
        values, vectors = eigsh(matrix, 1, which="SA", v0=start, ncv=_VECTORS, tol=accuracy)
    return float(values[0]), vectors[:, 0]


def _next_energy(matrix: sparse.csr_array, lowest: Array, rng: np.random.Generator) -> float:
    """Return the next energy, by shifting the lowest state up. One Lanczos run would miss a degenerate partner."""
    lift = 2 * abs(matrix).sum(axis=1).max() + 1

    def lifted(vector: Array) -> Array:
        return matrix @ vector.ravel() + lift * np.vdot(lowest, vector) * lowest

    return _lowest(LinearOperator(matrix.shape, lifted, dtype=lowest.dtype), rng, _RANKING)[0]


def _with_b_first(psi: Array, subsystem: Sequence[int], odd: Sequence[Array]) -> Array:
    """Return the amplitudes once the fermions of B stand before those of A: a sign for each pair that has to cross."""
    odd_in_a = np.zeros((), bool)
    for site, own in enumerate(odd):
        along_axis = own.reshape([-1 if axis == site else 1 for axis in range(psi.ndim)])
        if site in subsystem:
            odd_in_a = odd_in_a ^ along_axis
        elif own.any():
            psi = np.where(odd_in_a & along_axis, -psi, psi)
    return psi


def _factors(psi: Array, subsystem: Sequence[int], sites: Sites) -> dict[int, Array]:
    """Return psi for each sector of A, as a matrix whose columns are the configurations of B that go with it."""
    matrix = np.moveaxis(psi, list(subsystem)[::-1], range(len(subsystem))).reshape(sites.dimension, -1)
    blocks = {key: matrix[rows] for key, rows in sites.members.items()}
    return {key: block[:, block.any(axis=0)] for key, block in blocks.items() if block.any()}
