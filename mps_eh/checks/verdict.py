"""What the faults of psi do to any answer."""

from collections.abc import Sequence
from typing import NamedTuple

from mps_eh.checks.faults import _FAULTS, _UNCONVERGED, _UNDETERMINED
from mps_eh.estimators.estimate import Notice, warning
from mps_eh.estimators.survey import Survey


class FaultVerdict(NamedTuple):
    """The warnings that psi earns, and whether an answer can still be converged and determined."""

    warnings: list[Notice]
    converged: bool
    determined: bool

    @property
    def serious(self) -> list[Notice]:
        """The warnings that overturn a verdict."""
        return [notice for notice in self.warnings if notice["code"] in _UNCONVERGED | _UNDETERMINED]


def fault_verdict(of_psi: Sequence[str], survey: Survey, known_beforehand: Sequence[str]) -> FaultVerdict:
    """Judge the faults of the best psi, of its survey and of the problem."""
    codes = list(dict.fromkeys([*of_psi, *survey.faults, *known_beforehand]))
    messages = _FAULTS | {code: f"{survey.finding} {_FAULTS[code]}".strip() for code in survey.faults[-1:]}
    warnings = [warning(code, messages[code]) for code in codes]
    return FaultVerdict(warnings, _UNCONVERGED.isdisjoint(codes), _UNDETERMINED.isdisjoint(codes))
