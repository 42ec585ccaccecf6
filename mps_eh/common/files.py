"""Writing files whole or not at all, and reading text however it was saved."""

import codecs
import io
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mps_eh.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
HDF5_START = b"\x89HDF\r\n\x1a\n"
# A saved state starts as HDF5, as a zip or gzip archive, or as a pickle.
_STATE_STARTS = (HDF5_START, b"PK\x03\x04", b"\x1f\x8b", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_DESCRIPTORS = re.compile(r"/dev/(fd/\d+|std(in|out|err))|/proc/(self|\d+)/fd/\d+")


class TooLargeError(InputError):
    """A file that was refused unread, and so must not be taken for a damaged one."""


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only once it is complete and on the disk.

    A stream cannot be replaced, and what it held is not ours to lose. So there the whole content is appended.
    """
    if is_stream(path):
        content = io.BytesIO()
        yield content
        _append(path, content.getvalue())
        return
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
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    check_writable(path)
    with atomic_writer(path) as file:
        file.write(text.encode(errors="backslashreplace"))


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


def is_stream(path: PathLike) -> bool:
    """Say whether a path is a pipe, a device, a descriptor, or the file that this process's own output goes to."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return False
    named = any(_DESCRIPTORS.fullmatch(name) for name in _links_from(path))
    special = stat.S_ISFIFO(status.st_mode) or stat.S_ISCHR(status.st_mode)
    return not stat.S_ISDIR(status.st_mode) and (named or special or own_descriptor(path) is not None)


def own_descriptor(path: PathLike) -> int | None:
    """Return 1 or 2 if the path is this process's standard output or error."""
    for descriptor in (1, 2):
        with suppress(OSError, ValueError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def check_writable(path: PathLike, for_states: bool = False) -> None:
    """Refuse a path that cannot be written, so that a long run is not lost at its end; or that holds states."""
    if is_stream(path):
        if for_states:
            raise InputError(f"checkpoint {os.fspath(path)!r} is a stream, which cannot be read back. Give a file.")
        return
    target = Path(os.path.realpath(path))
    try:
        if os.fspath(path).endswith(os.sep) or (target.exists() and not target.is_file()):
            raise InputError(f"output {os.fspath(path)!r} is not a regular file. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"output {os.fspath(path)!r} is in a folder that does not exist. Create it first.")
        if not for_states and _start_of(target).startswith(_STATE_STARTS):
            raise InputError(f"output {os.fspath(path)!r} would overwrite a saved state or an archive. Choose another.")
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


def read_text(path: PathLike, max_bytes: int) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{os.fspath(path)!r} cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(data) > max_bytes:
        raise TooLargeError(
            f"{os.fspath(path)!r} is over the limit of {max_bytes // 10**6} MB for such a file. Give a smaller one."
        )
    try:
        return data.decode(_encoding(data)).lstrip("\ufeff")
    except UnicodeDecodeError:
        raise InputError(
            f"{os.fspath(path)!r} is damaged, or is not Unicode text. Give a JSON file in UTF-8."
        ) from None


def _encoding(data: bytes) -> str:
    """Guess the encoding from the byte-order mark, or else from the zero bytes of a first ASCII character."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of this block, where the file system has locks. No file is left behind."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _links_from(path: PathLike) -> Iterator[str]:
    """Yield the path, and each path that its symbolic links lead to."""
    name = os.path.abspath(path)
    yield name
    while os.path.islink(name):
        name = os.path.normpath(os.path.join(os.path.dirname(name), os.readlink(name)))
        yield name


def _append(path: PathLike, content: bytes) -> None:
    descriptor = own_descriptor(path)
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    with open(path if descriptor is None else os.dup(descriptor), "ab") as stream_file:
        stream_file.write(content)


def _start_of(file: Path) -> bytes:
    with suppress(OSError), open(file, "rb") as opened:
        return opened.read(len(HDF5_START))
    return b""


def _draft(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")
