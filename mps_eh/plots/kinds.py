"""The kinds of object that plots take, and how a user comes by each."""

from collections.abc import Sequence

from mps_eh.errors import InputError, check_choice
from mps_eh.extrapolation import Extrapolation
from mps_eh.result import Result
from mps_eh.spectrum import Dispersion
from mps_eh.validation import Eigenbases, ResolvedSpectrum

_SOLUTION = "where solution = eh.solve(model) and result = solution.fit()"
_SOURCES: dict[type, str] = {
    Result: "`solution.fit()`, `eh.load(path)`, or one point of a sweep, `points[0]`",
    Dispersion: "`solution.dispersion()`, where solution = eh.solve(model), or `eh.load` of its file",
    Extrapolation: "`eh.extrapolate(points)`, for a sweep over three or more lengths",
    Eigenbases: f"`solution.eigenbases(result)`, {_SOLUTION}",
    ResolvedSpectrum: f"`eh.validation.resolved_spectra(solution.eigenbases(result))[0]`, {_SOLUTION}",
}


def check_kind(name: str, value: object, kind: type) -> None:
    """Refuse an argument that is not of the kind that a plot draws."""
    if not isinstance(value, kind):
        raise InputError(f"{name} has the type {type(value).__name__}, not {kind.__name__}. Give {_SOURCES[kind]}.")


def as_labels(labels: Sequence[str] | None) -> list[str]:
    """Return the labels that were asked for, as a list. One may be given by itself."""
    return [labels] if isinstance(labels, str) else list(labels or ())


def checked_labels(labels: Sequence[str] | None, known: list[str]) -> list[str]:
    """Return the labels as a list, after checking that each is one of `known`."""
    return [check_choice("label", label, known) for label in as_labels(labels)]
