"""Operator bases {L_a}, and builders for the usual ones. Bases add: `heisenberg(12) + four_spin(12)`.

A term is (coefficient, [(operator name, position in the subsystem), ...]), and an operator is a list of
terms. In every builder, `length=None` gives the terms of one rung of an infinite ladder, and
`uniform=False` gives one operator a place, labelled with its first site, where the default sums them.
"""

import cmath
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import singledispatch
from itertools import islice, product
from numbers import Complex, Integral
from typing import Any, Literal

from mps_eh.errors import InputError, check_choice, check_integer, quoted
from mps_eh.models import DEFAULT_REACH, Chain, Ladder, Model, check_reach, longest_reach

__all__ = ["Basis", "dzyaloshinskii_moriya", "field", "four_spin", "heisenberg", "three_spin", "xxz", "xyz"]

Factor = tuple[str, int]
Term = tuple[complex, tuple[Factor, ...]]
BasisLike = Mapping[str, Any]
Auto = Literal["auto"]
AUTO: Auto = "auto"  # in the place of a basis: let the projection find one
_Pattern = Callable[..., list[Term]]

MAX_OPERATORS = 1000
MAX_TERMS = 250_000  # of a whole basis; the longest ladder with every named builder at reach 4 has 170,000
MAX_FACTORS = 256  # of one term
MAX_COEFFICIENT = 1e50  # whose fourth power is still a double
MAX_LENGTH = 100_000
EDGE_DEPTH = 4  # sites at each end of an open ladder whose bonds get corrections
EDGE_REACH = 2  # the longest bond that gets one


class Basis(Mapping[str, tuple[Term, ...]]):
    """An ordered, read-only mapping from labels to operators.

    Args:
        operators: label -> list of terms.
        edge: labels of corrections, which are fitted freely but cannot make up H_P by themselves.
    """

    def __init__(self, operators: BasisLike, edge: Iterable[str] = ()) -> None:
        if not isinstance(operators, Mapping) or not 0 < len(operators) <= MAX_OPERATORS:
            raise InputError(
                f"basis {_brief(operators)} is not allowed. "
                f"Give a mapping from 1 to {MAX_OPERATORS} labels to lists of terms."
            )
        listed = {label: _listed(label, terms) for label, terms in operators.items()}
        _check_term_count(sum(map(len, listed.values())))
        self._operators = {label: _parse(label, terms) for label, terms in listed.items()}
        self.edge: frozenset[str] = frozenset(edge) | (operators.edge if isinstance(operators, Basis) else frozenset())
        if not self.edge < set(self._operators):
            raise InputError(f"edge {sorted(self.edge)} is not allowed. Name some, but not all, labels.")

    def __getitem__(self, label: str) -> tuple[Term, ...]:
        return self._operators[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._operators)

    def __len__(self) -> int:
        return len(self._operators)

    def __repr__(self) -> str:
        return f"Basis({', '.join(self)})"

    def __add__(self, other: BasisLike) -> "Basis":
        other = Basis(other)
        for label in other:
            if label in self:
                raise InputError(f"operator {label!r} is in both bases. Drop or rename one of the two.")
        return Basis({**self, **other}, self.edge | other.edge)

    def __radd__(self, other: BasisLike) -> "Basis":
        return Basis(other) + self

    def combine(self, weights: Iterable[float]) -> list[Term]:
        """The terms of sum_a weights[a] L_a."""
        pairs = zip(weights, self.values(), strict=True)
        return [(float(weight) * value, factors) for weight, terms in pairs for value, factors in terms]

    def record(self) -> dict[str, Any]:
        """The basis's part of a result's `input`."""
        return {"basis": self.describe(), "edge": sorted(self.edge)}

    def describe(self) -> dict[str, list[Any]]:
        """The operators as JSON values, which `Basis` reads back. A complex number is [real, imaginary]."""
        return {
            label: [
                [[value.real, value.imag] if value.imag else value.real, [list(f) for f in factors]]
                for value, factors in terms
            ]
            for label, terms in self.items()
        }


