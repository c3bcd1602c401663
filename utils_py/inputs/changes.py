"""What has changed in the inputs of a dir since it was made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from utils_py.data import provenance
from utils_py.data.datadir import DataDir
from utils_py.data.tables import is_users_own, read_table
from utils_py.inputs.listing import AUDIO, Input, Part, missing_files
from utils_py.inputs.version_1 import by_whole_files
from utils_py.io.location import Location
from utils_py.runtime.records import Record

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
            recorded, found = by_whole_files(record, given)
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
    if missing := next(missing_files(part.entries.values()), None):
        return Change(name, "dangling", f"{missing} is missing")
    subject = f"what {part.path} leads to" if part.entries else part.path
    return Change(name, "changed", f"{subject} has changed")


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
                is_right = not any(missing_files([entry]))
            else:
                anchored = (Location.parse(other).anchored(here) for other in current)
                is_right = entry in current or Location.parse(entry).anchored(here) in anchored
            if not is_right:
                return f"its {name} points at {entry}, which is no longer where its input has {key}"
    return None
