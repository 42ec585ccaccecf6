"""What a TeNPy YAML file means: a model class, the parameters of its runs, their seed and their initial state."""

import gc
import os
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

from tenpy.models.model import Model
from tenpy.networks.mps import MPS, InitialStateBuilder
from tenpy.tools.misc import find_subclass

from mps_eh.common.files import PathLike
from mps_eh.errors import InputError, quoted
from mps_eh.problems.model_class import SEED
from mps_eh.problems.model_runs import Path, Runs, list_runs
from mps_eh.problems.model_yaml import read_yaml, without_code
from mps_eh.problems.saved import import_users_code, one_line

START = "initial_state_params"
_SIMULATION_SEED = "simulation_seed"  # our name for the file's own random_seed, if model_params have one too
# TeNPy's other methods evaluate text or load files.
_PRODUCT_STATES = ("lat_product_state", "mps_product_state", "mps_state_in_charge_sector")
_START_KEYS = (
    *("method", "product_state", "dtype", "allow_incommensurate", "check_filling", "full_empty", "check_global_charge"),
    *("randomized_from_method", "randomize_params", "randomize_close_1", "randomize_canonicalize"),
)
_FOLLOWED = ("model_class", "model_params", START, SEED, "sequential", "job_config")
# These say how TeNPy finds the ground state, and what it measures and writes. They do not say which state it is.
_NO_EFFECT = (
    *("algorithm_params", "group_sites", "group_to_NearestNeighborModel", "cache_params", "cache_threshold_chi"),
    *("connect_measurements", "measure_initial", "use_default_measurements", "measure_at_algorithm_checkpoints"),
    *("canonicalize_before_measurement", "post_processing", "max_errors_before_abort", "collect_results_in_memory"),
    *("directory", "output_filename", "output_filename_params", "overwrite_output", "skip_if_output_exists"),
    *("safe_write", "save_psi", "save_resume_data", "save_stats", "save_every_x_seconds", "log_params"),
    "estimate_RAM_const_offset",
)
_OF_A_GROUND_STATE = {
    "simulation_class": ("GroundStateSearch",),
    "algorithm_class": (
        *("TwoSiteDMRGEngine", "SingleSiteDMRGEngine", "DMRGThreadPlusHC"),
        *("TwoSiteVUMPSEngine", "SingleSiteVUMPSEngine"),
    ),
    "initial_state_builder_class": ("InitialStateBuilder",),
}


class ProductStart(NamedTuple):
    """TeNPy's `initial_state_params` for a product state, which fit a lattice of any length."""

    options: dict[str, Any]

    def on(self, model: Any) -> MPS:
        """Return the state on a model's lattice."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of unused keys, which `read_model_file` has named
                return InitialStateBuilder(model.lat, dict(self.options), model.H_MPO.dtype).run()
        except Exception as error:
            cause = f"they lack {error}" if isinstance(error, KeyError) else one_line(error)
            raise InputError(f"{START} do not fit the model ({cause}). Mend their product_state.") from None


class ModelFile(NamedTuple):
    """What a file says of its model.

    Attributes:
        params: those that all runs share.
        listed: the others, with one value for each run. The options of the initial state are among them, under
            `START`, if the runs differ in it.
        seed_name: the parameter that is the seed of the simulation, if the file has one.
        start: the initial state, if all runs have the same.
        notes: a sentence on each key that could change TeNPy's state, and that is not followed.
    """

    model_class: type
    params: dict[str, Any]
    listed: dict[str, list[Any]]
    seed_name: str | None
    start: ProductStart | None
    notes: list[str]


def is_model_file(name: object) -> bool:
    """Say whether a value is the name of a YAML file."""
    return isinstance(name, str | os.PathLike) and os.fspath(name).lower().endswith((".yml", ".yaml"))


def read_model_file(
    path: PathLike, imports: Iterable[PathLike] = (), overridden: Collection[str] = (), search: bool = True
) -> ModelFile:
    """Read a file as TeNPy does.

    Args:
        path: the file.
        imports: define a user's own classes.
        overridden: the parameters that get their values elsewhere, and `START` if the initial state does.
        search: whether the ground state will be searched for, so that only the charges of the initial state matter.
    """
    name, modules = os.fspath(path), import_users_code(imports)
    content = read_yaml(name)
    try:
        return _interpret(content if isinstance(content, dict) else {}, modules, overridden, search)
    except InputError as error:
        raise InputError(f"In {name!r}, {error}") from None


def _interpret(content: dict, modules: list[ModuleType], overridden: Collection[str], search: bool) -> ModelFile:
    def is_followed(path: Path) -> bool:
        return _parameter_at(path) not in overridden and (path[0] in _FOLLOWED or path[0] in _OF_A_GROUND_STATE)

    runs = list_runs(content, is_followed)
    if not all(isinstance(without_code("model_class", run.get("model_class")), str | type) for run in runs.contents):
        raise InputError("there is no model_class. Give a file with model_class and model_params, as for TeNPy.")
    if len(classes := {run["model_class"] for run in runs.contents}) > 1:
        raise InputError("the runs differ in their model_class. Give each class a file of its own.")
    seed_name = None
    if any(run.get(SEED) is not None for run in runs.contents):
        seed_name = _SIMULATION_SEED if any(SEED in _model_params(run) for run in runs.contents) else SEED

    rows = [_parameters(run, seed_name, overridden) for run in runs.contents]
    if differing := set().union(*rows) - set(rows[0]).intersection(*rows):
        raise InputError(f"only some runs have model_params.{min(differing)}. Give it a value in each.")
    names = [seed_name if path == (SEED,) else _parameter_at(path) for path in runs.listed]
    names += [name for name in rows[0] if any(row[name] != rows[0][name] for row in rows[1:])]
    listed = {name: [row[name] for row in rows] for name in names if name in rows[0]}
    params = {name: value for name, value in rows[0].items() if name not in listed}
    start = params.pop(START, None)
    notes = _notes(runs, overridden, search)
    return ModelFile(
        _find_class(classes.pop(), modules), params, listed, seed_name, start and ProductStart(start), notes
    )


def _parameter_at(path: Path) -> str:
    """Return the name of the parameter that a key of the file belongs to."""
    return path[1] if path[0] == "model_params" and len(path) > 1 else path[0]


def _model_params(run: dict[str, Any]) -> dict[str, Any]:
    params = run.get("model_params") or {}
    if not isinstance(params, dict):
        raise InputError(f"model_params is {quoted(without_code('model_params', params))}. Write them as name: value.")
    for before, key in zip(["their start", *params], params):
        if not isinstance(key, str) or not key:  # as in {Jz: 1,5}
            raise InputError(
                f"model_params have the key {quoted(key)} after {before}. Write each as name: value, and a number "
                "with a decimal point."
            )
    return params


def _parameters(run: dict[str, Any], seed_name: str | None, overridden: Collection[str]) -> dict[str, Any]:
    """Return the parameters of one run, with its seed and its initial state, but for those that are overridden."""
    found = _model_params(run) | ({seed_name: run.get(SEED)} if seed_name else {})
    if START not in overridden:
        found[START] = _start(run.get(START))
    return {name: without_code(name, value) for name, value in found.items() if name not in overridden}


def _start(options: Any) -> dict[str, Any] | None:
    """Return the options of a state that has the charges of TeNPy's initial state, or None if it fixes none."""
    method = options.get("method") if isinstance(options, dict) else None
    if options is None or method == "desired_bond_dimension":  # which TeNPy takes only if nothing is conserved
        return None
    if method == "randomized":  # by gates that conserve the charges
        method = options.get("randomized_from_method")
        options = {key: value for key, value in options.items() if not str(key).startswith("randomize")}
    if method not in _PRODUCT_STATES:
        raise InputError(
            f"the {START} {quoted(without_code(START, options))} are no product state. Use the method "
            f"{' or '.join(_PRODUCT_STATES)}; or leave them out, or give `sector`."
        )
    return dict(options) | {"method": method}


