"""Operator bases {L_a}, and builders for the usual ones. Bases add.

A term is (coefficient, [(operator name, position in the subsystem), ...]), and an operator is a list of terms.

Every builder returns a `Basis`, and takes these arguments where they apply:

- `length`: the sites in A. None gives the terms of one position of an infinite subsystem.
- `reach`: the longest distance. Where its default is None, that is 4, or less if A is too short for that.
- `periodic`: whether the terms wrap round A.
- `uniform`: whether they are summed over A. If not, each place has an operator, labelled with its first site.

Example:
    >>> eh.basis.heisenberg(12, reach=2) + eh.basis.four_spin(12)
    Basis(J1, J2, K01_23, K02_13, K03_12)
    >>> eh.basis.hopping(3, reach=1, periodic=False, uniform=False)
    Basis(t1_0, t1_1)
"""

from mps_eh.basis.bonds import HALF, lattice_bonds
from mps_eh.basis.core import AUTO, MAX_OPERATORS, Basis, BasisChoice, BasisLike, Factor, Term
from mps_eh.basis.named import BASIS_NAMES, default_basis, is_names, named_basis, named_for_model
from mps_eh.basis.particles import current, density, hopping, hubbard_u, number, pairing
from mps_eh.basis.spins import (
    biquadratic,
    dzyaloshinskii_moriya,
    field,
    four_spin,
    heisenberg,
    ising,
    single_ion,
    three_spin,
    xxz,
    xyz,
)

__all__ = [
    "Basis",
    "biquadratic",
    "current",
    "density",
    "dzyaloshinskii_moriya",
    "field",
    "four_spin",
    "heisenberg",
    "hopping",
    "hubbard_u",
    "ising",
    "lattice_bonds",
    "number",
    "pairing",
    "single_ion",
    "three_spin",
    "xxz",
    "xyz",
]
