"""Pointing the scp files of outputs at their new place, after a recipe or a work dir has been moved or copied."""

from __future__ import annotations

import filecmp
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from utils_py.errors import TrisynthError, log
from utils_py.io.location import is_file
from utils_py.runtime.outputs import locked
from utils_py.runtime.records import RECORD, Record, output_checksum
from utils_py.runtime.stamps import is_stamped, rewrite_scp, scp_entries


def recorded_dirs(root: Path) -> Iterator[Path]:
    """Every dir below `root` that has a record. Hidden dirs are backups, or are under construction.

    A link such as exp -> /big/exp is followed if its name is data or exp, or if it leads straight to a record.
    """
    seen = set()
    for parent, dirs, files in os.walk(root, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen:
            dirs.clear()
            continue
        seen.add(real)
        if RECORD in files:
            yield Path(parent)
        dirs[:] = sorted(name for name in dirs if _is_searched(Path(parent, name)))


def _is_searched(directory: Path) -> bool:
    if directory.name.startswith("."):
        return False
    return not directory.is_symlink() or directory.name in ("data", "exp") or is_file(directory / RECORD)


def follow_moves(root: Path) -> None:
    """follow_move() for every output at or below `root`."""
    moved = [directory for directory in recorded_dirs(root) if has_moved(directory)]
    for directory in moved:
        with locked(directory.resolve()):
            follow_move(directory)
    if moved:
        log.info("%s: the scp files of %d dir(s) that have moved now point at the new place", root, len(moved))


def has_moved(directory: Path) -> bool:
    """Whether a dir has scp files that were written for another place. A damaged record does not say."""
    with suppress(TrisynthError):
        return _old_home(Record.read(directory), directory) is not None
    return False


def follow_move(directory: Path) -> None:
    """If an output has moved, make its entries lead to the files that moved with it."""
    record = Record.read(directory)
    old_home, new_home = _old_home(record, directory), directory.resolve()
    if old_home is None:
        return
    new_path = cache(_Move(old_home, new_home).new_path)
    files = dict(record.files)
    for name in _scps(record, directory):
        # A damaged table is left, and is noticed when the dir is checked.
        with suppress(TrisynthError):
            was_intact = output_checksum(directory / name, old_home, record.version) == files[name]
            rewrite_scp(directory / name, lambda entry: entry.with_paths(new_path))
            if was_intact:
                files[name] = output_checksum(directory / name, new_home, record.version)
    replace(record, home=str(new_home), files=files).write(directory)


def _scps(record: Record, directory: Path) -> list[str]:
    return [name for name in record.files if name.endswith(".scp") and (directory / name).is_file()]


def _old_home(record: Record, directory: Path) -> Path | None:
    """The place that a dir's scp files were written for, if that is not where it lies."""
    if not (scps := _scps(record, directory)):
        return None
    home = Path(record.home) if record.home else _unrecorded_home(record, directory, scps)
    return None if home == directory.resolve() else home


def _unrecorded_home(record: Record, directory: Path, scps: list[str]) -> Path | None:
    """Where a dir lay whose record, of version 1, does not say: by its own entries, or else by its setting."""
    own = Path(record.settings.get(record.output) or "")
    for name in scps:
        with suppress(TrisynthError):
            for source in {Path(entry.source) for _, entry in scp_entries(directory / name)}:
                for home in source.parents[:2]:
                    is_own = source.is_absolute() and source.relative_to(home).as_posix() in record.files
                    if is_own and home.name == own.name:
                        return home
    return own.resolve() if own.is_absolute() else None


@dataclass(frozen=True)
class _Move:
    """From /a/recipe/data/aug to /b/mine/data/aug, which takes all of /a/recipe to /b/mine."""

    old_home: Path
    new_home: Path

    @cached_property
    def roots(self) -> tuple[Path, Path]:
        old, new = self.old_home, self.new_home
        while old.name and old.name == new.name:
            old, new = old.parent, new.parent
        return old, new

    def new_path(self, path: Path) -> Path:
        """Where a file has gone. One that has stayed keeps its path, and so does one whose copy differs from it."""
        old_root, new_root = self.roots
        if not path.is_relative_to(old_root):
            return path
        moved = new_root / path.relative_to(old_root)
        if path.is_relative_to(self.old_home):
            return moved
        if is_file(moved) and (is_stamped(path.name) or not is_file(path) or filecmp.cmp(path, moved)):
            return moved
        return path
