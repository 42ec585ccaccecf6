"""Thermal states of a diagonal H: the purification is sum_s sqrt(p(s)) |s>|s>, with p = exp(-H)/Z."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import entr
from tenpy.networks.site import Site

from .case import KnownState
from .chains import Chain, Charges, Truncation
from .strings import Strings, expand, from_array, local_matrices, per_site, squared_norm, transform, windows
from .terms import Terms

_EXACT = Truncation(chi=256, smallest=1e-11)
_UNCERTAINTY = 1e-9
_MOST_FACTORS = 3  # No basis of diagonal operators has longer products.


def _diagonals(size: int) -> np.ndarray:
    return np.einsum("kss->ks", local_matrices(size)[:size])


def _energies(strings: Strings, length: int, size: int) -> np.ndarray:
    coefficients = np.zeros((size,) * length)
    for string, value in strings.items():
        coefficients[tuple(dict(string).get(i, 0) for i in range(length))] = value.real
    return transform(coefficients, _diagonals(size).T)


def _logarithm(probabilities: np.ndarray, sites: list[int]) -> Strings:
    size = len(probabilities)
    return from_array(transform(-np.log(probabilities), _diagonals(size) / size), sites, _MOST_FACTORS)


def _with_ancillas(chain: Chain, site: Site) -> Chain:
    copy = np.eye(site.dim**2)[:, :: site.dim + 1]
    return replace(chain, tensors=[copy @ tensor for tensor in chain.tensors], charges=Charges.of(site, True))


def _finite_windows(probabilities: np.ndarray, ring: bool, size: int) -> Strings:
    total: Counter = Counter()
    for sign, sites in windows(probabilities.ndim, size, ring):
        marginal = probabilities.sum(tuple(set(range(probabilities.ndim)) - set(sites)))
        total.update({string: sign * value for string, value in _logarithm(marginal, sorted(sites)).items()})
    return dict(total)


def finite_state(terms: Terms, site: Site, positions: list[int], ring: bool = False) -> KnownState:
    """Return the state of a finite chain, in which site i of H is site `positions[i]` of the MPS."""
    strings = expand(terms, site)
    probabilities = np.exp(-_energies(strings, len(positions), site.dim))
    probabilities /= probabilities.sum()
    amplitudes = np.sqrt(probabilities).transpose(np.argsort(positions))
    chain = Chain.from_vector(amplitudes, Charges(np.zeros(site.dim, int), 0), 0, _EXACT)
    return KnownState(
        _with_ancillas(chain, site).to_tenpy(site),
        positions,
        site,
        strings,
        uncertainty=_UNCERTAINTY + chain.discarded,
        squared_norm=squared_norm(strings),
        entropy_per_site=float(entr(probabilities).sum() / len(positions)),
        windowed=partial(_finite_windows, probabilities, ring),
    )


def _markov_chain(strings: Strings, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability p(a) of r successive sites, and the probability p(s | a) of the next.

    Here r is the range of H. If T v = t v and u T = t u for the transfer matrix, then p(a) = u_a v_a and
    p(s | a) = T_ab v_b / (t v_a), where b is the last r sites of (a, s).
    """
    reach = max(string[-1][0] for string in strings)
    count = size**reach
    weights = np.exp(-_energies(strings, reach + 1, size)).reshape(count, size)
    following = np.arange(count * size).reshape(count, size) % count
    transfer = np.zeros((count, count))
    np.put_along_axis(transfer, following, weights, axis=1)
    for _ in range(30):  # A high power of T is proportional to the outer product of v and u.
        transfer = transfer @ transfer
        transfer /= transfer.max()
    right, left = transfer.sum(axis=1), transfer.sum(axis=0)
    conditional = weights * right[following]
    return left * right / (left @ right), conditional / conditional.sum(axis=1, keepdims=True)


def _infinite_windows(stationary: np.ndarray, conditional: np.ndarray, size: int) -> Strings:
    count, states = conditional.shape
    joint = stationary
    while joint.size < states**size:
        joint = joint.reshape(-1, count, 1) * conditional
    joint = joint.reshape(states ** (size - 1), states, -1).sum(axis=2)
    last_given_the_rest = joint / joint.sum(axis=1, keepdims=True)
    return per_site(_logarithm(last_given_the_rest.reshape((states,) * size), list(range(size))))


def infinite_state(terms: Terms, site: Site) -> KnownState:
    """Return the state of an infinite chain, whose H is the sum of all shifts of the terms, in a cell of two sites.

    The tensor is sqrt(p(s | a)). The states to the left of a bond are orthogonal, with the squared norms p(a), and
    those to the right are made orthonormal by one QR decomposition for each site that H spans.
    """
    strings = per_site(expand(terms, site))
    stationary, conditional = _markov_chain(strings, site.dim)
    count, size = conditional.shape
    following = np.arange(count * size).reshape(count, size) % count
    amplitudes = np.sqrt(conditional)[:, :, None]
    gauge = np.ones((count, 1))
    for _ in range(max(string[-1][0] for string in strings)):
        gauge = np.linalg.qr((amplitudes * gauge[following]).reshape(count, -1).T, mode="r").T
    left, values, right = np.linalg.svd(np.sqrt(stationary)[:, None] * gauge, full_matrices=False)
    kept = values > _UNCERTAINTY
    left, values, gauge = left[:, kept], values[kept], gauge @ right[kept].T
    tensor = np.tensordot((left / values).T * np.sqrt(stationary), amplitudes * gauge[following], 1)
    cell = Chain([tensor] * 2, [np.zeros(len(values), int)] * 3, Charges.of(site), [values] * 3)
    return KnownState(
        _with_ancillas(cell, site).to_tenpy(site, "infinite"),
        [0, 1],
        site,
        strings,
        uncertainty=_UNCERTAINTY,
        infinite=True,
        squared_norm=squared_norm(strings),
        entropy_per_site=float(stationary @ entr(conditional).sum(axis=1)),
        windowed=partial(_infinite_windows, stationary, conditional),
    )
