"""The right-hand side of an scp line: a file, an offset into an archive, a range, or a pipe.

Only the entry of a Kaldi table is ever a `Location`, and only a `Location` gives a `Command` to run. Any other file
is a `Path`, whatever its name looks like, and gets into a table through `entry_of`.
"""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NewType

from utils_py.errors import TrisynthError

# The shell command of a pipe in a table that the user passed.
Command = NewType("Command", str)

# The source, then an optional :offset and an optional [range].
_ENTRY = re.compile(r"(.*?)(:[0-9]{1,18})?(\[[0-9:, ]{1,80}\])?", re.DOTALL)
_SHELL_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\\.|[^\s'"\\|;<>])+""")
_QUOTING = re.compile(r"""['"\\]""")
# The start of a Kaldi rspecifier, such as ark: or scp,p:.
_SPECIFIER = re.compile(r"(?:ark|scp)(?:,\w+)*:")
# Unlike Path.is_file, this takes any word of a pipe, even one that is too long to be a file name.
is_file = os.path.isfile


@dataclass(frozen=True)
class Location:
    """An scp entry in three parts, each as it was written: 'a.ark:12[0:3]' has 'a.ark', ':12' and '[0:3]'."""

    source: str
    offset: str = ""
    ranges: str = ""

    @classmethod
    def parse(cls, entry: str) -> Location:
        match = _ENTRY.fullmatch(entry)
        assert match is not None
        return cls(match[1], match[2] or "", match[3] or "")

    def __str__(self) -> str:
        return self.source + self.offset + self.ranges

    @property
    def byte_offset(self) -> int:
        """Where the object starts in its file."""
        return int(self.offset[1:]) if self.offset else 0

    @property
    def command(self) -> Command | None:
        """The shell command of a pipe, without its final |. None for a file."""
        return Command(self.source[:-1].strip()) if self.source.endswith("|") else None

    def paths(self) -> list[Path]:
        """The file named, or the words of a pipe that may name files."""
        if self.command is None:
            return [Path(self.source)]
        paths = []
        for word in _SHELL_WORD.findall(self.command):
            _, argument = _split_specifier(word)
            if _looks_like_path(argument):
                paths.append(Path(Location.parse(argument).source))
        return paths

    def files(self) -> list[Path]:
        """The files that this entry reads, as far as they exist."""
        return list(filter(is_file, self.paths()))

    def anchored(self, base: Path) -> Location:
        """The same entry, with its paths relative to `base` made absolute. In a pipe, those must name files."""
        return self.with_paths(lambda path: base / path if self.command is None or is_file(base / path) else path)

    def with_paths(self, change: Callable[[Path], Path]) -> Location:
        """The same entry, with change(path) for each of its paths()."""
        if self.command is None:
            source = str(change(Path(self.source)))
        else:
            source = _SHELL_WORD.sub(lambda match: _changed_word(match[0], change), self.source)
        return Location(source, self.offset, self.ranges)


def entry_of(path: Path) -> str:
    """A file as the entry of an scp table, which neither Kaldi nor Location can take for anything else."""
    entry = str(path)
    location = Location.parse(entry)
    if location != Location(entry.strip()) or location.command is not None or "\n" in entry:
        raise TrisynthError(
            f"{entry!r}: Kaldi would read this name as a command, an offset or two lines. Rename it, or its folder."
        )
    return entry


def native_name(path: Path) -> bytes:
    """A file's name for a library in C. On Windows those take the system's code page."""
    try:
        return str(path).encode("mbcs") if os.name == "nt" else os.fsencode(path)
    except UnicodeEncodeError:
        raise TrisynthError(f"{path}: has letters that this system's code page lacks. Rename its folder.") from None


def recipe_dir(data_dir: Path, entries: Iterable[str]) -> Path | None:
    """The dir above `data_dir` that relative entries start from, unless they work from the working directory."""
    for entry in entries:
        relative = [path for path in Location.parse(entry).paths() if not path.is_absolute()]
        if not relative or any(is_file(path) for path in relative):
            return None
        for base in data_dir.absolute().parents:
            if any(is_file(base / path) for path in relative):
                return base.resolve()
    return None


def _changed_word(word: str, change: Callable[[Path], Path]) -> str:
    """A word of a pipe with its path changed. Any other word keeps its spelling."""
    specifier, argument = _split_specifier(word)
    inner = Location.parse(argument)
    path = Path(inner.source)
    if not _looks_like_path(argument) or (changed := change(path)) == path:
        return word
    return shlex.quote(f"{specifier}{changed}{inner.offset}{inner.ranges}")


def _split_specifier(word: str) -> tuple[str, str]:
    """Unquote a word of a pipe, and split it into its prefix such as `ark:`, if it has one, and what follows."""
    try:
        # shlex is slow, and few words need it.
        text = "".join(shlex.split(word)) if _QUOTING.search(word) else word
    except ValueError:
        text = word
    match = _SPECIFIER.match(text)
    specifier = match[0] if match else ""
    return specifier, text[len(specifier) :]


def _looks_like_path(word: str) -> bool:
    return "/" in word or "." in word
