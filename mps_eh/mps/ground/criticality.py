"""Whether an infinite state is critical, from two states of different accuracy.

Truncation gives a critical state a correlation length xi that is inversely proportional to the amplitude a that it has
lost, since both the discarded weight and the error of the energy go as 1/xi^2. The entropy of a half follows it:

    xi = const / a,        S = (c/6) ln xi + const,

where the central charge c is at least 1/2. In a gapped state, xi and S both come to a limit. So a state counts as
critical if each of them moves at least half as fast as these laws demand.

Finite-entanglement scaling: Tagliacozzo et al., Phys. Rev. B 78, 024410 (2008); Pollmann et al., Phys. Rev. Lett. 102,
255701 (2009).
"""

import math
from functools import cached_property

import numpy as np

from mps_eh.common.arrays import TINY
from mps_eh.estimators.entropies.eigenvalues import entropy_of
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import svd
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.spectra import fine_correlation_decay

_LEAST_CENTRAL_CHARGE = 1 / 2
_RESOLVED = 0.02  # the product xi a. In critical chains and ladders it stays between 0.05 and 0.3


class Scaling:
    """What grows without limit in a critical state, measured in one infinite psi.

    Attributes:
        bond: its bond dimension.
        amplitude: that which it has lost.
    """

    def __init__(self, ground: GroundState) -> None:
        whole = ground.whole or ground
        self._cell, self.bond, self.amplitude = whole.state, whole.state.bond, whole.amplitude

    @cached_property
    def length(self) -> float:
        """The correlation length, in sites."""
        return -1 / min(math.log(fine_correlation_decay(self._cell) + TINY), -np.finfo(float).eps)

    @cached_property
    def entropy(self) -> float:
        """That of a half, as the mean over the bonds of the cell."""
        spectra = [np.concatenate([svd(matrix)[1] for matrix in root.values()]) for root in bond_roots(self._cell)]
        return float(np.mean([entropy_of(values**2, 1.0) for values in spectra]))

    @property
    def is_resolved(self) -> bool:
        """Whether the correlation length is far shorter than truncation would leave it in a critical state."""
        return self.length * self.amplitude < _RESOLVED

    @property
    def links_far_ends(self) -> bool:
        """Whether the correlation length is far longer than that, as in a sum of phases or a topological state."""
        return self.length * self.amplitude > 1

    def has_no_limit(self, coarse: "Scaling") -> bool:
        """Say whether xi and S have moved from those of a coarser state as they do in a critical one.

        A fall counts as a rise does. It comes where the coarser state is a sum of two phases that truncation has made.
        """
        gain = math.log(coarse.amplitude / self.amplitude)
        if gain <= 0:
            return False
        exponent = abs(math.log(self.length / coarse.length)) / gain
        central_charge = 6 * abs(self.entropy - coarse.entropy) / gain
        return exponent > 1 / 2 and central_charge > _LEAST_CENTRAL_CHARGE / 2
