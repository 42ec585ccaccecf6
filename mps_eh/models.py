"""The built-in models: frozen descriptions that both solvers read.

Spins 0..L-1 are subsystem A and spins L..2L-1 are B. On a ladder, spin i and spin L + i share a rung.

Both lattices are bipartite, so a sign on each spin makes every off-diagonal element of H negative, which
`Geometry.gauged_xy` checks. This is the sign rule of Marshall, Proc. R. Soc. A 232, 48 (1955). By the Perron-Frobenius
theorem the ground state at Sz = 0 is then unique, positive in that gauge, and invariant under every lattice symmetry
and the spin flip. Ferromagnets, whose ground state is not, are refused here.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from mps_eh.common.geometry import CELL, Geometry
from mps_eh.errors import InputError, check_choice, check_integer, check_real

MAX_PERIODIC_LENGTH = 256
MAX_HALF_LENGTH = 24  # further from the cut, no double resolves a coupling
MAX_OPEN_LENGTH = 2000
MAX_EXACT_LENGTH = {"periodic": 14, "open": 12}
MAX_REACH = 12
MAX_DELTA = 100.0
DEFAULT_REACH = 4
MIN_COUPLING = 1e-5  # below it, rho_A is pure or flat to nearly the precision of a double
_FULL_SIGNAL = 4.0  # up to this ratio of the two couplings, rho_A is neither nearly flat nor nearly pure


class Bond(NamedTuple):
    """The term xy (Sx Sx + Sy Sy) + zz Sz Sz between two spins."""

    first: int
    second: int
    xy: float
    zz: float


@dataclass(frozen=True, init=False)
class Ladder:
    """The two-leg XXZ ladder with J_par = cos(theta) and J_perp = sin(theta), cut between its legs.

    Args:
        length: rungs, so spins in A. None for an infinite ladder.
        theta: the angle in radians. Give this or `ratio`.
        delta: the anisotropy, on legs and rungs alike.
        boundary: "periodic", "open" or "infinite".
        reach: the longest distance in the default basis; 4, or less if the ladder is too short for that.
        ratio: J_perp/J_par, for theta = atan(ratio).

    Example:
        >>> ladder = eh.Ladder(length=24, ratio=4)
        >>> round(ladder.theta, 4), ladder.reach
        (1.3258, 4)
    """

    length: int | None
    theta: float
    delta: float
    boundary: str
    reach: int

    def __init__(
        self,
        length: int | None = None,
        theta: float | None = None,
        delta: float = 1.0,
        boundary: str = "periodic",
        reach: int | None = None,
        *,
        ratio: float | None = None,
    ) -> None:
        boundary = check_choice("boundary", boundary, ("periodic", "open", "infinite"))
        length = _ladder_length(length, boundary)
        theta = _angle(theta, ratio)
        delta = check_real("delta", delta, -MAX_DELTA, MAX_DELTA)
        if abs(delta) >= 1 and delta * math.cos(theta) < 0 and delta * math.sin(theta) < 0:
            raise InputError(
                f"theta {theta:g} with delta {delta:g} is a ferromagnet: its ground state is degenerate, so "
                "rho_A is not defined. Use |delta| < 1, or an angle with an antiferromagnetic zz coupling."
            )
        if reach is None:
            reach = min(DEFAULT_REACH, longest_reach(length, boundary == "periodic"))
        reach = check_reach(reach, length, boundary == "periodic")
        self.__dict__.update(length=length, theta=theta, delta=delta, boundary=boundary, reach=reach)

    @property
    def j_par(self) -> float:
        """The coupling along a leg."""
        return math.cos(self.theta)

    @property
    def j_perp(self) -> float:
        """The coupling across a rung."""
        return math.sin(self.theta)

    def bonds(self) -> list[Bond]:
        """Return every term of a finite ladder's Hamiltonian."""
        if self.length is None:
            raise InputError("An infinite ladder has no list of bonds. Use boundary periodic or open.")
        n = self.length
        leg = _line(n, self.boundary)
        pairs = [(i + offset, j + offset, self.j_par) for offset in (0, n) for i, j in leg]
        pairs += [(i, n + i, self.j_perp) for i in range(n)]
        return [Bond(i, j, coupling, coupling * self.delta) for i, j, coupling in pairs]

    def describe(self) -> dict[str, Any]:
        """Return the model as JSON values, which `from_description` reads back."""
        return {"model": "ladder", **vars(self)}

    def geometry(self) -> Geometry:
        """Return the model as the solvers read it."""
        sites, ratio = self.length or CELL, abs(self.j_perp / self.j_par)
        rungs_act_as_spins_one = self.j_perp < 0 < self.j_par * self.delta
        return Geometry(
            length=self.length,
            legs=2,
            sites=sites,
            periodic=self.boundary == "periodic",
            fold_centre=-0.5,
            j_par=self.j_par,
            j_perp=self.j_perp,
            delta=self.delta,
            neel_sites=sites // 2 * 2 if rungs_act_as_spins_one else 0,
            signal=min(1.0, _FULL_SIGNAL / ratio, _FULL_SIGNAL * ratio),
        )


