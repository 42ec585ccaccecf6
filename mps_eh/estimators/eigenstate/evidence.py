"""A fit to one state, set against the next levels.

Any operator that commutes with H_E has xi as an eigenstate, so G alone cannot tell it from H_E. The next levels can.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.estimators.eigenstate.fit import Fit, fit_levels
from mps_eh.estimators.eigenstate.moments import Moments
from mps_eh.estimators.eigenstate.multiplets import multiplets
from mps_eh.estimators.eigenstate.source import Spectrum
from mps_eh.estimators.eigenstate.spectrum import gap_between
from mps_eh.operators import Operators

# The cosine of H_P with another estimate of H_E below which it is some other operator. Sound fits with a poor basis
# reach down to about 0.8, and operators that merely commute with H_E lie near 0.3.
LEAST_AGREEMENT = 0.5
_MULTIPLETS, _MOST_STATES = 4, 16  # that are compared, the top one included
_ROUGH = 0.1  # an error at which a level proves nothing
_CONSISTENT = 1.5  # the factor within which all gaps must give one scale, to spare the fit to several levels


def agreement_with_levels(spectrum: Spectrum, fit: Fit, operators: Operators) -> float | None:
    """The cosine of H_P with a fit to the next levels; None if their gaps leave no doubt, or there are none."""
    known = _known_multiplets(spectrum)
    gaps = [gap_between(spectrum, known[0], members) for members in known[1:]]
    scales = [gap.scale(fit.weights) or 0.0 for gap in gaps]
    if not scales or 0 < max(scales) < _CONSISTENT * min(scales):
        return None
    states = [spectrum.moments(k) for k in range(known[-1].stop)]
    rival = fit_levels(_without_uniform_field(states), operators)
    return cosine(fit.weights, rival.weights, operators.gram) if rival.scale else 0.0


def cosine(first: Array, second: Array, gram: Array) -> float:
    """Of two combinations of the basis, in the Hilbert-Schmidt product."""
    return float(first @ gram @ second / np.sqrt((first @ gram @ first) * (second @ gram @ second) + TINY))


def _known_multiplets(spectrum: Spectrum) -> list[range]:
    top, *others = islice(multiplets(spectrum.levels), _MULTIPLETS)
    known = [top]
    for members in others:
        if members.stop > _MOST_STATES or any(spectrum.levels[k].error > _ROUGH for k in members):
            break
        known.append(members)
    return known


def _without_uniform_field(states: Sequence[Moments]) -> list[Moments]:
    """Take off the levels and means what is linear in Sz. H_E may have such a term, which one state cannot show."""
    levels = np.array([state.level.value for state in states])
    p = np.exp(levels[0] - levels)
    charges = np.array([state.level.charge or 0.0 for state in states])
    charges -= np.average(charges, weights=p)
    if np.ptp(charges) == 0:
        return list(states)
    values = np.column_stack([levels, [state.means for state in states]])
    values -= np.outer(charges, (p * charges) @ values / (p @ charges**2))
    return [
        replace(state, level=state.level._replace(value=row[0]), means=row[1:]) for state, row in zip(states, values)
    ]
