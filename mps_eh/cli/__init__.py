"""The `mps-eh` command. Exit status: 0 sound, 2 bad input, 3 not converged or not determined, 130 interrupted."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from mps_eh.cli.parser import parse
from mps_eh.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if argv is None:  # this process is the command's own; the collector would walk SciPy's modules again and again
        gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):  # a letter that the encoding lacks is spelled out
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        from mps_eh.cli import commands, viewing  # NumPy and TeNPy load only once the arguments are known to be sound

        run = getattr(commands, arguments.run, None) or getattr(viewing, arguments.run)
        status: int = run(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(f"error: {error}", 2)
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
