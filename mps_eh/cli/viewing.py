"""The commands that read results back. Each returns the exit status."""

import json
import os
import shlex
import sys
from argparse import Namespace
from typing import Any

from mps_eh import sweeps
from mps_eh.cli.flags import with_flags
from mps_eh.common.files import check_figure, read_text, save_figure
from mps_eh.comparison import stored_comparison
from mps_eh.errors import InputError
from mps_eh.extrapolation import extrapolate, size_parameters
from mps_eh.output import tables
from mps_eh.output.dispersion_file import dispersion_fields
from mps_eh.output.json_file import DISPERSION_KEY, MAX_RESULT_BYTES, is_collection, read_json
from mps_eh.result import load
from mps_eh.spectrum import Dispersion
from mps_eh.sweeps.reading import points_of


def run_show(arguments: Namespace) -> int:
    """Print a result, a dispersion, a comparison or a sweep."""
    if _is_our_csv(arguments.path):
        return _show_csv(arguments)
    points, shown = _read(arguments.path)
    if isinstance(shown, Dispersion):
        text = shown.to_json() if arguments.json else f"{with_flags(shown)}\n"
        sys.stdout.write(shown.to_csv("\n") if arguments.csv else text)
        return 0
    if arguments.csv:
        sys.stdout.write(points.to_csv("\n"))  # the stream makes its own line ends
    else:
        print(shown.to_json().rstrip() if arguments.json else with_flags(shown))
    if arguments.csv or arguments.json:
        _report_skipped(points)
    return 0


def run_plot(arguments: Namespace) -> int:
    """Draw a result or a sweep, with the kind of plot that suits it."""
    from matplotlib.figure import Figure  # not at the top, since `show` needs no Matplotlib

    from mps_eh import plots
    from mps_eh.plots.axis import usual_axis
    from mps_eh.plots.curves import draw_figure

    check_figure(arguments.output)
    figure = Figure(layout="constrained")
    points, found = _read(arguments.path)
    if isinstance(found, Dispersion):
        if arguments.against or arguments.labels or arguments.extrapolate or arguments.quantity != "weights":
            raise InputError(f"{arguments.path!r} holds a dispersion. Give it only --output, and perhaps --result.")
        plots.dispersion(found, figure.subplots(), result=arguments.result and load(arguments.result))
        save_figure(figure, arguments.output)
        return 0
    if arguments.result:
        raise InputError(f"--result goes with a dispersion, and {arguments.path!r} is not one. Leave it out.")
    show = shlex.join(["mps-eh", "show", arguments.path])
    if not points:
        raise InputError(f"{arguments.path!r} has only failed points. See why with: {show}")
    counts = {key: len({result.input.get(key) for result in points}) for key in ("length", "delta")}
    against, quantity, labels = arguments.against, arguments.quantity, arguments.labels
    default_chains = all(
        r.input.get("model") == "chain" and r.input.get("basis") is None and r.energy is not None for r in points
    )
    one_chain_a_length = default_chains and counts["length"] == len(points) and counts["delta"] == 1
    if arguments.extrapolate:
        if quantity != "weights" or against not in (None, "length", *size_parameters(points)):
            raise InputError("--extrapolate draws weights against 1/L. Leave out --quantity and --against.")
        print(limit := extrapolate(points))
        plots.extrapolation(limit, figure.subplots(), labels=labels)
    elif quantity == "terms":
        if len(points) > 1:
            raise InputError(
                f"--quantity terms draws one result, and {arguments.path!r} has {len(points)}. "
                "Give a file that holds only one, as each of a sweep's folder does."
            )
        plots.terms(points[0], figure.subplots())
    elif (
        len(points) == 1
        and points[0].method == "commutator"
        and quantity in ("weights", "couplings")
        and not (against or labels)
    ):
        plots.bisognano_wichmann(points[0], figure.subplots())
    elif one_chain_a_length and quantity == "weights" and not against and not labels:
        plots.chain_envelope(points, figure.subplots())
    elif len(points) == 1 and not against:
        plots.weights(points[0], figure.subplots(), quantity=quantity, labels=labels)
    else:
        draw_figure(points, against or usual_axis(points), figure, quantity, labels)
    save_figure(figure, arguments.output)
    _report_skipped(points)
    if points.failures:
        print(f"mps-eh: {len(points.failures)} failed points are not drawn; see why with: {show}", file=sys.stderr)
    return 0


def _read(path: str) -> tuple[sweeps.Sweep, Any]:
    """Return the points under a path, and the object that was written there. A dispersion has no points."""
    if os.path.isdir(path):
        points = sweeps.load_sweep(path)
        return points, points
    if _is_our_csv(path):
        raise InputError(
            f"{path!r} is CSV, which holds only part of each result. Give the JSON file or the folder; if there is "
            "none, compute it again with an --output that ends in .json."
        )
    values = read_json(path, needs="input")
    if isinstance(values, dict) and DISPERSION_KEY in values:
        return sweeps.Sweep([]), Dispersion(**dispersion_fields(values, path))
    points = sweeps.Sweep(points_of(values, path))
    if is_collection(values) and (comparison := stored_comparison(values, points)):
        return points, comparison
    return points, points[0] if len(points) == 1 and not is_collection(values) else points


def _is_our_csv(path: str) -> bool:
    return path.lower().endswith(".csv") and read_text(path, MAX_RESULT_BYTES).startswith(
        ("model,", "quantity,", "momentum,")
    )


def _show_csv(arguments: Namespace) -> int:
    """Print the cells of a CSV file as they are. A single row is printed as a column."""
    rows = tables.csv_rows(read_text(arguments.path, MAX_RESULT_BYTES))
    if arguments.csv:
        sys.stdout.write(tables.csv_text(rows, "\n"))
    elif arguments.json:
        print(json.dumps({"rows": rows}))
    elif len(rows) == 1:
        print(tables.text_table([{"column": name, "value": value} for name, value in rows[0].items() if value]))
    else:
        print(tables.text_table(rows))
    return 0


def _report_skipped(points: sweeps.Sweep) -> None:
    if points.skipped:
        names = tables.printable(", ".join(points.skipped))
        print(f"mps-eh: skipped, as they are not results: {names}", file=sys.stderr)
