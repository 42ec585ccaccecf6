"""How the sites of psi divide into A and B, which turns psi into the operator M from B to A."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

from mps_eh.common.charges import ChargeCode
from mps_eh.estimators.projection.window import sector_sizes
from mps_eh.mps.tensors.blocks import BlockMps, negated
from mps_eh.mps.tensors.network import MpoTensor

_MOST_TRACED = 8  # states of B in one tensor of M. The cost of a sweep grows with them


class SiteCut(NamedTuple):
    """One site of psi, as a pair of indices (s in A, t in B).

    Attributes:
        upper: the charge of each s.
        lower: minus the charge of each t.
        states: (s, t, sign) for each basis state of the site.
        crossing: the basis states that hold an odd number of fermions of B, which have to pass those of A.
    """

    upper: tuple[int, ...]
    lower: tuple[int, ...]
    states: tuple[tuple[int, int, float], ...]
    crossing: frozenset[int] = frozenset()

    @classmethod
    def whole(cls, charges: tuple[int, ...], inside: bool, modulus: int, signs: Sequence[float] = ()) -> "SiteCut":
        """A site that lies wholly in A, or wholly in B."""
        numbered = list(enumerate(signs or [1.0] * len(charges)))
        if inside:
            return cls(charges, (0,), tuple((p, 0, sign) for p, sign in numbered))
        return cls((0,), negated([charges], modulus)[0], tuple((0, p, sign) for p, sign in numbered))

    def shifted_to(self, first_charge: int, modulus: int) -> "SiteCut":
        """Shift the charges so that basis state 0 has this one, since a site may hold its cell's net charge."""
        s, t, _ = self.states[0]
        shift = first_charge - self.upper[s] + self.lower[t]
        if len(self.lower) > 1:
            return self._replace(lower=tuple((q - shift) % modulus for q in self.lower))
        return self._replace(upper=tuple((q + shift) % modulus for q in self.upper))

    @classmethod
    def purified(cls, physical: Sequence[int], ancilla: Sequence[int], modulus: int) -> "SiteCut":
        """A site of A whose ancilla is in B. Its basis states are the pairs of theirs, in Kronecker order."""
        states = tuple((s, t, 1.0) for s in range(len(physical)) for t in range(len(ancilla)))
        return cls(tuple(physical), negated([tuple(ancilla)], modulus)[0], states)


@dataclass(frozen=True)
class Cut:
    """A bipartition, with what is known of its symmetries.

    Attributes:
        sites: one for each site of psi.
        code: how charges are packed.
        order: for each position of A, its place among A's sites along the MPS.
        infinite: whether `sites` is a unit cell.
        positive: M is symmetric and positive, so that eta is xi.
        flip: rho_A is invariant under reversing every spin.
        isotropic: rho_A is invariant under all spin rotations.
        ordered_sectors: the top state of each sector of rho_A is unique, and its level rises with |Sz|.
        neel_like: every site holds a spin 1/2 of A, and an infinite xi keeps psi's charges and overlaps Neel order.
        parity: the mask for `code.is_odd` that gives the parity of the fermions left of a bond, where it is needed.
    """

    sites: tuple[SiteCut, ...]
    code: ChargeCode
    order: tuple[int, ...]
    infinite: bool = False
    positive: bool = False
    flip: bool = False
    isotropic: bool = False
    ordered_sectors: bool = False
    neel_like: bool = False
    parity: int = 0

    @property
    def end(self) -> str | None:
        """The end of the MPS, "left" or "right", at which A is a block; None if there is no such end."""
        if any(len(site.upper) > 1 and len(site.lower) > 1 for site in self.sites):
            return None
        inside = [len(site.upper) > 1 for site in self.sites]
        if inside == sorted(inside):
            return "right"
        return "left" if inside == sorted(inside, reverse=True) else None

    def is_singular(self, charge: int | None) -> bool:
        """Whether A has more states of some charge than B has to go with them, if psi's total charge is known."""
        modulus = 1 if charge is None else self.code.modulus
        inside = sector_sizes([site.upper for site in self.sites], modulus)
        outside = sector_sizes([site.lower for site in self.sites], modulus)
        return any(size > outside[(q - (charge or 0)) % modulus] for q, size in inside.items())

    def in_physical_gauge(self, psi: BlockMps) -> BlockMps:
        """Return psi with the signs of its sites, for a cut through one bond."""
        tensors = [
            {key: site.states[key[1]][2] * block for key, block in tensor.items()}
            for site, tensor in zip(self.sites, psi.tensors)
        ]
        return BlockMps(tensors, psi.charges, psi.modulus)

    @cached_property
    def groups(self) -> list[list[int]]:
        """The sites in runs, such that each site of A has its share of B beside it: the rungs of a ladder."""
        inside, traced = [len(site.upper) > 1 for site in self.sites], [len(site.lower) for site in self.sites]
        share = math.ceil(sum(size > 1 for size in traced) / sum(inside))
        runs: list[list[int]] = [[]]
        for n in range(len(self.sites)):
            longer = [*runs[-1], n]
            fits = sum(inside[k] for k in longer) <= 1 and sum(traced[k] > 1 for k in longer) <= share
            if runs[-1] and not (fits and math.prod(traced[k] for k in longer) <= _MOST_TRACED):
                runs.append([])
            runs[-1].append(n)
        return [part for run in runs for part in ([run] if any(inside[n] for n in run) else [[n] for n in run])]

    def grouped_operator(self, psi: BlockMps, like: BlockMps | None = None) -> list[MpoTensor]:
        """Return a finite M with one tensor for each of the `groups`, on which xi converges several times faster.

        A xi `like` those in the checkpoints of release 2 has a tensor for every site, and then so has M.
        """
        tensors = self.operator(psi)
        if like is not None and len(like.tensors) == len(tensors):
            return tensors
        return [reduce(MpoTensor.joined, (tensors[n] for n in group)) for group in self.groups]

    def operator(self, psi: BlockMps) -> list[MpoTensor]:
        """Return the tensors of M.

        Fermions of B are brought before those of A. Each that passes an odd number of fermions to its left takes a
        sign. Those of B among them add a phase that acts on B alone, and so drops out of rho_A.
        """
        ws = []
        for site, tensor, charges in zip(self.sites, psi.tensors, psi.charges):
            site = site.shifted_to(charges[0], psi.modulus) if self.infinite else site
            blocks = {}
            for (left, p, _), block in tensor.items():
                s, t, sign = site.states[p]
                if p in site.crossing and self.code.is_odd(left, self.parity):
                    sign = -sign
                blocks[left, s, t] = block if sign == 1 else sign * block
            ws.append(MpoTensor(blocks, site.upper, site.lower, psi.modulus))
        return ws
