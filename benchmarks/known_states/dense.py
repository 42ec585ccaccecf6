"""Short interacting ladders, whose state is written out in full and whose rho_A is diagonalised.

Site 2x of the MPS is on leg A, and site 2x + 1 on leg B. The reference is the H_E of the MPS as it was truncated.
"""

from functools import reduce

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh, expm_multiply
from scipy.special import entr
from tenpy.networks.site import Site

from .case import KnownState
from .chains import Chain, Charges, Truncation, split
from .strings import from_array, local_matrices, site_matrices, transform
from .terms import Terms

_MOST_FACTORS = 3  # No basis of these ladders has longer products.


def _total_charges(site: Site, length: int) -> np.ndarray:
    return reduce(np.add.outer, [Charges.of(site).physical] * length).ravel()


def sector_matrix(terms: Terms, site: Site, length: int, states: np.ndarray) -> scipy.sparse.csr_array:
    """Return H among some product states. Each factor of H must turn a basis state into at most one other."""
    strides = site.dim ** np.arange(length)[::-1]
    digits = [(states // stride % site.dim).astype(np.int8) for stride in strides]
    index = np.zeros(site.dim**length, np.int32)
    index[states] = np.arange(len(states))
    diagonal, entries = np.zeros(len(states)), []
    for value, factors in terms:
        elements, images = np.full(len(states), value), states
        for position, matrix in site_matrices(factors, site).items():
            steps = (np.abs(matrix).argmax(axis=0) - np.arange(site.dim)) * matrix.any(axis=0)
            elements = elements * matrix.sum(axis=0)[digits[position]]
            if steps.any():
                images = images + (steps * strides[position])[digits[position]]
        if images is states:
            diagonal = diagonal + elements
        else:
            columns = np.flatnonzero(elements)
            entries.append((elements[columns], index[images[columns]], columns))
    entries.append((diagonal, np.arange(len(states)), np.arange(len(states))))
    elements, rows, columns = map(np.concatenate, zip(*entries))
    return scipy.sparse.csr_array((elements, (rows, columns)), shape=(len(states),) * 2)


def ladder_vector(rung: Terms, terms: Terms, site: Site, rungs: int, time: float | None) -> np.ndarray:
    """Return the ground state of H, or the state at a time after a quench to H from the ground state of each rung.

    `rung` is the H of the sites 0 and 1. The charge of each rung is in the middle of its range.
    """
    middle = np.median(_total_charges(site, 2))
    allowed = np.flatnonzero(_total_charges(site, 2) == middle)
    pair = np.zeros(site.dim**2)
    pair[allowed] = np.linalg.eigh(sector_matrix(rung, site, 2, allowed).toarray())[1][:, 0]
    states = np.flatnonzero(_total_charges(site, 2 * rungs) == rungs * middle)
    start, hamiltonian = reduce(np.kron, [pair] * rungs)[states], sector_matrix(terms, site, 2 * rungs, states)
    if time is None:
        amplitudes = eigsh(hamiltonian, k=1, which="SA", v0=start, tol=1e-10)[1][:, 0]
    else:
        amplitudes = expm_multiply(-1j * time * hamiltonian, start)
    vector = np.zeros(site.dim ** (2 * rungs), amplitudes.dtype)
    vector[states] = amplitudes
    return vector.reshape((site.dim,) * (2 * rungs))


def ladder_state(vector: np.ndarray, site: Site, truncation: Truncation) -> KnownState:
    """Return a ladder of spins or bosons as an MPS, with the H_E of its first leg."""
    rungs, size = vector.ndim // 2, site.dim
    total = int(_total_charges(site, 2 * rungs)[np.abs(vector).argmax()])
    chain = Chain.from_vector(vector, Charges.of(site), total, truncation)
    legs = [*range(0, 2 * rungs, 2), *range(1, 2 * rungs, 2)]
    charges = _total_charges(site, rungs)
    matrix = chain.vector().transpose(legs).reshape(len(charges), -1)
    parts = split(matrix, charges, total - charges, Truncation(len(charges), 0.0))
    hamiltonian = (parts.left * (-2 * np.log(parts.values))) @ parts.left.conj().T
    by_site = hamiltonian.reshape(vector.shape).transpose(np.argsort(legs)).reshape((size**2,) * rungs)
    coefficients = transform(by_site, local_matrices(size).reshape(size**2, -1) / size)
    return KnownState(
        chain.to_tenpy(site),
        legs[:rungs],
        site,
        from_array(coefficients, list(range(rungs)), _MOST_FACTORS),
        uncertainty=1e-10 + 1e-15 / parts.values.min(),
        squared_norm=float(np.sum(np.abs(coefficients.ravel()[1:]) ** 2)),
        entropy_per_site=float(entr(parts.values**2).sum() / rungs),
    )
