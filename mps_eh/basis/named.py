"""Bases by name, as the command line gives them, and the built-in models' own."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TypeGuard

from mps_eh.basis import particles, spins
from mps_eh.basis.core import AUTO, Basis, Pattern, Term
from mps_eh.basis.placing import by_distance
from mps_eh.basis.spins import XXZ, exchange
from mps_eh.errors import InputError, check_choice
from mps_eh.models import Chain, Ladder, Model

EDGE_DEPTH = 4  # sites at each end of an open ladder whose bonds get corrections
EDGE_REACH = 2  # the longest bond that gets one
BONDS = "bonds"  # by itself `lattice_bonds`; beside other names, it puts those on the lattice's neighbours

_BY_DISTANCE: dict[str, Callable[..., Basis]] = {
    "heisenberg": spins.heisenberg,
    "xxz": spins.xxz,
    "xyz": spins.xyz,
    "dm": spins.dzyaloshinskii_moriya,
    "ising": spins.ising,
    "ising-z": partial(spins.ising, axis="z"),
    "biquadratic": spins.biquadratic,
    "hopping": particles.hopping,
    "current": particles.current,
    "density": particles.density,
    "pairing": particles.pairing,
}
_ON_NEIGHBOURS: dict[str, Callable[..., Basis]] = {"three-spin": spins.three_spin, "four-spin": spins.four_spin}
_ON_ONE_SITE: dict[str, Callable[..., Basis]] = {
    **{f"field-{axis}": partial(spins.field, axes=axis) for axis in "xyz"},
    "single-ion": spins.single_ion,
    "number": particles.number,
    "hubbard-u": particles.hubbard_u,
}
_OF_PARTICLES = ("hopping", "current", "density", "pairing", "number", "hubbard-u")
BASIS_NAMES = (*_BY_DISTANCE, *_ON_NEIGHBOURS, *_ON_ONE_SITE, BONDS)


def is_names(basis: object) -> TypeGuard[str | Sequence[str]]:
    """Say whether a basis is given by the names of builders."""
    if isinstance(basis, list | tuple):
        return bool(basis) and all(isinstance(name, str) for name in basis)
    return isinstance(basis, str) and basis != AUTO


def split_names(names: str | Sequence[str]) -> list[str]:
    """Return the checked names of builders, from a list or from one string with commas."""
    listed = names.split(",") if isinstance(names, str) else names
    return [check_choice("basis", str(name).strip(), BASIS_NAMES) for name in listed]


def named_basis(
    names: str | Sequence[str],
    length: int | None,
    reach: int | None,
    periodic: bool,
    uniform: bool,
    site_operators: Collection[str] = (),
) -> Basis:
    """Return the sum of the named builders. The names in `site_operators` tell which particles a site holds."""
    parts = []
    for name in split_names(names):
        kind = {"particles": particles.particles_of(site_operators)} if name in _OF_PARTICLES else {}
        if name in _BY_DISTANCE:
            parts.append(_BY_DISTANCE[name](length, reach, periodic=periodic, uniform=uniform, **kind))
        elif name in _ON_NEIGHBOURS:
            parts.append(_ON_NEIGHBOURS[name](length, periodic=periodic, uniform=uniform))
        elif name in _ON_ONE_SITE:
            parts.append(_ON_ONE_SITE[name](length, uniform=uniform, **kind))
        else:
            raise InputError(f"basis {name!r} needs a TeNPy lattice. Use it on a saved run, or choose another name.")
    return sum(parts[1:], parts[0]) if parts else Basis({})


def named_on_pairs(
    names: Sequence[str],
    neighbours: Sequence[Sequence[tuple[int, int]]],
    length: int,
    uniform: bool,
    site_operators: Collection[str],
) -> Basis:
    """Return the named builders with `neighbours[n - 1]` as the pairs of positions at the distance n.

    Terms on one site are placed on the first `length` positions.
    """
    operators: dict[str, list[Term]] = {}
    for name in names:
        if name in _ON_NEIGHBOURS:
            raise InputError(f"basis {name!r} needs sites in a row, and does not go with {BONDS!r}. Leave one out.")
        if name in _ON_ONE_SITE:
            operators |= {
                label: list(terms)
                for label, terms in named_basis(name, length, 1, False, uniform, site_operators).items()
            }
            continue
        for label, terms in named_basis(name, None, 1, False, True, site_operators).items():
            for distance, pairs in enumerate(neighbours, 1):
                for pair in pairs:
                    key = f"{label.removesuffix('1')}{distance}" + ("" if uniform else "_{}_{}".format(*pair))
                    placed = [(value, tuple((part, pair[n]) for part, n in factors)) for value, factors in terms]
                    operators.setdefault(key, []).extend(placed)
    return Basis(operators)


def named_for_model(names: str | Sequence[str], model: Model) -> Basis:
    """Return the named builders on A of a built-in model: summed along a leg, and bond by bond on half a chain."""
    geometry = model.geometry()
    along_leg = geometry.legs == 2
    return named_basis(names, model.length, getattr(model, "reach", 1), along_leg and geometry.periodic, along_leg)


def default_basis(model: Model) -> Basis:
    """Return the basis that a built-in model is fitted in when the user gives none."""
    if isinstance(model, Ladder):
        return _ladder_basis(model)
    if isinstance(model, Chain):
        return Basis({f"J{n}": exchange(n - 1, n, model.delta) for n in range(1, model.length)})
    raise InputError(f"A {type(model).__name__} has no default basis. Give one: see mps_eh.basis.")


def _ladder_basis(model: Ladder) -> Basis:
    patterns: Mapping[str, Pattern] = {"J": exchange} if model.delta == 1 else XXZ
    bulk = by_distance(patterns, model.length, model.reach, model.boundary == "periodic", True)
    if model.length is None or model.boundary == "periodic":
        return bulk
    # Each edge operator is what one bond near an end, and its mirror image, add to the bulk coupling.
    last, depth = model.length - 1, min(EDGE_DEPTH, (model.length - 2) // 3)
    edge = {
        f"{name}{n}_edge{i}": pattern(i, i + n) + pattern(last - i - n, last - i)
        for name, pattern in patterns.items()
        for n in range(1, min(model.reach, EDGE_REACH) + 1)
        for i in range(depth - n)
    }
    return Basis({**bulk, **edge}, edge)
