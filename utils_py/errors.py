"""The errors that users see, helpers for their messages, and the list of utterances that a step skipped."""

from __future__ import annotations

import errno
import importlib.util
import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from utils_py.path_kinds import describe_dir, describe_file

log = logging.getLogger("trisynth")
SKIPPED_UTTERANCES = "skipped utterances"

# Persian and Indic scripts spell with these.
_JOINERS = "\u200c\u200d"


class TrisynthError(Exception):
    """Bad input or a failed step. The message names the place, what was expected, and what to do."""


class UnknownFeatures(TrisynthError):
    """No option file describes some features. A step that needs no spectrum can go on without one."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}. {remedy}" if remedy else reason)
        self.reason = reason


class SeveralProblems(TrisynthError):
    """Each problem is shown on a line of its own."""

    def __str__(self) -> str:
        return "\n".join(map(printable, self.args))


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
    return printable(text[:limit]) + ("..." if len(text) > limit else "")


def printable(text: str) -> str:
    """With escapes for control characters, and for the bytes of a file's name that are not UTF-8."""
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(char: str) -> str:
    if char.isprintable() or char in _JOINERS:
        return char
    return f"\\x{ord(char) & 0xFF:02x}" if "\udc80" <= char <= "\udcff" else repr(char)[1:-1]


def describe_os_error(error: OSError) -> str:
    """Word an error of the system like one of ours: the place, the problem and the remedy."""
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{place}the disk is full or over its limit ({error.strerror}). Free some space and run again."
    if str(error.strerror).startswith("No usable temporary directory"):
        return f"{error.strerror}. The disk may be full: free some space, or set TMPDIR, and run again."
    if error.errno == errno.ENAMETOOLONG:
        return f"{place}the name is too long for this file system. Choose a shorter one."
    return (
        f"{place}{error.strerror or ' '.join(map(str, error.args))}. Check the path and its permissions, and run again."
    )


@contextmanager
def plain_errors(place: Path | None = None) -> Iterator[None]:
    """Within this, whatever a user can mend is raised as a TrisynthError. A full disk is said to be at `place`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        error.filename = error.filename or place
        raise TrisynthError(describe_os_error(error)) from error
    except UnicodeEncodeError as error:
        if error.encoding != "utf-8":
            raise
        raise TrisynthError(
            f"'{excerpt(error.object.strip(), 300)}' has a name that is not UTF-8, and Kaldi's tables cannot hold it. "
            "Rename that file or folder."
        ) from None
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


def require_full_install(subject: str) -> None:
    """Refuse to go on in the light install, which is known by its lack of Numba. `subject` starts the message."""
    if importlib.util.find_spec("numba") is None:
        raise TrisynthError(
            f"{subject} needs the full trisynth, since the light install only transcribes with ONNX models. "
            'In its source, run pip install ".[recordings]".'
        )


def _missing_extra(extra: str, needed: str) -> TrisynthError:
    return TrisynthError(
        f"this step needs {needed}. Install trisynth again with the extra trisynth[{extra}]: "
        f"in a checkout, pip install -e '.[{extra}]'."
    )


@dataclass
class Skips:
    """Utterances and files that a step left out, by reason."""

    by_reason: dict[str, list[str]] = field(default_factory=dict, init=False)
    _utterances: set[str] = field(default_factory=set, init=False, repr=False)
    # By the reasons that are for files: the level and the heading of their message.
    _headings: dict[str, tuple[int, str]] = field(default_factory=dict, init=False, repr=False)

    def add(self, utterance: str, reason: str) -> None:
        """Note a skipped utterance. One that is skipped again counts once, under its first reason."""
        if utterance not in self._utterances:
            self._utterances.add(utterance)
            self.by_reason.setdefault(reason, []).append(utterance)

    def add_file(self, name: Path, reason: str, is_harmless: bool = False) -> None:
        """Note a file by its path within the user's folder. One that is harmless to leave out draws no warning."""
        self.by_reason.setdefault(reason, []).append(printable(str(name)))
        self._headings[reason] = (logging.INFO, "other files") if is_harmless else (logging.WARNING, "skipped files")

    def describe(self, reasons: Iterable[str] | None = None) -> str:
        """One line with the count for each reason, or for each of `reasons`, and a few of its names."""
        return "; ".join(
            f"{len(self.by_reason[reason])} with {reason} ({examples(sorted(self.by_reason[reason]))})"
            for reason in sorted(reasons or self.by_reason)
        )

    def report(self, directory: Path | None = None) -> None:
        """Log the totals, and list each name in `directory`/skipped.txt. One with a space is quoted as in JSON."""
        messages: dict[tuple[int, str], list[str]] = {}
        for reason in self.by_reason:
            messages.setdefault(self._headings.get(reason, (logging.WARNING, SKIPPED_UTTERANCES)), []).append(reason)
        for (level, heading), reasons in sorted(messages.items()):
            log.log(level, "%s: %s", heading, self.describe(reasons))
        if directory is None or not self.by_reason:
            return
        lines = [f"{_quoted(name)} {reason}\n" for reason, names in self.by_reason.items() for name in names]
        (directory / "skipped.txt").write_text("".join(sorted(lines)), encoding="utf-8")

    def add_line(self, line: str) -> None:
        """Note what a line of skipped.txt lists."""
        name, _, reason = line.partition(" ")
        if line.startswith('"'):
            with suppress(ValueError):
                name, end = json.JSONDecoder().raw_decode(line)
                reason = line[end:]
        self.add(name, reason.strip())


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False) if " " in name or name.startswith('"') else name
