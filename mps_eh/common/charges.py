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
    """The packing for TeNPy charges with the given moduli (1 is U(1)) and names.

    Attributes:
        modulus: of the packed charge; 1 if nothing is conserved.
        step: the packed charge of Sz + 1, or of one more particle; None if there is no U(1) charge.
    """

    def __init__(self, moduli: Sequence[int], names: Sequence[str]) -> None:
        continuous = sorted((k for k, n in enumerate(moduli) if n == 1), key=lambda k: _SPIN not in names[k])[:2]
        discrete = [k for k, n in enumerate(moduli) if n > 1][:1]
        self._digits = np.zeros(len(moduli), np.int64)
        for place, k in enumerate(continuous + discrete):
            self._digits[k] = _BASE**place
        self.modulus = _BASE ** len(continuous) * (int(moduli[discrete[0]]) if discrete else 1)
        self.step = (2 if _SPIN in names[continuous[0]] else 1) if continuous else None

    def pack(self, charges: Array) -> Array:
        """The packed charge of each row."""
        return (np.asarray(charges, np.int64) @ self._digits) % self.modulus

    def value(self, charge: int) -> float | None:
        """Sz, or the first U(1) charge, of a packed charge."""
        if self.step is None:
            return None
        return ((charge + _BASE // 2) % _BASE - _BASE // 2) / self.step


SPIN_CODE = ChargeCode([1], [_SPIN])
