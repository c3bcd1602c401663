"""What a step says of work done and of work skipped, on its own and as one of the many steps of run.sh.

run.sh names a file in TRISYNTH_TALLY. Steps list their skipped outputs there instead of in the log, and run.sh sums
them up in one line for each stage.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from utils_py.errors import log

_VARIABLE = "TRISYNTH_TALLY"


def _named(outputs: Sequence[Path]) -> str:
    return " and ".join(map(str, outputs))


def report_skipped(outputs: Sequence[Path]) -> None:
    """Say that these outputs needed no work."""
    tally = os.environ.get(_VARIABLE)
    if tally:
        with Path(tally).open("a", encoding="utf-8", errors="surrogateescape") as file:
            file.writelines(f"{path}\n" for path in outputs)
    else:
        log.info("%s %s up to date", _named(outputs), "are" if len(outputs) > 1 else "is")


@contextmanager
def reporting_work(outputs: Sequence[Path]) -> Iterator[None]:
    """Under run.sh, give a line to a step that has written `outputs` without a word."""
    messages: list[logging.LogRecord] = []

    def note(message: logging.LogRecord) -> bool:
        messages.append(message)
        return True

    log.addFilter(note)
    try:
        yield
    finally:
        log.removeFilter(note)
    if os.environ.get(_VARIABLE) and not messages:
        log.info("wrote %s", _named(outputs))
