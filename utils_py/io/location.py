"""The right-hand side of an scp line: a file, an offset into an archive, a range, or a pipe."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

_SUFFIXES = re.compile(r"(.*?)(:[0-9]{1,18})?(\[[0-9:, ]{1,80}\])?", re.DOTALL)
_SHELL_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\\.|[^\s'"\\|;<>])+""")
_SPECIFIER = re.compile(r"(?:ark|scp)(?:,\w+)*:|")


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _path_in(word: str) -> tuple[str, str]:
    """A word of a pipe, unquoted, as its `ark:` prefix and the rest."""
    try:
        text = "".join(shlex.split(word))
    except ValueError:
        text = word
    match = _SPECIFIER.match(text)
    prefix = match[0] if match else ""
    return prefix, text[len(prefix) :]


@dataclass(frozen=True)
class Location:
    source: str
    offset: str = ""
    ranges: str = ""

    @classmethod
    def parse(cls, entry: str) -> Location:
        match = _SUFFIXES.fullmatch(entry)
        assert match is not None
        return cls(match[1], match[2] or "", match[3] or "")

    def __str__(self) -> str:
        return self.source + self.offset + self.ranges

    @property
    def command(self) -> str | None:
        return self.source[:-1].strip() if self.source.endswith("|") else None

    def paths(self) -> list[Path]:
        """The file named, or the words of a pipe that may name files."""
        if self.command is None:
            return [Path(self.source)]
        words = (_path_in(word)[1] for word in _SHELL_WORD.findall(self.command))
        return [Path(Location.parse(word).source) for word in words if "/" in word or "." in word]

    def files(self, base: Path = Path()) -> list[Path]:
        """The files that this entry reads, as far as they exist below `base`."""
        return [base / path for path in self.paths() if _is_file(base / path)]

    def anchored(self, base: Path) -> Location:
        """The same entry, with its paths relative to `base` made absolute."""
        if self.command is None:
            return Location(str(base / self.source), self.offset, self.ranges)

        def anchor(match: re.Match[str]) -> str:
            prefix, rest = _path_in(match[0])
            path = Path(Location.parse(rest).source)
            if path.is_absolute() or not ("/" in rest or "." in rest) or not _is_file(base / path):
                return match[0]
            return shlex.quote(f"{prefix}{base / rest}")

        return Location(_SHELL_WORD.sub(anchor, self.source), self.offset, self.ranges)


def recipe_dir(data_dir: Path, entries: Iterable[str]) -> Path | None:
    """The dir above `data_dir` that relative entries start from, unless they work from here."""
    for entry in entries:
        relative = [path for path in Location.parse(entry).paths() if not path.is_absolute()]
        if not relative or any(_is_file(path) for path in relative):
            return None
        for base in data_dir.absolute().parents:
            if any(_is_file(base / path) for path in relative):
                return base.resolve()
    return None
