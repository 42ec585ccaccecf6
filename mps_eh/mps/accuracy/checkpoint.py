"""psi and xi on disk, as a NumPy archive of plain arrays and one JSON header. Loading one never runs code."""

import json
import os
import zipfile
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from itertools import islice
from typing import Any

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.files import PathLike, atomic_writer, check_writable
from mps_eh.errors import InputError, quoted
from mps_eh.estimators.survey import Survey
from mps_eh.mps.accuracy.history import History, StoredPoles
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.eigenstates.snapshot import Snapshot
from mps_eh.mps.ground.state import GroundState
from mps_eh.mps.tensors.blocks import BlockMps, Tensor
from mps_eh.options import Options

FORMAT_VERSION = 3
# The fields of History that each later version added. A file is written in the oldest version that holds it.
_LATER_FIELDS = {"bulk_grounds": 2, "survey": 2, "series": 3, "poles": 3}
# A file names its records by these tags, and their parts by the classes' field names. Both are part of the format.
_RECORDS: dict[str, type] = {
    "History": History,
    "Ground": GroundState,
    "Snapshot": Snapshot,
    "Eigenstate": Eigenstate,
    "Survey": Survey,
    "Mps": BlockMps,
    "Poles": StoredPoles,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}
_FREE_KEYS = ("reach",)  # of a description, those that do not change the states
_DIFFERENCES_SHOWN = 3


class Checkpoint:
    """The file of one problem's states.

    Attributes:
        failure: a message, if the last attempt to write it failed.
    """

    def __init__(self, path: PathLike, description: dict[str, Any], options: Options) -> None:
        check_writable(path, for_states=True)
        self.path, self._chi_max = os.fspath(path), options.chi_max
        self._problem = json.loads(json.dumps({k: v for k, v in description.items() if k not in _FREE_KEYS}))
        self._wanted = [options.states, options.levels]
        self.failure: str | None = None

    def save(self, history: History) -> None:
        """Replace the file, atomically. If that fails the run goes on, since its result does not need the file."""
        encoder = _Encoder()
        root = encoder.encode(history)
        empty = [name for name in _LATER_FIELDS if not getattr(history, name)]
        for name in empty:
            del encoder.objects[root["object"]][name]
        header = {
            "format_version": max((since for name, since in _LATER_FIELDS.items() if name not in empty), default=1),
            "problem": self._problem,
            "wanted": self._wanted,
            "objects": encoder.objects,
            "root": root,
        }
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **encoder.arrays}
        try:
            with atomic_writer(self.path) as file:
                np.savez(file, **arrays)
            self.failure = None
        except OSError as error:
            self.failure = (
                f"The checkpoint {self.path!r} could not be written ({error.strerror}), so it lacks the latest states. "
                "This result is not affected. Make room, or choose another place, before the next run."
            )

    def load(self) -> History:
        """The stored states, or none if there is no file yet. Another number of states drops those of a fit."""
        if not os.path.exists(self.path):
            return History()
        try:
            with open(self.path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                self._check(header)
                history = _decode(header, archive)
        except InputError:
            raise
        except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile):
            raise InputError(
                f"checkpoint {self.path!r} is damaged, or is some other file. Delete it, or choose another name."
            ) from None
        bonds = [ground.state.bond for ground in (*history.grounds, *history.bulk_grounds) if ground.cutoff]
        bonds += [history.current.bond] if history.growth and history.current else []
        if max(bonds, default=0) > self._chi_max:
            raise InputError(
                f"checkpoint {self.path!r} has bond dimension {max(bonds)}, above chi_max {self._chi_max}. "
                "Raise chi_max, or choose another name."
            )
        if header["wanted"] == self._wanted:
            return history
        return History(history.grounds, **{name: getattr(history, name) for name in _LATER_FIELDS})

    def _check(self, header: dict[str, Any]) -> None:
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"checkpoint {self.path!r} has format version {header['format_version']}, newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade mps_eh."
            )
        if header["problem"].get("search") != self._problem.get("search"):
            made = "without" if header["problem"].get("search") is False else "with"
            raise InputError(
                f"checkpoint {self.path!r} was made {made} the search, so it may hold another state than this run "
                "would find. Choose another name."
            )
        differences = list(islice(_differences("", header["problem"], self._problem), _DIFFERENCES_SHOWN))
        if differences:
            # A fingerprint changes with any parameter, so it is news only if nothing else has.
            named = [text for text in differences if not text.startswith("fingerprint ")]
            listed = "; ".join(named) or f"other tensors of the model or state ({differences[0]})"
            raise InputError(f"checkpoint {self.path!r} was made with {listed}. Choose another name.")


def _differences(name: str, stored: Any, given: Any) -> Iterator[str]:
    """Name each innermost entry in which two JSON values differ, as in "model_params.Jz 1, not 1.001"."""
    if stored == given:
        return
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in given | stored:
            yield from _differences(f"{name}.{key}" if name else key, stored.get(key), given.get(key))
    elif isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        for index, pair in enumerate(zip(stored, given)):
            yield from _differences(f"{name}[{index}]", *pair)
    elif isinstance(stored, list) and isinstance(given, list):
        yield f"{len(stored)} entries in {name}, not {len(given)}"
    else:
        yield f"{name} {quoted(stored)}, not {quoted(given)}"


class _Encoder:
    """Lists records after their parts, each once, and refers to them by number."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: dict[str, Array] = {}
        self._numbers: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if not is_dataclass(value):
            return value.item() if isinstance(value, np.generic) else value
        if id(value) not in self._numbers:
            if isinstance(value, BlockMps):
                content = self._state(value)
            else:
                stored = [field.name for field in fields(value) if field.metadata.get("stored", True)]
                content = {name: self.encode(getattr(value, name)) for name in stored}
            self._numbers[id(value)] = len(self.objects)
            self.objects.append({"kind": _TAGS[type(value)], **content})
        return {"object": self._numbers[id(value)]}

    def _state(self, state: BlockMps) -> dict[str, Any]:
        number = len(self.objects)
        blocks = [(site, key, block) for site, tensor in enumerate(state.tensors) for key, block in tensor.items()]
        self.arrays[f"blocks{number}"] = np.array([(site, *key, *block.shape) for site, key, block in blocks], np.int64)
        self.arrays[f"elements{number}"] = np.concatenate([block.ravel() for _, _, block in blocks])
        return {"charges": state.charges, "modulus": state.modulus}


def _decode(header: dict[str, Any], archive: Any) -> History:
    objects: list[Any] = []

    def resolve(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(resolve, value))
        return objects[value["object"]] if isinstance(value, dict) else value

    for number, record in enumerate(header["objects"]):
        content = {name: resolve(value) for name, value in record.items() if name != "kind"}
        if _RECORDS[record["kind"]] is BlockMps:
            tensors: list[Tensor] = [{} for _ in content["charges"]]
            elements, start = archive[f"elements{number}"], 0
            for site, left, s, right, rows, columns in archive[f"blocks{number}"].tolist():
                tensors[site][left, s, right] = elements[start : start + rows * columns].reshape(rows, columns)
                start += rows * columns
            objects.append(BlockMps(tensors, list(content["charges"]), content["modulus"]))
        else:
            objects.append(_RECORDS[record["kind"]](**content))
    history: History = resolve(header["root"])
    for name in ("grounds", "bulk_grounds", "series", "poles"):
        setattr(history, name, list(getattr(history, name)))
    return history
