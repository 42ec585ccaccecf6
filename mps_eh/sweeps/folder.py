"""A sweep's folder: one JSON file for each point. No write replaces something better, or something not ours."""

import json
import tempfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from mps_eh.common.files import PathLike, TooLargeError, atomic_writer, locked, make_folder
from mps_eh.errors import InputError
from mps_eh.output.json_file import RESULT_KEY, ForeignFileError, NewerFormatError, read_json
from mps_eh.output.record import FORMAT_VERSION
from mps_eh.result import Result
from mps_eh.sweeps.identity import bucket, file_name, same_point, study_record
from mps_eh.sweeps.points import Failure
from mps_eh.sweeps.reading import point_of
from mps_eh.sweeps.workers import Answer, Request

Point = Result | Failure

_OUTDATED = ".outdated"  # after the name of a result whose point has come to give another model or state


class Folder:
    """The output of a sweep, which another sweep may be writing to at the same time."""

    def __init__(self, path: PathLike) -> None:
        self.path = make_folder(path)
        self._files: dict[str, list[tuple[Path, Request]]] = defaultdict(list)  # by bucket
        self._seen: set[Path] = set()
        self._look_for_new_files()
        self._outdated: dict[str, list[tuple[Path, Result]]] = defaultdict(list)  # by bucket
        for file in sorted(self.path.glob(f"*.json{_OUTDATED}")):
            with suppress(InputError):
                if isinstance(point := point_of(read_json(file, needs=RESULT_KEY), str(file)), Result):
                    self._outdated[bucket(point.input)].append((file, point))

    def finished(self, request: Request) -> Point | None:
        """Return the point, or None if it must be computed. It has failed if its file must not be touched."""
        try:
            stored = self._read(self._file_of(request), request)
        except InputError as error:
            return Failure(request, str(error))
        return stored if isinstance(stored, Result) and not _needs_more_memory(request, stored) else None

    def builds(self, request: Request) -> dict[str, Result]:
        """Return the finished results of a user's own point, by the fingerprint of what was built for each."""
        found = {}
        for _, given in self._files[bucket(request)]:
            asked = request | {"sweep": study_record(given)}
            if (built := asked["sweep"].get("built")) and isinstance(result := self.finished(asked), Result):
                found[built] = result
        return found

    def outdated(self, request: Request) -> dict[str, Result]:
        """Return likewise the results that were set aside. One is of use again if its model or state comes back."""
        found = (result for _, result in self._outdated[bucket(request)] if not _needs_more_memory(request, result))
        return {study_record(result.input).get("built", ""): result for result in found}

    def make_current(self, request: Request, built: str) -> None:
        """Leave a user's own point with the result that has this fingerprint. Others are set aside, and failures go."""
        with locked(self.path):
            for file, result in self._outdated[bucket(request)]:
                if study_record(result.input).get("built") == built and not file.with_suffix("").exists():
                    with suppress(OSError):
                        file.rename(file.with_suffix(""))
            for file, given in self._files[bucket(request)]:
                if study_record(given).get("built") == built:
                    continue
                with suppress(InputError, OSError):
                    if isinstance(point := self._read(file, given), Failure):
                        file.unlink()
                    elif point is not None:
                        file.replace(file.with_name(file.name + _OUTDATED))

    def store(self, request: Request, answer: Answer) -> Point:
        """Write a worker's answer, unless its file has come to hold something better. Return the better of the two."""
        point = answer_point(request, answer)
        if study_record(request):  # only the answer says what was built
            request = request | {"sweep": point.input["sweep"]}
        text = point.to_json() if isinstance(point, Result) else json.dumps(_record(request, answer)) + "\n"
        try:
            with locked(self.path):
                self._look_for_new_files(like=file_name(request))
                file = self._file_of(request)
                try:
                    stored = self._read(file, request)
                except InputError as error:
                    return Failure(request, str(error)) if study_record(request) else point
                if isinstance(stored, Result) and not _is_better(point, stored):
                    return stored
                with atomic_writer(file) as opened:
                    opened.write(text.encode())
        except OSError as error:
            raise InputError(
                f"output {str(self.path)!r} cannot be written ({error.strerror}). The points in it are safe"
                f"{_rescue(file_name(request), text)}. Make room, and run the sweep again."
            ) from None
        return point

    def _look_for_new_files(self, like: str = "") -> None:
        """Index the files by their settings; only those with the same parameters in their name as `like`, if given."""
        for file in sorted(set(self.path.glob(f"{like.rpartition('_')[0]}*.json")) - self._seen):
            try:
                given = point_of(read_json(file, needs=RESULT_KEY), str(file)).input
            except InputError:
                continue
            self._seen.add(file)
            self._files[bucket(given)].append((file, given))

    def _file_of(self, request: Request) -> Path:
        """Return the file with the point's best result or its failure, whatever its name; or else the usual name."""
        files = [file for file, given in self._files[bucket(request)] if same_point(request, given)]
        if len(files) > 1:  # release 1 doubled some points
            return min(files, key=lambda file: _rank(self._read(file, request)))
        return files[0] if files else self.path / file_name(request)

    @staticmethod
    def _read(file: Path, request: Request) -> Point | None:
        """Return the point in a file, or None if the file is missing or damaged.

        Raises:
            InputError: if it is from a later release, or is not this point's.
        """
        try:
            point = point_of(read_json(file, needs=RESULT_KEY), str(file))
        except (NewerFormatError, ForeignFileError, TooLargeError):
            raise
        except InputError:
            return None
        if isinstance(point, Result) and (
            bucket(point.input) != bucket(request) or not same_point(request, point.input)
        ):
            raise InputError(f"{str(file)!r} holds a result with other settings. Move it, or use another folder.")
        return point


def answer_point(request: Request, answer: Answer) -> Point:
    """Return the point of a worker's answer."""
    return point_of(_record(request, answer), "A worker's answer")


def _record(request: Request, answer: Answer) -> dict:
    return {"format_version": FORMAT_VERSION, "input": request} | answer


def _needs_more_memory(request: Request, stored: Result) -> bool:
    """Say whether a result was limited by its memory, and the request allows more."""
    spellings = "`max_memory`", "--max-memory"  # the second is that of releases 1 to 3
    memory_limited = any(name in notice["message"] for notice in stored.warnings for name in spellings)
    return memory_limited and request["max_memory"] > stored.input["max_memory"]


def _rank(point: Point | None) -> tuple:
    """Return a key by which better points sort first."""
    if not isinstance(point, Result):
        return (True, True, 0.0)
    return (False, not point.sound, float(point.weight_errors.max()))


def _is_better(point: Point, stored: Result) -> bool:
    """Say whether to replace a stored result. Only an unsound one gives way, to a point that is no worse."""
    return not stored.sound and _rank(point) <= _rank(stored)


def _rescue(name: str, text: str) -> str:
    """Keep a finished point in the temporary folder, and say where."""
    try:
        file = Path(tempfile.mkdtemp(prefix="mps_eh_")) / name
        file.write_text(text)
    except OSError:
        return ""
    return f", and the last one is in {str(file)!r}, to be moved there"
