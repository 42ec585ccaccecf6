"""All of G, not only its lowest eigenvector: the supplement's principal components and annihilators."""

from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.result import Result


class Components(NamedTuple):
    """Operator k is sum_a operators[k, a] L_a, and `variances[k]` is |(O_k - <O_k>) xi|^2. They ascend."""

    labels: list[str]
    variances: Array
    operators: Array


def principal_components(result: Result, *, orthonormalize: bool = False) -> Components:
    """Return the Hermitian eigen-operators of G.

    Args:
        result: of the method `eigenstate`.
        orthonormalize: make the operators orthonormal under Tr(A B)/Tr(1), in place of their weights.

    Returns:
        The operators with their variances in xi, the least first.

    Example:
        >>> result = eh.reconstruct(eh.Ladder(8, ratio=4), solver="ed")
        >>> bool(abs(eh.principal_components(result).operators[0] - result.weights).max() < 1e-9)
        True
    """
    return _components(result, _covariance(result).real, orthonormalize)


def annihilators(result: Result, *, orthonormalize: bool = False) -> Components:
    """Return the eigen-operators of the complex G. One of zero variance, less its mean, annihilates xi.

    Args:
        result: of the method `eigenstate`.
        orthonormalize: make the operators orthonormal under Tr(A^+ B)/Tr(1), in place of their weights.

    Returns:
        The operators, which need not be Hermitian, with their variances in xi, the least first.

    Example:
        >>> doublet = eh.reconstruct(eh.Chain(3, boundary="open"), basis=eh.basis.field(3, "xy"), solver="ed")
        >>> abs(eh.annihilators(doublet).variances).round(6).tolist()  # Sx + i Sy annihilates its upper state
        [0.0, 0.5]
    """
    return _components(result, _covariance(result), orthonormalize)


def _covariance(result: Result) -> Array:
    if result.correlation_matrix is None or result.correlation_matrix_imag is None:
        raise InputError(f"A result of method {result.method!r} has no G. Use method 'eigenstate'.")
    return result.correlation_matrix + 1j * result.correlation_matrix_imag


def _components(result: Result, matrix: Array, orthonormalize: bool) -> Components:
    norms, directions = np.linalg.eigh(result.gram_matrix if orthonormalize else np.eye(len(matrix)))
    frame = directions / np.sqrt(norms)
    variances, vectors = np.linalg.eigh(frame.T @ matrix @ frame)
    operators = (frame @ vectors).T
    largest = operators[np.arange(len(operators)), np.abs(operators).argmax(axis=1)]
    return Components(list(result.labels), variances, operators * (np.abs(largest) / largest)[:, None])
