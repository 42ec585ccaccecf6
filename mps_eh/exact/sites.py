"""A subsystem of any sites. A configuration is an integer whose digit i, the least significant first, is position i."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from mps_eh.basis import Term
from mps_eh.common.arrays import Array
from mps_eh.common.charges import ChargeCode
from mps_eh.operators import LocalSpace


class Sites:
    """The Hilbert space of A.

    Args:
        spaces: at each position.
        charges: the packed charge of each basis state at each position.
        code: how they are packed.
        order: each position's place along the MPS, which is the order of fermions.

    Attributes:
        members: the configurations of each packed charge, ascending.
    """

    def __init__(
        self, spaces: Sequence[LocalSpace], charges: Sequence[tuple[int, ...]], code: ChargeCode, order: Sequence[int]
    ) -> None:
        self.spaces, self.charges, self.code, self.order = spaces, charges, code, order
        self.dims = [space.dim for space in spaces]
        self.dimension = math.prod(self.dims)
        self.digits = np.array(np.unravel_index(np.arange(self.dimension), self.dims, order="F"))
        total = sum(np.array(own)[digits] for own, digits in zip(charges, self.digits)) % code.modulus
        self.members = {key: np.flatnonzero(total == key) for key in np.unique(total).tolist()}

    def sz(self, key: int) -> float | None:
        """Return Sz, or the first U(1) charge, of a sector."""
        return self.code.value(key)

    def permutation(self, targets: Sequence[int] | Array) -> Array | None:
        """Return every configuration's image when position i moves to `targets[i]`; None if the sites differ."""
        if any(self.charges[i] != self.charges[target] for i, target in enumerate(targets)):
            return None
        return np.ravel_multi_index(tuple(self.digits[np.argsort(targets)]), self.dims, order="F")

    def matrix(self, terms: Iterable[Term]) -> sparse.csr_array:
        """Return a sum of terms, as a matrix on all configurations."""
        total = sparse.csr_array((self.dimension, self.dimension))
        for value, factors in terms:
            local = [space.operators["Id"] for space in self.spaces]
            for names, position in factors:
                for name in names.split():
                    self._multiply(local, name, position)
            total = total + value * reduce(lambda a, b: sparse.kron(b, a, "csr"), map(sparse.csr_array, local))
        return total if total.data.imag.any() else total.real

    def _multiply(self, local: list[Array], name: str, position: int) -> None:
        """Multiply a product of single-site matrices by one more factor on the right, with its Jordan-Wigner string."""
        local[position] = local[position] @ self.spaces[position].operators[name]
        if name in self.spaces[position].fermionic:
            for other, space in enumerate(self.spaces):
                if self.order[other] < self.order[position]:
                    local[other] = local[other] @ space.operators["JW"]
