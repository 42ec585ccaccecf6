"""One pass over the windows of one psi: H_E's couplings, norm and entropy, from the longest and from shorter ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.line import Line, Windows, cluster_sums
from mps_eh.estimators.projection.strings import PlacedStrings
from mps_eh.estimators.projection.window import Density


class UnresolvedError(Exception):
    """A window has an eigenvalue that is zero or rounding, so it has no logarithm."""

    def __init__(self, size: int, least: float) -> None:
        self.size, self.least = size, least


@dataclass(frozen=True, eq=False)
class Scan:
    """What windows of up to `size` sites give. Squared norms and the entropy are those of one site.

    Attributes:
        couplings: [estimate, operator], from windows of `size`, `size` - 1, ... sites.
        entropies: likewise.
        squared_norms: likewise, of H_E with its constant removed.
        terms: H_E's squared norm in the terms on so many sites that cover so many, as [sites, span].
        end_to_end: like `entropies`, the mean squared norm of a window's terms that reach both of its ends.
        strongest: for each distance, the largest squared norm of the terms between two sites that far apart.
        strongest_diagonal: the same of the diagonal terms alone, which commute with each other.
        least: the smallest eigenvalue of any window.
        rounding: the norm of what rounding leaves in a window's logarithm.
        sensitivity: the same for a unit error of psi, at worst.
    """

    size: int
    couplings: Array
    entropies: Array
    squared_norms: Array
    terms: Array
    end_to_end: Array
    strongest: Array
    strongest_diagonal: Array
    least: float
    rounding: float
    sensitivity: float


def scan(line: Line, windows: Windows, size: int, strings: PlacedStrings, inverse_gram: Array) -> Scan:
    """Take the logarithm of every window.

    Raises:
        UnresolvedError: if one has none.
    """
    end_to_end: dict[int, list[float]] = defaultdict(list)
    conditions: list[tuple[float, float, float]] = []
    strongest, largest_site = np.zeros((2, size)), max(space.dim for space in line.spaces)

    def measure(density: Density, starts: Sequence[int]) -> Array:
        part, spectrum = len(density.offsets), density.spectrum
        if not spectrum.resolved:
            raise UnresolvedError(part, spectrum.least)
        conditions.append((spectrum.least, spectrum.logarithm_rounding, spectrum.sensitivity))
        letters = density.letters(line.spaces_of(starts[0], part))
        terms = np.zeros((size + 1, size + 1))
        counts, spans, firsts = _shapes(part, round_a_ring=line.periodic and part == line.length)
        weights = density.weight_by_support(letters)
        np.add.at(terms, (counts, spans), weights[0][1:])
        for largest, kind in zip(strongest, weights if part == size else ()):
            by_place = np.zeros((size, size))
            np.add.at(by_place, (firsts, spans - 1), kind[1:])
            np.maximum(largest, by_place.max(axis=0), out=largest)
        end_to_end[part].append(terms[:, part].sum())
        uniform = len(starts) * np.array([spectrum.entropy, *terms.ravel()])
        fields = np.zeros((len(line.spaces), largest_site, largest_site), complex)
        sites = np.add.outer(starts, range(part)) % len(line.spaces)
        np.add.at(fields, sites, density.on_single_sites(letters, largest_site))
        return np.concatenate([strings.products(density, letters, starts), uniform, fields.view(float).ravel()])

    sums = np.array(cluster_sums(line, windows, size, size, measure))
    products, per_site, fields = np.split(sums, np.cumsum([strings.count, 1 + (size + 1) ** 2]), axis=1)
    per_site /= line.counted_sites
    terms = per_site[:, 1:].reshape(-1, size + 1, size + 1)
    # A window's ends leave large false fields. They cancel in the fields long before they do in the squares of those.
    terms[:, 1, 1] = np.sum(fields**2, axis=1) * (len(line.spaces) if line.infinite else 1 / line.counted_sites)
    least, rounding, sensitivity = np.array(conditions).T
    return Scan(
        size=size,
        couplings=products @ inverse_gram,
        entropies=per_site[:, 0],
        terms=terms[0],
        squared_norms=terms.sum(axis=(1, 2)),
        end_to_end=np.array([np.mean(end_to_end[part]) for part in sorted(end_to_end, reverse=True)]),
        strongest=strongest[0],
        strongest_diagonal=strongest[1],
        least=float(least.min()),
        rounding=float(rounding.max()),
        sensitivity=float(sensitivity.max()),
    )


def _shapes(size: int, round_a_ring: bool) -> tuple[Array, Array, Array]:
    """Return the number of sites, the span and the first site of each set of a window's sites but the empty one."""
    supports = np.arange(1, 1 << size)
    turns = [(supports >> k | supports << size - k) % (1 << size) for k in range(size if round_a_ring else 1)]
    spans = [np.frexp(bits // (bits & -bits))[1] for bits in turns]  # from the lowest bit that is set to the highest
    return np.bitwise_count(supports), np.min(spans, axis=0), np.frexp(supports & -supports)[1] - 1