@dataclass(frozen=True)
class Chain:
    """The XXZ chain of 2 `length` spins, cut in half. The open chain's free end is site 0.

    Args:
        length: spins in A; for half of an infinite chain, those next to the cut that the default basis covers.
        delta: the anisotropy; 0 is the XX chain.
        boundary: "periodic", "open" or "infinite".

    Example:
        >>> len(eh.Chain(length=8, delta=0.5, boundary="open").bonds())
        15
    """

    length: int
    delta: float = 1.0
    boundary: str = "periodic"

    def __post_init__(self) -> None:
        check_choice("boundary", self.boundary, ("periodic", "open", "infinite"))
        lengths = (3, MAX_HALF_LENGTH) if self.boundary == "infinite" else (2, MAX_PERIODIC_LENGTH)
        object.__setattr__(self, "length", check_integer("length", self.length, *lengths))
        object.__setattr__(self, "delta", check_real("delta", self.delta, -MAX_DELTA, MAX_DELTA))
        if self.delta <= -1:
            raise InputError(
                f"delta {self.delta:g} is a ferromagnet: its ground state is degenerate, so rho_A is not "
                "defined. Use delta > -1."
            )

    def bonds(self) -> list[Bond]:
        """Return every term of a finite chain's Hamiltonian."""
        if self.boundary == "infinite":
            raise InputError("An infinite chain has no list of bonds. Use boundary periodic or open.")
        return [Bond(i, j, 1.0, self.delta) for i, j in _line(2 * self.length, self.boundary)]

    def describe(self) -> dict[str, Any]:
        """Return the model as JSON values, which `from_description` reads back."""
        return {"model": "chain", **vars(self)}

    def geometry(self) -> Geometry:
        """Return the model as the solvers read it. A ring is folded about the middle of A, which puts A at one end."""
        infinite = self.boundary == "infinite"
        return Geometry(
            length=None if infinite else self.length,
            legs=1,
            sites=CELL if infinite else 2 * self.length,
            periodic=self.boundary == "periodic",
            fold_centre=(self.length - 1) / 2,
            j_par=1.0,
            j_perp=0.0,
            delta=self.delta,
            neel_sites=2 * self.length,
            signal=1.0,
        )


Model = Ladder | Chain
MODELS: dict[str, type[Model]] = {"ladder": Ladder, "chain": Chain}


def from_description(description: dict[str, Any]) -> Model:
    """Rebuild a model from `describe()`, or from a result's `input`."""
    kind = MODELS[check_choice("model", description.get("model"), list(MODELS))]
    return kind(**{field.name: description[field.name] for field in fields(kind)})


def endless(model: Model) -> Model:
    """Return the same model at infinite length."""
    return from_description(model.describe() | {"length": None, "boundary": "infinite"})


