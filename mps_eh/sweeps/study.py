"""A user's own sweep as a worker sees it: how each point's model or state is built, and fitted."""

import copy
import hashlib
import inspect
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tenpy.models.model import Model as TenpyModel
from tenpy.networks.mps import MPS

from mps_eh.basis import is_names
from mps_eh.checks.placement import check_placement
from mps_eh.errors import InputError, quoted
from mps_eh.estimators.estimate import warning
from mps_eh.models import Model
from mps_eh.mps.tensors.convert import plain_mps
from mps_eh.pipeline import open_solution
from mps_eh.problems.model_file import ProductStart
from mps_eh.result import Result
from mps_eh.solution import Solution
from mps_eh.tenpy_io import SavedState, fit_state

PER_POINT = ("basis", "subsystem", "initial_state", "sector", "lattice")  # each may be a function of the parameters
_BASIS_SHAPE = ("boundary", "uniform", "depth")
_UNUSED = "unused option"
_MANTISSA_DIGITS = 11  # two ways to space a range give tensors that agree to this


@dataclass(frozen=True)
class Study:
    """What all points share.

    Attributes:
        source: a TeNPy model class, which takes the parameters as one mapping; or a function of them.
        fixed: the parameters that every point has.
        axes: the values of the others.
        keywords: those of `solve`, `basis`, and the shape of a basis by name.
    """

    source: Callable[..., Any]
    fixed: dict[str, Any]
    axes: dict[str, list[Any]]
    keywords: dict[str, Any]

    @property
    def of_a_class(self) -> bool:
        """Whether the source is a TeNPy model class."""
        return isinstance(self.source, type) and issubclass(self.source, TenpyModel)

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
        self.target, self.unused = (
            _built_model(study.source, parameters) if study.of_a_class else (study.source(**parameters), [])
        )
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
        if isinstance(start := self._keywords.get("initial_state"), ProductStart):
            self._keywords["initial_state"] = start.on(self.target)

    def fingerprint(self) -> str:
        """Return a digest of what was built: its tensors, its sites and its lattice."""
        target, keywords = self.target, self._keywords
        if isinstance(target, Model):
            parts: list[Any] = [json.dumps(target.describe())]
        elif isinstance(target, SavedState):
            lattice = target.lattice if keywords.get("lattice") is None else keywords["lattice"]
            parts = [*_of_state(target.psi), *_of_lattice(lattice), json.dumps(target.record)]
        else:
            mpo = target.H_MPO
            parts = [mpo.get_W(n).to_ndarray() for n in range(mpo.L)]
            parts += [mpo.bc, mpo.explicit_plus_hc, *_of_sites(mpo.sites), *_of_lattice(target.lat)]
        for name in ("basis", "subsystem", "initial_state", "sector"):
            value = keywords.get(name)
            parts += _of_state(value) if isinstance(value, MPS) else [json.dumps(value, default=_as_json)]
        digest = hashlib.sha256()
        for part in parts:
            digest.update(_rounded(part).tobytes() if isinstance(part, np.ndarray) else str(part).encode())
        return digest.hexdigest()[:16]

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
            message = f"TeNPy reports that the model did not read {names}. Check the spelling, or leave that out."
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


def _at_point(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Call a function with those of the parameters that it takes."""
    taken = inspect.signature(function).parameters
    takes_all = any(entry.kind is entry.VAR_KEYWORD for entry in taken.values())
    value = function(**{name: value for name, value in parameters.items() if takes_all or name in taken})
    return list(value) if inspect.isgenerator(value) else value


def _built_model(model_class: Any, parameters: dict[str, Any]) -> tuple[Any, list[str]]:
    """Return a model, and the parameters that it has not read. TeNPy tells of those only in a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _UNUSED)
        model = model_class(copy.deepcopy(parameters))  # TeNPy writes its defaults into them
    reports = ""
    for entry in caught:
        if not str(entry.message).startswith(_UNUSED):
            warnings.showwarning(entry.message, entry.category, entry.filename, entry.lineno)
        elif type(model).__name__ in str(entry.message):
            reports += str(entry.message)
    return model, [name for name in parameters if repr(name) in reports]


def _of_state(psi: MPS) -> list[Any]:
    psi = plain_mps(psi)
    tensors = [psi.get_B(n, None) for n in range(psi.L)]
    tensors = [tensor.transpose(sorted(tensor.get_leg_labels())) for tensor in tensors]
    values = [psi.get_SL(n) for n in range(psi.L)]
    arrays = [part.to_ndarray() if hasattr(part, "to_ndarray") else part for part in tensors + values]
    return [*arrays, psi.bc, psi.form, *_of_sites(psi.sites)]


def _of_sites(sites: list[Any]) -> list[Any]:
    distinct = {id(site): site for site in sites}.values()
    operators = [site.get_op(name).to_ndarray() for site in distinct for name in sorted(site.opnames)]
    return [*operators, *(site.leg.to_qflat() for site in sites)]


def _of_lattice(lattice: Any) -> list[Any]:
    return [] if lattice is None else [lattice.order, np.asarray(lattice.bc), type(lattice).__name__]


def _rounded(array: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(np.stack([array.real, array.imag]).astype(float))
    return np.ldexp(mantissas.round(_MANTISSA_DIGITS), exponents) + 0.0


def _as_json(value: Any) -> Any:
    if hasattr(value, "record"):
        return value.record()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
