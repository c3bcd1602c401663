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
from utils_py.runtime.records import RECORD, Record, checksum, output_checksum
from utils_py.runtime.stamps import is_stamped, rewrite_scp, scp_entries

_PROBED_ENTRIES = 20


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
    files, before_moves = dict(record.files), dict(record.before_moves)
    for name in _scps(record, directory):
        path = directory / name
        # A damaged table is left, and is noticed when the dir is checked.
        with suppress(TrisynthError):
            was_intact = output_checksum(path, old_home, record.version) == files[name]
            if was_intact and record.version == 1:
                before_moves.setdefault(name, checksum(path))
            rewrite_scp(path, lambda entry: entry.with_paths(new_path))
            if was_intact:
                files[name] = output_checksum(path, new_home, record.version)
    replace(record, home=str(new_home), files=files, before_moves=before_moves).write(directory)


def checksum_before_moves(scp: Path) -> str | None:
    """That which an scp file of version 1 had before follow_move() changed it, if nothing else has."""
    for owner in scp.resolve().parents[:2]:
        with suppress(TrisynthError):
            record = Record.read(owner)
            name = scp.resolve().relative_to(owner).as_posix()
            return record.before_moves.get(name) if output_checksum(scp, owner, 1) == record.files.get(name) else None
    return None


def _scps(record: Record, directory: Path) -> list[str]:
    return [name for name in record.files if name.endswith(".scp") and (directory / name).is_file()]


def _old_home(record: Record, directory: Path) -> Path | None:
    """The place that a dir's scp files were written for, if that is not where it lies."""
    if not (scps := _scps(record, directory)):
        return None
    home = Path(record.home) if record.home else _unrecorded_home(record, directory, scps)
    return None if home == directory.resolve() else home


def _unrecorded_home(record: Record, directory: Path, scps: list[str]) -> Path | None:
    """Where a dir of version 1 lay: by its own entries, by its setting, or by the entries from its inputs."""
    paths: list[Path] = []
    for name in scps:
        with suppress(TrisynthError):
            named = {path for _, entry in scp_entries(directory / name) for path in entry.paths() if path.is_absolute()}
            paths += sorted(named)
            homes = {home for path in named for home in path.parents[:2] if str(path.relative_to(home)) in record.files}
            # An input may have files of the same names. Only the true home gives the recorded checksum.
            for home in homes:
                if output_checksum(directory / name, home, 1) == record.files[name]:
                    return home
    own = Path(next(iter(record.values(record.output)), ""))
    if own.is_absolute():
        return own.resolve()
    workdir = directory.resolve() / record.workdir
    for path in (path for path in paths[:_PROBED_ENTRIES] if str(path) not in record.inputs):
        for old_workdir in reversed(path.parents):
            way = path.relative_to(old_workdir)
            if str(way) in record.inputs or (not is_file(path) and is_file(workdir / way)):
                return (old_workdir / own).resolve()
    return None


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
