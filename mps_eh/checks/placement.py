"""A basis against the subsystem that it is used on.

Terms do not say what they were written for, so a mismatch is read off their pattern. It is refused where it cannot be
meant, and warned of where it can.
"""

from collections import defaultdict
from collections.abc import Sequence

from mps_eh.basis import Basis, Factor, Term
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Notice, warning
from mps_eh.estimators.protocol import Subsystem
from mps_eh.options import Options
from mps_eh.problems.distances import LatticeSites, LatticeSubsystem

_IN_A_ROW = (2, 3, 4)  # the numbers of neighbouring positions that the builders' terms act on

Copies = dict[tuple[Factor, ...], dict[int, complex]]  # a product, moved to the start -> its shift -> its coefficient


def check_placement(basis: Basis, subsystem: Subsystem, options: Options) -> list[Notice]:
    """Refuse a basis that was made for another subsystem. Return a warning if it only looks so."""
    doubt = _on_infinite(basis) if subsystem.infinite else _on_finite(basis, subsystem, options)
    doubt = _off_the_lattice(basis, subsystem) or doubt
    return [warning("basis_mismatch", doubt)] if doubt else []


def _off_the_lattice(basis: Basis, subsystem: Subsystem) -> str | None:
    """Check that a builder's distances, which count along the list of A's sites, are those of the lattice."""
    sites = subsystem.on_lattice if isinstance(subsystem, LatticeSubsystem) else None
    if sites is None or not basis._built_for or not (fault := _false_neighbours(basis, subsystem, sites)):
        return None
    remedy = "To count them on the lattice, give the basis by names and add 'bonds', as in `basis='heisenberg,bonds'`"
    if subsystem.length == len(sites.sites) and (order := sites.in_line()):
        remedy += f". Or list the sites in their order on the lattice: {order}"
    return (
        "The basis counts distances along the list of A's sites, and that list is no line on the lattice: "
        f"{fault}. So its couplings are not those of the lattice's neighbours. {remedy}."
    )


def _false_neighbours(basis: Basis, subsystem: Subsystem, sites: LatticeSites) -> str | None:
    """Describe two neighbours on the lattice that the basis takes for distant, or two unlike pairs that it joins.

    Operators for single places join nothing, so they are wrong only if they leave neighbours out.
    """
    count = len(sites.sites)
    shifts = range(0, count, basis.period) if subsystem.infinite else range(1)
    supports = [
        {frozenset(n + shift for _, n in factors) for _, factors in terms for shift in shifts}
        for terms in basis.values()
    ]
    every = set().union(*supports)
    extent = min(count, 1 + max(max(support, default=0) for support in every))
    if not any(
        all(frozenset(range(n, n + size)) in every for n in range(extent - size + 1))
        for size in _IN_A_ROW
        if size <= extent
    ):
        return None  # its builders made only terms on single sites
    rows = [{frozenset(range(n, n + size)) for n in range(count - size + 1)} for size in _IN_A_ROW if size < count]
    is_summed = any(row <= own for row in rows for own in supports)
    is_closed = subsystem.ring or frozenset((0, count - 1)) in every
    for i, j in sites.shortcuts:
        is_nearest = all(sites.distance(i, j) <= sites.distance(n, n + 1) for n in range(i, j))
        is_left_out = is_nearest and frozenset((i, j)) not in every
        if j < extent and (is_summed or is_left_out) and not (is_closed and j - i == count - 1):
            first, last = sites.sites[i], sites.sites[j]
            return f"the sites {first} and {last} are {j - i} apart in the list, yet as near as neighbours in it"
    if is_summed and sites.uneven_steps:
        near, far = (" and ".join(str(sites.sites[n]) for n in pair) for pair in sites.uneven_steps)
        return f"the sites {far} are further apart than {near}, and both pairs count as neighbours"
    return None