def fits_exact(model: Model) -> bool:
    """Say whether exact diagonalisation takes the model."""
    return model.length is not None and model.length <= MAX_EXACT_LENGTH.get(model.boundary, 0)


def check_exact_size(model: Model) -> int:
    """Return the length, or refuse a model that is too large for ED, before anything is allocated."""
    if model.length is None or model.boundary == "infinite":
        raise InputError("Exact diagonalisation cannot take boundary infinite. Use --solver mps.")
    if not fits_exact(model):
        raise InputError(
            f"length {model.length} is above the limit of exact diagonalisation, "
            f"{MAX_EXACT_LENGTH[model.boundary]} with boundary {model.boundary}. Use --solver mps."
        )
    return model.length


def longest_reach(length: int | None, periodic: bool) -> int:
    """Return the longest distance that neither repeats a shorter one nor completes the conserved total spin."""
    if length is None:
        return MAX_REACH
    return max(1, length // 2 - 1 if periodic else length - 2)


def check_reach(reach: object, length: int | None, periodic: bool, all_distances: bool = False) -> int:
    """Return `reach`, if a line or ring of `length` sites can hold it.

    With `all_distances` the operators may add up to the total spin, which troubles only a fit to one state.
    """
    reach = check_integer("reach", reach, 1, MAX_REACH)
    longest = longest_reach(length, periodic)
    if all_distances and length is not None:
        longest = max(longest, (length - 1) // 2 if periodic else length - 1)
    if length is None or reach <= longest:
        return reach
    if reach >= length:
        cause = f"no two sites are {reach} apart"
    elif periodic and 2 * reach > length:
        cause = f"distance {reach} repeats distance {length - reach}"
    elif all_distances:
        cause = f"a sum round the ring would count each pair at distance {reach} twice"
    else:
        cause = "all distances together make the total spin, which is conserved"
    shape = "ring" if periodic else "line"
    raise InputError(
        f"reach {reach} is too long for a {shape} of {length} sites: {cause}. Use reach {longest} or less."
    )


def _line(sites: int, boundary: str) -> list[tuple[int, int]]:
    return [(i, (i + 1) % sites) for i in range(sites if boundary == "periodic" else sites - 1)]


def _ladder_length(length: object, boundary: str) -> int | None:
    if boundary == "infinite":
        if length is not None:
            raise InputError(f"length {length!r} was given for an infinite ladder. Leave the length out.")
        return None
    if length is None:
        raise InputError(f"boundary {boundary} needs a length. Give one, or use boundary infinite.")
    if boundary == "open":
        return check_integer("length", length, 4, MAX_OPEN_LENGTH)
    length = check_integer("length", length, 4, MAX_PERIODIC_LENGTH)
    if length % 2:
        raise InputError(
            f"length {length} is odd: such a ring is frustrated and its entanglement ground state is "
            f"degenerate. Use an even length such as {length + 1}, or boundary open."
        )
    return length


def _angle(theta: object, ratio: object) -> float:
    if (theta is None) == (ratio is None):
        raise InputError(f"theta is {theta!r} and ratio is {ratio!r}. Give exactly one of the two.")
    if theta is None:
        angle = math.atan(check_real("ratio", ratio))
        name = f"ratio {ratio:g}"
    else:
        angle = check_real("theta", theta, -2 * math.pi, 2 * math.pi)
        name = f"theta {angle:g}"
    if abs(math.sin(angle)) < MIN_COUPLING:
        raise InputError(
            f"{name} decouples the legs: rho_A is pure and H_E is infinite. "
            f"Use an angle with |sin(theta)| above {MIN_COUPLING:g}."
        )
    if abs(math.cos(angle)) < MIN_COUPLING:
        raise InputError(
            f"{name} decouples the rungs: rho_A is flat or not defined, and H_E has no couplings. "
            f"Use an angle with |cos(theta)| above {MIN_COUPLING:g}."
        )
    return angle
