"""Names that change with a file's content, so that an entry of an older scp file never leads to other speech.

The stamp is the start of the file's checksum. A file whose plain name tells people something keeps that too.

    plain name        name in scp files
    wav/000001.wav    wav/000001.<stamp>.wav    the file itself
    wav/story.wav     links/story.<stamp>.wav   a link
    feats.ark         feats.<stamp>.ark         a link
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from utils_py.io.location import Location
from utils_py.io.textfile import read_lines, split_key, write_lines

_DIGITS = 8
_STAMP = rf"\.[0-9a-f]{{{_DIGITS}}}"
_ENDING = r"(?=\.(?:wav|ark)$)"
_LAST_STAMP = re.compile(_STAMP + _ENDING)
# A recording's own name may end in what looks like one.
_ALL_STAMPS = re.compile(f"(?:{_STAMP})+{_ENDING}")
_NUMBERED = re.compile(r"wav/[0-9]{6}\.wav")
LINKS = "links"


def stamped(name: str, digest: str) -> str:
    """The path within an output, as its scp files have it, of a file with this checksum."""
    stem, _, ending = (name if _NUMBERED.fullmatch(name) else _swap_folder(name, "wav", LINKS)).rpartition(".")
    return f"{stem}.{digest[:_DIGITS]}.{ending}"


def unstamped(name: str) -> str:
    """The path that the file's writer gave it."""
    return _LAST_STAMP.sub("", _swap_folder(name, LINKS, "wav"))


def without_any_stamp(name: str) -> str:
    """The same for a path before and after it has got its stamp."""
    return _ALL_STAMPS.sub("", _swap_folder(name, LINKS, "wav"))


def is_stamped(name: str) -> bool:
    return _LAST_STAMP.search(name) is not None


def stamp_file(directory: Path, name: str, digest: str) -> None:
    """Give a file of an output its stamped name."""
    path, new_path = directory / name, directory / stamped(name, digest)
    new_path.parent.mkdir(exist_ok=True)
    if not _NUMBERED.fullmatch(name):
        # Some file systems have no links.
        with suppress(OSError):
            new_path.symlink_to(os.path.relpath(path, new_path.parent))
            return
    path.rename(new_path)


def _swap_folder(name: str, old: str, new: str) -> str:
    return new + name.removeprefix(old) if name.startswith(f"{old}/") else name


def scp_entries(path: Path) -> Iterator[tuple[str, Location]]:
    """Each key of an scp file, with its entry."""
    for _, line in read_lines(path):
        key, entry = split_key(line)
        yield key, Location.parse(entry)


def rewrite_scp(path: Path, change: Callable[[Location], Location]) -> None:
    """Change each entry, and replace the file in one step."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write_lines(partial, (f"{key} {change(location)}" for key, location in scp_entries(path)))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
