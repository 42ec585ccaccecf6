"""What is shown of a result: its rows, its facts, and their layout as text and HTML."""

import html
from collections.abc import Collection
from typing import Any

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.output.parameters import parameters_of, varied_names
from mps_eh.output.record import ResultRecord
from mps_eh.output.tables import Row, cell_text, html_table, printable, rounded, text_table

POINT_KEYS = ("model", "boundary", "length", "theta", "delta", "reach", "solver", "tolerance", "chi_max", "states")
_SITES_SHOWN = 16
_BESIDE_THE_BARS = ("basis_bias", "truncation_cost")  # diagnostics that are columns too
_IN_A_POINT_ROW = {
    "weight": "{}",
    "weight_error": "{}_error",
    "coupling": "coupling_{}",
    "coupling_error": "coupling_{}_error",
    "projected": "projected_{}",
    "projected_error": "projected_{}_error",
    "basis_bias": "basis_bias_{}",
    "truncation_cost": "truncation_cost_{}",
}
_FURTHER_ERRORS = ("g0_error", "ansatz_ratio_error", "captured_share_error")
_SURE = 3  # error bars. A value that is nearer to zero is printed as a bound, which lies this far above it
_FINE_ERROR = 1e-5  # below it, six decimals would hide digits that are known


def beside_the_bars(result: ResultRecord, name: str) -> Array | None:
    """Return the `basis_bias` or the `truncation_cost` of each operator, if the result has it."""
    values = result.diagnostics.get(name)
    return np.array(values, float) if isinstance(values, list) and len(values) == len(result.labels) else None


def operator_rows(result: ResultRecord) -> list[Row]:
    """One row an operator."""
    columns = {
        "weight": result.weights,
        "weight_error": result.weight_errors,
        "coupling": result.couplings,
        "coupling_error": result.coupling_errors,
    }
    if result.projected_couplings is not None:
        columns |= {"projected": result.projected_couplings, "projected_error": result.projected_coupling_errors}
    columns |= {name: values for name in _BESIDE_THE_BARS if (values := beside_the_bars(result, name)) is not None}
    return [
        {"operator": label} | {name: None if values is None else float(values[k]) for name, values in columns.items()}
        for k, label in enumerate(result.labels)
    ]


def operator_column(label: str, parameters: Collection[str]) -> str:
    """Return the name of a weight's column, which leaves the label itself to a parameter of that name."""
    return f"operator_{label}" if label in parameters else label


def point_row(result: ResultRecord, parameters: Collection[str] = ()) -> Row:
    """A whole result as one row.

    Weights go under their labels, couplings under `coupling_<label>`, and
    H_E's own beside a fit under `projected_<label>`. No weight takes the name of one of the `parameters`.
    """
    row = {key: result.input.get(key) for key in POINT_KEYS}
    row |= {key: getattr(result, key) for key in ("converged", "determined", "energy", "energy_per_site")}
    row |= {"scale": result.scale, "scale_error": result.scale_error, "ansatz_ratio": result.ansatz_ratio}
    row |= {"g0": None if result.correlation_spectrum is None else float(result.correlation_spectrum[0])}
    row |= {f"fidelity_{key}": value for key, value in result.fidelity.items()}
    row |= {"warnings": " ".join(warning["code"] for warning in result.warnings)}
    row |= {key: getattr(result, key) for key in ("method", "captured_share", "entropy_per_site", "energy_gap")}
    further = []
    for entry in operator_rows(result):
        label = entry.pop("operator")
        for column, value in entry.items():
            name = operator_column(label, parameters) if column.startswith("weight") else label
            further.append((_IN_A_POINT_ROW[column].format(name), value))
    further += [
        (key, result.diagnostics.get(key)) for key in ("g0_error", "ansatz_ratio_error", "captured_share_error")
    ]
    for name, value in further:
        while name in row or name == "failure":  # a user's label must not overwrite another column
            name = f"operator_{name}"
        row[name] = value
    return row


def result_text(result: ResultRecord) -> str:
    """The table that the command line prints."""
    facts = _facts(result)
    width = max(map(len, facts))
    lines = [_title(result), "", text_table(_rounded_rows(result)), ""]
    lines += [f"{name:<{width}}  {value}" for name, value in facts.items()]
    lines += [f"\nwarning ({warning['code']}): {warning['message']}" for warning in result.warnings]
    return "\n".join(printable(line) for line in "\n".join(lines).split("\n"))


def result_html(result: ResultRecord) -> str:
    """The same for Jupyter."""
    facts = [f"{name}: {value}" for name, value in _facts(result).items()]
    facts += [f"warning ({warning['code']}): {warning['message']}" for warning in result.warnings]
    items = "".join(f"<li>{html.escape(fact)}</li>" for fact in facts)
    return f"<p><b>{html.escape(_title(result))}</b></p>{html_table(_rounded_rows(result))}<ul>{items}</ul>"


def describe_point(description: Row) -> str:
    """A model in a few words."""
    parameters = parameters_of(description)
    varied = [f"{name} = {cell_text(parameters.get(name))}" for name in varied_names(description)]
    if "sweep" in description and "length" not in description:  # a point that failed
        return ", ".join(varied) or str(description.get("file", "the only point"))
    if description.get("model") not in ("ladder", "chain"):
        words = [f"own {description.get('model')}", *varied, _size_of_a(description), description.get("boundary")]
        return ", ".join(map(str, filter(None, words)))
    names = {"length": "L", "theta": "theta", "delta": "delta"}
    values = [
        f"{name} = {cell_text(description[key])}" for key, name in names.items() if description.get(key) is not None
    ]
    return ", ".join([f"{description.get('boundary')} {description['model']}", *values])


