"""The commands that compute. Each returns the exit status."""

import inspect
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from mps_eh import pipeline, sweeps
from mps_eh.basis import AUTO, Basis
from mps_eh.common.files import check_writable, own_descriptor, write_text
from mps_eh.common.threads import check_threads
from mps_eh.errors import InputError, quoted
from mps_eh.keywords import SweepKeywords
from mps_eh.models import MODELS, Model
from mps_eh.options import Options
from mps_eh.output.json_file import MAX_BASIS_BYTES, check_not_newer, read_json
from mps_eh.result import Result
from mps_eh.sweeps.run import sweep
from mps_eh.tenpy_io import fit_state, load_state


def run_model(arguments: Namespace) -> int:
    """Solve a built-in model, for the commands `ladder` and `chain`."""
    model, options = _model(arguments), _run_options(arguments)
    result = pipeline.reconstruct(model, basis=_basis(arguments), **options)
    return _deliver(result, result.sound, arguments)


def run_compare(arguments: Namespace) -> int:
    """Solve a model by DMRG and by ED, and print their differences."""
    model, options = _model(arguments), _run_options(arguments)
    comparison = pipeline.compare(model, basis=_basis(arguments), **options)
    return _deliver(comparison, comparison.mps.sound and comparison.ed.sound, arguments)


def run_fit(arguments: Namespace) -> int:
    """Fit a state that TeNPy saved."""
    options, basis = _run_options(arguments, arguments.state), _basis(arguments)
    state = load_state(arguments.state, key=arguments.key, imports=arguments.imports)
    options |= {name: getattr(arguments, name) for name in ("reach", "boundary", "depth")}
    try:
        result = fit_state(state, arguments.subsystem, arguments.leg, basis, uniform=not arguments.per_bond, **options)
    except InputError as error:
        if not isinstance(arguments.subsystem, list):
            raise
        # The last number of a range is a count, which a user may have taken for a step.
        raise InputError(f"{error} (A was taken as the MPS sites {quoted(arguments.subsystem)}.)") from None
    result.input["file"] = arguments.state
    return _deliver(result, result.sound, arguments)


def run_sweep(arguments: Namespace) -> int:
    """Solve many points, and print one row for each."""
    names = ("length", "theta", "ratio", "delta", "boundary", "reach", "workers", "scheduler")
    given: dict[str, Any] = {name: getattr(arguments, name, None) for name in names} | _options(arguments)
    given["basis"] = _basis(arguments)
    points = sweep(arguments.model, arguments.output, progress=sys.stderr.isatty(), **given)
    print(points.to_json().rstrip() if arguments.json else points)
    return 0 if points.sound else 3


def run_paper(arguments: Namespace) -> int:
    """Reproduce the paper's tables and figures."""
    from mps_eh.paper import reproduce  # the only command here that needs Matplotlib

    print(reproduce(arguments.output, quick=arguments.quick, report=lambda name: print(name, file=sys.stderr)))
    return 0


def _model(arguments: Namespace) -> Model:
    kind = MODELS[arguments.model]
    return kind(**{name: getattr(arguments, name) for name in inspect.signature(kind).parameters})


def _basis(arguments: Namespace) -> Any:
    """Return the basis in the file that --basis names; or else the option as it was typed."""
    name = arguments.basis
    is_file = name not in (None, AUTO) and (name.endswith(".json") or os.path.isfile(name))
    return Basis(read_json(name, MAX_BASIS_BYTES)) if is_file else name


def _options(arguments: Namespace) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in SweepKeywords.__annotations__}
    return {name: value for name, value in values.items() if value is not None}


def _run_options(arguments: Namespace, state: str | None = None) -> dict[str, Any]:
    """Return the options of a single run, after checking them and the files to be written."""
    options = _options(arguments)
    Options.from_arguments(options)
    check_threads(arguments.threads)
    taken = [Path(name).resolve() for name in (state, arguments.basis) if name and os.path.isfile(name)]
    for name, for_states in ((arguments.checkpoint, True), (arguments.output, False)):
        if name is not None:
            check_writable(name, for_states)
            if Path(name).resolve() in taken:
                raise InputError(f"output {name!r} would overwrite another file of this run. Choose another name.")
            taken.append(Path(name).resolve())
    if arguments.output is not None:
        check_not_newer(arguments.output)
    return options | {"checkpoint": arguments.checkpoint, "progress": sys.stderr.isatty()}


def _deliver(answer: Any, sound: bool, arguments: Namespace) -> int:
    """Save and print. If one of the two fails, the other has still happened."""
    output = arguments.output
    try:
        if output is not None and output.lower().endswith(".csv"):
            write_text(output, (sweeps.Sweep([answer]) if isinstance(answer, Result) else answer).to_csv())
        elif output is not None:
            write_text(output, answer.to_json())
    finally:
        if output is None or own_descriptor(output) != 1:  # or it has gone to standard output already
            print(answer.to_json().rstrip() if arguments.json else answer)
    return 0 if sound else 3
