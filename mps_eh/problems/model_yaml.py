"""The YAML of a TeNPy file as plain values. No code in it is run."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml
from tenpy.algorithms.algorithm import Algorithm
from tenpy.models.lattice import Lattice
from tenpy.models.model import Model
from tenpy.simulations.simulation import Simulation

from mps_eh.common.files import read_text
from mps_eh.errors import InputError, quoted
from mps_eh.problems.saved import one_line

MAX_BYTES = 1_000_000
MAX_VALUES = 1_000_000  # once aliases are written out
_PYTHON = "tag:yaml.org,2002:python/"
_PLAIN_DATA = ("none", "bool", "str", "unicode", "bytes", "int", "long", "float", "complex", "list", "tuple", "dict")
_NAMED_CLASSES = (Model, Lattice, Simulation, Algorithm, np.number, float, complex)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$")  # such as 1e-3 and -.5, which PyYAML takes as text


@dataclass(frozen=True)
class Code:
    """A value that only running code could give. It is an error to need it, and none to have it in a file."""

    tag: str
    line: int


def read_yaml(name: str) -> Any:
    """Return the content of a file, with a `Code` in the place of each `!py_eval`."""
    text = read_text(name, MAX_BYTES)
    try:
        content = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"In {name!r}, {error}") from None
    except (yaml.YAMLError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{name!r} is not valid YAML ({one_line(error)}). Mend it.") from None
    if any(count > MAX_VALUES for count, _ in enumerate(_walk(content))):
        raise InputError(f"{name!r} has over {MAX_VALUES} values with its aliases written out. Use fewer.")
    return content


def without_code(key: str, value: Any) -> Any:
    """Return the value of a key that is needed, unless a part of it is code."""
    for part in _walk(value):
        if isinstance(part, Code):
            raise InputError(f"{key} is needed, and {_refusal(part)}")
    return value


def _walk(content: Any) -> Iterator[Any]:
    """Yield a value and all of its parts. An alias may make them endless."""
    yield content
    values = [content]
    for value in values:  # the list grows as it is walked
        parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        yield from parts
        values += parts


def _refusal(code: Code) -> str:
    return f"the tag {quoted(code.tag)} in line {code.line} could run code. Write its value out, or sweep from Python."


class _Loader(yaml.SafeLoader):
    """The safe loader, with those of Python's tags that stand for plain data."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = Counter(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        if twice := [key for key, count in keys.items() if count > 1]:
            raise InputError(
                f"the mapping in line {node.start_mark.line + 1} has the key {quoted(twice[0])} twice. "
                "Drop one of the two."
            )
        return super().construct_mapping(node, deep)

    def construct_code(self, node: Any) -> Code:
        return Code(node.tag, node.start_mark.line + 1)

    def construct_name(self, name: str, node: Any) -> Any:
        """Return a class of TeNPy's kinds, or a type of number, from a module that is loaded already."""
        module, _, attribute = name.rpartition(".")
        found = getattr(sys.modules.get(module or "builtins"), "__dict__", {}).get(attribute)
        return found if isinstance(found, type) and issubclass(found, _NAMED_CLASSES) else self.construct_code(node)

    def refuse(self, node: Any) -> None:
        raise InputError(_refusal(self.construct_code(node)))


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBER, list("-+.0123456789"))
_Loader.add_constructor("!py_eval", _Loader.construct_code)
_Loader.add_multi_constructor(f"{_PYTHON}name:", _Loader.construct_name)
_Loader.add_constructor(None, _Loader.refuse)
for _kind in _PLAIN_DATA:
    _Loader.add_constructor(_PYTHON + _kind, yaml.FullLoader.yaml_constructors[_PYTHON + _kind])
