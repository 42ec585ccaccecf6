"""The x axis of a plot of many results: a parameter of a built-in model, or one of the user's own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mps_eh.errors import InputError, quoted
from mps_eh.output.parameters import differing_names, is_number, parameters_of, sort_key
from mps_eh.output.tables import cell_text, printable
from mps_eh.plots.style import literal
from mps_eh.result import Result

BUILT_IN_AXES = {"theta": "θ/π", "length": "1/L", "delta": "Δ"}


class Axis(NamedTuple):
    """A quantity along the x axis.

    Attributes:
        own: whether it is a user's parameter, which is drawn as it is, whatever its name.
        categories: its values, if they are not all numbers. They stand at 0, 1, 2, ...
    """

    name: str
    own: bool = False
    categories: tuple[Any, ...] = ()

    @property
    def title(self) -> str:
        """The text under the axis."""
        return literal(printable(self.name)) if self.own else BUILT_IN_AXES[self.name]

    def place(self, result: Result) -> float:
        """Return a result's coordinate."""
        if self.own:
            value = parameters_of(result.input)[self.name]
            return float(self.categories.index(value) if self.categories else value)
        if self.name == "length":
            return 1 / (result.input.get("length") or np.inf)
        return float(result.input[self.name]) / (np.pi if self.name == "theta" else 1)

    def mark(self, ax: Axes) -> None:
        """Write the categories under their places, if there are any."""
        if self.categories:
            ax.set_xticks(range(len(self.categories)), [literal(printable(cell_text(c))) for c in self.categories])


THETA, LENGTH = Axis("theta"), Axis("length")


def axis_of(results: Sequence[Result], name: str) -> Axis:
    """Return the axis of that name. A user's parameter goes before a built-in one."""
    if not results:
        raise InputError("There are no results to plot. Give at least one.")
    parameters = [parameters_of(result.input) for result in results]
    if isinstance(name, str) and all(name in found for found in parameters):
        values = sorted({found[name] for found in parameters}, key=sort_key)
        return Axis(name, True, () if all(map(is_number, values)) else tuple(values))
    lacking = [result for result, found in zip(results, parameters) if name not in list(found)]
    if name in list(BUILT_IN_AXES):
        lacking = [result for result in results if name != "length" and result.input.get(name) is None]
    if not lacking:
        return Axis(name)
    others = "".join(f", or {quoted(other)}" for other in _shared_names(results))
    shown = name if name in list(BUILT_IN_AXES) else f"parameter {quoted(name)}"
    raise InputError(
        f"A result for a {lacking[0].input.get('model')} has no {shown}. Plot it against the length{others}."
    )


def usual_axis(results: Sequence[Result]) -> str:
    """Return the name of the axis along which the results take the most values."""
    counts = {name: len({parameters_of(r.input)[name] for r in results}) for name in _shared_names(results)}
    for key in BUILT_IN_AXES:
        values = {result.input.get(key) for result in results}
        if key == "length" or None not in values:
            counts.setdefault(key, len(values))
    return max(counts, key=counts.__getitem__)


def _shared_names(results: Sequence[Result]) -> list[str]:
    names = differing_names([result.input for result in results])
    return [name for name in names if all(name in parameters_of(result.input) for result in results)]
