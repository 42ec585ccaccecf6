"""A user's model as plain arrays, which both solvers read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from mps_eh.common.arrays import Array

Sector = tuple[int, ...]  # one value for each conserved charge

ENERGY_ROUNDING = 1e-10  # for each site, in units of `energy_scale`: closer levels are degenerate
_RADIX = 1_000_003


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """An MPO, its conserved charges, and those of them that the user has fixed.

    Attributes:
        tensors: [left, right, row, column] for each site. The outer bonds of a finite model have dimension 1. An
            infinite one has the tensors and the charges of one unit cell.
        charges: [basis state, charge] for each site.
        names: TeNPy's, of the charges.
        moduli: of the charges; 1 is U(1).
        fixed: name -> value.
        ends: of an infinite model, the vectors on the bond between cells at which its terms begin, and end.
        flip: a symmetry that reverses every U(1) charge which is not fixed, as an order of each site's states.
    """

    tensors: Sequence[Array]
    charges: Sequence[Array]
    names: Sequence[str]
    moduli: Sequence[int]
    fixed: Mapping[str, int]
    ends: tuple[Array, Array] | None = None
    flip: Sequence[Array] | None = None

    @property
    def dims(self) -> list[int]:
        """The dimension of each site."""
        return [len(charges) for charges in self.charges]

    @cached_property
    def energy_scale(self) -> float:
        """The standard deviation of the spectrum, over the square root of the number of sites."""
        mean, square = np.ones(1), np.ones((1, 1))
        for tensor in self.tensors:
            mean = mean @ np.trace(tensor, axis1=2, axis2=3) / tensor.shape[2]
            square = np.tensordot(np.tensordot(square, tensor, (1, 0)), tensor.conj(), ((0, 2, 3), (0, 2, 3))).T
            square /= tensor.shape[2]
        return float(np.sqrt(abs(square.item() - abs(mean.item()) ** 2) / len(self.tensors))) or 1.0

    @property
    def energy_rounding(self) -> float:
        """The difference of two energies below which they are equal."""
        return ENERGY_ROUNDING * len(self.tensors) * self.energy_scale

    def reduced(self, charges: Array) -> Array:
        """Return the charges, along the last axis, with those of a Z_n brought into 0..n-1."""
        return charges if self._cyclic is None else np.where(self._cyclic > 1, charges % self._cyclic, charges)

    def keys(self, charges: Array) -> Array:
        """Return one integer for each set of charges along the last axis, the same for equal ones."""
        return self.reduced(charges) @ self._radices

    def flipped(self, charges: Array) -> Array:
        """Return the charges, along the last axis, with those U(1) charges reversed that are not fixed."""
        is_free = [modulus == 1 and name not in self.fixed for name, modulus in zip(self.names, self.moduli)]
        return np.where(is_free, -charges, charges)

    def conserving(self, kept: Sequence[bool]) -> "Hamiltonian":
        """Return the same with only some of its charges."""
        names, moduli = list(compress(self.names, kept)), list(compress(self.moduli, kept))
        return replace(self, charges=[own[:, np.array(kept, bool)] for own in self.charges], names=names, moduli=moduli)

    def is_image(self, sector: Sector) -> bool:
        """Say whether a sector can be left out, since the flip makes it of one that is not."""
        return self.flip is not None and tuple(self.flipped(np.array(sector)).tolist()) > sector

    def allows(self, sector: Sequence[int]) -> bool:
        """Say whether a sector has the charges that are fixed."""
        return all(self.fixed.get(name, value) == value for name, value in zip(self.names, sector))

    @cached_property
    def sectors(self) -> list[Sector]:
        """Every sector that has states and that is allowed."""
        reached = np.zeros((1, len(self.moduli)), np.int64)
        for charges in self.charges:
            longer = self.reduced(reached[:, None] + charges).reshape(len(reached) * len(charges), -1)
            reached = longer[np.unique(self.keys(longer), return_index=True)[1]]
        return [tuple(sector) for sector in reached.tolist() if self.allows(sector)]

    def named(self, sector: Sequence[int]) -> dict[str, int]:
        """Return a sector by the names of its charges."""
        return dict(zip(self.names, map(int, sector)))

    @cached_property
    def _cyclic(self) -> Array | None:
        """The moduli, unless all charges are U(1)."""
        return np.array(self.moduli, np.int64) if max(self.moduli, default=1) > 1 else None

    @cached_property
    def _radices(self) -> Array:
        return _RADIX ** np.arange(len(self.moduli), dtype=np.int64)
