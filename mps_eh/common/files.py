"""Writing files whole or not at all, and reading text however it was saved."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mps_eh.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
MAX_TEXT_BYTES = 200_000_000


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    draft = _draft(target)
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    check_writable(path)
    with atomic_writer(path) as file:
        file.write(text.encode())


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a Matplotlib figure atomically, in the format that the name ends with."""
    kind = check_figure(path)
    with atomic_writer(path) as file:
        figure.savefig(file, format=kind, dpi=130)


def check_figure(path: PathLike) -> str:
    """Refuse a figure that cannot be written, and return its format."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"output {os.fspath(path)!r} names no known format. End it in .png, .pdf or .svg.")
    check_writable(path)
    return kind


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, so that a long run is not lost at its end."""
    target = Path(os.path.realpath(path))
    try:
        if os.fspath(path).endswith(os.sep) or (target.exists() and not target.is_file()):
            raise InputError(f"output {os.fspath(path)!r} is not a regular file. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"output {os.fspath(path)!r} is in a folder that does not exist. Create it first.")
        draft = _draft(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise InputError(f"output {os.fspath(path)!r} cannot be written ({error.strerror}). Choose another.") from None


def make_folder(path: PathLike) -> Path:
    """Create an output folder if need be, and check that it can be written."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"output {os.fspath(path)!r} cannot be a folder ({error.strerror}). Choose another.") from None
    check_writable(folder / "result.json")
    return folder


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{os.fspath(path)!r} cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{os.fspath(path)!r} is over {MAX_TEXT_BYTES // 10**6} MB. Give a JSON file of this package.")
    try:
        return data.decode(_encoding(data)).lstrip("\ufeff")
    except UnicodeDecodeError:
        raise InputError(
            f"{os.fspath(path)!r} is damaged, or is not Unicode text. Give a JSON file in UTF-8."
        ) from None


def _encoding(data: bytes) -> str:
    """From the byte-order mark, or else from the zero bytes of a first character that is ASCII."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")


def _draft(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")
