"""The energy of a built-in ladder's state and its variance, for states that were built and not swept."""

from mps_eh.basis import Basis
from mps_eh.common.charges import SPIN_CODE
from mps_eh.models import Model
from mps_eh.mps.ground import lattice
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.convert import local_space
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators


def energy_evaluator(ladder: Model) -> MomentEvaluator:
    """Measures H, in DMRG's gauge, as a basis of one operator."""
    site, length = lattice.spin_site(2), ladder.length or 0
    terms = [(value, [(left, i), (right, j)]) for value, left, i, right, j in lattice.terms(ladder)]
    operators = Operators(Basis({"H": terms}), [local_space(site)] * length)
    charges = tuple(SPIN_CODE.pack(site.leg.to_qflat()).tolist())
    return MomentEvaluator(operators, BlockMps([], [charges] * length, SPIN_CODE.modulus))
