"""H_P and an exact rho_A, diagonalised side by side in every symmetry sector that they share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from mps_eh.basis import Term
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.exact.density import ReducedState
from mps_eh.exact.spins import configurations, operator_matrix, permutation_table

_DENSE_SIZE = 2048
_LOWEST = 120  # eigenstates of H_P taken from a larger sector
_MAX_MISSING = 1e-8  # the weight of rho_A that may then lie outside them
_NO_AMPLITUDE = 1e-14  # a singular value that is rounding
_CONSERVING = 1e-11  # relative elements of H_P between sectors that are rounding
_SYMMETRIC = 1e-10  # likewise for the change under a symmetry
_MAX_UNSECTORED_LENGTH = 12
_LANCZOS_ACCURACY = 1e-11


@dataclass(frozen=True, eq=False)
class Sector:
    """One sector.

    Attributes:
        sz: None if H_P does not conserve it.
        momentum: in [0, 2 pi), or None without translation symmetry.
        energies: the eigenvalues of H_P, ascending.
        weights: the eigenvalues p_m of rho_A, descending.
        overlaps: <phi_n|xi_m> between the eigenstates of the two.
        purification: <phi_n|psi|phi_n>, with psi read as an operator from B to A, where that is known.
    """

    sz: float | None
    momentum: float | None
    energies: Array
    weights: Array
    overlaps: Array
    purification: Array | None


class Eigenbases:
    """The sectors of rho_A and of H_P, which is given as a list of terms."""

    def __init__(self, rho: ReducedState, terms: Iterable[Term]) -> None:
        self.sectors: list[Sector] = []
        length = rho.length
        parent = operator_matrix(terms, length)
        parts = list(_sz_sectors(rho, parent))
        symmetry, order = _shared_symmetry(length, parent, parts)
        for sz, states, factor in parts:
            block = parent[states][:, states]
            for k, frame in _momentum_frames(np.searchsorted(states, symmetry[states]), order):
                energies, vectors = _lowest(frame.conj().T @ block @ frame)
                projected = frame.conj().T @ factor
                if projected.shape[1] > len(projected):
                    projected = np.conj(np.linalg.qr(projected.conj().T, mode="r")).T
                xi, values, _ = np.linalg.svd(projected, full_matrices=False)
                kept = values > _NO_AMPLITUDE
                diagonal = None
                if rho.purified:
                    diagonal = np.sum(vectors.conj() * ((frame.conj().T @ factor @ frame) @ vectors), axis=0).real
                momentum = 2 * np.pi * k / length if order == length else None
                overlaps = vectors.conj().T @ xi[:, kept]
                self.sectors.append(Sector(sz, momentum, energies, values[kept] ** 2, overlaps, diagonal))
        missing = 1 - sum(np.sum(np.abs(sector.overlaps) ** 2 @ sector.weights) for sector in self.sectors)
        if missing > _MAX_MISSING:
            raise InputError(
                f"At length {length} only the lowest eigenstates of H_P are found, and {missing:.1g} of rho_A "
                "lies outside them. Use a shorter length or a better basis."
            )


def _sz_sectors(rho: ReducedState, parent: sparse.csr_array) -> Iterator[tuple[float | None, Array, Array]]:
    """(Sz, configurations, factor of rho_A); a single sector if H_P changes Sz."""
    length, entries = rho.length, parent.tocoo()
    sectors = [configurations(length, up) for up in range(length + 1)]
    factors = [rho.factors.get(up, np.zeros((len(sector), 1))) for up, sector in enumerate(sectors)]
    changing = np.bitwise_count(entries.row) != np.bitwise_count(entries.col)
    if np.all(np.abs(entries.data[changing]) <= _CONSERVING * np.abs(entries.data).max()):
        yield from zip(np.arange(length + 1) - length / 2, sectors, factors)
        return
    if length > _MAX_UNSECTORED_LENGTH:
        raise InputError(
            f"At length {length}, H_P must conserve Sz. Use such a basis, or length {_MAX_UNSECTORED_LENGTH} or less."
        )
    rows = np.argsort(np.concatenate(sectors))
    factor = sparse.block_diag(factors, format="csr")[rows].toarray()
    yield None, np.arange(1 << length), factor[:, rows] if rho.purified else factor


def _shared_symmetry(length: int, parent: sparse.csr_array, parts: list) -> tuple[Array, int]:
    """The translation, or else the reflection, or else the identity, with its order."""
    sites, rng = np.arange(length), np.random.default_rng(0)
    for targets, order in ((np.roll(sites, -1), length), (sites[::-1], 2)):
        table = permutation_table(targets)
        errors = [abs(parent[table][:, table] - parent).max() / abs(parent).max()]
        for _, states, factor in parts:
            image, probe = np.searchsorted(states, table[states]), rng.normal(size=len(states))
            errors.append(np.abs(factor @ (probe[image] @ factor) - (factor @ (probe @ factor))[image]).max())
        if max(errors) < _SYMMETRIC:
            return table, order
    return np.arange(1 << length), 1


def _momentum_frames(image: Array, order: int) -> Iterator[tuple[int, sparse.csr_array]]:
    """For each k, orthonormal eigenvectors of the permutation `image` with eigenvalue exp(2 pi i k/order)."""
    orbits = [np.arange(len(image))]
    for _ in range(order - 1):
        orbits.append(image[orbits[-1]])
    members = np.array(orbits)[:, np.min(orbits, axis=0) == orbits[0]]
    periods = order // np.sum(members == members[0], axis=0)
    for k in range(order):
        allowed = k * periods % order == 0
        if count := int(allowed.sum()):
            phases = np.real_if_close(np.exp(-2j * np.pi * k * np.arange(order) / order), tol=1e4)
            values = np.outer(phases, np.sqrt(periods[allowed]) / order).ravel()
            where = members[:, allowed].ravel(), np.tile(np.arange(count), order)
            yield k, sparse.csr_array((values, where), shape=(len(image), count))


def _lowest(matrix: sparse.csr_array) -> tuple[Array, Array]:
    if matrix.shape[0] <= _DENSE_SIZE:
        return np.linalg.eigh(matrix.toarray())
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    values, vectors = eigsh(matrix, _LOWEST, which="SA", v0=start, tol=_LANCZOS_ACCURACY)
    order = np.argsort(values)
    return values[order], vectors[:, order]
