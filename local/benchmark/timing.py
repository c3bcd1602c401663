"""Timing commands and functions, setting the times beside a peer's, and describing the machine."""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from utils_py.errors import TrisynthError, log

HEADINGS = ("Work", "Seconds", "Peer", "Its seconds", "Times faster")
_TRISYNTH = (sys.executable, "-c", "import sys; from steps_py.cli import main; sys.exit(main())")
# These are timed dozens of times over, which would flood the log.
_UNLOGGED_COMMANDS = ("--help", "validate")
# A process starts with the peak memory of the one that forked it, so a small one does that.
_TIMER = """import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status)"""


@dataclass(frozen=True)
class Cost:
    """What running a command took."""

    # By the wall clock.
    seconds: float
    # Of all its processes, with the system's work for them.
    cpu_seconds: float
    # The peak resident memory of the largest process.
    megabytes: float


@dataclass(frozen=True)
class Comparison:
    """A row of the table under HEADINGS."""

    work: str
    seconds: float
    peer: str
    # Or why it was not measured.
    peer_seconds: float | str

    def cells(self) -> list[str]:
        cells = [self.work, f"{self.seconds:.3g}", self.peer]
        if isinstance(self.peer_seconds, str):
            return [*cells, f"absent: {self.peer_seconds}", ""]
        return [*cells, f"{self.peer_seconds:.3g}", f"{self.peer_seconds / self.seconds:.3g}"]


def time_command(*command: object, cwd: Path | None = None, variables: Mapping[str, str] | None = None) -> Cost:
    """Run a command in a new process, with any further environment variables. Its failure is an error."""
    words = [str(word) for word in command]
    # An installed package has its bytecode, so ours may keep it too.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    env.update(variables or {})
    timer = subprocess.run(
        [sys.executable, "-c", _TIMER, *words], cwd=cwd, env=env, capture_output=True, text=True, check=False
    )
    if timer.returncode:
        shown_words = words[len(_TRISYNTH) :] if words[1] == "-c" else words
        last_line = timer.stderr.strip().rpartition("\n")[2]
        raise TrisynthError(f"{' '.join(shown_words)} failed: {last_line}")
    return Cost(*map(float, timer.stdout.split()))


def trisynth(
    command: object, *arguments: object, cwd: Path | None = None, variables: Mapping[str, str] | None = None
) -> Cost:
    """Run one of our commands as a user would, start-up included, and log its cost."""
    cost = time_command(*_TRISYNTH, command, *arguments, cwd=cwd, variables=variables)
    if command not in _UNLOGGED_COMMANDS:
        log.info("%s: %.1f s, %.1f s of CPU, %.0f MB", command, cost.seconds, cost.cpu_seconds, cost.megabytes)
    return cost


def time_call(function: Callable[[], object]) -> float:
    """The seconds that a call in this process takes, by the wall clock."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def num_cores() -> int:
    """The cores that this process may use, which can be fewer than the machine has."""
    return len(os.sched_getaffinity(0))


def describe_machine() -> str:
    """One line with the processor and the versions that bear on speed."""
    cpuinfo = Path("/proc/cpuinfo")
    model_name = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.is_file() else None
    processor = model_name[1] if model_name else platform.machine()
    versions = ", ".join(f"{library} {metadata.version(library)}" for library in ("numpy", "numba"))
    return f"{processor}, {num_cores()} core(s); Python {platform.python_version()}, {versions}"
