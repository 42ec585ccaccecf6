"""Everything that a run has computed and may need again, for its error bars or for another basis."""

from dataclasses import dataclass, field

from mps_eh.estimators.survey import Survey
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.ground.state import GroundState

Pair = tuple[Snapshot, Snapshot]  # coarse, fine


@dataclass(eq=False)
class History:
    """The states of a run.

    Attributes:
        grounds: psi at each accuracy so far.
        current: the best xi.
        complete: the best snapshot that has the excited states too.
        growth: the last step in xi's bond dimension.
        complete_growth: the last such step that the excited states made.
        response: the same xi adapted to a coarser psi and to the best one.
        bulk_grounds: the infinite system's psi at each accuracy, where a long ring takes its windows from that.
        survey: what the search for a user's model's ground state has found.
        third: xi adapted to a psi before those of `response`. A checkpoint leaves it out, as it is quickly made.
    """

    grounds: list[GroundState] = field(default_factory=list)
    current: Snapshot | None = None
    complete: Snapshot | None = None
    growth: Pair | None = None
    complete_growth: Pair | None = None
    response: Pair | None = None
    bulk_grounds: list[GroundState] = field(default_factory=list)
    survey: Survey | None = None
    third: Snapshot | None = field(default=None, metadata={"stored": False})
