"""Matrix elements across one bond at a rising accuracy, for the commutator method."""

import numpy as np

from mps_eh.basis import Basis
from mps_eh.estimators.protocol import Subsystem
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.elements import CutVectors
from mps_eh.mps.tensors.cut import Cut
from mps_eh.operators import Operators
from mps_eh.options import Options


def operators_on_cut(basis: Basis, subsystem: Subsystem, cut: Cut) -> Operators:
    """A basis with its sites along the MPS."""
    return Operators(basis, subsystem.spaces, None if subsystem.half else cut.order)


class MpsElements:
    """It is an `ElementSource`. A user's psi is compared with itself, cut further, so the bars cover its truncation."""

    def __init__(self, psi: PsiRefinement, operators: Operators, subsystem: Subsystem, options: Options) -> None:
        assert subsystem.depths is not None
        positions = range(len(subsystem.spaces)) if subsystem.half else np.argsort(psi.source.cut.order).tolist()
        self.psi, self.operators, self.depths = psi, operators, [subsystem.depths[position] for position in positions]
        psi.begin(options.tolerance)

    def best(self) -> CutVectors:
        """Return the Schmidt vectors of the most accurate psi so far."""
        return self._of(self.psi.best, self.psi.survey.truncation if self.psi.survey.looks_truncated else 0.0)

    def coarser(self) -> CutVectors | None:
        """Return those of a psi that has lost clearly more."""
        if not self.psi.source.fixed:
            return self._of(self.psi.coarser())
        return self._of(self.psi.cut_further()) if self.psi.survey.looks_truncated else None

    def _of(self, ground: GroundState, lost_before: float = 0.0) -> CutVectors:
        amplitude = ground.amplitude + self.psi.survey.admixture(ground.amplitude) + lost_before
        return CutVectors(ground.state, amplitude, self.psi.source.cut, self.operators.spaces)
