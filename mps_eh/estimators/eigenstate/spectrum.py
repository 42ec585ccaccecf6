"""Which entanglement eigenstates enter the fit and the scale, for either solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.eigenstate.fit import Fit, fit_ground_state, fit_levels
from mps_eh.estimators.eigenstate.moments import Level
from mps_eh.estimators.eigenstate.multiplets import TopMultiplet, multiplet_end
from mps_eh.estimators.eigenstate.source import Spectrum
from mps_eh.operators import Operators
from mps_eh.options import Options

DEFAULT_LEVELS = 32  # reported where they cost nothing
_MAX_RIVALS = 4  # members of the top multiplet whose fits are compared
_NO_RISE, _NO_SHIFT = 1e-9, 1e-12  # a change of <H_P> that is rounding: relative, and absolute


@dataclass(frozen=True, eq=False)
class Gap:
    """An entanglement gap, and the change of each <L_a> across it."""

    size: float
    shifts: Array
    method: str

    def scale(self, weights: Array) -> float | None:
        """The b for which b H_P has this gap, if H_P puts the two states in the right order."""
        rise = float(weights @ self.shifts)
        return self.size / rise if rise > _NO_RISE * np.abs(self.shifts).max() + _NO_SHIFT else None


def fit_spectrum(spectrum: Spectrum, operators: Operators, options: Options, count: int) -> Fit:
    """The fit that the options ask for, on `count` states."""
    if options.states == 1:
        top = spectrum.moments(TopMultiplet.of(spectrum.levels).members[0])
        return fit_ground_state(top, operators, options.orthonormalize)
    return fit_levels([spectrum.moments(k) for k in range(min(count, len(spectrum.levels)))], operators)


def ambiguity(spectrum: Spectrum, operators: Operators, options: Options, by_parity: bool) -> float:
    """How far the weights of a one-state fit depend on the choice within a degenerate top level.

    `by_parity` says that the spin flip tells two states of one charge apart, so that they do not mix.
    """
    top = TopMultiplet.of(spectrum.levels)
    if options.states > 1 or len(top.members) == 1:
        return 0.0
    if top.mixable and not (by_parity and len(top.members) == 2):
        return 1.0
    fits = [fit_ground_state(spectrum.moments(k), operators, options.orthonormalize) for k in top.members[:_MAX_RIVALS]]
    return max(float(np.abs(fits[0].change_from(other)).max()) for other in fits[1:])


def find_gaps(spectrum: Spectrum, both: bool) -> list[Gap]:
    """The gap to the top level at Sz + 1, and if `both` at Sz - 1 too; or else the gap to the next level.

    Each side of a gap is the mean over a whole multiplet, which does not depend on how its states were chosen.
    """
    levels, top = spectrum.levels, TopMultiplet.of(spectrum.levels).members
    partners = {}
    if (charge := levels[top[0]].charge) is not None:
        for step, name in ((1, "+"), (-1, "-"))[: 1 + both]:
            members = lowest_multiplet(levels, charge + step)
            if members and members[0] not in top:
                partners[f"gap to the top state at Sz {name} 1"] = members
    if partners:
        top = [k for k in top if levels[k].charge == charge]
    elif len(top) < len(levels):
        partners["gap to the next level"] = list(range(len(top), multiplet_end(levels, len(top))))
    return [gap_between(spectrum, top, members, method) for method, members in partners.items()]


def lowest_multiplet(levels: Sequence[Level], charge: float) -> list[int]:
    """The indices of the lowest multiplet among the levels of one Sz."""
    having = [k for k, level in enumerate(levels) if level.charge == charge]
    return having[: multiplet_end([levels[k] for k in having], 0)] if having else []


def gap_between(spectrum: Spectrum, lower: Sequence[int], upper: Sequence[int], method: str = "") -> Gap:
    """The gap from the mean of some eigenstates to that of others."""
    levels = spectrum.levels
    values = [np.mean([levels[k].value for k in members]) for members in (lower, upper)]
    means = [np.mean([spectrum.means(k) for k in members], axis=0) for members in (lower, upper)]
    return Gap(float(values[1] - values[0]), means[1] - means[0], method)
