"""Thermal states of any short chain: exp(-H/2) on one half of maximally entangled pairs has H_E = H."""

from math import factorial

import numpy as np
from tenpy.networks.site import Site

from .case import KnownState, truncation_error
from .chains import Chain, Charges, Truncation, add, split
from .strings import Strings, expand, local_matrices, squared_norm
from .terms import Terms, moved


def operator_chain(strings: Strings, length: int, site: Site) -> Chain:
    """Return a sum of strings as a chain, whose physical index joins the row and the column of a local matrix."""
    vectors = local_matrices(site.dim).reshape(site.dim**2, -1) / np.sqrt(site.dim)
    products = []
    for string, value in strings.items():
        product = Chain.product([vectors[dict(string).get(i, 0)] for i in range(length)], Charges.of(site, True))
        product.norm = value if value.imag else value.real
        products.append(product)
    return add(products).compressed(Truncation(len(products), 1e-14))


def multiply(first: Chain, second: Chain, truncation: Truncation) -> Chain:
    """Return the product of two canonical chains of operators, truncated as it is contracted from the left."""
    charges = first.charges
    size = round(np.sqrt(len(charges.physical)))
    rest, tensors, bonds = np.ones((1, 1, 1)), [], [np.zeros(1, int)]
    for i, (a, b) in enumerate(zip(first.tensors, second.tensors)):
        a, b = a.reshape(len(a), size, size, -1) * np.sqrt(size), b.reshape(len(b), size, size, -1)
        joined = np.tensordot(np.tensordot(rest, b, 1), a, ((1, 2), (0, 2))).transpose(0, 3, 1, 4, 2)
        columns = charges.add(first.bonds[i + 1], second.bonds[i + 1])
        parts = split(joined.reshape(-1, len(columns)), charges.rows(bonds[-1]), columns, truncation)
        tensors.append(parts.left.reshape(len(rest), size**2, -1))
        bonds.append(parts.charges)
        rest = (parts.values[:, None] * parts.right).reshape(-1, a.shape[-1], b.shape[-1])
    tensors[-1] = tensors[-1] * rest.item()
    return Chain(tensors, bonds, charges, norm=first.norm * second.norm)


def square_root(hamiltonian: Chain, site: Site, truncation: Truncation) -> Chain:
    """Return exp(-H/2) for a traceless H, from its Taylor series X_0, where X_(k-1) = 1 - H X_k / 2k.

    An error in X_k reaches X_0 with a factor of about x^k / k!, where x is twice the width of H's spectrum. So the
    inner steps are truncated more coarsely, and the series ends where that factor is negligible.
    """
    one = Chain.product([np.eye(site.dim).ravel() / np.sqrt(site.dim)] * len(hamiltonian.tensors), hamiltonian.charges)
    factors = [(2 * hamiltonian.norm) ** k / factorial(k) for k in range(100)]
    order = next(k for k, factor in enumerate(factors) if factor < truncation.smallest)
    series = one
    for k in range(order, 0, -1):
        smallest = min(1e-2, truncation.smallest / min(1, factors[k - 1]))
        term = multiply(hamiltonian, series, Truncation(3 * truncation.chi // 2, smallest / 3))
        term.norm /= -2 * k
        series = add([one, term]).compressed(Truncation(truncation.chi, smallest))
    return series


def entropy(hamiltonian: Chain, root: Chain, site: Site) -> float:
    """Return S = <H> + ln Z, where `root` is exp(-H/2)."""
    rest, size = np.ones((1, 1, 1)), site.dim
    for a, b in zip(hamiltonian.tensors, root.tensors):
        a, b = a.reshape(len(a), size, size, -1) * np.sqrt(size), b.reshape(len(b), size, size, -1)
        joined = np.tensordot(np.tensordot(rest, b, 1), a, ((1, 2), (0, 2)))
        rest = np.tensordot(b.conj(), joined, ((0, 1, 2), (0, 3, 1))).transpose(0, 2, 1)
    return float(hamiltonian.norm * rest.item().real + 2 * np.log(root.norm) + len(root.tensors) * np.log(size))


def thermal_state(terms: Terms, site: Site, positions: list[int], truncation: Truncation) -> KnownState:
    """Return the purification of exp(-H), in which site i of H is site `positions[i]` of the MPS."""
    hamiltonian = operator_chain(expand(moved(terms, positions), site), len(positions), site)
    root = square_root(hamiltonian, site, truncation)
    strings = expand(terms, site)
    return KnownState(
        root.to_tenpy(site),
        positions,
        site,
        strings,
        uncertainty=truncation_error(max(root.discarded, truncation.smallest), squared_norm(strings) / len(positions)),
        squared_norm=squared_norm(strings),
        entropy_per_site=entropy(hamiltonian, root, site) / len(positions),
    )
