"""H_P and an exact rho_A, diagonalised side by side in every symmetry sector that they share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from mps_eh.basis import Term
from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.exact.density import MAX_DENSE_DIMENSION, ReducedState
from mps_eh.exact.sites import Sites

_DENSE_SIZE = 2048
_LOWEST = 120  # eigenstates of H_P taken from a larger sector
_MAX_MISSING = 1e-8  # the weight of rho_A that may then lie outside them
_NO_AMPLITUDE = 1e-14  # a singular value that is rounding
_CONSERVING = 1e-11  # relative elements of H_P between sectors that are rounding
_SYMMETRIC = 1e-10  # likewise for the change under a symmetry
_LANCZOS_ACCURACY = 1e-11


@dataclass(frozen=True, eq=False)
class Sector:
    """The states of one Sz and one momentum, in the eigenbases of H_P and of rho_A.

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
        parent = rho.sites.matrix(terms)
        parts = list(_sz_sectors(rho, parent))
        symmetry, order = _shared_symmetry(rho.sites, parent, parts)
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
    """Yield (Sz, configurations, factor of rho_A) for each sector. There is only one if H_P changes Sz."""
    sites, entries = rho.sites, parent.tocoo()
    sectors = list(sites.members.values())
    factors = [rho.factors.get(key, np.zeros((len(states), 1))) for key, states in sites.members.items()]
    rows = np.argsort(np.concatenate(sectors))
    sector_of = np.repeat(np.arange(len(sectors)), list(map(len, sectors)))[rows]
    changing = sector_of[entries.row] != sector_of[entries.col]
    if np.all(np.abs(entries.data[changing]) <= _CONSERVING * np.abs(entries.data).max()):
        yield from zip(map(sites.sz, sites.members), sectors, factors)
        return
    if sites.dimension > MAX_DENSE_DIMENSION:
        raise InputError(f"At length {rho.length}, H_P must conserve Sz. Use such a basis, or length 12 or less.")
    factor = sparse.block_diag(factors, format="csr")[rows].toarray()
    yield None, np.arange(sites.dimension), factor[:, rows] if rho.purified else factor


def _shared_symmetry(sites: Sites, parent: sparse.csr_array, parts: list) -> tuple[Array, int]:
    """Return the translation, or else the reflection, or else the identity, with its order."""
    positions, rng = np.arange(len(sites.dims)), np.random.default_rng(0)
    for targets, order in ((np.roll(positions, -1), len(positions)), (positions[::-1], 2)):
        if (table := sites.permutation(targets)) is None:
            continue
        errors = [abs(parent[table][:, table] - parent).max() / abs(parent).max()]
        for _, states, factor in parts:
            image, probe = np.searchsorted(states, table[states]), rng.normal(size=len(states))
            moved_first, moved_last = (factor @ (vector @ factor.conj()) for vector in (probe[image], probe))
            errors.append(np.abs(moved_first - moved_last[image]).max())
        if max(errors) < _SYMMETRIC:
            return table, order
    return np.arange(sites.dimension), 1


def _momentum_frames(image: Array, order: int) -> Iterator[tuple[int, sparse.csr_array]]:
    """Yield each k with the orthonormal eigenvectors of the permutation `image` for exp(2 pi i k/order)."""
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
