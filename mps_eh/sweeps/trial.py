"""Building a few points of a model class before any is solved, so that a mistake is refused at once."""

from contextlib import suppress

import numpy as np

from mps_eh.errors import InputError
from mps_eh.estimators.estimate import Notice, warning
from mps_eh.problems.model_class import BuildError, is_known_to_read, with_suspects
from mps_eh.problems.model_file import START
from mps_eh.problems.saved import one_line
from mps_eh.sweeps.points import IGNORED_KEY
from mps_eh.sweeps.study import BuiltPoint, Study

_TRIED = 20  # points, at most, from all over the sweep


def check_points(study: Study, places: list[list[int]]) -> list[Notice]:
    """Refuse a sweep if all of the points that are tried are refused, or if a varied parameter is not read.

    Returns:
        A warning for each varied parameter that is read, and changes nothing.
    """
    tried, refusals = [places[k] for k in _spread(len(places))], []
    for place in tried:
        try:
            point = BuiltPoint(study, place)
            point.check()
        except InputError as error:
            refusals.append(error)
        except Exception as error:
            cause = f"{type(error).__name__}: {one_line(error)}"
            refusals.append(InputError(f"The model cannot be built ({cause}). Check its params."))
        else:
            idle = [name for axis, name in enumerate(study.axes) if _changes_nothing(study, axis, tried)]
            return [_notice_or_refusal(study, point, name) for name in idle]
    if isinstance(first := refusals[0], BuildError) and isinstance(study.source, type):
        first = with_suspects(first, study.source, study.model_parameters(tried[0]), study.seed_name)
    raise InputError(str(first))


def _spread(count: int) -> list[int]:
    return list(dict.fromkeys(np.linspace(0, count - 1, _TRIED).round().astype(int).tolist()))


def _changes_nothing(study: Study, axis: int, places: list[list[int]]) -> bool:
    """Say whether an axis has several values, which all give one model at the first place, and two do at the others."""
    values = list(study.axes.values())[axis]
    indices = list({repr(values[k]): k for k in (*_spread(len(values)), *range(len(values)))}.values())[:_TRIED]
    if len(indices) < 2:
        return False
    others = dict.fromkeys((tuple(place[:axis]), tuple(place[axis + 1 :])) for place in places)
    with suppress(Exception):  # that point will record its own failure
        for count, (before, after) in enumerate(others):
            chosen = indices if count == 0 else [indices[0], indices[-1]]
            fingerprints = (BuiltPoint(study, [*before, k, *after]).fingerprint() for k in chosen)
            first = next(fingerprints)
            if any(other != first for other in fingerprints):
                return False
        return True
    return False


def _notice_or_refusal(study: Study, point: BuiltPoint, name: str) -> Notice:
    kind, model = study.source.__name__, point.target
    if name in point.unused:
        read = sorted(set(getattr(model, "options", ())) - set(point.unused))
        remedy = f"Vary one of: {', '.join(read)}" if read else "Check the spelling"
        raise InputError(f"{kind} does not read the parameter {name!r}, so the model does not change. {remedy}.")
    message = f"The model {kind} does not change with the parameter {name!r}"
    if name not in (START, study.seed_name) and not is_known_to_read(model, name):
        raise InputError(f"{message}. Check the spelling, or leave it out.")
    return warning(IGNORED_KEY, f"{message}, so its values give the same result.")
