"""The runs that one TeNPy file lists: by TeNPy's `sequential`, or by the `job_config` of its cluster script."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from mps_eh.errors import InputError, check_choice, check_integer, quoted
from mps_eh.problems.model_yaml import without_code

MAX_RUNS = 100_000
JOBS = "job_config.change_parameters"
_LIST_KEYS = ("recursive_keys", "value_lists", "format_strs", "separator")
_KEYS = {
    JOBS: (*_LIST_KEYS, "expansion", "output_filename", "output_filename_params_key"),
    "sequential": (*_LIST_KEYS, "index", "base_directory"),
}

Path = tuple[str, ...]  # a key of the file, from the top: ("model_params", "Jz")


class Runs(NamedTuple):
    """A file, written out.

    Attributes:
        contents: the file of each run by itself.
        listed: the keys that take their values from a list.
        ignored: the keys that were not followed: listed ones, and any that a list of runs does not have.
    """

    contents: list[dict[str, Any]]
    listed: list[Path]
    ignored: list[str]


def list_runs(content: dict[str, Any], is_followed: Callable[[Path], bool]) -> Runs:
    """Return the runs. Each job may be a sequence in turn. A key that is not followed makes no runs of its own."""
    runs = Runs([content], [], [])
    for name in (JOBS, "sequential"):
        contents = []
        for each in runs.contents:
            contents += _expanded(each, name, is_followed, runs)
            _check_count(name, len(contents))
        runs = runs._replace(contents=contents)
    return Runs(runs.contents, list(dict.fromkeys(runs.listed)), list(dict.fromkeys(runs.ignored)))


def _expanded(content: dict[str, Any], name: str, is_followed: Callable[[Path], bool], runs: Runs) -> list[dict]:
    """Return the runs of one list, and note its keys in `runs`."""
    section = _at(content, tuple(name.split(".")))
    if section is None:
        return [content]
    if not isinstance(section, dict):
        raise InputError(f"{name} is {quoted(without_code(name, section))}. Give it recursive_keys, as for TeNPy.")
    runs.ignored.extend(f"{name}.{key}" for key in section if key not in _KEYS[name])
    if name == JOBS and section.get("recursive_keys") is None:
        return [content]
    lists = {}
    for path, values in _value_lists(content, name, section).items():
        if not is_followed(path):
            runs.ignored.append(".".join(path))
        elif isinstance(values, list | tuple) and values:
            lists[path] = values
        else:
            key = ".".join(path)
            raise InputError(f"{name} lists {key}, whose value is {quoted(without_code(key, values))}. Give a list.")
    runs.listed.extend(lists)

    expansion = section.get("expansion", "product") if name == JOBS else "zip"
    if check_choice(f"{name}.expansion", expansion, ("product", "zip")) == "product":
        _check_count(name, math.prod(map(len, lists.values())))
        rows = list(product(*lists.values()))
    elif len({len(values) for values in lists.values()}) > 1:
        lengths = ", ".join(f"{len(values)} of {'.'.join(path)}" for path, values in lists.items())
        raise InputError(f"{name} takes its lists in step, and has {lengths}. Make them equally long.")
    else:
        rows = list(zip(*lists.values()))
    if name == "sequential" and rows:
        rows = rows[check_integer("sequential.index", section.get("index", 0), 0, len(rows) - 1) :]
    return [_with_values(content, dict(zip(lists, row))) for row in rows] or [content]


def _value_lists(content: dict[str, Any], name: str, section: dict[str, Any]) -> dict[Path, Any]:
    keys, separator = (
        without_code(f"{name}.recursive_keys", section.get("recursive_keys")),
        section.get("separator", "."),
    )
    if not isinstance(keys, list | tuple) or not all(isinstance(text, str) and text for text in (*keys, separator)):
        raise InputError(f"{name}.recursive_keys is {quoted(keys)}. Give a list, such as [model_params.Jz].")
    paths = [tuple(key.removeprefix(separator).split(separator)) for key in keys]
    given = section.get("value_lists")
    if given is None:
        return {path: _at(content, path) for path in paths}
    if not isinstance(given, list | tuple) or len(given) != len(paths):
        shown = quoted(without_code(f"{name}.value_lists", given))
        raise InputError(f"{name}.value_lists is {shown}. Give one list for each of its {len(paths)} recursive_keys.")
    return dict(zip(paths, given))


def _check_count(name: str, count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(f"{name} lists {count} runs or more. Give at most {MAX_RUNS}.")


def _at(content: Any, path: Path) -> Any:
    for key in path:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def _with_values(content: dict[str, Any], values: dict[Path, Any]) -> dict[str, Any]:
    """Return a copy with these values. It shares with the original whatever they leave as it is."""
    content = dict(content)
    for (key, *rest), value in values.items():
        inner = {} if content.get(key) is None else content[key]
        if rest and not isinstance(inner, dict):
            raise InputError(f"{key} is {quoted(without_code(key, inner))}, and has no {rest[0]}. Mend recursive_keys.")
        content[key] = _with_values(inner, {tuple(rest): value}) if rest else value
    return content
