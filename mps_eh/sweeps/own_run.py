"""Running a sweep over a user's model class, YAML file, function or saved states."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from mps_eh.common.files import PathLike
from mps_eh.errors import InputError
from mps_eh.estimators.estimate import warning
from mps_eh.problems.model_file import START, is_model_file, read_model_file
from mps_eh.sweeps.own_requests import checked_names, make_study, plan_study
from mps_eh.sweeps.points import IGNORED_KEY, Sweep
from mps_eh.sweeps.reading import load_sweep
from mps_eh.sweeps.resuming import run_plan
from mps_eh.sweeps.workers import Run
from mps_eh.tenpy_io import load_state


def sweep_own(
    source: Any,
    params: Any,
    vary: Any,
    keywords: dict[str, Any],
    output: PathLike | None,
    runner: Run,
    imports: Iterable[PathLike] = (),
) -> Sweep:
    """Sweep a user's model class, function or YAML file. `imports` define the classes that the last may name."""
    if not is_model_file(source):
        study = make_study(source, params, vary, keywords)
        return run_plan(plan_study(study, "class" if study.of_a_class else "function"), output, runner)
    has_start = keywords.get("initial_state") is not None or keywords.get("sector") is not None
    overridden = [*checked_names("params", params), *checked_names("vary", vary), *([START] if has_start else [])]
    file = read_model_file(source, imports, overridden, keywords.get("search") is not False)
    keywords = keywords if has_start else keywords | {"initial_state": file.start}
    plan = plan_study(make_study(file.model_class, params, vary, keywords, file), "class")
    notices = [warning(IGNORED_KEY, note) for note in file.notes]
    return run_plan(plan._replace(notices=notices + plan.notices), output, runner)


def fit_files(
    files: Sequence[str],
    key: str | None,
    imports: Sequence[str],
    keywords: dict[str, Any],
    output: PathLike | None,
    runner: Run,
) -> Sweep:
    """Fit states that TeNPy saved, as the points of one sweep."""
    study = make_study(
        load_state, {"key": key, "imports": list(imports)}, {"path": _as_stored(files, output)}, keywords
    )
    return run_plan(plan_study(study, "file")._replace(self_contained=False), output, runner)


def _as_stored(files: Sequence[str], output: PathLike | None) -> list[str]:
    """Return each file under the name that the folder has for it, so that ./a.h5 and a.h5 are one point."""
    stored = []
    with suppress(InputError):  # there is no folder yet, or it is empty
        stored = [str(result.input.get("file")) for result in (() if output is None else load_sweep(output))]
    names = {os.path.realpath(name): name for name in stored}
    return [file if file in stored else names.get(os.path.realpath(file), file) for file in files]
