"""Builders for fermions and bosons, in the operator names of TeNPy's sites.

`particles` is "spinless" (C, Cd, N), "spinful" (Cu, Cdu, Cd, Cdd, Ntot: Hubbard and t-J sites) or "bosons" (B, Bd, N).
"""

from collections.abc import Collection

from mps_eh.basis.core import Basis, Term
from mps_eh.basis.placing import by_distance, translate
from mps_eh.errors import InputError, check_choice

# (creation, annihilation) for each flavour, and the number operator
_KINDS = {
    "spinless": ((("Cd", "C"),), "N"),
    "spinful": ((("Cdu", "Cu"), ("Cdd", "Cd")), "Ntot"),
    "bosons": ((("Bd", "B"),), "N"),
}


def hopping(
    length: int | None,
    reach: int | None = None,
    particles: str = "spinless",
    *,
    periodic: bool = True,
    uniform: bool = True,
) -> Basis:
    """Build t1..treach: c+_i c_(i+n) + h.c., summed over spin. There is no minus sign in it."""
    return by_distance({"t": lambda i, j: _hop(i, j, 1.0, particles)}, length, reach, periodic, uniform)


def current(
    length: int | None, reach: int = 1, particles: str = "spinless", *, periodic: bool = True, uniform: bool = True
) -> Basis:
    """Build I1..Ireach: i c+_i c_(i+n) + h.c., summed over spin."""
    return by_distance({"I": lambda i, j: _hop(i, j, 1j, particles)}, length, reach, periodic, uniform)


def density(
    length: int | None, reach: int = 1, particles: str = "spinless", *, periodic: bool = True, uniform: bool = True
) -> Basis:
    """Build V1..Vreach: n_i n_(i+n). It is not orthogonal to `number`, so give that too."""
    name = _kind(particles)[1]
    return by_distance({"V": lambda i, j: [(1.0, ((name, i), (name, j)))]}, length, reach, periodic, uniform)


def number(length: int | None, particles: str = "spinless", *, uniform: bool = True) -> Basis:
    """Build n: the particle number, whose coupling is minus a chemical potential."""
    name = _kind(particles)[1]
    return translate({"n": (lambda i: [(1.0, ((name, i),))], (0,))}, length, False, uniform)


def pairing(
    length: int | None, reach: int = 1, particles: str = "spinless", *, periodic: bool = True, uniform: bool = True
) -> Basis:
    """Build P1..Preach: c+_i c+_(i+n) + h.c.; with spin, the singlet c+_i,up c+_j,down - c+_i,down c+_j,up + h.c."""
    flavours = _kind(particles)[0]

    def pattern(i: int, j: int) -> list[Term]:
        return [
            term
            for sign, (create, destroy), (create_other, destroy_other) in zip((1.0, -1.0), flavours, flavours[::-1])
            for term in ((sign, ((create, i), (create_other, j))), (sign, ((destroy_other, j), (destroy, i))))
        ]

    return by_distance({"P": pattern}, length, reach, periodic, uniform)


def hubbard_u(length: int | None, particles: str = "spinful", *, uniform: bool = True) -> Basis:
    """Build U: n_up n_down, or n (n - 1)/2 for bosons. It is not orthogonal to `number`, so give that too."""
    check_choice("particles", particles, ("spinful", "bosons"))

    def pattern(i: int) -> list[Term]:
        if particles == "spinful":
            return [(1.0, (("Nu", i), ("Nd", i)))]
        return [(0.5, (("N", i), ("N", i))), (-0.5, (("N", i),))]

    return translate({"U": (pattern, (0,))}, length, False, uniform)


def particles_of(names: Collection[str]) -> str:
    """Return the kind of particle that a site with these operators holds."""
    for kind, (flavours, _) in _KINDS.items():
        if all(name in names for flavour in flavours for name in flavour):
            return kind
    raise InputError("The sites hold no fermions or bosons, which this basis needs. Use a basis for spins.")


def _kind(particles: str) -> tuple[tuple[tuple[str, str], ...], str]:
    return _KINDS[check_choice("particles", particles, list(_KINDS))]


def _hop(i: int, j: int, amplitude: complex, particles: str) -> list[Term]:
    return [
        (value, ((create, first), (destroy, second)))
        for create, destroy in _kind(particles)[0]
        for value, first, second in ((amplitude, i, j), (amplitude.conjugate(), j, i))
    ]
