"""Which entanglement levels count as one multiplet. Every solver, the fit and the scale go by this one rule.

Levels are one multiplet if their errors, psi's included, can explain their width, and if that width is small beside
the gap above them. The second condition keeps a rough psi from merging levels that are merely close.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mps_eh.error_bars.factors import BARS, OWN_SHIFT
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.options import TOLERANCE

LEVEL_ROUNDING = 1e-9  # levels closer than this are equal, however exact the solver
_ISOLATED = 0.1  # of the gap above: the widest that a multiplet can be
_WIDEST_UNSEEN = 1e-3  # and the widest if no level above it is known
_WIDEST = 0.2
_BETWEEN_SECTORS = 1e-3  # of the gap above: states of different charges that are closer give no gap to go by
_RELATIVE = 1e-4  # of their height above the top level: closer levels are fitted and averaged together


def multiplet_end(levels: Sequence[Level], start: int) -> int:
    """The index after the last member of the multiplet that begins at `start`."""
    first, end = levels[start], start + 1
    for last in range(start + 1, len(levels)):
        width = levels[last].value - first.value
        if width > _WIDEST:
            break
        gap_above = levels[last + 1].value - levels[last].value if last + 1 < len(levels) else None
        allowed = min(_noise(first, levels[last]), _WIDEST_UNSEEN if gap_above is None else _ISOLATED * gap_above)
        if gap_above and len({level.sector for level in levels[start : last + 1]}) == last + 1 - start:
            allowed = max(allowed, _BETWEEN_SECTORS * gap_above)
        splits_a_cluster = gap_above is not None and gap_above < width
        if width <= allowed + (LEVEL_ROUNDING if splits_a_cluster else _always_tied(levels, first)):
            end = last + 1
    return end


def multiplets(levels: Sequence[Level]) -> Iterator[range]:
    """The indices of each multiplet, the lowest first."""
    start = 0
    while start < len(levels):
        end = multiplet_end(levels, start)
        yield range(start, end)
        start = end


def reach_of(levels: Sequence[Level], level: Level) -> float:
    """The value up to which a level that is not known yet might be in one multiplet with this one."""
    between_sectors = _BETWEEN_SECTORS * (levels[-1].value - level.value)
    return level.value + _always_tied(levels, level) + max(min(_noise(level, level), _WIDEST), between_sectors)


@dataclass(frozen=True, eq=False)
class TopMultiplet:
    """The top level of rho_A.

    Attributes:
        members: indices of the eigenstates that share it; the first is taken as xi.
        mixable: whether no conserved charge tells two of them apart.
    """

    members: list[int]
    mixable: bool

    @classmethod
    def of(cls, levels: Sequence[Level]) -> "TopMultiplet":
        """Group the levels that cannot be told from the lowest."""
        members = sorted(range(multiplet_end(levels, 0)), key=lambda k: (-(levels[k].charge or 0), levels[k].sector))
        return cls(members, len({levels[k].sector for k in members}) < len(members))


def top_split(levels: Sequence[Level]) -> float | None:
    """Return how far above xi the next state with the same charges lies, if one is known."""
    return next((level.value - levels[0].value for level in levels[1:] if level.sector == levels[0].sector), None)


def may_mix(levels: Sequence[Level], shift: float) -> bool:
    """Say whether xi would share its level with a state of the same charges, if each level were off by `shift` more.

    A psi that has not quite converged splits a multiplet by more than its truncation explains.
    """
    return TopMultiplet.of([level._replace(shift=level.shift + shift) for level in levels]).mixable


def own_shift(tolerance: float) -> float:
    """Return the `shift` that is allowed for in a user's psi. A tighter tolerance says that it is more accurate."""
    return OWN_SHIFT * min(tolerance, TOLERANCE)


def fitted_count(levels: Sequence[Level], states: int) -> int:
    """At least `states`, in whole multiplets, and more than the top multiplet alone."""
    if states == 1:
        return 1
    enough = (members.stop for members in multiplets(levels) if members.start > 0 and members.stop >= states)
    return next(enough, len(levels))


def _noise(first: Level, second: Level) -> float:
    return BARS * (first.error + second.error) + first.shift + second.shift


def _always_tied(levels: Sequence[Level], level: Level) -> float:
    return LEVEL_ROUNDING + _RELATIVE * (level.value - levels[0].value)
