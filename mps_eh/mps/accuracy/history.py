"""Everything that a run has computed and may need again, for its error bars or for another basis."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mps_eh.estimators.dispersion.poles import Poles
from mps_eh.estimators.survey import Survey
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.ground.state import GroundState

Pair = tuple[Snapshot, Snapshot]  # coarse, fine


@dataclass(frozen=True, eq=False)
class StoredPoles:
    """The poles of some momenta, as plain numbers for a checkpoint.

    Attributes:
        origin: the bond dimensions of xi and psi, psi's cutoff, and xi's level, which together tell snapshots apart.
        request: the operator, which of its parts, the tolerance, and the momenta.
        values: for each momentum, the fields of its `Poles`.
    """

    origin: tuple
    request: tuple
    values: tuple

    @classmethod
    def of(cls, snapshot: Snapshot, request: tuple, poles: Sequence[Poles]) -> "StoredPoles":
        """Store the poles that were found in a snapshot."""
        values = [(x.levels.tolist(), x.weights.tolist(), x.structure_factor, x.gap_error) for x in poles]
        return cls(_origin(snapshot), request, tuple(values))

    def is_for(self, snapshot: Snapshot, request: tuple) -> bool:
        """Say whether these are the poles that are asked for."""
        return (self.origin, self.request) == (_origin(snapshot), request)

    def poles(self) -> list[Poles]:
        """Return them."""
        return [Poles(np.array(levels), np.array(weights), *rest) for levels, weights, *rest in self.values]


def _origin(snapshot: Snapshot) -> tuple:
    return snapshot.bond, snapshot.ground.state.bond, snapshot.ground.cutoff, snapshot.states[0].level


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
        series: xi of the best psi at doubling bond dimensions.
        poles: those of every dispersion so far.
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
    series: list[Snapshot] = field(default_factory=list)
    poles: list[StoredPoles] = field(default_factory=list)

    def forget_fit(self) -> None:
        """Drop the eigenstates that fits have found, so that the next fit finds them again."""
        self.current = self.complete = self.growth = self.complete_growth = self.response = self.third = None