def _notes(runs: Runs, overridden: Collection[str], search: bool) -> list[str]:
    """Return a sentence on each key that is not followed, unless it is known to leave the state as it is."""
    notes = []
    for key in runs.ignored:
        path = tuple(key.split("."))
        if _parameter_at(path) not in overridden and (path[0] == "algorithm_params" or path[0] not in _NO_EFFECT):
            notes.append(f"The file's {key} is not followed, and makes no points of its own.")
    for run in runs.contents:
        notes += [f"The file's {key} is not followed. {remedy}" for key, remedy in _ignored(run, overridden, search)]
    return list(dict.fromkeys(notes))


def _ignored(run: dict[str, Any], overridden: Collection[str], search: bool) -> Iterable[tuple[str, str]]:
    """Yield each such key of one run, with what that means or what to do."""
    for key, value in run.items():
        if key in _OF_A_GROUND_STATE:
            if (kind := getattr(value, "__name__", value)) not in _OF_A_GROUND_STATE[key]:
                yield f"{key} {quoted(kind)}", "The result is for the ground state. For another, fit the run's output."
        elif key not in _FOLLOWED and key not in _NO_EFFECT:
            yield f"key {quoted(key)}", "Check its spelling, and indent it if it belongs to model_params."
    if isinstance(algorithm := run.get("algorithm_params"), dict) and algorithm.get("diag_method") == "ED_all":
        yield "algorithm_params.diag_method 'ED_all'", f"The charges stay those of the {START}, if there are any."
    if run.get("sequential") and not search:
        yield "passing of psi from run to run in sequential", "Each point starts from the initial state."
    if START in overridden or not isinstance(start := run.get(START), dict):
        return
    read = {"mps_state_in_charge_sector": "charge_sector", "desired_bond_dimension": "chi"}
    methods = str(start.get("method")), str(start.get("randomized_from_method"))
    for key in start:
        if key not in (*_START_KEYS, *map(read.get, methods)):
            yield f"key '{START}.{key}'", "Check its spelling, and the method."
    if "randomized" in methods and not search:
        yield f"{START}.method 'randomized'", "DMRG starts from the product state itself."


def _find_class(name: str | type, modules: list[ModuleType]) -> type:
    for found in (name, *(getattr(module, str(name), None) for module in modules)):
        if isinstance(found, type) and issubclass(found, Model):
            return found
    with suppress(ValueError):
        return find_subclass(Model, str(name))
    gc.collect()  # TeNPy also sees a class that has been replaced, until it is collected
    try:
        return find_subclass(Model, str(name))
    except ValueError:
        raise InputError(
            f"model_class {quoted(name)} is not known, or there are two of that name. For a class of your own, "
            "name its module or file with --import; in Python, give the class itself."
        ) from None
