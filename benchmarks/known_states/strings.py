"""Operators as sums of orthonormal products of single-site matrices, and the Hilbert-Schmidt projection.

The product of two operators is Tr(A^+ B) / Tr(1). The constant is always left out, which is the same as adding the
identity to every basis. On an infinite chain a string stands for the sum of its shifts, and norms are for one site.
"""

from collections import defaultdict
from functools import cache, reduce
from itertools import product
from math import prod

import numpy as np
from tenpy.networks.site import Site

from .terms import Operators, Terms

String = tuple[tuple[int, int], ...]  # (position, index of a local matrix), for each factor that is not the identity
Strings = dict[String, complex]

_ROUNDING = 1e-14


@cache
def local_matrices(dimension: int) -> np.ndarray:
    """Return d^2 real orthonormal matrices: the identity, the other diagonal ones, and then the matrix units."""
    polynomials, triangle = np.linalg.qr(np.vander(np.arange(dimension), increasing=True))
    diagonal = [np.diag(column) for column in (polynomials * np.sign(np.diag(triangle))).T]
    unit = np.eye(dimension)
    others = [np.outer(unit[i], unit[j]) for i in range(dimension) for j in range(dimension) if i != j]
    return np.sqrt(dimension) * np.array(diagonal + others)


def site_matrices(factors: list[tuple[str, int]], site: Site) -> dict[int, np.ndarray]:
    """Return the matrix of an even product of operators on each site, with the Jordan-Wigner strings."""
    first = min(position for _, position in factors)
    parity = site.JW.to_ndarray()
    matrices = defaultdict(list)
    for name, position in factors:
        for earlier in range(first, position if name in site.need_JW_string else first):
            matrices[earlier].append(parity)
        matrices[position].append(site.get_op(name).to_ndarray())
    return {position: reduce(np.matmul, matrices[position]) for position in sorted(matrices)}


def expand(terms: Terms, site: Site) -> Strings:
    """Return the coefficient of every string in a sum of terms."""
    components = local_matrices(site.dim).reshape(site.dim**2, -1) / site.dim
    strings: Strings = defaultdict(complex)
    for value, factors in terms:
        choices = [
            [
                (position, k, part)
                for k, part in enumerate((components @ matrix.ravel()).tolist())
                if abs(part) > _ROUNDING
            ]
            for position, matrix in site_matrices(factors, site).items()
        ]
        for choice in product(*choices):
            strings[tuple((position, k) for position, k, _ in choice if k)] += value * prod(part for *_, part in choice)
    return {string: value for string, value in strings.items() if string and value}


def from_array(coefficients: np.ndarray, positions: list[int], most: int) -> Strings:
    """Return the strings of up to `most` factors, from an array with an axis of local indices for each position."""
    factors = reduce(np.add.outer, [(np.arange(size) > 0).astype(np.int8) for size in coefficients.shape])
    kept = (factors > 0) & (factors <= most) & (np.abs(coefficients) > _ROUNDING)
    return {
        tuple(sorted((position, k) for position, k in zip(positions, indices) if k)): value
        for indices, value in zip(np.argwhere(kept).tolist(), coefficients[kept].tolist())
    }


def transform(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply a matrix to every axis of a tensor."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, matrix, (0, 1))
    return tensor


def per_site(strings: Strings) -> Strings:
    """Shift each string to start at position 0, and add up those that then agree."""
    shifted: Strings = defaultdict(complex)
    for string, value in strings.items():
        shifted[tuple((position - string[0][0], k) for position, k in string)] += value
    return dict(shifted)


def squared_norm(strings: Strings) -> float:
    """Return the squared Hilbert-Schmidt norm."""
    return float(sum(abs(value) ** 2 for value in strings.values()))


def project(strings: Strings, basis: Operators, site: Site, infinite: bool) -> tuple[np.ndarray, float]:
    """Return the couplings J of the projection of H on a basis, and its squared norm J . G J.

    They solve G J = b, where G_ab = (L_a, L_b) and b_a = (L_a, H).
    """
    operators = [expand(terms, site) for terms in basis.values()]
    if infinite:
        operators = [per_site(operator) for operator in operators]
    support = sorted(set().union(*operators))
    rows = np.array([[operator.get(string, 0) for string in support] for operator in operators])
    overlaps = (rows.conj() @ np.array([strings.get(string, 0) for string in support])).real
    couplings = np.linalg.solve((rows.conj() @ rows.T).real, overlaps)
    return couplings, float(couplings @ overlaps)


def windows(length: int | None, size: int, ring: bool) -> list[tuple[int, list[int]]]:
    """Return the sign and the sites of each term of H_E ~ sum_i H[i, i + l) - sum_i H[i + 1, i + l), for l = `size`.

    The second sum is over the overlaps only. An infinite chain has one term of each sum.
    """
    if length is None:
        return [(1, list(range(size))), (-1, list(range(size - 1)))]
    if size >= length:
        return [(1, list(range(length)))]
    starts = range(length if ring else length - size + 1)
    whole = [[(start + i) % length for i in range(size)] for start in starts]
    return [(1, sites) for sites in whole] + [(-1, sites[:-1]) for sites in whole[0 if ring else 1 :]]
