"""What each command does. Each returns the exit status."""

import inspect
import os
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any, cast

from mps_eh import pipeline, sweeps
from mps_eh.basis import AUTO, Auto, Basis, named_basis
from mps_eh.common.files import check_figure, check_writable, save_figure, write_text
from mps_eh.errors import InputError
from mps_eh.models import MODELS, Model
from mps_eh.options import Options
from mps_eh.output.json_file import read_json
from mps_eh.result import load


def run_model(arguments: Namespace) -> int:
    """`ladder` and `chain`."""
    model, options = _model(arguments), _run_options(arguments)
    result = pipeline.reconstruct(model, basis=_model_basis(arguments, model), **options)
    return _deliver(result, result.sound, arguments)


def run_compare(arguments: Namespace) -> int:
    """`compare`."""
    from mps_eh.comparison import compare

    model, options = _model(arguments), _run_options(arguments)
    comparison = compare(model, basis=_model_basis(arguments, model), **options)
    return _deliver(comparison, comparison.mps.sound and comparison.ed.sound, arguments)


def run_fit(arguments: Namespace) -> int:
    """`fit`."""
    from mps_eh.tenpy_io import fit_state, load_state

    options, basis = _run_options(arguments, arguments.state), _basis_file(arguments.basis) or arguments.basis
    state = load_state(arguments.state)
    if (
        arguments.boundary is None
        and state.lattice is None
        and arguments.subsystem
        and isinstance(basis, str)
        and basis != AUTO
    ):
        print("mps-eh: the file has no lattice, so A is taken as open; see --boundary.", file=sys.stderr)
    shape = arguments.reach, arguments.boundary, not arguments.per_bond
    result = fit_state(state, arguments.subsystem, arguments.leg, basis, *shape, **options)
    result.input["file"] = arguments.state
    return _deliver(result, result.sound, arguments)


def run_sweep(arguments: Namespace) -> int:
    """`sweep`."""
    names = ("length", "theta", "ratio", "delta", "boundary", "reach", "workers", "scheduler")
    given: dict[str, Any] = {name: getattr(arguments, name, None) for name in names} | _options(arguments)
    points = sweeps.sweep(arguments.model, arguments.output, progress=sys.stderr.isatty(), **given)
    print(points.to_json().rstrip() if arguments.json else points)
    return 0 if points.sound else 3


def run_show(arguments: Namespace) -> int:
    """`show`."""
    points = _read(arguments.path)
    shown: Any = points if os.path.isdir(arguments.path) else points[0]
    print(points.to_csv().rstrip("\r\n") if arguments.csv else shown.to_json().rstrip() if arguments.json else shown)
    return 0


def run_plot(arguments: Namespace) -> int:
    """`plot`."""
    from matplotlib.figure import Figure

    from mps_eh import plots
    from mps_eh.extrapolation import extrapolate
    from mps_eh.plots.curves import draw_figure

    check_figure(arguments.output)
    points, figure = _read(arguments.path), Figure(layout="constrained")
    if not points:
        raise InputError(f"{arguments.path!r} has only failed points. See why with: mps-eh show")
    counts = {key: len({result.input.get(key) for result in points}) for key in ("theta", "length", "delta")}
    against, quantity, labels = arguments.against, arguments.quantity, arguments.labels
    default_chains = all(r.input.get("model") == "chain" and r.input.get("basis") is None for r in points)
    one_chain_a_length = default_chains and counts["length"] == len(points) and counts["delta"] == 1
    if arguments.extrapolate:
        if quantity != "weights" or against not in (None, "length"):
            raise InputError("--extrapolate draws weights against 1/L. Leave out --quantity and --against.")
        print(limit := extrapolate(points))
        plots.extrapolation(limit, figure.subplots(), labels=labels)
    elif quantity == "terms":
        if len(points) > 1:
            raise InputError(f"--quantity terms draws one result, and {arguments.path!r} has {len(points)}. Give one.")
        plots.terms(points[0], figure.subplots())
    elif one_chain_a_length and quantity == "weights" and not against and not labels:
        plots.chain_envelope(points, figure.subplots())
    elif len(points) == 1 and not against:
        plots.weights(points[0], figure.subplots(), quantity=quantity, labels=labels)
    else:
        known = [key for key in counts if key == "length" or all(r.input.get(key) is not None for r in points)]
        draw_figure(points, against or max(known, key=counts.__getitem__), figure, quantity, labels)
    save_figure(figure, arguments.output)
    if points.failures:
        print(f"mps-eh: {len(points.failures)} failed points are not drawn; see mps-eh show.", file=sys.stderr)
    return 0


def run_paper(arguments: Namespace) -> int:
    """`paper`."""
    from mps_eh.paper import reproduce

    print(reproduce(arguments.output, quick=arguments.quick, report=lambda name: print(name, file=sys.stderr)))
    return 0


def _model(arguments: Namespace) -> Model:
    kind = MODELS[arguments.model]
    return kind(**{name: getattr(arguments, name) for name in inspect.signature(kind).parameters})


def _model_basis(arguments: Namespace, model: Model) -> Basis | Auto | None:
    if arguments.basis in (None, AUTO):
        return cast(Auto | None, arguments.basis)
    geometry = model.geometry()
    along_leg = geometry.legs == 2  # a leg is alike at every site, and half a chain is not
    return _basis_file(arguments.basis) or named_basis(
        arguments.basis, model.length, getattr(model, "reach", 1), along_leg and geometry.periodic, uniform=along_leg
    )


def _basis_file(name: str) -> Basis | None:
    is_file = name != AUTO and (name.endswith(".json") or os.path.isfile(name))
    return Basis(read_json(name)) if is_file else None


def _options(arguments: Namespace) -> dict[str, Any]:
    values = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    return {name: value for name, value in values.items() if value is not None}


def _run_options(arguments: Namespace, state: str | None = None) -> dict[str, Any]:
    """The options of a single run, once they and the files to be written are known to be sound."""
    options = _options(arguments)
    Options.from_arguments(options)
    taken = [Path(name).resolve() for name in (state, arguments.basis) if name and os.path.isfile(name)]
    for name in (arguments.checkpoint, arguments.output):
        if name is not None:
            check_writable(name)
            if Path(name).resolve() in taken:
                raise InputError(f"output {name!r} would overwrite another file of this run. Choose another name.")
            taken.append(Path(name).resolve())
    return options | {"checkpoint": arguments.checkpoint, "progress": sys.stderr.isatty()}


def _deliver(answer: Any, sound: bool, arguments: Namespace) -> int:
    """Save and print. If one of the two fails, the other has still happened."""
    try:
        if arguments.output is not None:
            write_text(arguments.output, answer.to_json())
    finally:
        print(answer.to_json().rstrip() if arguments.json else answer)
    return 0 if sound else 3


def _read(path: str) -> sweeps.Sweep:
    return sweeps.load_sweep(path) if os.path.isdir(path) else sweeps.Sweep([load(path)])
