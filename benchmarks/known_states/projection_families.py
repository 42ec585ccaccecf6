"""Random states for the projection. In nearly all of them, A is longer than the longest window that is allowed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from tenpy.networks.site import BosonSite, FermionSite, Site, SpinHalfSite, SpinSite

from . import classical, dense, ladders
from .case import KnownState, truncation_error
from .chains import Truncation
from .drawing import Drawn, in_words, pick, signed
from .gaussian import Gaussian, matrix_of, modes
from .models import fermion_model
from .terms import Operators, Terms, combine, each, folded, moved, on, onsite, pairs, singles, strip, uniform
from .thermal import thermal_state

_DISTANCES = [(1,), (1,), (1,), (1, 2), (1, 2), (2,), (1, 3), (3,), (1, 2, 3), (1, 4), (1, 5), (2, 5), (1, 6), (1, 7)]
_SHAPES = ["open"] * 3 + ["folded ring", "unfolded ring"]
_WINDOWS, _WINDOWS_WITHOUT_CHARGE, _WINDOWS_OF_THREE_STATES = (7, 7, 7, 8, 8, 8, 9, 10), (7, 7, 8, 9), (4, 4, 5, 6)
_TRUNCATION = Truncation(chi=128, smallest=1e-8)
_MOST_DISCARDED = 1e-6


def _windows(length: int | None, charged: bool = True) -> tuple[int | None, ...]:
    """Return the values of `max_window`. The default, which is costly, is for a few of the longest states."""
    if not charged:
        return _WINDOWS_WITHOUT_CHARGE
    return 2 * _WINDOWS + ((None,) if length is None or length > 12 else ())


def _positions(shape: str, length: int) -> list[int]:
    return folded(length) if shape == "folded ring" else list(range(length))


def _distances(rng: Generator, length: int | None, ring: bool = False) -> tuple[int, ...]:
    return pick(rng, [choice for choice in _DISTANCES if not ring or 2 * max(choice) < length])


def _by_distance(rng: Generator, kind: str, distances: tuple[int, ...], nearest: float) -> dict[str, float]:
    """Return a coupling for each distance. The further ones may be as strong as the first, or fifty times weaker."""
    return {f"{kind}{r}": nearest * (1 if r == distances[0] else signed(rng, 0.02, 1)) for r in distances}


def _chain_bases(
    kinds: str, fields: str, length: int | None, distances: tuple[int, ...], ring: bool, extra: Operators | None = None
) -> dict[str, Operators]:
    """Return bases that reach as far as H, to the neighbours only, and to the third; and one for each place.

    The first of them also has the `extra` operators.
    """
    bases = {
        name: uniform(kinds, length, range(1, reach + 1), ring) | onsite(fields, length)
        for name, reach in (("every distance", max(*distances, 2)), ("nearest", distances[0]), ("reach 3", 3))
    }
    bases["every distance"] |= extra or {}
    if length:
        places = pairs(length, distances[0], ring)
        bases["each place"] = {label: terms for kind in kinds.split() for label, terms in each(kind, places).items()}
        bases["each place"] |= each(fields.split()[0], singles(length)) if fields else {}
    return bases


def _fitting(state_at: Callable[[float], Gaussian], chi: int, positions: list[int]) -> float:
    """Return the factor, 1 or less, by which a ladder's couplings must be multiplied for it to fit in an MPS."""
    order, factor = modes(np.argsort(positions), True), 1.0
    cuts = (len(positions) - 1, len(positions))
    while max(state_at(factor).part(order).discarded(cut, chi) for cut in cuts) > _MOST_DISCARDED:
        factor *= 0.85
    return factor


def _scaled(couplings: dict[str, float], factor: float) -> dict[str, float]:
    """Multiply the first coupling by a factor, and the other bonds by its square. A potential costs nothing."""
    powers = {label: 0 if label == "n" else 2 if place else 1 for place, label in enumerate(couplings)}
    return {label: value * factor ** powers[label] for label, value in couplings.items()}