def _on_infinite(basis: Basis) -> str | None:
    """Refuse an operator that holds shifts of its own terms, which the sum over all shifts would count again."""
    remedy = (
        "Give the terms of one position: length=None in a builder. If the state repeats only after n positions, "
        "use Basis(..., period=n)."
    )
    doubt = None
    labels: dict[frozenset, tuple[str, Copies]] = {}
    for label, terms in basis.items():
        copies = _copies(_on_most_sites(terms), basis.period)
        if (count := max(map(len, copies.values()), default=0)) > 1:
            doubt = f"operator {label!r} holds {count} shifts of one term, and is summed over all shifts again"
            is_mean = all(sum(map(abs, values.values())) <= 1 for values in copies.values())  # as (Sz_0 + Sz_1)/2 is
            if not is_mean:
                raise InputError(f"{doubt}. {remedy}")
        everything = _copies(terms, basis.period)
        content = frozenset((product, sum(values.values())) for product, values in everything.items())
        twin, twin_copies = labels.setdefault(content, (label, everything))
        if twin_copies != everything:
            raise InputError(f"operator {label!r} is a shift of {twin!r}, and so the same on an infinite A. {remedy}")
    return doubt and f"The {doubt}. That is right only if it is their mean. {remedy}"


def _on_finite(basis: Basis, subsystem: Subsystem, options: Options) -> str | None:
    """Check that a basis is not for an infinite A, closes no ring that A lacks, and leaves no part of A out."""
    length = subsystem.length
    remedy = f"Build it with length={length}" if length else "Build it with a length, periodic=False and uniform=False"
    if None in basis._built_for:
        raise InputError(f"The basis has the terms of one position (length=None), for a leg without end. {remedy}.")
    used = {position for terms in basis.values() for _, factors in terms for _, position in factors}
    extent = max(used, default=0) + 1
    if length is not None and extent > length:
        return None  # it is refused with the name of the operator
    if extent != subsystem.ring_size and (closed := _label_of_ring(basis, extent)):
        wraps = f"operator {closed!r} wraps round a ring of {extent} sites"
        if extent != length:
            mismatch = f"{wraps}, and A has {length or 'no end'}. {remedy}."
            if basis._built_for == {extent}:
                raise InputError(mismatch)
            return f"The {mismatch}"
        if subsystem.ring is False:
            return (
                f"The {wraps}, but A is no ring on its lattice. So its coupling is a mean that includes a bond between "
                "the two ends. Build it with periodic=False."
            )
    if length is not None and len(used) < length and options.method != "commutator":
        return (
            f"The basis acts on {len(used)} of the {length} sites of A, so its couplings are not those of sums over "
            f"A. If they were meant to be, give the terms of every position. {remedy}."
        )
    return None


def _label_of_ring(basis: Basis, length: int) -> str | None:
    """Return the first operator that joins the two ends of `length` positions as it joins all their neighbours."""
    supports = {label: {frozenset(n for _, n in factors) for _, factors in terms} for label, terms in basis.items()}
    every = set().union(*supports.values())
    has_all_pairs = sum(len(support) == 2 for support in every) == length * (length - 1) // 2
    for label, own in supports.items():
        pool = own if len(own) > 1 or has_all_pairs else every  # a ring may have an operator for each place
        turned = {frozenset((position + 1) % length for position in support) for support in pool}
        wraps = any(1 < len(support) < length and 2 * (max(support) - min(support)) > length for support in own)
        if wraps and turned == pool:
            return label
    return None


def _on_most_sites(terms: Sequence[Term]) -> list[Term]:
    """Return the terms on the most sites. The others may well repeat, as in (n_0 - 1/2)(n_1 - 1/2) multiplied out."""
    counts = [len({position for name, position in factors if name != "Id"}) for _, factors in terms]
    most = max(counts)
    return [term for term, count in zip(terms, counts) if count == most]


def _copies(terms: Sequence[Term], period: int) -> Copies:
    copies: Copies = defaultdict(lambda: defaultdict(complex))
    for value, factors in terms:
        if ordered := sorted((factor for factor in factors if factor[0] != "Id"), key=lambda factor: factor[1]):
            shift = ordered[0][1] // period * period
            copies[tuple((name, position - shift) for name, position in ordered)][shift] += value
    return copies
