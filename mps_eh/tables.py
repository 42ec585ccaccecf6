"""Results as text, HTML, CSV and data frames."""

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    import pandas

    from .result import Result

Row = dict[str, Any]
POINT_KEYS = ("model", "boundary", "length", "theta", "delta", "reach", "solver", "tolerance", "chi_max", "states")


def operator_rows(result: "Result") -> list[Row]:
    """One row an operator."""
    columns = {
        "weight": result.weights,
        "weight_error": result.weight_errors,
        "coupling": result.couplings,
        "coupling_error": result.coupling_errors,
    }
    return [
        {"operator": label} | {name: None if values is None else float(values[k]) for name, values in columns.items()}
        for k, label in enumerate(result.labels)
    ]


def point_row(result: "Result") -> Row:
    """A whole result as one row. Weights go under their labels, and couplings under `coupling_<label>`."""
    row = {key: result.input.get(key) for key in POINT_KEYS}
    row |= {key: getattr(result, key) for key in ("converged", "determined", "energy", "energy_per_site")}
    row |= {"scale": result.scale, "scale_error": result.scale_error, "ansatz_ratio": result.ansatz_ratio}
    row |= {"g0": float(result.correlation_spectrum[0])}
    row |= {f"fidelity_{key}": value for key, value in result.fidelity.items()}
    row |= {"warnings": " ".join(warning["code"] for warning in result.warnings)}
    for label, *values in (entry.values() for entry in operator_rows(result)):
        for name, value in zip((label, f"{label}_error", f"coupling_{label}", f"coupling_{label}_error"), values):
            while name in row or name == "failure":  # a user's label must not overwrite another column
                name = f"operator_{name}"
            row[name] = value
    return row


def result_text(result: "Result") -> str:
    """The table that the command line prints."""
    facts = _facts(result)
    width = max(map(len, facts))
    lines = [_title(result), "", text_table(_rounded_rows(result)), ""]
    lines += [f"{name:<{width}}  {value}" for name, value in facts.items()]
    lines += [f"\nwarning ({warning['code']}): {warning['message']}" for warning in result.warnings]
    return "\n".join(printable(line) for line in "\n".join(lines).split("\n"))


def result_html(result: "Result") -> str:
    """The same for Jupyter."""
    facts = [f"{name}: {value}" for name, value in _facts(result).items()]
    facts += [f"warning ({warning['code']}): {warning['message']}" for warning in result.warnings]
    items = "".join(f"<li>{html.escape(fact)}</li>" for fact in facts)
    return f"<p><b>{html.escape(_title(result))}</b></p>{html_table(_rounded_rows(result))}<ul>{items}</ul>"


def rounded(rows: Iterable[Row], formats: dict[str, str]) -> list[Row]:
    """Rows for reading: numbers in the given formats, and headings with spaces."""
    return [
        {
            name.replace("_", " "): value if value is None else format(value, formats.get(name, ""))
            for name, value in row.items()
        }
        for row in rows
    ]


def text_table(rows: Sequence[Row]) -> str:
    """Aligned columns, the first to the left and the others to the right."""
    cells = [[printable(cell) for cell in line] for line in _cells(rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "  ".join(cell.rjust(w) if k else cell.ljust(w) for k, (cell, w) in enumerate(zip(line, widths)))
        for line in cells
    )


def html_table(rows: Sequence[Row]) -> str:
    """An HTML table, with all text escaped."""
    lines = (
        "".join(f"<t{'d' if k else 'h'}>{html.escape(cell)}</t{'d' if k else 'h'}>" for cell in line)
        for k, line in enumerate(_cells(rows))
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def csv_text(rows: Sequence[Row]) -> str:
    """CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(value: Any) -> Any:
        formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r"))
        return f"'{value}" if formula else str(value).lower() if isinstance(value, bool) else value

    text, columns = io.StringIO(), _columns(rows)
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text).writerows(map(safe, line) for line in lines)
    return text.getvalue()


def data_frame(rows: Sequence[Row]) -> "pandas.DataFrame":
    """A pandas data frame."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas, which is not installed. Run: pip install pandas") from None
    return pandas.DataFrame(rows)


def describe_point(description: Row) -> str:
    """A model in a few words."""
    if description.get("model") not in ("ladder", "chain"):
        return f"own {description.get('model')}, {description.get('length')} sites in A"
    names = {"length": "L", "theta": "theta", "delta": "delta"}
    values = [f"{name} = {_cell(description[key])}" for key, name in names.items() if description.get(key) is not None]
    return ", ".join([f"{description.get('boundary')} {description['model']}", *values])


def _columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _cells(rows: Sequence[Row]) -> list[list[str]]:
    columns = _columns(rows)
    return [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]


def _cell(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _title(result: "Result") -> str:
    return f"{describe_point(result.input)} ({str(result.input.get('solver')).upper()})"


def _rounded_rows(result: "Result") -> list[Row]:
    formats = {"weight": ".6f", "weight_error": ".1e", "coupling": ".6f", "coupling_error": ".1e"}
    return rounded(operator_rows(result), formats)


def _facts(result: "Result") -> dict[str, str]:
    facts = {}
    if result.energy is not None:
        facts["energy"] = f"{result.energy:.9f}"
    if result.energy_per_site is not None:
        facts["energy per site"] = f"{result.energy_per_site:.10f}"
    scale = "-" if result.scale is None else f"{result.scale:.6g} +- {result.scale_error or 0:.1e}"
    facts["scale"] = f"{scale} ({result.scale_method})"
    facts["spectrum of G"] = _listed(result.correlation_spectrum, ".3e", 4)
    if result.ansatz_ratio is not None:
        facts["sqrt(g0/g1)"] = f"{result.ansatz_ratio:.1e} (the ansatz's error, which the error bars leave out)"
    if result.entanglement_levels is not None:
        shown = result.input.get("levels") or 8
        facts["levels"] = _listed(result.entanglement_levels, ".5f", shown)
        if result.entanglement_sz is not None:
            facts["their Sz"] = _listed(result.entanglement_sz, "g", shown)
    known = {key.replace("_", " "): value for key, value in result.fidelity.items() if value is not None}
    if known:
        facts["fidelity"] = ", ".join(f"{name} {value:.8f}" for name, value in known.items())
    bonds = {name: result.diagnostics.get(f"{name}_bond") for name in ("psi", "xi")}
    if any(bonds.values()):
        facts["bond dimensions"] = ", ".join(f"{name} {bond}" for name, bond in bonds.items() if bond)
    return facts | {"converged": _cell(result.converged), "determined": _cell(result.determined)}


def _listed(values: Any, form: str, count: int) -> str:
    return ", ".join([format(value, form) for value in values[:count]] + ["..."] * (len(values) > count))