def _far_bond(rng: Generator, kind: str, length: int, shape: str) -> Operators:
    """Return, for every second open chain, a single bond between two sites that are far apart."""
    if shape != "open" or rng.uniform() > 0.5:
        return {}
    return each(kind, [pick(rng, pairs(length, int(rng.integers(length // 2, length))))])


def _thermal(terms_at: Callable[[float], Terms], site: Site, positions: list[int]) -> tuple[KnownState, float]:
    """Return the thermal state of the first H that fits in an MPS as a factor falls from 1, and that factor."""
    factor = 1.0
    while True:
        rough = thermal_state(terms_at(factor), site, positions, Truncation(chi=48, smallest=_MOST_DISCARDED))
        if rough.uncertainty < truncation_error(20 * _MOST_DISCARDED, rough.squared_norm / len(positions)):
            return thermal_state(terms_at(factor), site, positions, _TRUNCATION), factor
        factor *= 0.7


def _leg(rng: Generator, distances: tuple[int, ...], nearest: float, pairing: bool) -> tuple[str, str, dict]:
    """Return the kinds of bond and of field, and the couplings, of free fermions with flux, pairing or neither."""
    couplings = _by_distance(rng, "t", distances, nearest)
    extra = pick(rng, ["", "", "I", "P" if pairing else "I"])
    if extra:
        couplings[f"{extra}{pick(rng, distances)}"] = signed(rng, 0.1, 0.8) * nearest
    fields = pick(rng, ["", "n"])
    return f"t {extra}", fields, couplings | ({"n": signed(rng, 0.1, 0.8)} if fields else {})


def _preparation(rng: Generator, kind: str) -> tuple[str, Callable[[np.ndarray, bool], Gaussian]]:
    """Return a name, and the function that makes the state of a ladder from the matrix of one leg."""
    other, time = pick(rng, [-1.0, -1.0, -rng.uniform(0.3, 1)]), rng.uniform(0.5, 1.3)
    if kind == "ground":
        return f"other leg {other:.2g}", lambda leg, paired: ladders.ground(leg, paired, other=other)
    if kind == "quenched":
        return f"time {time:.2g}", lambda leg, paired: ladders.quenched(leg, time, other)
    return "thermal", ladders.thermal


def _finite_fermions(rng: Generator, kind: str) -> Drawn:
    length, shape = int(rng.integers(12, 17)), pick(rng, _SHAPES)
    ring, positions = shape != "open", _positions(shape, length)
    distances = _distances(rng, length, ring)
    kinds, fields, couplings = _leg(rng, distances, signed(rng, 0.4, 3), kind != "quenched")
    far = _far_bond(rng, "t", length, shape)
    couplings |= dict.fromkeys(far, signed(rng, 0.01, 0.3))
    operators = uniform(kinds, length, distances, ring) | onsite(fields, length) | far
    name, prepare = _preparation(rng, kind)

    def state_at(factor: float) -> Gaussian:
        return prepare(matrix_of(combine(operators, _scaled(couplings, factor)), length, "P" in kinds), "P" in kinds)

    factor = _fitting(state_at, _TRUNCATION.chi, positions)
    state = ladders.finite_state(state_at(factor), _TRUNCATION, positions, ring=shape == "folded ring")
    name = f"{shape} of {length}, {name}, {in_words(_scaled(couplings, factor))}"
    return Drawn(
        name, state, _chain_bases(kinds, fields, length, distances, ring, far), _windows(length, "P" not in kinds)
    )


def fermion_ladder(rng: Generator) -> Drawn:
    """Return the ground state of a ladder of free fermions, whose couplings are in units of its rungs."""
    return _finite_fermions(rng, "ground")


def quenched_fermion_ladder(rng: Generator) -> Drawn:
    """Return such a ladder after a quench from its rungs alone."""
    return _finite_fermions(rng, "quenched")


def thermal_fermion_chain(rng: Generator) -> Drawn:
    """Return thermal free fermions, whose ancillas are the second leg of a pure state."""
    return _finite_fermions(rng, "thermal")


def _strip(rng: Generator, shapes: list[tuple[int, int]]) -> tuple[str, int, list, list]:
    columns, width = pick(rng, shapes)
    cylinder = width > 2 and pick(rng, (False, True))
    return (
        f"{'cylinder' if cylinder else 'strip'} {columns} x {width}",
        columns * width,
        *strip(columns, width, cylinder),
    )


def _strip_bases(kind: str, complete: Operators, along: list, across: list) -> dict[str, Operators]:
    return {"complete": complete, "along": {"along": complete["along"]}, "each place": each(kind, along + across)}


def fermion_strip(rng: Generator) -> Drawn:
    """Return free fermions on a strip or a cylinder with flux: thermal, or one layer of a bilayer's ground state."""
    shape, length, along, across = _strip(rng, [(7, 2), (4, 3), (5, 3), (4, 4), (3, 5)])
    operators = {"along": on("t", along), "across": on("t", across), "flux": on("I", across)}
    hopping, phase = signed(rng, 0.3, 1.5), pick(rng, [0, rng.uniform(0, np.pi)])
    couplings = {"along": hopping, "across": hopping * np.cos(phase), "flux": hopping * np.sin(phase)}
    name, prepare = _preparation(rng, pick(rng, ["thermal", "ground"]))
    leg = matrix_of(combine(operators, couplings), length, False)
    factor = _fitting(lambda factor: prepare(factor * leg, False), _TRUNCATION.chi, list(range(length)))
    state = ladders.finite_state(prepare(factor * leg, False), _TRUNCATION)
    name = f"{shape}, {name}, {in_words({label: factor * value for label, value in couplings.items()})}"
    return Drawn(name, state, _strip_bases("t", operators, along, across), _windows(length))


def infinite_fermion_ladder(rng: Generator) -> Drawn:
    """Return an infinite ladder of free fermions: in its ground state, after a quench, or thermal."""
    kind, distances = pick(rng, ["ground", "ground", "quenched", "thermal"]), _distances(rng, None)
    kinds, fields, couplings = _leg(rng, distances, signed(rng, 0.5, 3), kind != "quenched")
    name, prepare = _preparation(rng, kind)

    def state_at(factor: float, length: int, ring: bool) -> Gaussian:
        terms = combine(uniform(kinds, length, distances, ring) | onsite(fields, length), _scaled(couplings, factor))
        return prepare(matrix_of(terms, length, "P" in kinds), "P" in kinds)

    factor = _fitting(lambda factor: state_at(factor, 24, False), 80, list(range(24)))
    state = ladders.infinite_state(lambda length, ring: state_at(factor, length, ring), Truncation(96, 3e-8))
    name = f"{name}, {in_words(_scaled(couplings, factor))}"
    return Drawn(name, state, _chain_bases(kinds, fields, None, distances, False), _windows(None, "P" not in kinds))


def infinite_ladder_model(rng: Generator) -> Drawn:
    """Return the TeNPy model of an infinite ladder of free fermions, whose state the package has to find."""
    distances = pick(rng, [(1,), (1, 2), (1, 3)])
    couplings = _by_distance(rng, "t", distances, signed(rng, 0.1, 0.6 / max(distances)))
    leg = combine(uniform("t", None, distances), couplings)
    other = [(-value, factors) for value, factors in moved(leg, range(1, 8, 2))]
    terms = moved(leg, range(0, 8, 2)) + other + [(-value, factors) for value, factors in on("t", [(0, 1)])]

    def ladder(length: int, ring: bool) -> Gaussian:
        return ladders.ground(
            matrix_of(combine(uniform("t", length, distances, ring), couplings), length, False), False
        )

    state = ladders.infinite_state(ladder, _TRUNCATION, fermion_model(terms, 2, infinite=True))
    state = replace(state, options={"sector": {"N": 1}, "chi_max": 48})
    return Drawn(in_words(couplings), state, _chain_bases("t", "", None, distances, False), _WINDOWS)


def _thermal_chain(rng: Generator, site: Site, length: int, kinds: str, fields: str, strength: float) -> Drawn:
    """Return a thermal chain. Its couplings are the weaker the more of its bonds cross a bond of the MPS."""
    shape = pick(rng, _SHAPES) if site.dim == 2 else "open"
    ring = shape != "open"
    distances = pick(rng, [(1,), (1,), (1, 2)]) if ring or site.dim > 2 else _distances(rng, length)
    first, *others = kinds.split()
    couplings = _by_distance(rng, first, distances, 1.0)
    crossing = (1 + ring) * sum(r * np.sqrt(abs(value)) for r, value in zip(distances, couplings.values()))
    couplings |= {f"{kind}{distances[0]}": signed(rng, 0.2, 1.2) for kind in others}
    scale, far = signed(rng, 0.4, 1) * strength / crossing**1.5, _far_bond(rng, first, length, shape)
    bonds = {label: scale * value for label, value in (couplings | dict.fromkeys(far, signed(rng, 0.02, 0.3))).items()}
    potentials = {kind: signed(rng, 0.1, 0.8) for kind in fields.split()}
    operators = uniform(kinds, length, distances, ring) | onsite(fields, length) | far
    state, factor = _thermal(
        lambda factor: combine(operators, _scaled(bonds, factor) | potentials), site, _positions(shape, length)
    )
    couplings = _scaled(bonds, factor) | potentials
    windows = _windows(length, site.conserve != "parity") if site.dim == 2 else _WINDOWS_OF_THREE_STATES
    name = f"{shape} of {length}, {in_words(couplings)}"
    return Drawn(name, state, _chain_bases(kinds, fields, length, distances, ring, far), windows)


def thermal_spin_chain(rng: Generator) -> Drawn:
    """Return thermal spins 1/2: isotropic, anisotropic, twisted, or Ising spins in a transverse field."""
    kinds = pick(rng, ["J", "J", "Jxy Jzz", "J D", "Jxx", "Jxx Jzz"])
    site, fields = SpinHalfSite("parity" if "Jxx" in kinds else "Sz"), "hz" if "Jxx" in kinds else pick(rng, ["", "hz"])
    return _thermal_chain(rng, site, int(rng.integers(12, 16)), kinds, fields, 3.5)


def thermal_interacting_fermions(rng: Generator) -> Drawn:
    """Return a purification of fermions that interact, and may have flux and pairing."""
    kinds = pick(rng, ["t V", "t V I", "t V P", "t I P"])
    site = FermionSite("parity" if "P" in kinds else "N")
    return _thermal_chain(rng, site, int(rng.integers(12, 15)), kinds, "n", 2.0)


def thermal_spin_one_chain(rng: Generator) -> Drawn:
    """Return thermal spins 1, with a single-ion anisotropy."""
    return _thermal_chain(rng, SpinSite(1, "Sz"), int(rng.integers(8, 11)), pick(rng, ["J", "Jxy Jzz"]), "Dz", 0.8)


def thermal_bosons(rng: Generator) -> Drawn:
    """Return a thermal Bose-Hubbard chain with up to two bosons on a site."""
    return _thermal_chain(rng, BosonSite(2, "N"), int(rng.integers(8, 11)), "b", "n NN", 0.5)


def thermal_spin_strip(rng: Generator) -> Drawn:
    """Return a thermal Heisenberg ladder, strip or cylinder."""
    shape, length, along, across = _strip(rng, [(6, 2), (7, 2), (4, 3)])
    operators = {"along": on("J", along), "across": on("J", across)}
    coupling = signed(rng, 0.5, 1) * 2.5 / along[0][1] ** 2.3
    couplings = {"along": coupling, "across": coupling * pick(rng, [1, signed(rng, 0.3, 1.5)])}
    state, factor = _thermal(
        lambda factor: combine(operators, _scaled(couplings, factor)), SpinHalfSite("Sz"), list(range(length))
    )
    couplings = _scaled(couplings, factor)
    return Drawn(f"{shape}, {in_words(couplings)}", state, _strip_bases("J", operators, along, across), _WINDOWS)


def ising_chain(rng: Generator) -> Drawn:
    """Return a thermal Ising chain or ring, perhaps with one more bond, between two sites that are far apart."""
    length, shape = int(rng.integers(13, 17)), pick(rng, _SHAPES)
    ring = shape != "open"
    distances = pick(rng, [choice for choice in _DISTANCES if max(choice) <= (3 if ring else 6)])
    couplings = _by_distance(rng, "Jzz", distances, signed(rng, 0.4, 3)) | {"hz": signed(rng, 0.1, 1.5)}
    far = _far_bond(rng, "Jzz", length, shape)
    couplings |= dict.fromkeys(far, signed(rng, 0.02, 0.5))
    operators = uniform("Jzz", length, distances, ring) | onsite("hz", length) | far
    bases = _chain_bases("Jzz", "hz", length, distances, ring, far)
    state = classical.finite_state(combine(operators, couplings), SpinHalfSite("Sz"), _positions(shape, length), ring)
    return Drawn(f"{shape} of {length}, {in_words(couplings)}", state, bases, _windows(length))


def ising_strip(rng: Generator) -> Drawn:
    """Return a thermal Ising strip, cylinder or torus in a field."""
    shape, length, along, across = _strip(rng, [(8, 2), (5, 3), (4, 4), (3, 5)])
    operators = {"along": on("Jzz", along), "across": on("Jzz", across)} | onsite("hz", length)
    couplings = {"along": signed(rng, 0.3, 2), "across": signed(rng, 0.3, 2), "hz": signed(rng, 0.05, 1)}
    if along[0][1] < 4 and pick(rng, (False, True)):
        operators["closing"] = on("Jzz", pairs(length, length - along[0][1]))
        shape, couplings["closing"] = f"{shape}, closed along its length", couplings["along"]
    state = classical.finite_state(combine(operators, couplings), SpinHalfSite("Sz"), list(range(length)))
    bases = _strip_bases("Jzz", operators, along, across)
    return Drawn(f"{shape}, {in_words(couplings)}", state, bases, _windows(length))


def infinite_ising_chain(rng: Generator) -> Drawn:
    """Return an infinite thermal Ising chain of spins 1/2 or 1, perhaps with a term on three sites."""
    spin_one = rng.uniform() < 0.25
    site, fields = (SpinSite(1, "Sz"), "hz Dz") if spin_one else (SpinHalfSite("Sz"), "hz")
    distances = pick(
        rng,
        [
            choice
            for choice in [*_DISTANCES[2:], (4,), (6,), (7,), (2, 7), (3, 7)]
            if max(choice) <= (3 if spin_one else 7)
        ],
    )
    couplings = _by_distance(rng, "Jzz", distances, signed(rng, 0.4, 3) / (4 if spin_one else 1))
    couplings |= {kind: signed(rng, 0.1, 1.5) for kind in fields.split()}
    operators = uniform("Jzz", None, distances) | onsite(fields, None)
    bases = _chain_bases("Jzz", fields, None, distances, False)
    if rng.uniform() < 0.3:
        last = int(rng.integers(2, 4 if spin_one else 7))
        three = {f"Jzzz01{last}": on("Jzzz", [(0, 1, last)])}
        couplings |= dict.fromkeys(three, signed(rng, 0.1, 1))
        operators, bases["every distance"] = operators | three, bases["every distance"] | three
    state = classical.infinite_state(combine(operators, couplings), site)
    name = f"spin {'1' if spin_one else '1/2'}, {in_words(couplings)}"
    return Drawn(name, state, bases, _WINDOWS_OF_THREE_STATES if spin_one else _windows(None))


def interacting_ladder(rng: Generator) -> Drawn:
    """Return an open ladder of spins or bosons, in its ground state or after a quench from its rungs alone.

    The MPS is truncated on purpose, and the reference is the H_E of what is left.
    """
    name, site, rungs, kinds, fields, rung, strength = pick(rng, [
        ("spin 1/2", SpinHalfSite("Sz"), 9, "J", "", on("J", [(0, 1)]), 2.0),
        ("spin 1/2", SpinHalfSite("Sz"), 9, "Jxy Jzz", "", on("J", [(0, 1)]), 2.0),
        ("spin 1", SpinSite(1, "Sz"), 6, "J", "Dz", on("J", [(0, 1)]), 0.6),
        ("bosons", BosonSite(2, "N"), 6, "b", "n NN", combine({"b": on("b", [(0, 1)])}, {"b": -1.0}), 0.6),
    ])  # fmt: skip
    time = pick(rng, [None, None, rng.uniform(0.5, 1.5)])
    couplings = {f"{kind}1": signed(rng, 0.25, 1) * strength for kind in kinds.split()}
    couplings |= {kind: rng.uniform(0, 0.3) for kind in fields.split()}
    leg = combine(uniform(kinds, rungs, [1]) | onsite(fields, rungs), couplings)
    terms = [term for first in (0, 1) for term in moved(leg, range(first, 2 * rungs, 2))]
    terms += [term for x in range(rungs) for term in moved(rung, (2 * x, 2 * x + 1))]
    state = dense.ladder_state(dense.ladder_vector(rung, terms, site, rungs, time), site, Truncation(96, 1e-8))
    name = f"{rungs} rungs, {name}, {f'time {time:.2g}' if time else 'ground'}, cut at chi=96, {in_words(couplings)}"
    return Drawn(name, state, _chain_bases(kinds, fields, rungs, (1,), False), (7, 8) if site.dim == 2 else (4, 5, 5))


# The states of a run take these in turn. A family that is named twice is drawn twice as often.
FAMILIES: list[Callable[[Generator], Drawn]] = [
    fermion_ladder,
    thermal_spin_chain,
    infinite_ising_chain,
    quenched_fermion_ladder,
    interacting_ladder,
    infinite_fermion_ladder,
    thermal_spin_strip,
    ising_chain,
    thermal_fermion_chain,
    thermal_bosons,
    fermion_strip,
    infinite_ladder_model,
    fermion_ladder,
    thermal_spin_chain,
    ising_strip,
    thermal_interacting_fermions,
    infinite_fermion_ladder,
    thermal_spin_one_chain,
    interacting_ladder,
    infinite_ising_chain,
]
