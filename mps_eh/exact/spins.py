"""Spins 1/2 as the bits of an integer: bit i is set where spin i is up."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from mps_eh.basis import Term
from mps_eh.common.arrays import Array
from mps_eh.common.charges import ChargeCode
from mps_eh.exact.sites import Sites
from mps_eh.operators import spin_half

# name -> (whether it flips the spin, its element on a down spin, its element on an up spin)
_ACTIONS: dict[str, tuple[int, complex, complex]] = {
    "Id": (0, 1, 1),
    "Sp": (1, 1, 0),
    "Sm": (1, 0, 1),
    "Sx": (1, 0.5, 0.5),
    "Sy": (1, -0.5j, 0.5j),
    "Sz": (0, -0.5, 0.5),
    "Sigmax": (1, 1, 1),
    "Sigmay": (1, -1j, 1j),
    "Sigmaz": (0, -1, 1),
}


def configurations(length: int, up: int) -> Array:
    """Return every configuration with `up` spins up, ascending."""
    states = np.arange(1 << length, dtype=np.int32)
    return states[np.bitwise_count(states) == up]


def permutation_table(targets: Sequence[int] | Array) -> Array:
    """Return the image of every configuration when spin i moves to `targets[i]`."""
    states = np.arange(1 << len(targets), dtype=np.int32)
    return sum(((states >> i & 1) << int(target) for i, target in enumerate(targets)), np.zeros_like(states))


def operator_matrix(terms: Iterable[Term], length: int) -> sparse.csr_array:
    """Return a sum of terms, as a matrix on all 2^length configurations."""
    sources = np.arange(1 << length)
    by_flips: dict[int, Array] = {}
    for coefficient, factors in terms:
        flips, values = 0, np.full(len(sources), complex(coefficient))
        for name, site in reversed([(part, place) for names, place in factors for part in names.split()]):
            flip, down, up = _ACTIONS[name]
            values *= np.where((sources ^ flips) >> site & 1, up, down)
            flips ^= flip << site
        by_flips[flips] = by_flips.get(flips, 0) + values
    values = np.concatenate(list(by_flips.values()))
    where = np.concatenate([sources ^ flips for flips in by_flips]), np.tile(sources, len(by_flips))
    matrix = sparse.csr_array((values if values.imag.any() else values.real, where), shape=(len(sources),) * 2)
    matrix.eliminate_zeros()
    return matrix


class Spins(Sites):
    """Spins 1/2 with Sz conserved. A sector is named by its number of up spins."""

    def __init__(self, length: int) -> None:
        super().__init__([spin_half()] * length, [(0, 1)] * length, ChargeCode([1], ["up"]), range(length))

    def sz(self, key: int) -> float:
        """Return the Sz of the sector with `key` spins up."""
        return key - len(self.dims) / 2

    def matrix(self, terms: Iterable[Term]) -> sparse.csr_array:
        """Return a sum of terms, as a matrix on all configurations."""
        return operator_matrix(terms, len(self.dims))
