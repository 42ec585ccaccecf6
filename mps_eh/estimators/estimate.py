"""What every estimator returns, before the checks turn it into a result."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.operators import Operators
from mps_eh.options import Options

Notice = dict[str, str]


class Scale(NamedTuple):
    """The factor from weights to couplings, its error, and how it was fixed or why it was not."""

    value: float | None
    error: float | None
    method: str


class Bound(NamedTuple):
    """A lower bound on the thermal fidelity (per site if infinite), the b that maximises it, and that b's error."""

    value: float
    scale: float
    scale_error: float


@dataclass(kw_only=True, eq=False)
class Estimate:
    """Couplings with their errors and verdicts. The checks add to it.

    Attributes:
        operators: the basis that the couplings belong to.
        energy: of psi: the total, or that of one MPS site if it is infinite.
        faults: the codes of the warnings that psi earns.
        bound: if the estimator came by one.
        is_fit: whether it is the paper's fit, which the checks set H_E's own couplings beside.
        cross_checked: whether the weights rest on more than one eigenstate.
        truncation_cost: about how far the truncation of a user's psi may have moved each coupling, or each weight
            if there are no couplings.
        windows: those that gave H_E's own couplings, if any did.
        keys: the values of the result's keys that only some methods and checks compute.
    """

    operators: Operators
    weights: Array
    weight_errors: Array
    scale: Scale
    couplings: Array | None
    coupling_errors: Array | None
    converged: bool
    determined: bool
    energy: float | None
    faults: list[str]
    warnings: list[Notice]
    diagnostics: dict[str, Any]
    bound: Bound | None = None
    is_fit: bool = False
    cross_checked: bool = False
    truncation_cost: Array | None = None
    windows: WindowSource | None = None
    fidelity: dict[str, float | None] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)


def warning(code: str, message: str) -> Notice:
    """Return an entry of a result's `warnings`."""
    return {"code": code, "message": message}


def not_converged(worst: float, limit: str | None, options: Options, otherwise: str, of: str = "a weight") -> Notice:
    """Return the warning for a missed tolerance. Its remedy is to raise the option `limit`, or else `otherwise`."""
    cure = f"Raise `{limit}` above {getattr(options, limit):g}" if limit else otherwise
    message = f"The largest error of {of} is {worst:.1e}, above the tolerance {options.tolerance:g}."
    return warning("not_converged", f"{message} {cure}, or ask for a looser `tolerance`.")


def refuse_options_of_the_fit(options: Options) -> None:
    """Refuse the options of the eigenstate fit, on behalf of a method that finds no eigenstates."""
    for name, default in (("states", 1), ("levels", None), ("orthonormalize", False)):
        if (value := getattr(options, name)) != default:
            raise InputError(f"{name} {value} belongs to method 'eigenstate' alone. Leave it out.")
