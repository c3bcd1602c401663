"""The errors that users see, helpers for their messages, and the list of utterances that a step skipped."""

from __future__ import annotations

import errno
import importlib.util
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from utils_py.path_kinds import describe_dir, describe_file

log = logging.getLogger("trisynth")


class TrisynthError(Exception):
    """Bad input or a failed step. The message names the place, what was expected, and what to do."""


class UnknownFeatures(TrisynthError):
    """No option file describes some features. A step that needs no spectrum can go on without one."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}. {remedy}" if remedy else reason)
        self.reason = reason


class NothingToLabel(TrisynthError):
    """Recordings hold no speech that the teacher is sure of. A recipe can go on without them."""


class JobFailure(TrisynthError):
    """Some jobs of an array failed. The results of the others are kept for the next run."""


class JobsInterrupted(KeyboardInterrupt):
    """The user stopped waiting for --cmd. The results of finished jobs are kept for the next run."""


def examples(items: Iterable[object], limit: int = 3) -> str:
    """The first few items, for a message: 'a, b, c and 2 more'."""
    names = [excerpt(str(item)) for item in items]
    listed = ", ".join(names[:limit])
    if len(names) > limit:
        return f"{listed} and {len(names) - limit} more"
    return listed


def excerpt(text: str, limit: int = 80) -> str:
    """Text from a file, cut to `limit` characters and with its control characters escaped for a terminal."""
    shown = text[:limit]
    if not shown.isprintable():
        shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in shown)
    if len(text) > limit:
        return shown + "..."
    return shown


def describe_os_error(error: OSError) -> str:
    """Word an error of the system like one of ours: the place, the problem and the remedy."""
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{place}the disk is full or over its limit ({error.strerror}). Free some space and run again."
    return f"{place}{error.strerror or error}. Check the path and its permissions, and run again."


@contextmanager
def plain_errors() -> Iterator[None]:
    """Within this, whatever a user can mend is raised as a TrisynthError."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TrisynthError(describe_os_error(error)) from error
    except MemoryError:
        raise TrisynthError("out of memory. Run again with a lower --nj, or ask for less.") from None


def require_files(directory: Path, names: Iterable[str], remedy: str) -> None:
    """Raise an error that ends in `remedy` unless the dir exists and holds each of the files."""
    if directory.is_file():
        raise TrisynthError(f"{directory}: not a directory. {describe_file(directory)} {remedy}")
    if not directory.is_dir():
        raise TrisynthError(f"{directory}: no such directory. {remedy}")
    for name in names:
        if not (directory / name).is_file():
            sentences = [f"{directory / name}: no such file.", describe_dir(directory, name), remedy]
            raise TrisynthError(" ".join(filter(None, sentences)))


def import_extra(name: str, extra: str = "") -> ModuleType:
    """Import an optional library, or say which extra installs it. By default the extra has the library's name."""
    extra = extra or name
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise _missing_extra(extra, f"{name}, which cannot be imported ({error})") from None


def require_extra(extra: str, *names: str) -> None:
    """As import_extra(), but the libraries are only looked for, which takes no time."""
    if missing := [name for name in names if importlib.util.find_spec(name) is None]:
        raise _missing_extra(extra, ", ".join(missing))


def _missing_extra(extra: str, needed: str) -> TrisynthError:
    return TrisynthError(
        f"this step needs {needed}. Install trisynth again with the extra trisynth[{extra}]: "
        f"in a checkout, pip install -e '.[{extra}]'."
    )


@dataclass
class Skips:
    """Utterances that a step left out, by reason."""

    by_reason: dict[str, list[str]] = field(default_factory=dict, init=False)
    _utterances: set[str] = field(default_factory=set, init=False, repr=False)

    def add(self, utterance: str, reason: str) -> None:
        """Note a skipped utterance. One that is skipped again counts once, under its first reason."""
        if utterance not in self._utterances:
            self._utterances.add(utterance)
            self.by_reason.setdefault(reason, []).append(utterance)

    def describe(self) -> str:
        """One line with the count for each reason and a few of its utterances."""
        return "; ".join(
            f"{len(utterances)} with {reason} ({examples(sorted(utterances))})"
            for reason, utterances in sorted(self.by_reason.items())
        )

    def report(self, directory: Path | None = None) -> None:
        """Log the totals, and list each utterance in `directory`/skipped.txt."""
        if not self.by_reason:
            return
        log.warning("skipped utterances: %s", self.describe())
        if directory is None:
            return
        lines = []
        for reason, utterances in self.by_reason.items():
            lines += [f"{utterance} {reason}\n" for utterance in utterances]
        (directory / "skipped.txt").write_text("".join(sorted(lines)), encoding="utf-8")
