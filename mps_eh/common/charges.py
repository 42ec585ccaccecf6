"""Conserved charges, packed into one integer.

Each U(1) charge takes one digit in base 2^24, Sz first, and one Z_n charge takes the top digit. Adding modulo
`modulus` then adds every charge at once. Further Z_n charges are left unused, which only costs time.
"""

from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array

_BASE = 1 << 24
_SPIN = "2*Sz"


class ChargeCode:
    """The packing for TeNPy charges with the given moduli (1 is U(1)) and names, without those listed as `unused`.

    Attributes:
        modulus: of the packed charge; 1 if nothing is conserved.
        is_complete: whether every charge is used.
        is_continuous: whether those that are used are U(1) charges.
        step: the packed charge of Sz + 1, or of one more particle; None if there is no U(1) charge.
    """

    def __init__(self, moduli: Sequence[int], names: Sequence[str], unused: Sequence[int] = ()) -> None:
        moduli = [0 if k in unused else n for k, n in enumerate(moduli)]
        continuous = sorted((k for k, n in enumerate(moduli) if n == 1), key=lambda k: _SPIN not in names[k])[:2]
        discrete = [k for k, n in enumerate(moduli) if n > 1][:1]
        self._digits = np.zeros(len(moduli), np.int64)
        for place, k in enumerate(continuous + discrete):
            self._digits[k] = _BASE**place
        self._used, self._top = continuous + discrete, int(moduli[discrete[0]]) if discrete else 1
        self.modulus = _BASE ** len(continuous) * self._top
        self.is_complete, self.is_continuous = len(self._used) == len(moduli), bool(continuous) and not discrete
        self._continuous, self._even_top = len(continuous), bool(discrete) and moduli[discrete[0]] % 2 == 0
        self.step = (2 if _SPIN in names[continuous[0]] else 1) if continuous else None

    def pack(self, charges: Array) -> Array:
        """Return the packed charge of each row."""
        return (np.asarray(charges, np.int64) @ self._digits) % self.modulus

    def unpack(self, charge: int) -> Array:
        """Return TeNPy's charges of a packed one, with zero for those that are not used."""
        charges = np.zeros(len(self._digits), np.int64)
        for place, index in enumerate(self._used):
            digit = (charge + _BASE // 2) % _BASE - _BASE // 2 if place < self._continuous else charge % self._top
            charges[index], charge = digit, (charge - digit) // _BASE
        return charges

    def parities(self, charge: int) -> int:
        """Return an integer whose bit k is set if the k-th packed charge is odd. A Z_n with odd n has no parity."""
        bits = 0
        for place in range(self._continuous):
            digit = (charge + _BASE // 2) % _BASE - _BASE // 2
            bits, charge = bits | (digit & 1) << place, (charge - digit) // _BASE
        return bits | (charge & self._even_top) << self._continuous

    def fermion_parity(self, sites: Sequence[tuple[Sequence[int], Sequence[bool]]]) -> int | None:
        """Return the bits of `parities` that sum to the fermion parity, up to a constant on each site, or None.

        Each site is given as the charges of its basis states, and whether each of those is odd.
        """
        for mask in range(1, 2 << self._continuous):
            if all(len({self.is_odd(q, mask) ^ bool(odd) for q, odd in zip(*site)}) == 1 for site in sites):
                return mask
        return None

    def is_odd(self, charge: int, mask: int) -> bool:
        """Say whether the sum of some bits of `parities` is odd."""
        return bool((self.parities(charge) & mask).bit_count() % 2)

    def value(self, charge: int) -> float | None:
        """Return Sz, or the first U(1) charge, of a packed charge."""
        if self.step is None:
            return None
        return ((charge + _BASE // 2) % _BASE - _BASE // 2) / self.step


SPIN_CODE = ChargeCode([1], [_SPIN])
