"""The commands that compute. Each returns the exit status."""

import inspect
import os
import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

from mps_eh import pipeline, sweeps
from mps_eh.basis import AUTO, Basis
from mps_eh.cli.flags import with_flags
from mps_eh.common.files import check_writable, own_descriptor, write_text
from mps_eh.common.threads import check_threads
from mps_eh.dispersions import dispersion
from mps_eh.errors import InputError, quoted
from mps_eh.keywords import SweepKeywords
from mps_eh.models import MODELS, Model
from mps_eh.options import Options
from mps_eh.output.json_file import MAX_BASIS_BYTES, check_not_newer, read_json
from mps_eh.problems.saved import import_users_code
from mps_eh.result import Result
from mps_eh.sweeps.own_run import fit_files, sweep_own
from mps_eh.sweeps.run import Runner, sweep
from mps_eh.tenpy_io import dispersion_of_state, fit_state, load_state


def run_model(arguments: Namespace) -> int:
    """Solve a built-in model, for the commands `ladder` and `chain`."""
    model, options = _model(arguments), _run_options(arguments)
    result = pipeline.reconstruct(model, basis=_basis(arguments), **options)
    return _deliver(result, result.sound, arguments)


def run_compare(arguments: Namespace) -> int:
    """Solve a model by DMRG and by ED, at one length or several, and print their differences."""
    models = [_model(Namespace(**vars(arguments) | {"length": length})) for length in arguments.length or [None]]
    options = _run_options(arguments)
    comparison = pipeline.compare(models if len(models) > 1 else models[0], basis=_basis(arguments), **options)
    return _deliver(comparison, comparison.sound, arguments)


def run_fit(arguments: Namespace) -> int:
    """Fit a state that TeNPy saved; or several, into one folder."""
    output = arguments.output
    if len(arguments.files) > 1 or (output is not None and (os.path.isdir(output) or output.endswith(os.sep))):
        return _fit_several(arguments)
    (file,) = arguments.files
    options, basis = _run_options(arguments, file), _basis(arguments)
    state = load_state(file, key=arguments.key, imports=arguments.imports)
    try:
        result = fit_state(state, arguments.subsystem, arguments.leg, basis, **options | _shape(arguments))
    except InputError as error:
        if not isinstance(arguments.subsystem, list):
            raise
        # The last number of a range is a count, which a user may have taken for a step.
        raise InputError(f"{error} (A was taken as the MPS sites {quoted(arguments.subsystem)}.)") from None
    result.input["file"] = file
    return _deliver(result, result.sound, arguments)


def _fit_several(arguments: Namespace) -> int:
    output = arguments.output
    if arguments.checkpoint is not None:
        raise InputError("--checkpoint belongs to one state, and the output is a folder. Leave it out.")
    if output is not None and output.lower().endswith((".json", ".csv")) and not os.path.isdir(output):
        raise InputError(f"output {output!r} names a file, and several states need a folder. Give one, such as scan.")
    for file in arguments.files:
        if not os.path.isfile(file):
            raise InputError(f"{file!r} is not a file. Check the path.")
    import_users_code(arguments.imports)  # a bad one is refused once, and not at every point
    keywords = _study_keywords(arguments)
    points = fit_files(arguments.files, arguments.key, arguments.imports, keywords, output, _runner(arguments))
    return _print_sweep(points, arguments)


def run_dispersion(arguments: Namespace) -> int:
    """Find the spectrum by momentum of the ladder, or of a state that TeNPy saved."""
    request = {name: getattr(arguments, name) for name in ("operator", "momenta", "workers")}
    if arguments.model == "fit":
        options = _run_options(arguments, arguments.file)
        state = load_state(arguments.file, key=arguments.key, imports=arguments.imports)
        found = dispersion_of_state(state, arguments.subsystem, arguments.leg, **request | options)
        found.input["file"] = arguments.file
    else:
        found = dispersion(_model(arguments), **request | _run_options(arguments))
    return _deliver(found, found.sound, arguments)


def run_study(arguments: Namespace) -> int:
    """Sweep the model of a TeNPy YAML file."""
    vary, sector = _by_name("--vary", arguments.vary), _by_name("--sector", arguments.sector)
    keywords = _study_keywords(arguments) | {"search": arguments.search, "sector": sector or None}
    points = sweep_own(arguments.file, None, vary, keywords, arguments.output, _runner(arguments), arguments.imports)
    return _print_sweep(points, arguments)


def run_sweep(arguments: Namespace) -> int:
    """Solve many points, and print one row for each."""
    names = ("length", "theta", "ratio", "delta", "boundary", "reach", "workers", "scheduler")
    given: dict[str, Any] = {name: getattr(arguments, name, None) for name in names} | _options(arguments)
    given["basis"] = _basis(arguments)
    points = sweep(arguments.model, arguments.output, progress=sys.stderr.isatty(), **given)
    return _print_sweep(points, arguments)


def run_paper(arguments: Namespace) -> int:
    """Reproduce the paper's tables and figures."""
    from mps_eh.paper import reproduce  # the only command here that needs Matplotlib

    print(reproduce(arguments.output, quick=arguments.quick, report=lambda name: print(name, file=sys.stderr)))
    return 0


def _print_sweep(points: sweeps.Sweep, arguments: Namespace) -> int:
    print(points.to_json().rstrip() if arguments.json else with_flags(points))
    return 0 if points.sound else 3


def _runner(arguments: Namespace) -> Runner:
    return Runner(arguments.workers, arguments.scheduler, None, arguments.threads, sys.stderr.isatty())


def _by_name(option: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"{option} names {name!r} twice. Name it once.")
    return dict(pairs)


def _shape(arguments: Namespace) -> dict[str, Any]:
    """Return the options that were given for the shape of A and of a basis by name."""
    values = {name: getattr(arguments, name) for name in ("reach", "boundary", "depth")}
    values |= {"uniform": False if arguments.per_bond else None, "repeat": None if arguments.repeat else False}
    return {name: value for name, value in values.items() if value is not None}


def _study_keywords(arguments: Namespace) -> dict[str, Any]:
    where = {"subsystem": arguments.subsystem, "leg": arguments.leg, "basis": _basis(arguments)}
    return _options(arguments) | _shape(arguments) | where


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
    taken = [
        Path(name).resolve() for name in (state, getattr(arguments, "basis", None)) if name and os.path.isfile(name)
    ]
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
            print(answer.to_json().rstrip() if arguments.json else with_flags(answer))
    return 0 if sound else 3
