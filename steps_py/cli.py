"""The `trisynth` command: pick a step, parse its options, and turn failures into one message."""

from __future__ import annotations

import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from steps_py.commands import COMMANDS, MAIN_COMMANDS, Command, command_name, load_command, summaries
from utils_py import __version__
from utils_py.errors import SeveralProblems, TrisynthError, excerpt, log, plain_errors, printable
from utils_py.runtime.commandline import parse
from utils_py.runtime.process import THREAD_VARIABLES, tune_memory
from utils_py.runtime.usage import usage

_USAGE = "Usage: trisynth <command> [options] <arguments>"
_FAILED = 1
_NO_COMMAND = 2
_INTERRUPTED = 130

_is_own_process = False


def _listed(names: Iterable[str]) -> list[str]:
    summary_of = summaries()
    return [f"  {name:<22} {summary_of[name]}" for name in names]


def _main_commands() -> str:
    return "\n".join(
        [
            _USAGE,
            "",
            "Train a recogniser on your recordings, or add synthetic speech to a Kaldi recipe:",
            *_listed(MAIN_COMMANDS),
            "",
            "trisynth <command> --help describes each.",
            "trisynth --help all lists the others: data dirs, training and scoring, and the papers' experiments.",
        ]
    )


def _all_commands() -> str:
    lines = [_USAGE]
    for heading, commands in COMMANDS.items():
        lines += ["", heading, *_listed(commands)]
    return "\n".join([*lines, "", "trisynth <command> --help describes each."])


def run_command(name: str, argv: Sequence[str]) -> None:
    """Run one command, as in run_command("validate", ["data/train"]). Raises TrisynthError."""
    command = load_command(name)
    if "--help" in argv or "-h" in argv:
        print(usage(f"trisynth {name}", command.doc, command.Args))
    else:
        run_with(command, parse(command.Args, argv))


def run_with(command: Command, args: object) -> None:
    """Run a command on its own dataclass of options and arguments."""
    if command.run:
        command.run(args)
    else:
        # Imported late, since it brings in NumPy, which help and validate do without.
        from steps_py.driver import build

        build(command, args)


class _OnlyOnce(logging.Filter):
    """A command may read an input several times, and should remark on it once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


class _AsText(logging.Formatter):
    """Messages hold the names of users' files, which must not act on the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        # A note may be a table. A warning or an error is one line.
        lines = message.split("\n") if record.levelno == logging.INFO else [message]
        return "\n".join(map(printable, lines))


def _log_as(program: str) -> None:
    """Send messages to standard error, each after the name of the program."""
    shown = excerpt(program).replace("%", "%%")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_AsText(f"{shown}: %(message)s"))
    handler.addFilter(_OnlyOnce())
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.INFO)


@contextmanager
def as_program(program: str) -> Iterator[None]:
    """Set up a process that is trisynth's own: its threads, memory, messages and signals."""
    global _is_own_process
    _is_own_process |= "numpy" not in sys.modules
    # Jobs are the only parallelism: a sum split among threads would round differently on each machine.
    for variable in THREAD_VARIABLES:
        os.environ[variable] = "1"
    tune_memory()
    # Words are printed as Kaldi's files hold them, whatever the locale.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    _log_as(program)
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def is_own_process() -> bool:
    """Whether as_program() came before the numerical libraries, which therefore run on one thread."""
    return _is_own_process


def exit_status(program: str, work: Callable[[], None]) -> int:
    """Do a program's work. Whatever a user can mend ends in one message, with no traceback."""
    try:
        with as_program(program), plain_errors():
            work()
    except SeveralProblems as error:
        for problem in error.args:
            log.error("%s", problem)
    except TrisynthError as error:
        log.error("%s", error)
    except BrokenPipeError:
        # Python would complain again when it flushes standard output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        log.error("interrupted. Finished outputs are whole; run again to go on.")
        return _INTERRUPTED
    else:
        return 0
    return _FAILED


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        print(_main_commands())
        return _NO_COMMAND
    if words[0] == "--version":
        print(f"trisynth {__version__}")
        return 0
    if words[0] in ("-h", "--help"):
        print(_all_commands() if words[1:] == ["all"] else _main_commands())
        return 0
    name = command_name(words[0])
    return exit_status(f"trisynth {name}", lambda: run_command(name, words[1:]))


if __name__ == "__main__":
    sys.exit(main())
