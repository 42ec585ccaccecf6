"""Building a TeNPy model from its class as TeNPy's simulations do, and naming the parameter that is at fault."""

import copy
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

import numpy as np
from tenpy.tools.params import Config

from mps_eh.errors import InputError, check_integer, quoted
from mps_eh.problems.saved import one_line

SEED = "random_seed"
_SEED_OFFSET = 123456  # that TeNPy adds to the seed of a simulation, for that of its model
_MAX_SEED = 2**32 - 1  # of NumPy's global generator
_UNUSED, _WRONG_TYPE = "unused option", "Invalid type for key"  # how TeNPy's warnings begin
_TEXT_FOR_A_SWITCH = re.compile(r'key "(.*)"\. Expected .*\bbool\b.*\. Got str\.')  # any text would count as true
_LIKE_A_NUMBER = re.compile(r"[-+\N{MINUS SIGN}(\[\s]*(\.?\d|(np\.)?pi\b)")
_DRAWN = "np.random"  # it stands among the keys that were read, if the global generator was used
_BUILDING = threading.RLock()  # NumPy's global generator and the filters of warnings belong to all threads


def build_model(model_class: type, parameters: dict[str, Any], seed_name: str | None = None) -> tuple[Any, list[str]]:
    """Return a model, and the parameters that it has not read.

    `seed_name` is the parameter that stands for the `random_seed` of a whole simulation, if one does.
    """
    given = dict(parameters)
    if seed_name and (seed := given.pop(seed_name, None)) is not None:
        seed = check_integer(SEED, seed, 0, _MAX_SEED)
        given.setdefault(SEED, seed + _SEED_OFFSET)
    else:
        seed = given.get(SEED)
    try:
        model, unread = _construct(model_class, given, seed, as_config=False)
    except BuildError as error:  # the class may need the `Config` that a simulation gives it
        try:
            model, unread = _construct(model_class, given, seed, as_config=True)
        except BuildError:
            raise error from None
    return model, [name for name in parameters if name in unread and name != seed_name]


class BuildError(InputError):
    """A model's class has raised an error. `suspects` are the parameters that may be the cause."""

    def __init__(self, cause: str, parameters: dict[str, Any], suspects: list[str]) -> None:
        self.cause, self.suspects = cause, suspects
        named = " and ".join(f"{name} = {quoted(parameters[name])}" for name in suspects)
        is_text = any(_has_digits(parameters[name]) for name in suspects)
        remedy = ", which holds text. Write a number with a decimal point and no quotes" if is_text else ""
        super().__init__(f"The model cannot be built ({cause}). Check {named or 'its params'}{remedy}.")


def with_suspects(
    error: BuildError, model_class: type, parameters: dict[str, Any], seed_name: str | None
) -> BuildError:
    """Return the error, and if it names no parameter, name those without which the model can be built."""
    if error.suspects:
        return error
    suspects = []
    for name in parameters:
        with suppress(InputError):
            build_model(model_class, {key: value for key, value in parameters.items() if key != name}, seed_name)
            suspects.append(name)
    return BuildError(error.cause, parameters, suspects)


def lattice_of(model_class: type, parameters: dict[str, Any], seed_name: str | None = None) -> Any:
    """Return a model's lattice without building its terms, or None if that fails."""

    class Found(BaseException):
        """It ends the model's constructor, past any `except Exception` of the user's."""

    def stop_at_the_lattice(model: Any, name: str, value: Any) -> None:
        if name == "lat":
            raise Found(value)
        model_class.__setattr__(model, name, value)  # type: ignore[call-arg, arg-type]

    with _BUILDING, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the parameters of the terms stay unused
        try:
            build_model(type("Part", (model_class,), {"__setattr__": stop_at_the_lattice}), parameters, seed_name)
        except Found as found:
            return found.args[0]
        except Exception:  # the whole model will give it again
            pass
    return None


def is_known_to_read(model: Any, name: str) -> bool:
    """Say whether TeNPy has noted that a model read a parameter."""
    return isinstance(getattr(model, "options", None), Config) and name in model.options


def _construct(model_class: type, parameters: dict[str, Any], seed: Any, as_config: bool) -> tuple[Any, set[str]]:
    """Call the class, and read TeNPy's warnings for the parameters that are unused or of the wrong type."""
    noted = _NotedParameters(copy.deepcopy(parameters))  # TeNPy writes its defaults into them
    cause = None
    with _BUILDING, _seeded(seed, noted.read), warnings.catch_warnings(record=True) as caught:
        for start in (_UNUSED, _WRONG_TYPE):
            warnings.filterwarnings("always", start)
        try:
            model = model_class(Config(noted, model_class.__name__) if as_config else noted)
        except Exception as error:
            cause = f"{type(error.__cause__ or error).__name__}: {one_line(error.__cause__ or error)}"
    texts = [str(entry.message) for entry in caught]
    if cause is not None:
        mistyped = " ".join(text for text in texts if text.startswith(_WRONG_TYPE))
        suspects = [name for name, value in parameters.items() if f'"{name}"' in mistyped or _has_digits(value)]
        raise BuildError(cause, parameters, suspects)
    unread = set(parameters) - noted.read
    for entry, text in zip(caught, texts):
        if (switch := _TEXT_FOR_A_SWITCH.search(text)) and (name := switch[1]) in parameters:
            raise InputError(f"{name} is the text {quoted(parameters[name])}. Write true or false, with no quotes.")
        if not text.startswith(_UNUSED):
            warnings.showwarning(entry.message, entry.category, entry.filename, entry.lineno)
        elif model_class.__name__ in text:
            unread |= {name for name in parameters if repr(name) in text}
    return model, unread - ({SEED} if _DRAWN in noted.read else set())


@contextmanager
def _seeded(seed: Any, read: set[str]) -> Iterator[None]:
    """Seed NumPy's global generator for a while, if it takes the seed. Note in `read` whether it was drawn from."""
    if not (isinstance(seed, Integral) and 0 <= int(seed) <= _MAX_SEED):
        yield
        return
    state = np.random.get_state()
    np.random.seed(int(seed))
    try:
        yield
        if np.random.random() != np.random.RandomState(int(seed)).random():
            read.add(_DRAWN)
    finally:
        np.random.set_state(state)


def _has_digits(value: Any) -> bool:
    """Say whether a value holds text that was meant as a number."""
    if isinstance(value, list | tuple):
        return any(map(_has_digits, value))
    return isinstance(value, str) and bool(_LIKE_A_NUMBER.match(value))


class _NotedParameters(dict):
    """A dictionary that notes the keys which are read. To copy it, or to go through its values, reads them all."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return super().__getitem__(key)

    def __iter__(self) -> Iterator[str]:
        return super().__iter__()  # with it, `dict` and `**` take each value by `__getitem__`

    def get(self, key: str, default: Any = None) -> Any:
        self.read.add(key)
        return super().get(key, default)

    def setdefault(self, key: str, default: Any = None) -> Any:
        self.read.add(key)
        return super().setdefault(key, default)

    def pop(self, key: str, *default: Any) -> Any:
        self.read.add(key)
        return super().pop(key, *default)

    def items(self) -> Any:
        self.read.update(self)
        return super().items()

    def values(self) -> Any:
        self.read.update(self)
        return super().values()
