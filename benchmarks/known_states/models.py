"""TeNPy models of free fermions, for the cases in which the package finds the state itself."""

from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.site import FermionSite

from .gaussian import has_pairing
from .terms import Terms


def fermion_model(terms: Terms, length: int, infinite: bool) -> MPOModel:
    """Return the model of a chain, or that of an infinite chain which repeats the terms every `length` sites."""
    site = FermionSite("parity" if has_pairing(terms) else "N")
    boundaries = {"bc": "periodic", "bc_MPS": "infinite"} if infinite else {}
    couplings = CouplingModel(Chain(length, site, **boundaries))
    for value, factors in terms:
        couplings.add_local_term(value, [(name, [position, 0]) for name, position in factors])
    return MPOModel(couplings.lat, couplings.calc_H_MPO())
