"""Random ground states of free fermions and Ising spins for the commutator method.

Each MPS is truncated on purpose, at a Schmidt value that its name gives, since this method's bars cover truncation.
"""

from collections.abc import Callable
from dataclasses import replace

from numpy.random import Generator

from . import blocks
from .chains import Truncation
from .drawing import Drawn, in_words, pick, signed
from .models import fermion_model
from .terms import Operators, Places, Terms, combine, each, on, onsite, pairs, singles, strip, uniform


def _truncation(rng: Generator) -> Truncation:
    return Truncation(chi=64, smallest=pick(rng, [1e-7, 1e-8, 1e-10, 1e-10]))


def _places(kinds: str, sites: range, distances: list[int]) -> Operators:
    """Return one operator for each kind and each place on some sites. The distance 0 stands for single sites."""
    places: Places = [place for r in distances for place in (pairs(len(sites), r) if r else singles(len(sites)))]
    places = [tuple(sites[i] for i in place) for place in places]
    return {label: terms for kind in kinds.split() for label, terms in each(kind, places).items()}


def _bases(kinds: str, field: str, near: range, whole: range, odd_only: bool) -> dict[str, Operators]:
    """Return the natural bases on a few sites near the cut and on more of them, and one with every distance."""
    bases = {
        f"nearest on {len(sites)}": _places(kinds, sites, [1]) | _places(field, sites, [0]) for sites in (near, whole)
    }
    if kinds != "XX":
        distances = list(range(1, len(whole), 1 + odd_only))
        bases[f"every distance on {len(whole)}"] = _places(kinds, whole, distances) | _places(field, whole, [0])
    if field:
        bases[f"bonds alone on {len(whole)}"] = _places(kinds, whole, [1])
    return bases


