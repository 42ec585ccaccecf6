"""Which sites of a user's MPS are in A, and the cut and the subsystem that follow from that."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from mps_eh.basis import HALF
from mps_eh.basis.bonds import is_helical
from mps_eh.common.arrays import Array
from mps_eh.common.charges import ChargeCode
from mps_eh.errors import InputError, check_integer, quoted
from mps_eh.estimators.protocol import Subsystem
from mps_eh.mps.tensors.convert import local_space
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.problems.distances import LatticeSites, LatticeSubsystem
from mps_eh.problems.shape import is_ring

MAX_STRETCH = 256  # sites of an infinite MPS from the first of A to its last
_FURTHEST = 10**6
_MOST_COMPARED = 512  # positions of A that are set against the lattice, to see whether they form a line


@dataclass(frozen=True, eq=False)
class Layout:
    """A within the sites of a finite MPS, of one unit cell, or of a stretch of an infinite MPS.

    Attributes:
        sites: TeNPy's.
        chosen: the site at each position of A.
        half: whether A is half of an infinite MPS. Then every site of the cell is chosen.
        mixed: whether each site has an ancilla.
        ring_size: the sites in one step along the lattice.
        lattice: TeNPy's, if it is known.
        first: if A is a few sites of an infinite MPS, the first of them. `sites` then run from there to its last.
        endless_lattice: the lattice of that infinite MPS, if it is known. `lattice` is then None.
    """

    sites: Sequence[Any]
    chosen: list[int]
    finite: bool
    half: bool
    mixed: bool
    ring_size: int
    lattice: Any
    first: int | None = None
    endless_lattice: Any = None

    @classmethod
    def of(
        cls,
        sites: Sequence[Any],
        subsystem: Any,
        leg: int | None,
        lattice: Any,
        finite: bool,
        width: int,
        mixed: bool = False,
        repeat: bool = True,
    ) -> "Layout":
        """From the user's arguments. `width` is the number of steps along the lattice that the sites make."""
        if not repeat:
            if finite:
                raise InputError(
                    "repeat False belongs to an infinite state or model, and this is finite. Leave it out."
                )
            listed = _unrepeated_sites(subsystem, leg, lattice)
            first, last = min(listed), max(listed)
            stretch = [sites[n % len(sites)] for n in range(first, last + 1)]
            ring_size = _ring_size(len(sites), lattice, width)
            return cls(stretch, [n - first for n in listed], True, False, mixed, ring_size, None, first, lattice)
        half, count = isinstance(subsystem, str) and subsystem == HALF and leg is None, len(sites)
        if half and (finite or mixed):
            remedy = "List the sites of a block at one end" if finite else "Give the sites of A in the unit cell"
            raise InputError(f"subsystem 'half' needs an infinite, pure state. {remedy}.")
        chosen = list(range(count)) if half else resolve_subsystem(subsystem, leg, lattice, count)
        most = count if half or mixed else count - 1
        if not 0 < len(chosen) <= most:
            remedy = f"Use 1 to {most}" + ("" if finite else ", or subsystem 'half'")
            raise InputError(f"subsystem has {len(chosen)} of the {count} sites, so nothing is cut. {remedy}.")
        if not finite and chosen != sorted(chosen):
            raise InputError(f"subsystem {chosen} of an infinite state runs against its MPS. Use {sorted(chosen)}.")
        return cls(sites, chosen, finite, half, mixed, _ring_size(count, lattice, width), lattice)

    @cached_property
    def odd(self) -> list[Array]:
        """For each site, which of its basis states hold an odd number of fermions."""
        return [np.diag(site.JW.to_ndarray()).real < 0 for site in self.sites]

    def cut(self, charges: Sequence[tuple[int, ...]], code: ChargeCode) -> Cut:
        """The cut, given the packed charges of each site's basis states, with their ancillas' if there are any."""
        inside, crossed = set(self.chosen), self._crossed_sites()
        parts = []
        for n, own in enumerate(charges):
            dim = self.sites[n].dim
            if n in inside and self.mixed:
                physical = code.pack(self.sites[n].leg.to_qflat()).tolist()
                ancilla = [(q - physical[0]) % code.modulus for q in own[: len(own) // dim]]
                parts.append(SiteCut.purified(physical, ancilla, code.modulus))
            else:
                odd = np.repeat(self.odd[n], len(own) // dim) & (n in crossed)
                part = SiteCut.whole(own, n in inside, code.modulus)
                parts.append(part._replace(crossing=frozenset(np.flatnonzero(odd).tolist())))
        order = tuple(np.argsort(np.argsort(self.chosen)).tolist())
        return Cut(tuple(parts), code, order, not self.finite, parity=self._parity(charges, code) if crossed else 0)

    def subsystem(self, cut: Cut | None, charge: int | None) -> Subsystem:
        """A as the estimators see it. The cut and psi's charge, if they are known, show whether rho_A is singular."""
        # An infinite A is taken so far that a whole cell, or ring, has its neighbours on both sides.
        count = len(self.chosen) if self.finite else 3 * max(len(self.chosen), self.ring_size)
        return replace(self._subsystem(cut, charge), on_lattice=self.on_lattice(min(count, _MOST_COMPARED)))

    def on_lattice(self, count: int) -> LatticeSites | None:
        """Return the first `count` positions of A as sites of the lattice, if that is known."""
        lattice = self.lattice if self.first is None else self.endless_lattice
        places = (divmod(position, len(self.chosen)) for position in range(count))
        sites = [(self.first or 0) + self.chosen[n] + cell * len(self.sites) for cell, n in places]
        return None if lattice is None else LatticeSites(lattice, sites)

    def _subsystem(self, cut: Cut | None, charge: int | None) -> LatticeSubsystem:
        distinct = {id(self.sites[n]): self.sites[n] for n in self.chosen}
        space_of = {key: local_space(site) for key, site in distinct.items()}
        spaces = [space_of[id(self.sites[n])] for n in self.chosen]
        if self.half:
            return LatticeSubsystem(**vars(Subsystem.half_of(spaces, self.ring_size)))
        if self.first is not None:
            count = len(self.sites)
            block = len(self.chosen) == count and not self.mixed
            to_a_cut = [min(n, count - 1 - n) for n in self.chosen] if block else None
            return LatticeSubsystem(spaces, block=block, mixed=self.mixed, depths=to_a_cut, ring_size=self.ring_size)
        singular = cut is not None and cut.is_singular(None if self.mixed else charge)
        ring = is_ring(self.lattice, self.chosen) if self.finite and self.lattice is not None else None
        if self.mixed or not self.finite:
            return LatticeSubsystem(spaces, infinite=not self.finite, singular=singular, mixed=self.mixed, ring=ring)
        first, last = min(self.chosen), max(self.chosen)
        block, at_an_end = last - first < len(self.chosen), first == 0 or last == len(self.sites) - 1
        depths = [n - first if first else last - n for n in self.chosen] if block and at_an_end else None
        return LatticeSubsystem(
            spaces, block=block, singular=singular, depths=depths, ring_size=self.ring_size, ring=ring
        )

    def _crossed_sites(self) -> set[int]:
        """The fermionic sites of B that have fermions of A on both sides."""
        fermionic = {n for n, odd in enumerate(self.odd) if odd.any()}
        own = fermionic & set(self.chosen)
        return {n for n in fermionic - own if own and (not self.finite or min(own) < n < max(own))}

    def _parity(self, charges: Sequence[tuple[int, ...]], code: ChargeCode) -> int:
        """Find the charges that give the parity of a bond. That of the ancillas acts on B alone, so it may count."""
        physical = [np.repeat(odd, len(own) // len(odd)) for odd, own in zip(self.odd, charges)]
        with_ancillas = [np.not_equal.outer(odd, odd).ravel() for odd in self.odd] if self.mixed else physical
        for odd in (with_ancillas, physical):
            if mask := code.fermion_parity([(own, parities.tolist()) for own, parities in zip(charges, odd)]):
                return mask
        block = "a block of neighbouring sites" if self.finite else "all sites" if self.mixed else "subsystem 'half'"
        raise InputError(
            "subsystem has fermions of B between its own, and their exchange signs need the parity as a conserved "
            f"charge, which psi lacks. Conserve 'N' or 'parity', or use {block}."
        )


def resolve_subsystem(subsystem: Any, leg: int | None, lattice: Any, count: int) -> list[int]:
    """The MPS sites of a subsystem that is named by MPS sites, by lattice coordinates or by leg."""
    if (subsystem is None) == (leg is None):
        raise InputError(f"subsystem is {subsystem!r:.60} and leg is {leg!r}. Give exactly one of the two.")
    if leg is not None:
        if lattice is None:
            raise InputError(
                f"leg {leg!r} needs a lattice, which a bare MPS does not know. Give the subsystem's sites."
            )
        return _sites_of_leg(lattice, leg)
    if isinstance(subsystem, str) or not isinstance(subsystem, Iterable):
        raise InputError(f"subsystem {subsystem!r:.60} is not a list. Give a list of sites, such as [0, 2, 4].")
    places = {} if lattice is None else {tuple(place): n for n, place in enumerate(lattice.order.tolist())}
    chosen = []
    seen: Counter[int] = Counter()
    for entry in subsystem:
        if isinstance(entry, Integral) or not isinstance(entry, Iterable):
            chosen.append(check_integer("subsystem site", entry, 0, count - 1))
        elif tuple(entry) in places:
            chosen.append(places[tuple(entry)])
        else:
            rule = "needs a lattice. Give one, or MPS sites" if lattice is None else (
                f"is not on the lattice. Use coordinates (x, ..., u) below {tuple(map(int, lattice.shape))}"
            )  # fmt: skip
            raise InputError(f"subsystem site {entry!r} {rule}.")
        seen[chosen[-1]] += 1
        if seen[chosen[-1]] > 1:
            raise InputError(f"subsystem names site {entry!r} twice. Name each site once.")
    return chosen


def _ring_size(count: int, lattice: Any, width: int) -> int:
    width = width if lattice is None else lattice.shape[0]  # which a state of TeNPy 1.0 does not know
    return math.prod(lattice.shape[1:]) if is_helical(lattice) else max(1, count // width)


def _unrepeated_sites(subsystem: Any, leg: int | None, lattice: Any) -> list[int]:
    """Return the sites of an infinite MPS that are named by MPS sites or by lattice coordinates, in any cell."""
    if leg is not None or isinstance(subsystem, str) or not isinstance(subsystem, Iterable):
        given = f"subsystem {subsystem!r:.60}" if leg is None else f"leg {leg!r}"
        raise InputError(f"{given} does not go with repeat False. Give a list of sites, such as [0, 1, 2, 3].")
    listed = []
    for entry in islice(subsystem, MAX_STRETCH + 1):
        if isinstance(entry, Iterable) and not isinstance(entry, str):
            x, *across = tuple(entry) or (None,)
            if lattice is None or not any(place[1:] == across for place in lattice.order.tolist()):
                raise InputError(f"subsystem site {entry!r} is on no lattice that is known. Give MPS sites.")
            entry = lattice.lat2mps_idx([check_integer("subsystem site", x, -_FURTHEST, _FURTHEST), *across])
        listed.append(check_integer("subsystem site", entry, -_FURTHEST, _FURTHEST))
    if not listed or max(listed) - min(listed) >= MAX_STRETCH:
        raise InputError(f"subsystem {quoted(listed)} is empty or too long. Give sites within {MAX_STRETCH} in a row.")
    if len(set(listed)) < len(listed):
        raise InputError(f"subsystem names site {Counter(listed).most_common(1)[0][0]} twice. Name each site once.")
    return listed


def _sites_of_leg(lattice: Any, leg: int) -> list[int]:
    """Return the MPS sites of one leg, in order along it. It may lack sites at its ends, but have no holes."""
    legs = list(np.ndindex(*lattice.shape[1:]))
    across = legs[check_integer("leg", leg, 0, len(legs) - 1)]
    if is_helical(lattice) and lattice.N_sites % len(legs):
        raise InputError(
            f"leg {leg} does not repeat with the {lattice.N_sites} sites in the cell of this helical lattice. "
            f"Use a cell of whole rings, which have {len(legs)} sites."
        )
    site_at = {x: n for n, (x, *rest) in enumerate(lattice.order.tolist()) if tuple(rest) == across}
    sites = [site_at[x] for x in sorted(site_at)]
    has_ends = lattice.bc_MPS == "finite" and lattice.bc[0]  # TeNPy stores True for an open boundary
    spanned = range(min(site_at, default=0), max(site_at, default=0) + 1)
    expected = spanned if has_ends or is_helical(lattice) else range(lattice.shape[0])
    if holes := [x for x in expected if x not in site_at]:
        remedy = f"To take the others as neighbours, give the subsystem {sites}" if sites else "Choose another leg"
        raise InputError(f"leg {leg} of this irregular lattice has no site at x = {holes[0]}. {remedy}.")
    return sites
