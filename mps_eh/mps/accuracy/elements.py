"""Matrix elements across one bond at a rising accuracy, for the commutator method."""

import numpy as np

from mps_eh.basis import Basis
from mps_eh.common.monitor import Monitor
from mps_eh.estimators.commutator.elements import Elements
from mps_eh.estimators.protocol import Subsystem
from mps_eh.mps.accuracy.psi import PsiRefinement
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.measure.elements import schmidt_elements
from mps_eh.mps.tensors.cut import Cut
from mps_eh.operators import Operators
from mps_eh.options import Options


def operators_on_cut(basis: Basis, subsystem: Subsystem, cut: Cut) -> Operators:
    """A basis with its sites along the MPS."""
    return Operators(basis, subsystem.spaces, None if subsystem.half else cut.order)


class MpsElements:
    """It is an `ElementSource`. A user's psi is compared with itself, cut further, so the bars cover its truncation."""

    def __init__(
        self, psi: PsiRefinement, operators: Operators, subsystem: Subsystem, options: Options, monitor: Monitor
    ) -> None:
        self.psi, self._cut, self._max_memory, self._monitor = psi, psi.source.cut, options.max_memory, monitor
        assert subsystem.depths is not None
        positions = range(len(subsystem.spaces)) if subsystem.half else np.argsort(self._cut.order).tolist()
        self.operators, self.depths = operators, [subsystem.depths[position] for position in positions]
        used = [site for found in operators.expansions for string in found for site, _ in string]
        a_on_the_left = not subsystem.half and self._cut.end == "left"
        sites = range(min(used), len(positions)) if a_on_the_left else range(max(used), -1, -1)
        self._toward_cut = operators.on_sites(sites)
        psi.begin(options.tolerance)

    def best(self) -> Elements:
        """Those of the most accurate psi so far."""
        return self._of(self.psi.best)

    def coarser(self) -> Elements | None:
        """Those of a psi that has lost clearly more."""
        coarse = self.psi.cut_further() if self.psi.source.fixed else self.psi.coarser()
        return None if coarse is None else self._of(coarse)

    def _of(self, ground: GroundState) -> Elements:
        survey = self.psi.survey
        amplitude = ground.amplitude + survey.admixture(ground.amplitude)
        if self.psi.source.fixed and ground is self.psi.best and self.psi.looks_truncated:
            amplitude = survey.truncation
        return schmidt_elements(ground.state, amplitude, self._cut, self._toward_cut, self._max_memory, self._monitor)
