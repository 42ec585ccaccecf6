"""The built-in models as TeNPy sees them: the order of sites, the Hamiltonian, the start and the cut.

DMRG works in the gauge where every off-diagonal element of H is negative, so that the ground state is
positive and even under the spin flip. The cut carries the signs that lead back to the physical gauge.
A site is one spin (down, up) of a chain, or one rung (down-down, down-up, up-down, up-up) of a ladder.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from tenpy.linalg.charges import ChargeInfo, LegCharge
from tenpy.models.lattice import Chain as ChainLattice
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from mps_eh.common.charges import SPIN_CODE
from mps_eh.common.geometry import Geometry
from mps_eh.models import Bond, Model
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.operators import spin_half

_SPIN = (SPIN_CODE.modulus - 1, 1)
_SINGLET = np.array([0, 1, 1, 0]) / 2**0.5  # in the positive gauge


def site_order(model: Model) -> list[int]:
    """The rung or spin at each site of the MPS. Rings are folded."""
    geometry = model.geometry()
    count, centre = geometry.sites, geometry.fold_centre
    if not geometry.periodic:
        return list(range(count))
    return sorted(range(count), key=lambda i: min((i - centre) % count, (centre - i) % count))


def subsystem_order(model: Model) -> list[int]:
    """The place along the MPS of each spin of A."""
    return np.argsort(site_order(model)[: model.length]).tolist()


def gauge(model: Model) -> list[float]:
    """For each site of the MPS, the sign that a down spin of A takes on the way to the physical gauge."""
    geometry = model.geometry()
    return [float(geometry.sign(index)) for index in site_order(model)]


def cut(model: Model) -> Cut:
    """The cut of a built-in model."""
    geometry, sites = model.geometry(), []
    for index, sign in zip(site_order(model), gauge(model)):
        signs = (sign, 1.0)
        if geometry.legs == 1:
            sites.append(
                SiteCut.whole(_SPIN, geometry.length is None or index < geometry.length, SPIN_CODE.modulus, signs)
            )
        else:  # B's spin is read reversed, which turns a rung singlet into the identity
            states = tuple((a, 1 - b, signs[a] * signs[1 - b]) for a in (0, 1) for b in (0, 1))
            sites.append(SiteCut(_SPIN, _SPIN, states))
    return Cut(
        tuple(sites),
        SPIN_CODE,
        tuple(subsystem_order(model)),
        infinite=geometry.length is None,
        positive=geometry.reflection_positive,
        flip=True,
        ordered_sectors=True,
        neel_like=True,
        isotropic=geometry.delta == 1,
    )


def spin_site(spins: int) -> Site:
    """A site of one or two spins 1/2, with operators Sp0, Sm0, Sz0, Sp1, ... in Kronecker order."""
    single = spin_half().operators
    operators = {
        f"{name}{k}": reduce(np.kron, [single[name if j == k else "Id"] for j in range(spins)])
        for name in ("Sp", "Sm", "Sz")
        for k in range(spins)
    }
    charges = np.sum([2 * np.diag(operators[f"Sz{k}"]) for k in range(spins)], axis=0).astype(int)
    leg = LegCharge.from_qflat(ChargeInfo([1], ["2*Sz"]), charges[:, None]).bunch()[1]
    return Site(leg, sort_charge=False, **operators)


def terms(model: Model) -> Iterator[tuple[float, str, int, str, int]]:
    """(strength, operator, site, operator, site) for each term of the Hamiltonian in the positive gauge."""
    geometry = model.geometry()
    if geometry.length is None:
        bonds, places = _cell_bonds(geometry), list(range(geometry.sites + 1))
    else:
        bonds, places = model.bonds(), np.argsort(site_order(model)).tolist()
    where = [(place, leg) for leg in range(geometry.legs) for place in places]
    for bond in bonds:
        (i, a), (j, b) = sorted([where[bond.first], where[bond.second]])
        flip = geometry.gauged_xy(bond.first, bond.second, bond.xy) / 2
        for strength, left, right in ((flip, "Sp", "Sm"), (flip, "Sm", "Sp"), (bond.zz, "Sz", "Sz")):
            if strength:
                yield strength, f"{left}{a}", i, f"{right}{b}", j


def hamiltonian(model: Model) -> MPOModel:
    """The Hamiltonian in the positive gauge."""
    site = spin_site(model.geometry().legs)
    boundaries = (
        {"bc": "open", "bc_MPS": "finite"} if model.geometry().length else {"bc": "periodic", "bc_MPS": "infinite"}
    )
    lattice = ChainLattice(len(site_order(model)), site, **boundaries)
    couplings = CouplingModel(lattice)
    for strength, left, i, right, j in terms(model):
        if i == j:
            couplings.add_onsite_term(strength, i, f"{left} {right}")
        else:
            couplings.add_coupling_term(strength, i, j, left, right)
    return MPOModel(lattice, couplings.calc_H_MPO())


def _cell_bonds(geometry: Geometry) -> list[Bond]:
    """The bonds that start in the unit cell, with spins numbered as on legs that are one site longer."""
    cell, size = range(geometry.sites), geometry.sites + 1
    pairs = [(leg * size + i, leg * size + i + 1, geometry.j_par) for leg in range(geometry.legs) for i in cell]
    pairs += [(i, size + i, geometry.j_perp) for i in cell if geometry.legs == 2]
    return [Bond(i, j, coupling, coupling * geometry.delta) for i, j, coupling in pairs]


def start(model: Model, tenpy_model: MPOModel) -> MPS:
    """A product state in the right phase: Neel order, or rung singlets."""
    geometry = model.geometry()
    all_up = 2**geometry.legs - 1
    states: list[object] = [
        all_up * (index % 2) if index < geometry.neel_sites else _SINGLET for index in site_order(model)
    ]
    return product(tenpy_model.lat.mps_sites(), states, geometry.length is not None)


def singlets(sites: list[Site], finite: bool) -> MPS:
    """The product of rung singlets."""
    return product(sites, [_SINGLET] * len(sites), finite)


def product(sites: list[Site], states: list[object], finite: bool) -> MPS:
    """A product state, from the index or the vector on each site."""
    boundary = "finite" if finite else "infinite"
    return MPS.from_product_state(sites, states, boundary, permute=False, unit_cell_width=len(sites))
