"""States that TeNPy saved, states from other programs, H_E as a TeNPy model, and a hook for its simulations.

TeNPy's HDF5 and pickle files can run code when they are loaded. Open only files that you trust.
"""

import contextlib
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from mps_eh.basis import AUTO, Basis, BasisChoice, is_names
from mps_eh.checks.placement import check_placement
from mps_eh.common.files import PathLike, check_writable
from mps_eh.common.threads import check_threads
from mps_eh.dispersions import dispersion
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import warning
from mps_eh.estimators.registry import choose_estimator
from mps_eh.keywords import Keywords, check_keywords
from mps_eh.mps.tensors.convert import plain_mps
from mps_eh.operators import Operators
from mps_eh.options import Options
from mps_eh.parent import to_model
from mps_eh.pipeline import reconstruct_state
from mps_eh.problems.arrays import from_tensors, from_vector
from mps_eh.problems.naming import basis_by_name
from mps_eh.problems.own import names_single_sites, plain_values, state_layout
from mps_eh.problems.saved import choose_state, import_users_code, read_file, rebuild_lattice
from mps_eh.result import Result
from mps_eh.spectrum import Dispersion

__all__ = ["SavedState", "check_hook", "from_tensors", "from_vector", "load_state", "post_process", "to_model"]

_SHAPE = ("reach", "boundary", "uniform", "depth")  # of a basis that is given by name
_HOOK_KEYWORDS = ("basis", "output", "results_key", *_SHAPE)
_NUMBERS = {"tolerance": float, "max_memory": float, "chi_max": int}  # that YAML reads as text if written as 1e-3


class _StateAndLattice(NamedTuple):
    psi: Any
    lattice: Any


class SavedState(_StateAndLattice):
    """A TeNPy MPS, and its lattice if the file has a simulation's parameters. It unpacks as that pair.

    Attributes:
        which: a sentence on which state of the file it is, unless it is simply the ground state.
        no_lattice: why the lattice is None although the file names a model.
        record: what the file says of its run, for a result's `input`: the model's class and parameters.
    """

    which: str | None = None
    no_lattice: str | None = None
    record: dict[str, Any] | None = None


def load_state(path: PathLike, *, key: str | None = None, imports: Iterable[PathLike] = ()) -> SavedState:
    """Read the output of `tenpy-run` (HDF5 or pickle), or a bare MPS. The file is trusted input.

    Args:
        path: the file, from TeNPy 1.0 or later.
        key: which state, if the file has several, such as "excitations/0"; by default "psi".
        imports: modules or .py files that define your own model and site classes.

    Returns:
        The pair (psi, lattice).
    """
    modules = import_users_code(imports)
    name = os.fspath(path)
    data = read_file(name, modules)
    content = data if isinstance(data, dict) else {"psi": data}
    if not content.get("finished_run", True):
        raise InputError(f"{name!r} is from an unfinished run. Resume it in TeNPy, or let it finish.")
    psi, which = choose_state(content, name, key)
    lattice, no_lattice = rebuild_lattice(content.get("simulation_parameters"))
    state = SavedState(plain_mps(psi), lattice)
    state.which, state.no_lattice = which, no_lattice
    state.record = _record_of_run(content.get("simulation_parameters"), content.get("measurements"))
    return state


def fit_state(
    state: SavedState, subsystem: Any, leg: int | None, basis: BasisChoice = "heisenberg", **options: Any
) -> Result:
    """Fit a saved state. Whatever had to be guessed to build a basis from its names is in the result."""
    psi, lattice = state
    _check_leg(state, leg)
    shape = {name: options.pop(name) for name in _SHAPE if name in options}
    named = basis_by_name(_layout(state, subsystem, leg, basis, options), basis, **shape) if is_names(basis) else None
    result = reconstruct_state(psi, subsystem, named.basis if named else basis, leg=leg, lattice=lattice, **options)
    if named:
        named.note_in(result.input, result.diagnostics)
    _note_origin(result, state)
    return result


def dispersion_of_state(state: SavedState, subsystem: Any, leg: int | None, **options: Any) -> Dispersion:
    """Find the spectrum by momentum of a saved state."""
    _check_leg(state, leg)
    found = dispersion(state.psi, subsystem=subsystem, leg=leg, lattice=state.lattice, **options)
    _note_origin(found, state)
    return found


