"""States whose entanglement Hamiltonian is known beyond one window, drawn from a seed.

The references share no numerics with `mps_eh`. `draw` gives the random cases, and `examples` has fixed ones.

| module | how it knows H_E |
| --- | --- |
| `ladders` | from the correlation matrix of one leg of free fermions |
| `blocks` | from that of a block, in high precision |
| `thermal` | the state is exp(-H/2), summed as a Taylor series |
| `classical` | the state is the square root of a Boltzmann distribution |
| `dense` | from rho_A written out in full |
"""

from functools import lru_cache

import numpy as np

from . import commutator_families, projection_families
from .case import Case
from .drawing import Drawn, pick
from .strings import project

__all__ = ["CASES_PER_STATE", "FAMILIES", "Case", "draw", "family_of"]

FAMILIES = {"projection": projection_families.FAMILIES, "commutator": commutator_families.FAMILIES}
CASES_PER_STATE = {"projection": 4, "commutator": 3}
_TOLERANCES = {
    "projection": (1e-2, 1e-3, 1e-3, 1e-4, 1e-4, 1e-5, 1e-5),
    "commutator": (1e-2, 1e-2, 1e-3, 1e-3, 1e-3, 1e-4, 1e-5),
}
_USELESS = 0.02  # A state whose MPS is further than this from its reference is drawn again.
_MARGIN = 3  # No tolerance is drawn that comes within this factor of the uncertainty of the reference.


def family_of(index: int, method: str) -> str:
    """Return the family of a case, which is the same for every seed, without building its state."""
    return FAMILIES[method][index // CASES_PER_STATE[method] % len(FAMILIES[method])].__name__


@lru_cache(maxsize=1)
def _state(seed: int, number: int, method: str) -> Drawn:
    rng = np.random.default_rng([seed, list(FAMILIES).index(method), number, 0])
    while True:
        drawn = FAMILIES[method][number % len(FAMILIES[method])](rng)
        if drawn.state.uncertainty < _USELESS:
            return drawn


def draw(seed: int, index: int, method: str) -> Case:
    """Return one case for the method "projection" or "commutator". The same arguments give the same case.

    Successive cases share a state, and differ in their basis, tolerance and window.
    """
    number, variant = divmod(index, CASES_PER_STATE[method])
    drawn = _state(seed, number, method)
    state, rng = drawn.state, np.random.default_rng([seed, list(FAMILIES).index(method), number, 1 + variant])
    basis = list(drawn.bases)[(seed + index) % len(drawn.bases)]
    norm = np.linalg.norm(project(state.strings, drawn.bases[basis], state.site, state.infinite)[0])
    tolerances = [value for value in _TOLERANCES[method] if value * norm > _MARGIN * state.uncertainty]
    if method == "projection" and rng.uniform() < 0.3:  # Without this, nearly every case would be within reach.
        tolerances = tolerances[-1:]
    options = {"tolerance": pick(rng, tolerances or _TOLERANCES[method][:1]), "max_window": pick(rng, drawn.windows)}
    options = {key: value for key, value in options.items() if value}
    name = "; ".join([drawn.name, basis, *(f"{key}={value:g}" for key, value in options.items())])
    return state.case(name, family_of(index, method), drawn.bases[basis], method, **options)
