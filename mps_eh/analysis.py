"""All of G, not only its lowest eigenvector: the supplement's principal components and annihilators."""

from typing import NamedTuple

import numpy as np

from .moments import Array
from .result import Result


class Components(NamedTuple):
    """Operator k is sum_a operators[k, a] L_a, and `variances[k]` is |(O_k - <O_k>) xi|^2. They ascend."""

    labels: list[str]
    variances: Array
    operators: Array


def principal_components(result: Result, *, orthonormalize: bool = False) -> Components:
    """The Hermitian eigen-operators of G. With `orthonormalize` they are orthonormal under Tr(A B)/Tr(1)."""
    return _components(result, result.correlation_matrix, orthonormalize)


def annihilators(result: Result, *, orthonormalize: bool = False) -> Components:
    """The eigen-operators of the complex G. One of zero variance, less its mean, annihilates xi."""
    return _components(result, result.correlation_matrix + 1j * result.correlation_matrix_imag, orthonormalize)


def _components(result: Result, matrix: Array, orthonormalize: bool) -> Components:
    norms, directions = np.linalg.eigh(result.gram_matrix if orthonormalize else np.eye(len(matrix)))
    frame = directions / np.sqrt(norms)
    variances, vectors = np.linalg.eigh(frame.T @ matrix @ frame)
    operators = (frame @ vectors).T
    largest = operators[np.arange(len(operators)), np.abs(operators).argmax(axis=1)]
    return Components(list(result.labels), variances, operators * (np.abs(largest) / largest)[:, None])
