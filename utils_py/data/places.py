"""Where an utterance lies, in the terms of the user who recorded it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from utils_py.data.datadir import DataDir
from utils_py.io.location import Location
from utils_py.runtime.stamps import unstamped


class Place(NamedTuple):
    """The times are in seconds. Without utt2dur or segments, the end is 0."""

    recording: str
    start: float
    end: float


def place_of(data: DataDir, utterance: str) -> Place:
    """A recording is called as its file is, since without segments its key changes with its speaker."""
    name = data.recording(utterance)
    if "segments" in data.tables:
        return Place(name, *map(float, data.tables["segments"][utterance].split()[1:]))
    if (entry := data.tables.get("wav.scp", {}).get(name)) and (location := Location.parse(entry)).command is None:
        name = Path(unstamped(Path(location.source).name)).stem
    return Place(name, 0.0, float(data.tables.get("utt2dur", {}).get(utterance, 0)))
