"""A user's own sweep as a worker sees it: how each point's model or state is built, and fitted."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

from tenpy.models.model import Model as TenpyModel
from tenpy.networks.mps import MPS

from mps_eh.basis import is_names
from mps_eh.checks.placement import check_placement
from mps_eh.errors import InputError, quoted
from mps_eh.estimators.estimate import warning
from mps_eh.models import Model
from mps_eh.output.parameters import is_number
from mps_eh.pipeline import open_solution
from mps_eh.problems.model_class import build_model, lattice_of
from mps_eh.problems.model_file import START, ProductStart
from mps_eh.problems.request import check_exact_size
from mps_eh.result import Result
from mps_eh.solution import Solution
from mps_eh.sweeps.fingerprint import Sketch, fingerprint, sketch
from mps_eh.tenpy_io import SavedState, fit_state

PER_POINT = ("basis", "subsystem", "initial_state", "sector", "lattice")  # each may be a function of the parameters
_LENGTHS, _LONGEST = ("L", "Lx", "Ly"), 1000  # TeNPy's names. A longer lattice might not even fit in memory
_BASIS_SHAPE = ("boundary", "uniform", "depth")


@dataclass(frozen=True)
class Study:
    """What all points share.

    Attributes:
        source: a TeNPy model class, which takes the parameters as one mapping; or a function of them.
        fixed: the parameters that every point has.
        axes: the values of the others.
        keywords: those of `solve`, `basis`, and the shape of a basis by name.
        in_step: the axes that a file lists run by run. They take their values together, and not in all combinations.
        seed_name: the parameter that is the `random_seed` of a file's simulation.
    """

    source: Callable[..., Any]
    fixed: dict[str, Any]
    axes: dict[str, list[Any]]
    keywords: dict[str, Any]
    in_step: tuple[str, ...] = ()
    seed_name: str | None = None

    @property
    def of_a_class(self) -> bool:
        """Whether the source is a TeNPy model class."""
        return isinstance(self.source, type) and issubclass(self.source, TenpyModel)

    def places(self) -> list[list[int]]:
        """Return each point's indices along the axes."""
        leaders = [self.in_step[0] if name in self.in_step else name for name in self.axes]
        free = {name: range(len(self.axes[name])) for name in leaders}
        chosen = (dict(zip(free, indices)) for indices in product(*free.values()))
        return [[index[name] for name in leaders] for index in chosen]

    def model_parameters(self, place: list[int]) -> dict[str, Any]:
        """Return the parameters of a point that are for its model's class."""
        return {name: value for name, value in self.parameters(place).items() if name != START}

    def parameters(self, place: list[int]) -> dict[str, Any]:
        """Return those of the point that has these indices along the axes."""
        return self.fixed | {name: values[k] for (name, values), k in zip(self.axes.items(), place)}


class BuiltPoint:
    """The model or state of one point, with its own keywords.

    Attributes:
        unused: the parameters that a TeNPy model class did not read.
    """

    def __init__(self, study: Study, place: list[int]) -> None:
        parameters = study.parameters(place)
        self.target, self.unused = _built_model(study, place) if study.of_a_class else (study.source(**parameters), [])
        if isinstance(self.target, MPS):
            self.target = SavedState(self.target, None)
        elif type(self.target) is tuple and len(self.target) == 2 and isinstance(self.target[0], MPS):
            self.target = SavedState(*self.target)
        if not isinstance(self.target, SavedState | Model | TenpyModel):
            raise InputError(f"The function returned {quoted(self.target)}. Return a model, or a TeNPy MPS.")
        self._keywords = {
            name: _at_point(value, parameters) if name in PER_POINT and callable(value) else value
            for name, value in study.keywords.items()
        }
        if study.of_a_class and parameters.get(START) and self._keywords.get("initial_state") is None:
            self._keywords["initial_state"] = ProductStart(parameters[START])
        if isinstance(start := self._keywords.get("initial_state"), ProductStart):
            self._keywords["initial_state"] = start.on(self.target)

    def fingerprint(self) -> str:
        """Return a digest of what was built: its tensors, its sites and its lattice."""
        return fingerprint(self.target, self._keywords)

    def sketch(self) -> Sketch | None:
        """Return what tells a function's state from any other, whatever its gauge. Nothing else has one."""
        is_made = isinstance(self.target, SavedState) and self.target.record is None
        return sketch(self.target, self._keywords) if is_made else None

    def check(self) -> None:
        """Refuse the keywords that do not fit a model, with no work done."""
        solution, basis, named = self._open()
        problem = solution._solvers.problem
        if named is not None or is_names(basis):
            operators = (named or problem.named_basis(basis)).basis
            check_placement(operators, problem.subsystem, solution._solvers.options)

    def fit(self) -> Result:
        """Return the point's result."""
        if isinstance(self.target, SavedState):
            return self._fit_state(self.target)
        solution, basis, named = self._open()
        result = solution.fit(basis)
        if named:
            named.note_in(result.input, result.diagnostics)
        if self.unused:
            names = ", ".join(self.unused)
            message = f"The model did not read {names}. Check the spelling, or leave that out."
            result.warnings.append(warning("unused_parameter", message))
        return result

    def _fit_state(self, state: SavedState) -> Result:
        options = dict(self._keywords)
        if (lattice := options.pop("lattice", None)) is not None:
            state = SavedState(state.psi, lattice)
        return fit_state(state, options.pop("subsystem", None), options.pop("leg", None), **options)

    def _open(self) -> tuple[Solution, Any, Any]:
        """Return a model's solution and its basis; and the named basis too, if it had to be shaped here."""
        keywords = dict(self._keywords)
        basis = keywords.pop("basis")
        shape = {name: keywords.pop(name) for name in _BASIS_SHAPE if name in keywords}
        if not shape:
            return open_solution(self.target, keywords), basis, None
        if isinstance(self.target, Model) or not is_names(basis):
            raise InputError(f"{next(iter(shape))} only shapes a basis by name on a TeNPy model. Leave it out.")
        reach = keywords.pop("reach", None)
        solution = open_solution(self.target, keywords)
        named = solution._solvers.problem.named_basis(basis, reach=reach, **shape)
        return solution, named.basis, named


def _built_model(study: Study, place: list[int]) -> tuple[Any, list[str]]:
    """Return a class's model, and the parameters that it has not read. For ED, its size is checked first."""
    arguments: tuple = study.source, study.model_parameters(place), study.seed_name
    if study.keywords.get("solver") == "ed":
        for name, value in study.parameters(place).items():
            if name in _LENGTHS and is_number(value) and value > _LONGEST:
                raise InputError(f"{name} {quoted(value)} is far above the limit of solver 'ed'. Use solver 'mps'.")
        if (lattice := lattice_of(*arguments)) is not None:
            check_exact_size(lattice)
    return build_model(*arguments)


def _at_point(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Call a function with those of the parameters that it takes."""
    taken = inspect.signature(function).parameters
    takes_all = any(entry.kind is entry.VAR_KEYWORD for entry in taken.values())
    value = function(**{name: value for name, value in parameters.items() if takes_all or name in taken})
    return list(value) if inspect.isgenerator(value) else value
