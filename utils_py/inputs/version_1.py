"""Comparing inputs with a record of version 1, which has the checksums of whole files by their paths."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

from utils_py.inputs.listing import AUDIO, Input, files_behind, missing_files
from utils_py.runtime.moves import checksum_before_moves
from utils_py.runtime.records import Record, checksum


def by_whole_files(record: Record, given: Input) -> tuple[dict[str, str], dict[str, str]]:
    """A value for each part that was there then, and one for each that is there now.

    The two are equal if the part's file, and the files that it leads to, have the bytes that were recorded.
    """
    old_path = Path(next(iter(record.values(given.name)[given.index :]), given.path))

    def recorded_name(file: Path) -> str | None:
        """An absolute path was shortened if it led through the working directory."""
        place = old_path / file.relative_to(given.path) if file.is_relative_to(given.path) else file
        starts = range(len(place.parts) if place.is_absolute() else 1)
        return next((name for start in starts if (name := str(Path(*place.parts[start:]))) in record.inputs), None)

    every_digest = set(record.inputs.values())

    @cache
    def is_as_recorded(file: Path) -> bool:
        expected = record.inputs.get(recorded_name(file) or "")
        if expected is None:
            # A table that is as recorded may lead to a file that has moved.
            return checksum(file) in every_digest
        return checksum(file) == expected or (file.suffix == ".scp" and checksum_before_moves(file) == expected)

    def was_read(file: Path) -> bool:
        return recorded_name(file) is not None or is_as_recorded(file)

    recorded, found = {}, {}
    for name, part in given.parts.items():
        files = [file for file in (part.path, *files_behind(part.entries.values())) if file.is_file()]
        is_dangling = any(missing_files(part.entries.values()))
        if name == AUDIO and given.data and not is_dangling and not any(map(was_read, files[1:])):
            # The audio of this input was not recorded.
            continue
        if files:
            found[name] = "same" if all(map(is_as_recorded, files)) and not is_dangling else "other"
        if any(map(was_read, files)):
            recorded[name] = "same"
    for root in {old_path, Path(os.path.relpath(old_path))}:
        within = (file.relative_to(root) for file in map(Path, record.inputs) if root in file.parents)
        recorded |= {file.as_posix(): "same" for file in within if not (given.path / file).exists()}
    return recorded, found
