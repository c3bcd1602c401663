"""What has changed in the inputs of a dir since it was made."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from utils_py.data import provenance
from utils_py.data.datadir import DataDir
from utils_py.data.tables import is_users_own, read_table
from utils_py.inputs.listing import AUDIO, Input, Part, files_behind
from utils_py.io.location import Location
from utils_py.runtime.records import Record, checksum

# These only state what the speech implies, and Kaldi's scripts leave them in dirs that they read.
LENGTH_TABLES = ("utt2dur", "reco2dur", "utt2num_frames")
# These matter only to a command that copies them, as do a user's own tables.
_CARRIED_FILES = ("utt2lang", "reco2file_and_channel", "vad.scp", "stm", "glm", *provenance.COLUMNS)
_GRAMMAR_FILES = ("G.fst", "G.carpa")


class Change(NamedTuple):
    """How one part of an input differs. It is "dangling" if it is a table that names a missing file."""

    part: str
    kind: Literal["changed", "new", "gone", "dangling"]
    # As in "data/train/text has changed".
    clause: str


def changed_inputs(record: Record, inputs: Sequence[Input], digests: Mapping[str, str]) -> list[Change]:
    """`digests` are those of the `inputs` as they are now."""
    changes = []
    for given in inputs:
        if record.version == 1:
            recorded, found = _by_whole_files(record, given)
        else:
            recorded, found = (_own_digests(given, each) for each in (record.inputs, digests))
        for name in sorted(recorded.keys() | found.keys()):
            is_in_both = name in recorded and name in found
            if recorded.get(name) == found.get(name) or not _matters(name, is_in_both, given, record):
                continue
            if name not in found:
                changes.append(Change(name, "gone", f"{given.path / name} is missing"))
            elif name not in recorded:
                changes.append(Change(name, "new", f"{given.parts[name].path} is new"))
            else:
                changes.append(_change_of(name, given.parts[name]))
    return list(dict.fromkeys(changes))


def _missing_files(entries: Iterable[str]) -> Iterator[Path]:
    """The files that a table's entries name, and that are not there. Of a pipe's words, only absolute paths count."""
    for source in dict.fromkeys(Location.parse(entry).source for entry in entries):
        location = Location(source)
        paths = [path for path in location.paths() if location.command is None or path.is_absolute()]
        yield from (path for path in paths if not os.access(path, os.F_OK))


def _own_digests(given: Input, digests: Mapping[str, str]) -> dict[str, str]:
    prefix = f"{given.label}/"
    return {label.removeprefix(prefix): digest for label, digest in digests.items() if label.startswith(prefix)}


def _matters(name: str, is_in_both: bool, given: Input, record: Record) -> bool:
    """Whether the output may depend on a part that has changed, come or gone."""
    written = {Path(file).name for file in record.files if not file.endswith(".wav")}
    if given.role == "lang" and name in _GRAMMAR_FILES:
        return given.name == "lm" or "words.txt" in written
    if given.data is None:
        return True
    if name in LENGTH_TABLES or (name == AUDIO and given.role == "durations"):
        return is_in_both
    is_carried = name in _CARRIED_FILES or (name.startswith(("utt2", "spk2", "reco2")) and is_users_own(name))
    return not is_carried or given.role != "data" or "utt2spk" in written


def _change_of(name: str, part: Part) -> Change:
    if missing := next(_missing_files(part.entries.values()), None):
        return Change(name, "dangling", f"{missing} is missing")
    subject = f"what {part.path} leads to" if part.entries else part.path
    return Change(name, "changed", f"{subject} has changed")


def _by_whole_files(record: Record, given: Input) -> tuple[dict[str, str], dict[str, str]]:
    """For a record of version 1: a value for each part that was there then, and one for each that is there now.

    The two are equal if the part's file, and the files that it leads to, have the bytes that were recorded.
    """
    old_path = Path(next(iter(record.values(given.name)[given.index :]), given.path))

    def recorded_name(file: Path) -> str | None:
        """An absolute path was shortened if it led through the working directory."""
        place = old_path / file.relative_to(given.path) if file.is_relative_to(given.path) else file
        starts = range(len(place.parts) if place.is_absolute() else 1)
        return next((name for start in starts if (name := str(Path(*place.parts[start:]))) in record.inputs), None)

    @cache
    def is_as_recorded(file: Path) -> bool:
        return checksum(file) == record.inputs.get(recorded_name(file) or "")

    recorded, found = {}, {}
    for name, part in given.parts.items():
        files = [file for file in (part.path, *files_behind(part.entries.values())) if file.is_file()]
        is_dangling = any(_missing_files(part.entries.values()))
        if name == AUDIO and given.data and not any(map(recorded_name, files[1:])) and not is_dangling:
            # The audio of this input was not recorded.
            continue
        if files:
            found[name] = "same" if all(map(is_as_recorded, files)) and not is_dangling else "other"
        if any(map(recorded_name, files)):
            recorded[name] = "same"
    for root in {old_path, Path(os.path.relpath(old_path))}:
        within = (file.relative_to(root) for file in map(Path, record.inputs) if root in file.parents)
        recorded |= {file.as_posix(): "same" for file in within if not (given.path / file).exists()}
    return recorded, found


def misdirected_entry(record: Record, directory: Path, inputs: Sequence[Input], outputs: Sequence[Path]) -> str | None:
    """A clause on an entry that the dir took from an input, and that the input no longer has, if there is one."""
    own = tuple(f"{output.resolve()}/" for output in outputs)
    here = Path.cwd()
    for name in record.files:
        if not name.endswith(".scp"):
            continue
        path = directory / name
        table = read_table(path, "feats.scp")
        foreign = {key: entry for key, entry in table.items() if not entry.startswith(own)}
        sources = [given.scps[path.name] for given in inputs if path.name in given.scps]
        for key, entry in DataDir.of_tables(path.parent, {path.name: foreign}).tables[path.name].items():
            current = [source[key] for source in sources if key in source]
            if not current:
                is_right = not any(_missing_files([entry]))
            else:
                anchored = (Location.parse(other).anchored(here) for other in current)
                is_right = entry in current or Location.parse(entry).anchored(here) in anchored
            if not is_right:
                return f"its {name} points at {entry}, which is no longer where its input has {key}"
    return None
