"""Which entanglement levels count as one multiplet. Every solver goes by these rules."""

from collections.abc import Sequence
from dataclasses import dataclass

from mps_eh.estimators.eigenstate.moments import Level

LEVEL_ROUNDING = 1e-9  # levels closer than this are equal, however exact the solver
_ERROR_BARS = 3  # how many of them two equal levels may differ by
_MAX_NOISE_IN_SECTOR = 1e-3  # no error of the levels is taken to explain a wider split within one charge sector
_MAX_NOISE = 1e-5  # nor a wider one between sectors
_TRUNCATION_SPLIT = 1e-3  # of the gap above a multiplet: what truncating psi may split it by, at first order
_FITTED_WIDTH = 1e-4  # of the fitted range: levels closer than this are fitted together
_MAX_FITTED_NOISE = 100  # times that width


def split_allowed(error: float, gap_above: float) -> float:
    """How far apart the members of a multiplet may lie in different sectors, given the sum of their errors."""
    return LEVEL_ROUNDING + max(min(_ERROR_BARS * error, _MAX_NOISE), _TRUNCATION_SPLIT * gap_above)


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
        first = levels[0]
        above = next((level for level in levels[1:] if level.charge == first.charge), levels[-1])

        def tied(level: Level) -> bool:
            split, error = level.value - first.value, level.error + first.error
            if level.charge == first.charge:
                return split <= LEVEL_ROUNDING + min(_ERROR_BARS * error, _MAX_NOISE_IN_SECTOR)
            return split <= split_allowed(error, above.value - first.value)

        members = [k for k, level in enumerate(levels) if tied(level)]
        members.sort(key=lambda k: -(levels[k].charge or 0))
        return cls(members, len({levels[k].charge for k in members}) < len(members))


def fitted_count(levels: Sequence[Level], states: int) -> int:
    """At least `states`, in whole multiplets, and more than the top multiplet alone."""
    if states == 1:
        return 1
    count = min(len(levels), max(states, len(TopMultiplet.of(levels).members) + 1))
    edge = levels[count - 1]
    width = LEVEL_ROUNDING + _FITTED_WIDTH * (edge.value - levels[0].value)
    for level in levels[count:]:
        noise = min(_ERROR_BARS * (edge.error + level.error), _MAX_FITTED_NOISE * width)
        if level.value - edge.value > width + noise:
            break
        count += 1
    return count
