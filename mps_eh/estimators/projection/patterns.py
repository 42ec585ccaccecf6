"""H_E's part on one shape, a set of offsets, as Hermitian operators with readable labels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np

from mps_eh.basis import Term
from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.alphabet import AXES, Alphabet

MAX_INVARIANT_SPINS = 6  # products of more have too many pairings to read
_MOST_STRINGS = 400  # of one shape, the largest that are looked at
_INDEPENDENT = 1e-6
# The usual labels, by the names of a string's factors and whether its coefficient is imaginary: with their factor.
_USUAL: dict[tuple[tuple[str, ...], bool], tuple[str, float]] = {
    (("Sp", "Sm"), False): ("Jxy{}", 0.5),
    (("Sp", "Sm"), True): ("D{}", 0.5),
    **{((axis, axis), False): (f"J{axis[1] * 2}{{}}", 1.0) for axis in AXES},
    **{((axis,), False): (f"h{axis[1]}", 1.0) for axis in AXES},
}


@dataclass(frozen=True, eq=False)
class Pattern:
    """An operator on one shape.

    Attributes:
        terms: with offsets in the place of sites.
        norm: of the terms, up to a factor that is the same for all that could be joined with it.
        sizes: its coefficient in H_E, times its norm, at each place where the shape lies.
        invariant: for a product of spins that no rotation changes, its grouping up to a reflection. Those of one
            shape are not orthogonal, and so go together.
    """

    label: str
    terms: list[Term]
    norm: float
    sizes: Array
    invariant: tuple | None = None


def invariant_patterns(offsets: Sequence[int], parts: Array) -> list[Pattern]:
    """The products of spins that no rotation changes. `parts` is [place, axis of each spin]."""
    if len(offsets) > MAX_INVARIANT_SPINS:
        return []
    found: list[tuple[list[list[int]], Array]] = []
    for groups in _groupings(tuple(range(len(offsets)))):
        tensor = reduce(np.multiply.outer, [np.eye(3) if len(group) == 2 else _levi_civita() for group in groups])
        tensor = tensor.transpose(np.argsort([spin for group in groups for spin in group]))
        rows = np.array([*(known.ravel() for _, known in found), tensor.ravel()])
        if np.linalg.matrix_rank(rows, _INDEPENDENT) > len(found):
            found.append(([[offsets[spin] for spin in group] for group in groups], tensor))
    if not found:
        return []
    directions = np.array([tensor.ravel() / np.linalg.norm(tensor) for _, tensor in found])
    sizes = np.linalg.lstsq(directions.T, parts.reshape(len(parts), -1).real.T, rcond=None)[0]
    return [
        Pattern(_invariant_label(sets), _cartesian_terms(tensor, offsets), 1.0, row, _unreflected(sets, offsets[-1]))
        for (sets, tensor), row in zip(found, sizes)
    ]


def string_patterns(offsets: Sequence[int], alphabets: Sequence[Alphabet], parts: Array, noise: float) -> list[Pattern]:
    """Single products of elements, each with its adjoint. `parts` is [place, element of each site but the identity]."""
    strength = np.abs(parts).max(axis=0)
    largest = np.argsort(-strength, axis=None, kind="stable")[:_MOST_STRINGS]
    patterns = []
    for flat in np.sort(largest[strength.ravel()[largest] > noise]):
        indices = [int(k) + 1 for k in np.unravel_index(flat, strength.shape)]
        adjoint = [alphabet.adjoints[k] for alphabet, k in zip(alphabets, indices)]
        if adjoint >= indices:
            values = parts.reshape(len(parts), -1)[:, flat]
            for imaginary, sizes in ((False, values.real), (True, values.imag)):
                if np.abs(sizes).max() > noise:
                    patterns.append(_string_pattern(offsets, alphabets, indices, adjoint != indices, imaginary, sizes))
    return patterns


def _string_pattern(
    offsets: Sequence[int],
    alphabets: Sequence[Alphabet],
    indices: list[int],
    with_adjoint: bool,
    imaginary: bool,
    sizes: Array,
) -> Pattern:
    elements = [alphabet.elements[k] for alphabet, k in zip(alphabets, indices)]
    names = tuple(element.name for element in elements)
    if (names, imaginary) in _USUAL:
        form, factor = _USUAL[names, imaginary]
        label = form.format(offsets[-1])
    else:
        factors = " ".join(
            f"({name}){offset}" if " " in name else f"{name}{offset}" for name, offset in zip(names, offsets)
        )
        label, factor = ("i " if imaginary else "") + factors + (" + h.c." if with_adjoint else ""), 1.0
    phase = factor * (1j if imaginary else 1.0)
    terms = _multiplied_out(phase, [(element.words, offset) for element, offset in zip(elements, offsets)])
    if with_adjoint:
        backwards = [(element.adjoint_words, offset) for element, offset in zip(elements, offsets)][::-1]
        terms += _multiplied_out(np.conj(phase), backwards)
    both = 2**0.5 if with_adjoint else 1.0
    return Pattern(label, terms, both * factor * math.prod(element.norm for element in elements), both * sizes)


def _multiplied_out(value: complex, factors: list[tuple[dict[str, complex], int]]) -> list[Term]:
    choices = [[(word, share, offset) for word, share in words.items()] for words, offset in factors]
    return [
        (
            complex(value * math.prod(share for _, share, _ in choice)),
            tuple((name, offset) for word, _, offset in choice for name in word.split()),
        )
        for choice in product(*choices)
    ]


def _groupings(spins: tuple[int, ...]) -> Iterator[list[tuple[int, ...]]]:
    """Every way to join spins in pairs, after one triple if their number is odd."""
    if not spins:
        yield []
        return
    firsts = combinations(spins, 3) if len(spins) % 2 else ((spins[0], other) for other in spins[1:])
    for first in firsts:
        for rest in _groupings(tuple(spin for spin in spins if spin not in first)):
            yield [first, *rest]


def _levi_civita() -> Array:
    return np.cross(np.eye(3)[:, None], np.eye(3))


def _invariant_label(groups: list[list[int]]) -> str:
    """J2 is S0.S2, K01_23 is (S0.S1)(S2.S3), and C012 is S0.(S1 x S2)."""
    if len(groups) == 1 and len(groups[0]) == 2:
        return f"J{groups[0][1]}"
    return ("K" if len(groups[0]) == 2 else "C") + "_".join("".join(map(str, group)) for group in groups)


def _unreflected(groups: list[list[int]], span: int) -> tuple:
    mirrored = [[span - offset for offset in group] for group in groups]
    return min(tuple(sorted(tuple(sorted(group)) for group in view)) for view in (groups, mirrored))


def _cartesian_terms(tensor: Array, offsets: Sequence[int]) -> list[Term]:
    return [
        (complex(tensor[tuple(axes)]), tuple((AXES[axis], offset) for axis, offset in zip(axes, offsets)))
        for axes in np.argwhere(tensor).tolist()
    ]
