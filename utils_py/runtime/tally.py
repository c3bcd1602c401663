"""What a step says of work done and of work skipped, on its own and as one of the many steps of a recipe."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from utils_py.errors import SKIPPED_UTTERANCES, log, printable

# Within a recipe, the list of skipped outputs. The recipe sums them up in one line for each stage.
_tally: ContextVar[list[Path] | None] = ContextVar("tally", default=None)
_log_file: ContextVar[Path | None] = ContextVar("log_file", default=None)


def log_file() -> Path | None:
    """That of logging_to()."""
    return _log_file.get()


@contextmanager
def logging_to(path: Path | None, command: str, shows_notes: bool = False) -> Iterator[None]:
    """Within this, every message is added to any such file, and only warnings are also shown.

    Utterances that one step skips are skipped by the next again, so those warnings count as notes.
    """

    def record(message: logging.LogRecord) -> bool:
        if path is None:
            return True
        with path.open("a", encoding="utf-8") as file:
            file.writelines(f"{command}: {printable(line)}\n" for line in message.getMessage().split("\n"))
        is_note = message.levelno < logging.WARNING or message.getMessage().startswith(SKIPPED_UTTERANCES)
        return shows_notes or not is_note

    token = _log_file.set(path)
    log.addFilter(record)
    try:
        yield
    finally:
        log.removeFilter(record)
        _log_file.reset(token)


@contextmanager
def tallying() -> Iterator[list[Path]]:
    """Within this, skipped outputs go into the list, and not into the log."""
    skipped: list[Path] = []
    token = _tally.set(skipped)
    try:
        yield skipped
    finally:
        _tally.reset(token)


def in_recipe() -> bool:
    """Whether this is a step of a recipe, which chose its output path itself."""
    return _tally.get() is not None


def _named(outputs: Sequence[Path]) -> str:
    return " and ".join(map(str, outputs))


def report_skipped(outputs: Sequence[Path]) -> None:
    """Say that these outputs needed no work."""
    tally = _tally.get()
    if tally is None:
        log.info("%s %s up to date", _named(outputs), "are" if len(outputs) > 1 else "is")
    else:
        tally.extend(outputs)


@contextmanager
def reporting_work(outputs: Sequence[Path]) -> Iterator[None]:
    """Within a recipe, give a line to a step that has written `outputs` without a word."""
    messages: list[logging.LogRecord] = []

    def note(message: logging.LogRecord) -> bool:
        messages.append(message)
        return True

    log.addFilter(note)
    try:
        yield
    finally:
        log.removeFilter(note)
    if in_recipe() and not messages:
        log.info("wrote %s", _named(outputs))
