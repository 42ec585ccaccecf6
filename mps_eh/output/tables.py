"""Rows of values as text, HTML, CSV and data frames."""

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from mps_eh.errors import InputError

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]


def rounded(rows: Iterable[Row], formats: dict[str, str]) -> list[Row]:
    """Return rows for reading, with numbers in the given formats and with spaces in the headings."""
    return [
        {
            name.replace("_", " "): value if value is None else format(value, formats.get(name, ""))
            for name, value in row.items()
        }
        for row in rows
    ]


def text_table(rows: Sequence[Row]) -> str:
    """Return a table as text, with the first column aligned to the left and the others to the right."""
    cells = [[printable(cell) for cell in line] for line in _cells(rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "  ".join(cell.rjust(w) if k else cell.ljust(w) for k, (cell, w) in enumerate(zip(line, widths)))
        for line in cells
    )


def html_table(rows: Sequence[Row]) -> str:
    """Return an HTML table, with all text escaped."""
    lines = (
        "".join(f"<t{'d' if k else 'h'}>{html.escape(cell)}</t{'d' if k else 'h'}>" for cell in line)
        for k, line in enumerate(_cells(rows))
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def csv_text(rows: Sequence[Row], line_end: str = "\r\n") -> str:
    """Return CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(value: Any) -> Any:
        formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r"))
        return f"'{value}" if formula else str(value).lower() if isinstance(value, bool) else value

    columns = _columns(rows)
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    records = []
    for line in lines:
        text = io.StringIO()
        csv.writer(text).writerow(map(safe, line))
        records.append(text.getvalue().removesuffix("\r\n") + line_end)
    return "".join(records)


def csv_rows(text: str) -> list[Row]:
    """Return the rows of CSV text, with every value as text."""
    return list(csv.DictReader(io.StringIO(text, newline="")))


def data_frame(rows: Sequence[Row]) -> "pandas.DataFrame":
    """Return a pandas data frame."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas, which is not installed. Run: pip install pandas") from None
    return pandas.DataFrame(rows)


def telling_apart(rows: Sequence[Row], keys: Iterable[str], known: list[str]) -> list[str]:
    """Return `known`, followed by each of `keys` that separates rows which the keys before it do not."""
    for key in keys:
        before, after = (len({tuple(map(row.get, used)) for row in rows}) for used in (known, [*known, key]))
        known = [*known, key] if after > before else known
    return known


def _columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _cells(rows: Sequence[Row]) -> list[list[str]]:
    columns = _columns(rows)
    return [columns, *([cell_text(row.get(column)) for column in columns] for row in rows)]


def cell_text(value: Any) -> str:
    """Return a value as a table shows it."""
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """Return the text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
