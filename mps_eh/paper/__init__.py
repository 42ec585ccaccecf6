"""The tables and figures of Zhu, Huang and He, arXiv:1806.08060, computed afresh beside the printed values."""

from collections.abc import Callable

from matplotlib.figure import Figure

from mps_eh.common.files import PathLike, make_folder, save_figure, write_text
from mps_eh.output.tables import csv_text, text_table
from mps_eh.paper import figures, tables
from mps_eh.paper.runs import Runs

_NOTES = """\
The last column of each table says whether our value lies within one unit of the last printed digit.

Where the paper and exact results differ:
- Its chain is periodic, and the exact envelope there is sin(pi n/L). Its parabola only approximates that.
- Its chain's g0 and ours are both rounding noise: the exact value is zero.
- Its chain's fidelity depends on which levels enter the linear fit. Ours takes those with p_n above 1e-7.
- Its isotropic table gives g0 for Pauli matrices, 16 times that for spins. Ours is converted to match.
- Its anisotropic table comes from reach 4, of which it prints two distances.
- Every row marked "no" above differs from the printed value.
"""


def reproduce(output: PathLike, *, quick: bool = False, report: Callable[[str], None] = lambda line: None) -> str:
    """Write every table and figure into a folder, as CSV and PNG, and return the summary that goes with them.

    Args:
        output: the folder.
        quick: stop at 24 spins, and scan theta more coarsely on 20.
        report: called with the name of each item as it starts.
    """
    folder = make_folder(output)
    runs, sections = Runs(quick), []
    for name, (title, table) in tables.TABLES.items():
        report(name)
        rows = table(runs)
        write_text(folder / f"{name}.csv", csv_text(rows))
        sections.append(f"{title}\n\n{text_table(rows)}\n")
        figure = Figure(figsize=(8, 0.6 + 0.2 * len(rows)))
        figure.text(0.02, 0.98, sections[-1], family="monospace", size=9, verticalalignment="top")
        save_figure(figure, folder / f"{name}.png")
    for draw in figures.FIGURES:
        report(name := draw.__name__)
        figure = Figure(layout="constrained")
        write_text(folder / f"{name}.csv", csv_text(draw(runs, figure)))
        save_figure(figure, folder / f"{name}.png")
    summary = "\n".join([*sections, _NOTES])
    write_text(folder / "summary.txt", summary)
    return summary
