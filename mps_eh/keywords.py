"""The keywords of the entry points, declared once so that editors complete them. `solve` documents them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

from tenpy.models.lattice import Lattice
from tenpy.networks.mps import MPS

from mps_eh.common.files import PathLike
from mps_eh.errors import InputError, check_choice

Sites: TypeAlias = Iterable[int] | Iterable[Sequence[int]] | Literal["half"]  # MPS indices, or lattice coordinates


class FitKeywords(TypedDict, total=False):
    """The keywords that one fit of a `Solution` may change."""

    method: str | None
    tolerance: float
    fidelity: bool | None
    orthonormalize: bool
    threads: int | None


class SweepKeywords(FitKeywords, total=False):
    """The keywords that hold for any number of points."""

    solver: str
    chi_max: int | None
    max_memory: float
    max_window: int | None
    states: int
    levels: int | None
    progress: bool


class LadderKeywords(SweepKeywords, total=False):
    """The keywords of one run of a built-in model."""

    reach: int | None
    checkpoint: PathLike | None


class StateKeywords(LadderKeywords, total=False):
    """The keywords of one run of a TeNPy target, but for its subsystem."""

    leg: int | None
    lattice: Lattice | None
    initial_state: MPS | Sequence[str | int] | None
    sector: Mapping[str, int] | None
    split_groups: bool | None
    search: bool
    repeat: bool


class Keywords(StateKeywords, total=False):
    """All the keywords of `solve`."""

    subsystem: Sites | None


class StudyKeywords(SweepKeywords, total=False):
    """The keywords of a sweep. Those that depend on the size may be functions of a point's parameters."""

    subsystem: Sites | Callable[..., Sites] | None
    leg: int | None
    lattice: Lattice | Callable[..., Lattice] | None
    initial_state: MPS | Sequence[str | int] | Callable[..., Any] | None
    sector: Mapping[str, int] | Callable[..., Mapping[str, int]] | None
    split_groups: bool | None
    search: bool
    repeat: bool


def check_keywords(given: Mapping[str, Any], allowed: Iterable[str]) -> None:
    """Refuse by its name any keyword that a function does not take."""
    allowed = list(allowed)
    for name in given:
        if name not in allowed and name in Keywords.__annotations__:
            raise InputError(f"option {name!r} does not apply to this function. Leave it out.")
        check_choice("option", name, allowed)