def heisenberg(length: int | None, reach: int = 4, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """J1..Jreach: S_i . S_(i+n)."""
    return _by_distance({"J": _exchange}, length, reach, periodic, uniform)


def xxz(length: int | None, reach: int = 4, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Jxy1..Jxyreach, Sx Sx + Sy Sy, and then Jzz1..Jzzreach, Sz Sz."""
    return _by_distance(_XXZ, length, reach, periodic, uniform)


def xyz(length: int | None, reach: int = 4, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """Jxx1..Jxxreach, Sx Sx, and then the same for Jyy and Jzz."""
    return _by_distance({f"J{a}{a}": _same_axis(a) for a in "xyz"}, length, reach, periodic, uniform)


def dzyaloshinskii_moriya(length: int | None, reach: int = 1, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """D1..Dreach: the z component of S_i x S_(i+n)."""
    return _by_distance({"D": _cross}, length, reach, periodic, uniform)


def field(length: int | None, axes: str = "z", *, uniform: bool = True) -> Basis:
    """hx, hy or hz for each letter of `axes`: the spin along that axis."""
    shapes: dict[str, tuple[_Pattern, Sequence[int]]] = {}
    for axis in axes:
        shapes["h" + check_choice("axis", axis, ("x", "y", "z"))] = (_same_axis(axis), (0,))
    return _translate(shapes, length, False, uniform)


def three_spin(length: int | None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """C: the chirality S_i . (S_(i+1) x S_(i+2)). It is odd under time reversal."""
    return _translate({"C": (_chirality, (0, 1, 2))}, length, periodic, uniform)


def four_spin(length: int | None, *, periodic: bool = True, uniform: bool = True) -> Basis:
    """K01_23, K02_13 and K03_12: the three products (S . S)(S . S) on four neighbouring sites."""
    pairings = [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)]
    shapes = {"K{}{}_{}{}".format(*sites): (_double_exchange, sites) for sites in pairings}
    return _translate(shapes, length, periodic, uniform)


def named_basis(
    names: str | Sequence[str], length: int | None, reach: int | None, periodic: bool, uniform: bool
) -> Basis:
    """The sum of the builders in `BASIS_NAMES`, from a list or from one string with commas."""
    if reach is None:
        reach = min(DEFAULT_REACH, longest_reach(length, periodic))
    parts = []
    for name in names.split(",") if isinstance(names, str) else names:
        builder = _NAMED[check_choice("basis", str(name).strip(), BASIS_NAMES)]
        if isinstance(builder, str):
            parts.append(field(length, builder, uniform=uniform))
        else:
            distance = () if builder in (three_spin, four_spin) else (reach,)
            parts.append(builder(length, *distance, periodic=periodic, uniform=uniform))
    return sum(parts[1:], parts[0]) if parts else Basis({})


def named_for_model(names: str, model: Model) -> Basis:
    """The named builders on A of a built-in model: summed along a leg, and bond by bond on half a chain."""
    geometry = model.geometry()
    along_leg = geometry.legs == 2
    return named_basis(names, model.length, getattr(model, "reach", 1), along_leg and geometry.periodic, along_leg)


@singledispatch
def default_basis(model: Model) -> Basis:
    """The basis that a built-in model is fitted in when the user gives none."""
    raise InputError(f"A {type(model).__name__} has no default basis. Give one: see mps_eh.basis.")


@default_basis.register
def _chain_basis(model: Chain) -> Basis:
    return Basis({f"J{n}": _exchange(n - 1, n, model.delta) for n in range(1, model.length)})


@default_basis.register
def _ladder_basis(model: Ladder) -> Basis:
    patterns: Mapping[str, _Pattern] = {"J": _exchange} if model.delta == 1 else _XXZ
    bulk = _by_distance(patterns, model.length, model.reach, model.boundary == "periodic", True)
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


def _by_distance(
    patterns: Mapping[str, _Pattern], length: int | None, reach: int, periodic: bool, uniform: bool
) -> Basis:
    distances = range(1, check_reach(reach, _check_length(length), periodic) + 1)
    shapes = {f"{name}{n}": (pattern, (0, n)) for name, pattern in patterns.items() for n in distances}
    return _translate(shapes, length, periodic, uniform)


def _translate(
    shapes: Mapping[str, tuple[_Pattern, Sequence[int]]], length: int | None, periodic: bool, uniform: bool
) -> Basis:
    length = _check_length(length)
    _check_term_count((length or 1) * sum(len(pattern(*offsets)) for pattern, offsets in shapes.values()))
    operators: dict[str, list[Term]] = {}
    for label, (pattern, offsets) in shapes.items():
        if length is None:
            operators[label] = pattern(*offsets)
            continue
        if max(offsets) >= length:
            raise InputError(f"length {length} is too short for {label}. Use {max(offsets) + 1} or more.")
        for start in range(length if periodic else length - max(offsets)):
            terms = pattern(*((start + offset) % length for offset in offsets))
            operators.setdefault(label if uniform else f"{label}_{start}", []).extend(terms)
    return Basis(operators)


def _check_length(length: object) -> int | None:
    return None if length is None else check_integer("length", length, 1, MAX_LENGTH)


def _flip_flop(i: int, j: int) -> list[Term]:
    return [(0.5, (("Sp", i), ("Sm", j))), (0.5, (("Sm", i), ("Sp", j)))]


def _same_axis(axis: str) -> _Pattern:
    return lambda *sites: [(1.0, tuple(("S" + axis, site) for site in sites))]


def _exchange(i: int, j: int, delta: float = 1.0) -> list[Term]:
    return [*_flip_flop(i, j), (delta, (("Sz", i), ("Sz", j)))]


def _cross(i: int, j: int) -> list[Term]:
    return [(0.5j, (("Sp", i), ("Sm", j))), (-0.5j, (("Sm", i), ("Sp", j)))]


def _chirality(i: int, j: int, k: int) -> list[Term]:
    cyclic = ((i, j, k), (j, k, i), (k, i, j))
    return [(value, (("Sz", a), *factors)) for a, b, c in cyclic for value, factors in _cross(b, c)]


def _double_exchange(i: int, j: int, k: int, n: int) -> list[Term]:
    return [(a * b, left + right) for (a, left), (b, right) in product(_exchange(i, j), _exchange(k, n))]


_XXZ: dict[str, _Pattern] = {"Jxy": _flip_flop, "Jzz": _same_axis("z")}
_NAMED: dict[str, Callable[..., Basis] | str] = {
    "heisenberg": heisenberg,
    "xxz": xxz,
    "xyz": xyz,
    "dm": dzyaloshinskii_moriya,
    "three-spin": three_spin,
    "four-spin": four_spin,
    **{f"field-{axis}": axis for axis in "xyz"},
}
BASIS_NAMES = tuple(_NAMED)


def _check_term_count(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(f"The basis has {count} terms or more, above the limit of {MAX_TERMS}. Use a smaller one.")


def _brief(operators: object) -> str:
    return f"of {len(operators)} operators" if isinstance(operators, Mapping) else quoted(operators)


def _listed(label: object, terms: Any) -> list[Any]:
    if not isinstance(label, str) or not label:
        raise InputError(f"operator label {quoted(label)} is not allowed. Use a non-empty string.")
    if isinstance(terms, str) or not isinstance(terms, Iterable) or not (terms := list(islice(terms, 2 * MAX_TERMS))):
        raise InputError(f"operator {quoted(label)} has no list of terms. Give at least one term.")
    return terms


def _parse(label: str, terms: list[Any]) -> tuple[Term, ...]:
    parsed = []
    for term in terms:
        try:
            parsed.append(_parse_term(*term))
        except OverflowError:
            raise InputError(
                f"operator {quoted(label)} has a coefficient above the limit of {MAX_COEFFICIENT:g}. Scale it down."
            ) from None
        except (TypeError, ValueError):
            raise InputError(
                f"operator {quoted(label)} has the malformed term {quoted(term)}. Write a term as "
                f"(finite coefficient, [(operator name, site), ...]), with at most {MAX_FACTORS} factors."
            ) from None
    return tuple(parsed)


def _parse_term(value: Any, factors: Any) -> Term:
    if isinstance(value, list | tuple):
        value = complex(*value)
    pairs = [(name, site) for name, site in islice(factors, MAX_FACTORS + 1)]
    well_formed = all(isinstance(name, str) and isinstance(site, int | Integral) for name, site in pairs)
    if not (well_formed and len(pairs) <= MAX_FACTORS and isinstance(value, float | complex | Complex)):
        raise ValueError
    number = complex(value)
    if cmath.isnan(number):
        raise ValueError
    if abs(number) > MAX_COEFFICIENT:
        raise OverflowError
    return number, tuple((name, int(site)) for name, site in pairs)
