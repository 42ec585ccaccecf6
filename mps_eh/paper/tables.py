"""The paper's three tables. Printed values are kept as text, so that their last digit is known."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial

from mps_eh.models import Chain, Ladder
from mps_eh.output.tables import Row
from mps_eh.paper.runs import Runs
from mps_eh.result import Result
from mps_eh.validation import linear_fit, thermal_fidelity

_CHAIN = {
    10: ("2.9e-14", "0.99999"),
    12: ("1.4e-13", "0.99998"),
    14: ("1.2e-13", "0.99996"),
    16: ("9.4e-15", "0.99991"),
}
_ISOTROPIC = {
    10: ("9.43e-7", "0.9979", "-0.0642", "0.0041", "-0.0024"),
    12: ("6.96e-6", "0.9979", "-0.0646", "0.0043", "-0.0023"),
    14: ("5.54e-6", "0.9979", "-0.0647", "0.0039", "-0.0023"),
    16: ("4.80e-6", "0.9979", "-0.0637", "0.0046", "-0.0016"),
}
_ANISOTROPIC = {
    10: ("1.34e-8", "0.304", "-0.039", "0.952", "-0.065"),
    12: ("6.37e-7", "0.299", "-0.039", "0.951", "-0.061"),
    14: ("8.89e-7", "0.303", "-0.038", "0.950", "-0.067"),
}


def chain_table(runs: Runs) -> list[Row]:
    """Compare g0, and the fidelity at the b of the linear fit, for the periodic XX chain."""
    rows = []
    for length in runs.lengths(*_CHAIN):
        result, bases, _ = runs.validated(Chain(length, 0.0))
        ours = {"g0": _g0(result), "F": thermal_fidelity(bases, linear_fit(bases).slope)}
        rows += [
            _row(result, name, value, None, printed) for (name, value), printed in zip(ours.items(), _CHAIN[length])
        ]
    return rows


def ladder_table(printed: Mapping[int, tuple[str, ...]], delta: float, runs: Runs) -> list[Row]:
    """Compare g0 and four weights of the ladder at J_perp/J_par = 4. The isotropic g0 is that of Pauli matrices."""
    labels, g_factor = (["J1", "J2", "J3", "J4"], 16) if delta == 1 else (["Jxy1", "Jxy2", "Jzz1", "Jzz2"], 1)
    rows = []
    for length in runs.lengths(*printed):
        result, (g0, *weights) = runs.result(Ladder(length, delta=delta, ratio=4)), printed[length]
        name = "g0" if g_factor == 1 else f"{g_factor} g0"
        rows.append(_row(result, name, g_factor * _g0(result), None, g0))
        for label, text in zip(labels, weights):
            k = result.labels.index(label)
            rows.append(_row(result, label, result.weights[k], float(f"{result.weight_errors[k]:.1e}"), text))
    return rows


def _g0(result: Result) -> float:
    assert result.correlation_spectrum is not None
    return float(result.correlation_spectrum[0])


def _row(result: Result, quantity: str, value: float, error: float | None, printed: str) -> Row:
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return {
        "spins": 2 * result.input["length"],
        "solver": result.input["solver"] + ("" if result.sound else " (flagged)"),
        "quantity": quantity,
        "ours": float(value),
        "error": error,
        "printed": float(printed),
        "agrees": bool(abs(value - float(printed)) <= unit),
    }


TABLES: dict[str, tuple[str, Callable[[Runs], list[Row]]]] = {
    "table_chain": ("Table I: the periodic XX chain", chain_table),
    "table_isotropic": ("Table II: the ladder at ratio 4, delta = 1", partial(ladder_table, _ISOTROPIC, 1.0)),
    "table_anisotropic": ("Table III: the ladder at ratio 4, delta = 2", partial(ladder_table, _ANISOTROPIC, 2.0)),
}