def _block(
    rng: Generator, name: str, terms: Terms, length: int, kinds: str, field: str, odd_only: bool = False
) -> Drawn:
    size, truncation = min(length // 2, int(rng.integers(5, 8))), _truncation(rng)
    at_start, depth = pick(rng, (False, True)), int(rng.integers(3, size))
    subsystem = list(range(size) if at_start else range(length - size, length))
    state = blocks.end_block(terms, length, subsystem, truncation, blocks.SPIN if kinds == "XX" else None)
    bases = _bases(kinds, field, range(size - depth, size) if at_start else range(depth), range(size), odd_only)
    where = f"{'first' if at_start else 'last'} {size} of {length}"
    return Drawn(f"{where}, {name}, cut at {truncation.smallest:.0e}", state, bases)


def _half(
    rng: Generator, name: str, cell: Terms, kinds: str, field: str, odd_only: bool = False, model: object = None
) -> Drawn:
    truncation, depth = _truncation(rng), int(rng.integers(5, 8))
    state = blocks.half(cell, depth, truncation, blocks.SPIN if kinds == "XX" else None, model)
    bases = _bases(kinds, field, range(int(rng.integers(3, 5))), range(depth), odd_only)
    return Drawn(name if model else f"{name}, cut at {truncation.smallest:.0e}", state, bases)


def _hopping_cell(rng: Generator, weakest: float, strongest: float) -> tuple[dict[str, float], Terms]:
    """Return a dimerised chain, perhaps with a staggered potential and a longer hopping that leaves its gap open."""
    operators = each("t", [(i, i + r) for i in (0, 1) for r in range(1, 6)])
    operators["stagger"] = [(1.0, [("N", 0)]), (-1.0, [("N", 1)])]
    couplings = {"t1_0": -1.0, "t1_1": -rng.uniform(weakest, strongest)}
    if distance := pick(rng, [0, 0, 2, 3, 3, 4, 5]):
        couplings[f"t{distance}_{rng.integers(2)}"] = signed(rng, 0.02, 0.12)
    if rng.uniform() < 0.4:
        couplings["stagger"] = signed(rng, 0.1, 0.6)
    return couplings, combine(operators, couplings)


def _bipartite(couplings: dict[str, float]) -> bool:
    """Return whether H has only hoppings at odd distances, so that the same holds for H_E."""
    return all(label[:2] in ("t1", "t3", "t5") for label in couplings)


def hopping_block(rng: Generator) -> Drawn:
    """Return a block of a uniform or dimerised chain of free fermions."""
    length, (couplings, cell) = pick(rng, [12, 14, 16]), _hopping_cell(rng, *pick(rng, [(1, 1), (0.5, 1.2)]))
    odd_only = _bipartite(couplings)
    terms = blocks.repeated(cell, 2, length)
    return _block(rng, in_words(couplings), terms, length, "t", "" if odd_only else "n", odd_only)


def disordered_block(rng: Generator) -> Drawn:
    """Return a block of a chain with random hoppings and potentials."""
    length, width = pick(rng, [12, 14]), rng.uniform(0.1, 0.5)
    operators = each("t", pairs(length, 1)) | each("n", singles(length))
    couplings = {label: rng.uniform(-width, width) - label.startswith("t") for label in operators}
    return _block(rng, f"disorder {width:.2g}", combine(operators, couplings), length, "t", "n")


def ladder_block(rng: Generator) -> Drawn:
    """Return the last three rungs of a ladder of free fermions."""
    rungs, rung, truncation = pick(rng, [8, 10]), rng.uniform(0.4, 0.8), _truncation(rng)
    along, across = strip(rungs, 2)
    terms = combine({"along": on("t", along), "across": on("t", across)}, {"along": -1.0, "across": -rung})
    state = blocks.end_block(terms, 2 * rungs, list(range(2 * rungs - 6, 2 * rungs)), truncation)
    bases = {
        f"bonds of {depth} rungs": each("t", [bond for part in strip(depth, 2) for bond in part]) for depth in (2, 3)
    }
    bases["every distance"] = _places("t", range(6), [1, 2, 3, 4, 5])
    return Drawn(f"{rungs} rungs of {rung:.2g}, cut at {truncation.smallest:.0e}", state, bases)


def _kitaev_cell(rng: Generator, potential: float) -> tuple[dict[str, float], Terms]:
    """Return a Kitaev chain, which is topological if the potential is below 2 in size."""
    couplings = {"t1": -1.0, "P1": signed(rng, 0.4, 1.2), "n": potential}
    if rng.uniform() < 0.3:
        couplings["t2"] = signed(rng, 0.02, 0.12)
    return couplings, combine(uniform("t P", None, (1, 2)) | onsite("n", None), couplings)


def kitaev_block(rng: Generator) -> Drawn:
    """Return a block of a Kitaev chain, trivial or topological."""
    length, (couplings, cell) = pick(rng, [10, 12, 14]), _kitaev_cell(rng, signed(rng, 1.2, 3.5))
    return _block(rng, in_words(couplings), blocks.repeated(cell, 1, length), length, "t P", "n")


def ising_block(rng: Generator) -> Drawn:
    """Return a block of a transverse Ising chain, on either side of its transition."""
    length, field = pick(rng, [10, 12, 14]), rng.uniform(0.7, 1.8)
    return _block(rng, f"g={field:.2g}", blocks.repeated(blocks.ising_cell(field), 1, length), length, "XX", "Z")


def hopping_half(rng: Generator) -> Drawn:
    """Return half of an infinite dimerised chain, cut through a weak bond."""
    couplings, cell = _hopping_cell(rng, 0.35, 0.65)
    return _half(rng, in_words(couplings), cell, "t", "" if _bipartite(couplings) else "n", _bipartite(couplings))


def kitaev_half(rng: Generator) -> Drawn:
    """Return half of an infinite, trivial Kitaev chain."""
    couplings, cell = _kitaev_cell(rng, signed(rng, 2.7, 4))
    return _half(rng, in_words(couplings), cell, "t P", "n")


def ising_half(rng: Generator) -> Drawn:
    """Return half of an infinite transverse Ising chain in its paramagnetic phase."""
    field = rng.uniform(1.25, 2)
    return _half(rng, f"g={field:.2g}", blocks.ising_cell(field), "XX", "Z")


def topological_half(rng: Generator) -> Drawn:
    """Return the TeNPy model of an infinite SSH or Kitaev chain whose half has a zero mode at the cut."""
    if pick(rng, (False, True)):
        couplings = {"t1_0": -rng.uniform(0.4, 0.7), "t1_1": -1.0}
        cell = combine(each("t", pairs(3, 1)), couplings)
        drawn = _half(rng, f"SSH, {in_words(couplings)}", cell, "t", "", True, fermion_model(cell, 2, infinite=True))
        return drawn._replace(state=replace(drawn.state, options={"sector": {"N": 1}}))
    couplings, cell = _kitaev_cell(rng, signed(rng, 1.0, 1.5))
    second = [(value, [(name, site + 1) for name, site in factors]) for value, factors in cell]
    return _half(rng, f"Kitaev, {in_words(couplings)}", cell, "t P", "n", model=fermion_model(cell + second, 2, True))


# The states of a run take these in turn. A family that is named twice is drawn twice as often.
FAMILIES: list[Callable[[Generator], Drawn]] = [
    hopping_block,
    hopping_half,
    kitaev_block,
    ising_half,
    disordered_block,
    topological_half,
    ising_block,
    kitaev_half,
    ladder_block,
    hopping_half,
]
