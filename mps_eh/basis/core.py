"""A basis: labelled operators, each a list of terms."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from numbers import Complex, Integral
from typing import Any

from mps_eh.errors import InputError, check_integer, quoted

Factor = tuple[str, int]
Term = tuple[complex, tuple[Factor, ...]]
BasisLike = Mapping[str, Any]
BasisChoice = BasisLike | str | Sequence[str]  # operators, the names of builders, or AUTO
AUTO = "auto"  # in the place of a basis: let the projection find one
Pattern = Callable[..., list[Term]]

MAX_OPERATORS = 1000
MAX_TERMS = 250_000  # of a whole basis; the longest ladder with every named builder at reach 4 has 170,000
MAX_FACTORS = 256  # of one term
MAX_COEFFICIENT = 1e50  # whose fourth power is still a double
MAX_PERIOD = 64
MAX_LENGTH = 100_000


class Basis(Mapping[str, tuple[Term, ...]]):
    """An ordered, read-only mapping from labels to operators.

    Args:
        operators: label -> list of terms.
        edge: labels of corrections, which are fitted freely but cannot make up H_P by themselves.
        period: on an infinite subsystem, each operator is summed over all shifts by this many positions.

    Example:
        >>> own = eh.Basis({"zz": [(1.0, [("Sz", 0), ("Sz", 1)])]})
        >>> own + eh.basis.field(4, "x")
        Basis(zz, hx)
    """

    def __init__(self, operators: BasisLike, edge: Iterable[str] = (), period: int | None = None) -> None:
        if not isinstance(operators, Mapping) or not 0 < len(operators) <= MAX_OPERATORS:
            raise InputError(
                f"basis {_brief(operators)} is not allowed. "
                f"Give a mapping from 1 to {MAX_OPERATORS} labels to lists of terms."
            )
        listed = {label: _listed(label, terms) for label, terms in operators.items()}
        check_term_count(sum(map(len, listed.values())))
        self._operators = {label: _parse(label, terms) for label, terms in listed.items()}
        self.edge: frozenset[str] = frozenset(edge) | (operators.edge if isinstance(operators, Basis) else frozenset())
        inherited = operators.period if isinstance(operators, Basis) else 1
        self.period: int = inherited if period is None else check_integer("period", period, 1, MAX_PERIOD)
        # The lengths that builders were given, which a subsystem is checked against.
        self._built_for: frozenset[int | None] = operators._built_for if isinstance(operators, Basis) else frozenset()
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
        period = math.lcm(self.period, other.period)
        total = Basis({**self._over(period), **other._over(period)}, self.edge | other.edge, period)
        total._built_for = self._built_for | other._built_for
        return total

    def __radd__(self, other: BasisLike) -> "Basis":
        return Basis(other) + self

    def combine(self, weights: Iterable[float]) -> list[Term]:
        """Return the terms of sum_a weights[a] L_a."""
        pairs = zip(weights, self.values(), strict=True)
        return [(float(weight) * value, factors) for weight, terms in pairs for value, factors in terms]

    def record(self) -> dict[str, Any]:
        """Return the basis's part of a result's `input`."""
        return {"basis": self.describe(), "edge": sorted(self.edge)} | (
            {"period": self.period} if self.period > 1 else {}
        )

    def describe(self) -> dict[str, list[Any]]:
        """Return the operators as JSON values, which `Basis` reads back. A complex number is [real, imaginary]."""
        return {
            label: [
                [[value.real, value.imag] if value.imag else value.real, [list(f) for f in factors]]
                for value, factors in terms
            ]
            for label, terms in self.items()
        }

    def _over(self, period: int) -> dict[str, list[Term]]:
        """Return the same operators, written out for a multiple of the period."""
        shifts = range(0, period, self.period)
        return {
            label: [
                (value, tuple((name, n + shift) for name, n in factors)) for shift in shifts for value, factors in terms
            ]
            for label, terms in self.items()
        }


def check_term_count(count: int) -> None:
    """Refuse a basis that is too large."""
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
