"""The `mps-eh` command. Exit status: 0 sound, 2 bad input, 3 not converged or not determined, 130 interrupted."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from mps_eh.cli.flags import with_flags
from mps_eh.cli.parser import parse
from mps_eh.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a letter that the encoding lacks is spelled out
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        module, function = arguments.run.split(".")  # imported only now, so that a command loads only what it needs
        status: int = getattr(import_module(f"{__name__}.{module}"), function)(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(f"error: {with_flags(error)}", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        return _fail("error: out of memory. Lower --max-memory or --chi-max.", 2)
    except OSError as error:
        return _fail(f"error: {error}. Check the path and the free space, and run again.", 2)
    except Exception as error:
        return _fail(f"internal error ({type(error).__name__}: {error}). Please report it, with this command.", 1)


def _fail(message: str, status: int) -> int:
    print("mps-eh:", *message.splitlines(), file=sys.stderr)
    return status
