"""Time a job as a whole process, and print tables of such times."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    answer: dict


def mps_eh(arguments: str) -> list[str]:
    """The command for our own program."""
    return [sys.executable, "-m", "mps_eh", *arguments.split(), "--json"]


def script(name: str, *arguments: object) -> list[str]:
    """The command for a script of this folder."""
    return [sys.executable, "-W", "ignore", str(Path(__file__).with_name(name)), *map(str, arguments)]


def with_threads(count: int) -> dict[str, str]:
    """The environment in which BLAS takes that many threads."""
    return os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(count))


def measure(command: list[str], threads: int = 1) -> Run:
    """The wall time, the peak resident memory, and the JSON that the command prints."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=with_threads(threads)) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        raise subprocess.CalledProcessError(process.returncode, command)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(round(time.perf_counter() - start, 2), round(peak / 1e9, 3), json.loads(output))


def markdown(rows: list[dict]) -> str:
    """The rows as a table for the docs."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
