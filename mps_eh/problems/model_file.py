"""A TeNPy YAML file, read for its model and its initial state. No code in it is run."""

import os
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import yaml
from tenpy.models.model import Model
from tenpy.networks.mps import MPS, InitialStateBuilder
from tenpy.tools.misc import find_subclass

from mps_eh.common.files import PathLike, read_text
from mps_eh.errors import InputError, quoted
from mps_eh.problems.saved import import_users_code, one_line

MAX_BYTES = 1_000_000
MAX_VALUES = 1_000_000  # once aliases are written out
_PRODUCT_STATES = ("lat_product_state", "mps_product_state")  # TeNPy's other methods evaluate text or load files
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")


class ProductStart(NamedTuple):
    """TeNPy's `initial_state_params` for a product state, which fit a lattice of any length."""

    options: dict[str, Any]

    def on(self, model: Any) -> MPS:
        """Return the state on a model's lattice."""
        try:
            return InitialStateBuilder(model.lat, dict(self.options), model.H_MPO.dtype).run()
        except Exception as error:
            raise InputError(
                f"initial_state_params do not fit the model ({one_line(error)}). Mend their product_state."
            ) from None


class ModelFile(NamedTuple):
    """What a file says of its model."""

    model_class: type
    params: dict[str, Any]
    start: ProductStart | None


def is_model_file(name: object) -> bool:
    """Say whether a value is the name of a YAML file."""
    return isinstance(name, str | os.PathLike) and os.fspath(name).lower().endswith((".yml", ".yaml"))


def read_model_file(path: PathLike, imports: Iterable[PathLike] = ()) -> ModelFile:
    """Read `model_class`, `model_params` and `initial_state_params`. `imports` define a user's own classes."""
    name = os.fspath(path)
    content = _parse(name)
    if not isinstance(content, dict) or not isinstance(content.get("model_class"), str):
        raise InputError(f"{name!r} has no model_class. Give a file with model_class and model_params, as for TeNPy.")
    params = content.get("model_params") or {}
    if not isinstance(params, dict):
        raise InputError(f"{name!r} has the model_params {quoted(params)}. Write them as name: value.")
    model_class = _find_class(content["model_class"], imports)
    start = content.get("initial_state_params")
    if start is not None and not (isinstance(start, dict) and start.get("method") in _PRODUCT_STATES):
        raise InputError(
            f"{name!r} has the initial_state_params {quoted(start)}, which are no product state. Use the method "
            f"{' or '.join(_PRODUCT_STATES)}, or leave them out."
        )
    return ModelFile(model_class, params, None if start is None else ProductStart(start))


def _find_class(name: str, imports: Iterable[PathLike]) -> type:
    for module in import_users_code(imports):
        if isinstance(found := getattr(module, name, None), type) and issubclass(found, Model):
            return found
    try:
        return find_subclass(Model, name)
    except ValueError:
        raise InputError(
            f"model_class {quoted(name)} is not known, or there are two of that name. For a class of your own, "
            "name its module or file with --import; in Python, give the class itself."
        ) from None


class _Loader(yaml.SafeLoader):
    """The safe loader, for which 1e-3 is a number too."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if len(set(keys)) < len(keys):
            raise InputError(f"the mapping in line {node.start_mark.line + 1} has a key twice. Drop one of the two.")
        return super().construct_mapping(node, deep)


def _refuse_tag(loader: _Loader, node: Any) -> None:
    raise InputError(
        f"the tag {quoted(node.tag)} in line {node.start_mark.line + 1} could run code. Write its value out, or "
        "sweep from Python."
    )


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+.0123456789"))
_Loader.add_constructor(None, _refuse_tag)
# TeNPy writes a tuple with this tag. It is plain data.
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", lambda loader, node: tuple(loader.construct_sequence(node)))


def _parse(name: str) -> Any:
    text = read_text(name, MAX_BYTES)
    try:
        content = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"In {name!r}, {error}") from None
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{name!r} is not valid YAML ({one_line(error)}). Mend it.") from None
    values = [content]
    for value in values:  # the list grows as it is walked
        values += value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        if len(values) > MAX_VALUES:
            raise InputError(f"{name!r} has over {MAX_VALUES} values with its aliases written out. Use fewer.")
    return content
