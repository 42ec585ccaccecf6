"""The calculations behind the paper's tables and figures, each done once."""

import math
from typing import NamedTuple

import numpy as np

from mps_eh.models import Model, fits_exact
from mps_eh.pipeline import solve
from mps_eh.result import Result
from mps_eh.validation import Eigenbases, fidelities

_LADDER_TOLERANCE, _CHAIN_TOLERANCE = 2e-5, 1e-4  # within the last digit that the paper prints


class Run(NamedTuple):
    """A result; and with it, if they were asked for, the eigenbases and the overlap with one leg."""

    result: Result
    bases: Eigenbases | None
    leg_overlap: float | None


class Runs:
    """Solves models by ED where it reaches and by MPS beyond."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.scan_length = 10 if quick else 12
        half = np.arange(1, 6) / 12 if quick else np.arange(1, 15) / 30
        self.thetas: list[float] = (math.pi * np.concatenate([-half[::-1], half])).tolist()
        self._done: dict[Model, Run] = {}

    def lengths(self, *printed: int) -> list[int]:
        """Those of the paper's lengths that this reproduction takes."""
        return [length for length in printed if length <= 12 or not self.quick]

    def result(self, model: Model) -> Result:
        """The fit alone."""
        return (self._done.get(model) or self._solve(model, False)).result

    def validated(self, model: Model) -> tuple[Result, Eigenbases, float | None]:
        """The fit with its fidelities, the eigenbases and, for a ladder, the overlap with one leg."""
        run = self._done.get(model)
        result, bases, overlap = run if run and run.bases else self._solve(model, True)
        assert bases is not None
        return result, bases, overlap

    def _solve(self, model: Model, validate: bool) -> Run:
        two_legs = model.geometry().legs == 2
        if fits_exact(model):
            solution = solve(model, fidelity=False, solver="ed")
        else:
            solution = solve(model, fidelity=False, tolerance=_LADDER_TOLERANCE if two_legs else _CHAIN_TOLERANCE)
        result = solution.fit()
        bases = solution.eigenbases(result) if validate else None
        if bases:
            result.fidelity.update(fidelities(bases))
        overlap = solution.leg_overlap(result) if validate and two_legs else None
        self._done[model] = Run(result, bases, overlap)
        return self._done[model]
