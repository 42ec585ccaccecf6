"""What is measured in a built-in ladder's psi to check it: the energy, its variance, and Neel order."""

from collections.abc import Sequence

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.charges import SPIN_CODE
from mps_eh.models import Model
from mps_eh.mps.ground import lattice
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, Tensor, transfer
from mps_eh.mps.tensors.convert import local_space
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators

ORDER_MOMENT = 0.02  # the least staggered moment that counts as order
_FIRST_SPIN = (-0.5, -0.5, 0.5, 0.5)  # Sz on leg A in each state of a rung


def energy_evaluator(ladder: Model) -> MomentEvaluator:
    """Measures H, in DMRG's gauge, as a basis of one operator."""
    site, length = lattice.spin_site(2), ladder.length or 0
    terms = [(value, [(left, i), (right, j)]) for value, left, i, right, j in lattice.terms(ladder)]
    operators = Operators(Basis({"H": terms}), [local_space(site)] * length)
    charges = tuple(SPIN_CODE.pack(site.leg.to_qflat()).tolist())
    return MomentEvaluator(operators, BlockMps([], [charges] * length, SPIN_CODE.modulus))


def shared_moment(tensors: Sequence[Tensor], density: BondMatrix) -> float:
    """|<Sz Sz>|^(1/2) between the first and the last of some right-canonical rungs, from the density before them."""
    for site, tensor in enumerate(tensors):
        is_end = site in (0, len(tensors) - 1)
        ket = {key: _FIRST_SPIN[key[1]] * block for key, block in tensor.items()} if is_end else tensor
        density = transfer(density, tensor, ket)
    return abs(sum(map(np.trace, density.values()))) ** 0.5