def post_process(
    data: Any, *, subsystem: Any = None, leg: int | None = None, output: PathLike | None = None, **options: Any
) -> dict[str, Any]:
    """Fit the final psi of a simulation, as a step of its `post_processing`.

    Args:
        data: TeNPy's `DataLoader`.
        subsystem: the MPS sites or lattice coordinates of A.
        leg: in place of `subsystem`, one leg of the lattice.
        output: a result file to write as well.
        **options: `basis` (names, or label -> terms), `reach`, `boundary`, `uniform`, `depth`, and those of `solve`.

    Returns:
        The result's JSON values, which TeNPy stores with its own.
    """
    if output is not None:
        check_writable(output)
    state = SavedState(data.psi, data.lat)
    state.record = _record_of_run(getattr(data, "sim_params", None), None)
    result = fit_state(state, subsystem, leg, **_with_numbers(options))
    if output is not None:
        result.save(output)
    return result.to_dict()


def check_hook(results: dict[str, Any], psi: Any, model: Any, simulation: Any) -> None:
    """End a run before DMRG starts if `post_process` would fail. List this in `connect_measurements`.

    TeNPy looks at `post_processing` only when a run is over, but it measures the initial state. The arguments are
    those that it gives every measurement, and nothing is added to the results.
    """
    for module, function, *more in simulation.options.silent_get("post_processing", []):
        if (module, function) == (__name__, "post_process"):
            try:
                _check_entry(_with_numbers(dict(*more)), psi, model.lat)
            except InputError as error:  # TeNPy would note any ordinary exception, and run on
                raise SystemExit(f"mps_eh: the post_processing entry would fail: {error}") from None


def _check_leg(state: SavedState, leg: int | None) -> None:
    if leg is not None and state.lattice is None and state.no_lattice:
        raise InputError(f"leg {leg!r} needs the lattice, but {state.no_lattice}")


def _note_origin(answer: Result | Dispersion, state: SavedState) -> None:
    answer.input.update(state.record or {})
    if state.which:
        answer.warnings.append(warning("chosen_state", f"Of what the file holds, {state.which}."))


def _record_of_run(parameters: Any, measurements: Any) -> dict[str, Any]:
    """Return the model of a simulation, and the time that it reached, so that tables and plots can name them."""
    parameters = parameters.as_dict() if hasattr(parameters, "as_dict") else parameters
    if not isinstance(parameters, dict) or not isinstance(parameters.get("model_params"), dict):
        return {}
    kind = parameters.get("model_class")
    record = {"model_class": getattr(kind, "__name__", kind), "model_params": parameters["model_params"]}
    times = measurements.get("evolved_time", []) if isinstance(measurements, dict) else []
    return dict(plain_values(record | ({"params": {"evolved_time": times[-1]}} if len(times) else {})))


def _check_entry(options: dict[str, Any], psi: Any, lattice: Any) -> None:
    check_keywords(options, [*Keywords.__annotations__, *_HOOK_KEYWORDS])
    check_threads(options.get("threads"))
    if options.get("output") is not None:
        check_writable(options["output"])
    basis = options.get("basis", "heisenberg")
    layout = _layout(SavedState(psi, lattice), options.get("subsystem"), options.get("leg"), basis, options)
    subsystem = layout.subsystem(None, None)  # the initial state says nothing more of the final one
    settings = Options.from_arguments(options)
    choose_estimator(subsystem, settings, basis == AUTO)
    if is_names(basis):
        basis = basis_by_name(layout, basis, **{name: options[name] for name in _SHAPE if name in options}).basis
    if basis != AUTO:
        check_placement(Basis(basis), subsystem, settings)
        Operators(Basis(basis), subsystem.spaces, infinite=subsystem.infinite)


def _layout(state: SavedState, subsystem: Any, leg: int | None, basis: Any, options: dict[str, Any]) -> Any:
    split_groups = options.get("split_groups")
    if split_groups is None:
        split_groups = names_single_sites(state.psi, basis)
    return state_layout(state.psi, subsystem, leg, state.lattice, split_groups, options.get("repeat", True))


def _with_numbers(options: dict[str, Any]) -> dict[str, Any]:
    """Convert numbers that YAML read as text. Anything else is left for the options' own check to refuse."""
    options = dict(options)
    for name, kind in _NUMBERS.items():
        if isinstance(options.get(name), str):
            with contextlib.suppress(ValueError, OverflowError):
                number = float(options[name])
                options[name] = kind(number) if kind(number) == number else number
    if isinstance(options.get("basis"), dict):
        options["basis"] = {label: _with_coefficients(terms) for label, terms in options["basis"].items()}
    return options


def _with_coefficients(terms: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        return [(float(value) if isinstance(value, str) else value, factors) for value, factors in terms]
    return terms
