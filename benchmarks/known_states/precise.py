"""The H_E of a block of free fermions, whose correlation matrix has eigenvalues exponentially near 0 and 1.

Matrices are arrays of Python integers, in units of 2^-bits. They multiply many times faster than mpmath's.
"""

from math import isqrt

import mpmath
import numpy as np
from scipy.linalg.lapack import dgejsv


def bits_for(sites: int) -> int:
    """Return the precision that a block needs, which is 30 + 4 L digits."""
    return int(3.33 * (30 + 4 * sites))


def to_integers(matrix: np.ndarray, bits: int) -> np.ndarray:
    """Return an array of floats or of mpmath's numbers in units of 2^-bits."""
    return np.frompyfunc(lambda value: int(mpmath.ldexp(value, bits)), 1, 1)(matrix)


def to_floats(matrix: np.ndarray, bits: int) -> np.ndarray:
    """Return the inverse of `to_integers`, in double precision."""
    return (matrix / (1 << bits)).astype(float)


def _identity(size: int, bits: int) -> np.ndarray:
    return np.eye(size, dtype=int).astype(object) << bits


def ground_correlations(matrix: np.ndarray, bits: int) -> np.ndarray:
    """Return G = (1 - sign h)/2 for a real h. The sign is the limit of the iteration X -> X (3 - X^2)/2."""
    sign = to_integers(matrix, bits) // (1 + int(np.linalg.norm(matrix, 2)))
    one = _identity(len(matrix), bits)
    for _ in range(200):
        defect = one - (sign @ sign >> bits)
        sign = sign + (sign @ defect >> bits + 1)
        if np.abs(defect).max() < 1 << bits // 2:
            return (one - sign) >> 1
    raise ValueError("The ground state is degenerate, because h has a level at zero.")


def band_correlations(blocks: dict[int, np.ndarray], cells: int, bits: int) -> np.ndarray:
    """Return the 2 x 2 blocks of G from a cell to the r-th next, for r < `cells`, in a chain with two bands.

    The real blocks of h are given in the same way, so h(k) = sum_r blocks[r] exp(ikr). With its trace removed and
    the lower band filled, G(k) = (1 - h(k)/|h(k)|)/2. The integral over k is a sum of 2 `cells` points.
    """
    count = 2 * cells
    with mpmath.workprec(bits + 20):
        roots = [mpmath.expjpi(mpmath.mpf(n) / cells) for n in range(count)]
        signs = []
        for k in range(count):
            h = sum(block.astype(object) * roots[k * r % count] for r, block in blocks.items() if block.any())
            mass = (h[0, 0] - h[1, 1]).real / 2
            signs.append(np.array([mass, h[0, 1], h[1, 0], -mass]) / mpmath.hypot(mass, abs(h[0, 1])))
        parts = [np.frompyfunc(part, 1, 1) for part in (mpmath.re, mpmath.im)]
        real, imaginary = (to_integers(part(np.array(signs)), bits) for part in parts)
        cosines, sines = (to_integers(part(np.array(roots)), bits) for part in parts)
    phases = np.outer(np.arange(cells), np.arange(count)) % count
    correlations = -(cosines[phases] @ real + sines[phases] @ imaginary >> bits).reshape(-1, 2, 2) // (2 * count)
    correlations[0] += _identity(2, bits - 1)
    return correlations


def _eigenvectors(matrix: np.ndarray, bits: int, smallest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a positive matrix down to about `smallest`, and their vectors, in double precision.

    Cholesky's method with pivoting writes it as F F^T, where F is a well-conditioned matrix times a diagonal one.
    Jacobi's SVD finds even the tiniest singular values of such an F from its leading digits.
    """
    remainder, factor = matrix.diagonal(), np.zeros((len(matrix), 0), object)
    while factor.shape[1] < len(matrix) and remainder.max() / (1 << bits) > smallest:
        best = int(np.argmax(remainder))
        column = matrix[:, best] - (factor @ factor[best] >> bits)
        column = (column << bits) // isqrt(column[best] << bits)
        remainder, factor = remainder - (column * column >> bits), np.column_stack([factor, column])
    values, vectors, _, scales, _, failed = dgejsv(to_floats(factor, bits), joba=0, jobr=0, jobp=0)
    if failed:
        raise np.linalg.LinAlgError("Jacobi's SVD did not converge.")
    return (values * scales[0] / scales[1]) ** 2, vectors


def logarithm(correlations: np.ndarray, bits: int) -> np.ndarray:
    """Return the matrix ln(1 - G) - ln G of a block's H_E."""
    logarithms = []
    for matrix in (_identity(len(correlations), bits) - correlations, correlations):
        values, vectors = _eigenvectors(matrix, bits, 2.0 ** (64 - bits))
        if len(values) < len(matrix):
            raise ValueError("The block has a mode that is always full or always empty, so its H_E is infinite.")
        logarithms.append((vectors * np.log(values)) @ vectors.T)
    return logarithms[0] - logarithms[1]


def half_logarithm(blocks: dict[int, np.ndarray], rows: int, digits: int) -> tuple[np.ndarray, float]:
    """Return the first rows and columns of the matrix of H_E for half of a gapped chain, and their error.

    In a pure state, K = G_A (1 - G_A) equals G_AB G_BA, whose elements and eigenvalues fall off exponentially. A level
    e of H_E gives K the eigenvalue 1/(2 cosh(e/2))^2, and so H_E = (1 - 2 G_A) e/tanh(e/2). The modes whose
    amplitude is below 10^-digits are left out, and the error follows from the weight that they have near the cut.
    """
    rough = np.abs(to_floats(band_correlations(blocks, 64, 200), 200)).max(axis=(1, 2))
    decay = np.log10(rough[20:26].max() / rough[40:46].max()) / 20
    cells, bits = max(rows, int(1.1 * digits / decay) + 8), int(3.33 * (2 * digits + 24))
    band = band_correlations(blocks, cells + 1, bits)
    across = band[1:].transpose(0, 2, 1).reshape(-1, 2)
    product = across @ across.T >> bits
    for row in reversed(range(2 * cells - 2)):
        product[row, :-2] += product[row + 2, 2:]
    band = to_floats(band, bits)
    smallest = max(10.0**-digits, 100 * np.abs(band[-4:]).max()) ** 2  # Below this, the end of the band would show.
    values, vectors = _eigenvectors(product, bits, smallest)
    levels = 2 * np.arccosh(np.maximum(0.5 / np.sqrt(values), 1 + 1e-15))
    near = np.block([[band[y - x] if y >= x else band[x - y].T for y in range(cells)] for x in range(rows // 2)])
    matrix = ((np.eye(*near.shape) - 2 * near) @ vectors * (levels / np.tanh(levels / 2))) @ vectors[:rows].T
    missing = 1 - np.sum(vectors[:rows, values > 1e4 * smallest] ** 2, axis=1)
    return (matrix + matrix.T) / 2, float(2 * levels.max() * np.abs(missing).max())