def _size_of_a(description: Row) -> str:
    if description.get("subsystem") == "half":
        return "half of an infinite MPS"
    if description.get("repeat") is False:
        return f"{description.get('length')} sites of an infinite MPS in A"
    if "unit_cell" in description:
        return f"infinite, with a cell of {description['unit_cell']} sites"
    return f"{description.get('length')} sites in A"


def _title(result: ResultRecord) -> str:
    return f"{describe_point(result.input)} ({str(result.input.get('solver')).upper()}, {result.method})"


def _rounded_rows(result: ResultRecord) -> list[Row]:
    rows = operator_rows(result)
    finest = min((error for row in rows if (error := row["coupling_error"])), default=1.0)
    digits = ".9f" if result.method != "eigenstate" and finest < _FINE_ERROR else ".6f"
    values = "weight", "coupling", "projected"
    return rounded(rows, {name: digits if name in values else ".1e" for name in rows[0] if name != "operator"})


def _facts(result: ResultRecord) -> dict[str, str]:
    facts = {}
    if isinstance(sites := result.input.get("subsystem"), list):
        facts["MPS sites of A"] = _listed(sites, "", _SITES_SHOWN) + (
            f" {sites[-1]}" if len(sites) > _SITES_SHOWN else ""
        )
    if isinstance(count := result.diagnostics.get("psi_sites"), int):
        facts["sites of psi"] = str(count)
    if isinstance(assumed := result.diagnostics.get("assumed"), list):
        facts["assumed"] = "; ".join(map(str, assumed))
    if result.energy is not None:
        facts["energy"] = f"{result.energy:.9f}"
    if result.energy_per_site is not None:
        facts["energy per site"] = f"{result.energy_per_site:.10f}"
    if result.energy_gap is not None:
        facts["energy gap"] = f"{result.energy_gap:.7g}" + _plus_minus(result.diagnostics.get("energy_gap_error"))
    if result.sector and result.input.get("model") in ("model", "state"):
        facts["sector"] = ", ".join(f"{name} = {value}" for name, value in result.sector.items())
    scale = "-" if result.scale is None else f"{result.scale:.6g} +- {result.scale_error or 0:.1e}"
    facts["scale"] = f"{scale} ({result.scale_method})"
    facts |= _facts_of_g(result)
    if result.captured_share is not None:
        error = result.diagnostics.get("captured_share_error")
        facts["captured share"] = f"{result.captured_share:.7f}{_plus_minus(error)} of H_E lies in the basis"
    if result.entropy_per_site is not None:
        error = result.diagnostics.get("entropy_per_site_error")
        facts["entropy per site"] = f"{result.entropy_per_site:.7f}" + _plus_minus(error)
    if isinstance(entropy := result.diagnostics.get("entropy"), float):
        facts["entropy"] = f"{entropy:.7f}" + _plus_minus(result.diagnostics.get("entropy_error"))
    if result.entanglement_levels is not None:
        shown = result.input.get("levels") or 8
        facts["levels"] = _listed(result.entanglement_levels, ".5f", shown)
        if result.entanglement_sz is not None:
            facts["their Sz"] = _listed(result.entanglement_sz, "g", shown)
    known = {key.replace("_", " "): value for key, value in result.fidelity.items() if value is not None}
    per_site, per_site_error = known.pop("per site", None), known.pop("per site error", None)
    if known:
        facts["fidelity"] = ", ".join(f"{name} {value:.8f}" for name, value in known.items())
    if per_site is not None:
        facts["fidelity per site"] = f"{per_site:.8f}" + _plus_minus(per_site_error)
    if isinstance(residual := result.diagnostics.get("commutator_residual"), float):
        facts["residual"] = f"{residual:.1e} of the commutators"
    if window := result.diagnostics.get("window"):
        origin = result.diagnostics.get("windows_from")
        facts["window"] = f"{window} sites" + (f" of {origin}" if origin else "")
    bonds = {name: result.diagnostics.get(f"{name}_bond") for name in ("psi", "xi")}
    if any(bonds.values()):
        facts["bond dimensions"] = ", ".join(f"{name} {bond}" for name, bond in bonds.items() if bond)
    return facts | {"converged": cell_text(result.converged), "determined": cell_text(result.determined)}


def _facts_of_g(result: ResultRecord) -> dict[str, str]:
    """Return G's spectrum and sqrt(g0/g1). Where g0 cannot be told from zero, they are given as bounds."""
    if result.correlation_spectrum is None:
        return {}
    (g0, *others), ratio = result.correlation_spectrum, result.ansatz_ratio
    error, ratio_error = (result.diagnostics.get(key) for key in ("g0_error", "ansatz_ratio_error"))
    is_bound = isinstance(error, float) and g0 < _SURE * error
    lowest = f"< {max(g0, 0.0) + _SURE * error:.1e}" if error and is_bound else f"{g0:.3e}{_plus_minus(error)}"
    facts = {"spectrum of G": ", ".join(filter(None, [lowest, _listed(others, ".3e", 3)]))}
    if ratio is not None and is_bound and isinstance(ratio_error, float):
        bound = (ratio**2 + _SURE * ratio_error * (2 * ratio + ratio_error)) ** 0.5
        facts["sqrt(g0/g1)"] = f"< {min(bound, 1.0):.1e}"
    elif ratio is not None:
        facts["sqrt(g0/g1)"] = f"{ratio:.1e}{_plus_minus(ratio_error)}"
    return facts


def _plus_minus(error: object) -> str:
    return f" +- {error:.1e}" if isinstance(error, float) else ""


def _listed(values: Any, form: str, count: int) -> str:
    return ", ".join([format(value, form) for value in values[:count]] + ["..."] * (len(values) > count))
