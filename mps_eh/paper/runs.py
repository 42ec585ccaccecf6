"""The calculations behind the paper's tables and figures, each done once."""

import math
from typing import NamedTuple

import numpy as np

from ..models import Chain, Ladder, Model, fits_exact
from ..pipeline import solve
from ..result import Result
from ..validation import Eigenbases, fidelities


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
        options = {"solver": "ed"} if fits_exact(model) else {"tolerance": 1e-4 if isinstance(model, Chain) else 2e-5}
        solution = solve(model, fidelity=False, **options)  # type: ignore[arg-type]
        result = solution.fit()
        bases = solution.eigenbases(result) if validate else None
        if bases:
            result.fidelity.update(fidelities(bases))
        overlap = solution.leg_overlap(result) if validate and isinstance(model, Ladder) else None
        self._done[model] = Run(result, bases, overlap)
        return self._done[model]
