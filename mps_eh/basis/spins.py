"""Builders for spins. They need the operators Sp, Sm and Sz, so any spin will do."""

from collections.abc import Sequence
from itertools import product

from mps_eh.basis.core import Basis, Pattern, Term
from mps_eh.basis.placing import by_distance, translate
from mps_eh.errors import check_choice


def heisenberg(length: int | None, reach: int | None = None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build J1..Jreach: S_i . S_(i+n)."""
    return by_distance({"J": exchange}, length, reach, periodic, uniform)


def xxz(length: int | None, reach: int | None = None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build Jxy1..Jxyreach, Sx Sx + Sy Sy, and then Jzz1..Jzzreach, Sz Sz."""
    return by_distance(XXZ, length, reach, periodic, uniform)


def xyz(length: int | None, reach: int | None = None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build Jxx1..Jxxreach, Sx Sx, and then the same for Jyy and Jzz."""
    return by_distance({f"J{a}{a}": same_axis(a) for a in "xyz"}, length, reach, periodic, uniform)


def dzyaloshinskii_moriya(length: int | None, reach: int = 1, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build D1..Dreach: the z component of S_i x S_(i+n)."""
    return by_distance({"D": _cross}, length, reach, periodic, uniform)


def field(length: int | None, axes: str = "z", *, uniform: bool = True) -> Basis:
    """Build hx, hy or hz for each letter of `axes`: the spin along that axis."""
    shapes: dict[str, tuple[Pattern, Sequence[int]]] = {}
    for axis in axes:
        shapes["h" + check_choice("axis", axis, ("x", "y", "z"))] = (same_axis(axis), (0,))
    return translate(shapes, length, False, uniform)


def three_spin(length: int | None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build C: the chirality S_i . (S_(i+1) x S_(i+2)). It is odd under time reversal."""
    return translate({"C": (_chirality, (0, 1, 2))}, length, periodic, uniform)


def four_spin(length: int | None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build K01_23, K02_13 and K03_12: the three products (S . S)(S . S) on four neighbouring sites."""
    pairings = [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)]
    shapes = {"K{}{}_{}{}".format(*sites): (_double_exchange, sites) for sites in pairings}
    return translate(shapes, length, periodic, uniform)


def ising(length: int | None, reach: int = 1, axis: str = "x", *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build Jxx1..Jxxreach, Sx Sx; or the same along another axis. Add `field` for the transverse field."""
    check_choice("axis", axis, ("x", "y", "z"))
    return by_distance({f"J{axis}{axis}": same_axis(axis)}, length, reach, periodic, uniform)


def single_ion(length: int | None, *, uniform: bool = True) -> Basis:
    """Build Dz: (Sz)^2, for spins above 1/2."""
    return translate({"Dz": (same_axis("z"), (0, 0))}, length, False, uniform)


def biquadratic(length: int | None, reach: int = 1, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Build Q1..Qreach: (S_i . S_(i+n))^2, for spins above 1/2."""
    return by_distance({"Q": lambda i, j: _double_exchange(i, j, i, j)}, length, reach, periodic, uniform)


def flip_flop(i: int, j: int) -> list[Term]:
    return [(0.5, (("Sp", i), ("Sm", j))), (0.5, (("Sm", i), ("Sp", j)))]


def same_axis(axis: str) -> Pattern:
    return lambda *sites: [(1.0, tuple(("S" + axis, site) for site in sites))]


def exchange(i: int, j: int, delta: float = 1.0) -> list[Term]:
    return [*flip_flop(i, j), (delta, (("Sz", i), ("Sz", j)))]


def _cross(i: int, j: int) -> list[Term]:
    return [(0.5j, (("Sp", i), ("Sm", j))), (-0.5j, (("Sm", i), ("Sp", j)))]


def _chirality(i: int, j: int, k: int) -> list[Term]:
    cyclic = ((i, j, k), (j, k, i), (k, i, j))
    return [(value, (("Sz", a), *factors)) for a, b, c in cyclic for value, factors in _cross(b, c)]


def _double_exchange(i: int, j: int, k: int, n: int) -> list[Term]:
    return [(a * b, left + right) for (a, left), (b, right) in product(exchange(i, j), exchange(k, n))]


XXZ: dict[str, Pattern] = {"Jxy": flip_flop, "Jzz": same_axis("z")}
