"""The operators that the commutator method adds to a basis: further probes, deeper copies, and longer terms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from mps_eh.estimators.commutator.algebra import Algebra
from mps_eh.estimators.commutator.elements import ElementSource, SchmidtVectors
from mps_eh.operators import IDENTITY, Expansion, Letter, String, adjoint_of

_MAX_FURTHER = 200  # strings, each with its adjoint, that measure the bias
_FURTHER_STEPS = 3  # by which those may lie deeper than the basis, at least
_MAX_PAIR_STATES = 16  # of two neighbouring sites on which every string is tried
_FORBIDDEN = 1e-7  # an expectation value that shows a string to be forbidden by a symmetry


class Extension:
    """Makes them for one basis. `step` is the number of sites in one step away from the cut."""

    def __init__(self, source: ElementSource, step: int) -> None:
        self._basis, self._spaces, self._depths = source.operators.expansions, source.operators.spaces, source.depths
        self._step, self.algebra = step, Algebra(self._spaces)
        depths = [[self._depths[site] for site, _ in string] for operator in self._basis for string in operator]
        self._reach = max(map(max, depths))
        self._limit = self._reach + max(_FURTHER_STEPS * step, *(max(own) - min(own) for own in depths))
        self._sites = [site for site, depth in enumerate(self._depths) if depth <= self._reach]

    def probes(self) -> list[Expansion]:
        """Return random operators on each site that the basis reaches, and pairs of fermions on neighbouring ones.

        Only a constant commutes with all of them, since they change the conserved charges.
        """
        rng = np.random.default_rng(0)
        found: list[list[String]] = []
        for site in self._sites:
            diagonal = [(k, k) for k in range(1, self._spaces[site].dim)]
            found += [[((site, letter),) for letter in letters] for letters in (diagonal, self._raising(site, False))]
        for first, second in pairwise(self._sites):
            pairs = product(self._raising(first, True), self._raising(second, True))
            found.append([((first, left), (second, right)) for left, right in pairs if second == first + 1])
        return [dict(zip(strings, rng.uniform(0.5, 1.0, len(strings)) + 0j)) for strings in found if strings]

    def deeper_copies(self) -> list[Expansion]:
        """Return the operators of the basis, moved away from the cut for as long as a probe can meet them.

        H_E goes on where the basis ends. So these are solved for too, and no probe is misled by their absence.
        """
        seen = ({string: value for string, value in copy.items() if self._is_seen(string)} for copy in self._copies)
        return [copy for copy in seen if copy]

    @cached_property
    def _copies(self) -> list[Expansion]:
        """The new strings that each operator yields at each step away from the cut, as far as the limit."""
        at_depth = defaultdict(list)  # a ring has two cuts, and so two sites at each depth
        for site, depth in enumerate(self._depths):
            at_depth[depth].append(site)
        deeper = {
            site: other
            for depth, sites in list(at_depth.items())
            for site, other in zip(sites, at_depth[depth + self._step])
            if depth + self._step <= self._limit and self._spaces[site].dim == self._spaces[other].dim
        }
        copies, known = [], {string for operator in self._basis for string in operator}
        moved = self._basis if self._reach < max(self._depths) else []
        while moved := [copy for operator in moved if (copy := _moved(operator, deeper))]:
            for operator in moved:
                if new := {string: value for string, value in operator.items() if string not in known}:
                    copies.append(new)
                    known |= new.keys()
        return copies

    def further(self, vectors: SchmidtVectors) -> list[Expansion]:
        """Return the terms that H_E is most likely to have beyond the basis, as Hermitian operators of norm 1.

        They are the strings on one site or two neighbouring ones that no symmetry forbids, and then those of ever more
        nested commutators with the basis. For free particles that yields every quadratic term.
        """
        generators, short = [*self._basis, *self._copies], list(self._short_strings())
        top = np.argsort(vectors.levels)
        means = vectors.elements(short, top, top) @ np.exp(-vectors.levels[top])
        allowed = [string for string, mean in zip(short, means) if abs(mean) > _FORBIDDEN]
        own = [string for operator in generators for string in operator]
        found = dict.fromkeys(self._new([*own, *allowed], {}))
        latest = self._new([*own, *(string for string in allowed if string != adjoint_of(string))], {})
        most = len(self._new(own, {})) + _MAX_FURTHER
        while latest and len(found) < most:
            nested = (self.algebra.commutator(operator, {string: 1.0}) for string in latest for operator in generators)
            latest = self._new((string for commutator in nested for string in commutator), found)
            found |= dict.fromkeys(latest)
        with_imaginary = np.iscomplexobj(means)
        return [operator for string in list(found)[:most] for operator in _hermitian(string, with_imaginary)]

    def _raising(self, site: int, odd: bool) -> list[Letter]:
        """Return the letters above the diagonal that are fermionic, or those that are not."""
        is_odd = self._spaces[site].odd
        return [(i, j) for j in range(len(is_odd)) for i in range(j) if (is_odd[i] != is_odd[j]) == odd]

    def _is_seen(self, string: String) -> bool:
        depths = [self._depths[site] for site, _ in string]
        return min(depths) <= self._reach and max(depths) <= self._limit

    def _short_strings(self) -> Iterator[String]:
        def letters(site: int) -> list[tuple[int, Letter]]:
            states = range(self._spaces[site].dim)
            return [(site, letter) for letter in product(states, states) if letter != IDENTITY]  # type: ignore[misc]

        sites = [site for site, depth in enumerate(self._depths) if depth <= self._reach + 1]
        yield from ((factor,) for site in sites for factor in letters(site))
        for first, second in pairwise(sites):
            if self._spaces[first].dim * self._spaces[second].dim <= _MAX_PAIR_STATES:
                yield from product(letters(first), letters(second))

    def _new(self, strings: Iterable[String], known: dict[String, None]) -> list[String]:
        """Return one of each string and its adjoint, the nearest to the cut first, but for those that are known."""
        chosen = dict.fromkeys(min(string, adjoint_of(string)) for string in strings if string)
        new = [string for string in chosen if string not in known and self._is_seen(string)]
        return sorted(new, key=lambda string: sum(self._depths[site] for site, _ in string) / len(string))


def _moved(operator: Expansion, deeper: dict[int, int]) -> Expansion:
    return {
        tuple(sorted((deeper[site], letter) for site, letter in string)): value
        for string, value in operator.items()
        if all(site in deeper for site, _ in string)
    }


def _hermitian(string: String, with_imaginary: bool) -> list[Expansion]:
    adjoint, root = adjoint_of(string), 0.5**0.5
    if adjoint == string:
        return [{string: 1.0}]
    return [{string: root * phase, adjoint: root * phase.conjugate()} for phase in (1 + 0j, 1j)[: 1 + with_imaginary]]
