"""The calculations behind the paper's tables and figures, each done once."""

import math

import numpy as np

from mps_eh.models import Model, fits_exact
from mps_eh.pipeline import solve
from mps_eh.result import Result
from mps_eh.solution import Solution
from mps_eh.validation import Eigenbases, fidelities

_LADDER_TOLERANCE, _CHAIN_TOLERANCE = 2e-5, 1e-4  # within the last digit that the paper prints
_CHI_MAX = 768  # above the default cap, as those tolerances are tighter than the default


class Runs:
    """A store of solved models. Each is solved by ED if it is small enough, and otherwise by DMRG."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.scan_length = 10 if quick else 12
        half = np.arange(1, 6) / 12 if quick else np.arange(1, 15) / 30
        self.thetas: list[float] = (math.pi * np.concatenate([-half[::-1], half])).tolist()
        self._results: dict[Model, Result] = {}
        self._validated: dict[Model, tuple[Result, Eigenbases, float | None]] = {}

    def lengths(self, *printed: int) -> list[int]:
        """Return those of the paper's lengths that this reproduction takes."""
        return [length for length in printed if length <= 12 or not self.quick]

    def result(self, model: Model) -> Result:
        """Return the model's fit, without fidelities."""
        if model not in self._results:
            self._results[model] = _solve(model).fit()
        return self._results[model]

    def validated(self, model: Model) -> tuple[Result, Eigenbases, float | None]:
        """Return the fit with its fidelities, the eigenbases and, for a ladder, the overlap with one leg."""
        if model not in self._validated:
            solution = _solve(model)
            result = self._results[model] = solution.fit()
            bases = solution.eigenbases(result)
            result.fidelity.update(fidelities(bases))
            overlap = solution.leg_overlap(result) if model.geometry().legs == 2 else None
            self._validated[model] = result, bases, overlap
        return self._validated[model]


def _solve(model: Model) -> Solution:
    if fits_exact(model):
        return solve(model, fidelity=False, solver="ed")
    tolerance = _LADDER_TOLERANCE if model.geometry().legs == 2 else _CHAIN_TOLERANCE
    return solve(model, fidelity=False, tolerance=tolerance, chi_max=_CHI_MAX)
