"""Keeping speech that has a transcript, and above all dev and test speech, out of what is labelled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from utils_py.data.recordings import Recording, Span, read_recordings
from utils_py.errors import Skips
from utils_py.io.location import Location
from utils_py.runtime.records import checksum


def without_speech_of(recordings: Iterable[Recording], data_dirs: Sequence[Path], skips: Skips) -> Iterator[Recording]:
    """The recordings, less the spans that the data dirs have. Audio is known by the bytes of its files."""
    if not data_dirs:
        yield from recordings
        return
    taken = defaultdict[tuple[str, ...], list[Span]](list)
    for directory in data_dirs:
        for recording in read_recordings(directory, Skips()):
            taken[_identity(recording)] += recording.spans
    for recording in recordings:
        spans = recording.spans
        for other in taken.get(_identity(recording), []):
            spans = [part for span in spans for part in _outside(span, other)]
        if spans:
            yield replace(recording, spans=spans)
        else:
            skips.add(recording.name, "audio that an excluded dir has")


def _identity(recording: Recording) -> tuple[str, ...]:
    location = Location.parse(recording.entry)
    checksums = [checksum(file) for file in location.files()]
    return (*checksums, location.offset) if checksums else (recording.entry,)


def _outside(span: Span, other: Span) -> Iterator[Span]:
    """What is left of `span` before `other`, and after it."""
    if span.start < other.start:
        yield span._replace(end=min(span.end, other.start))
    if other.end < span.end:
        yield span._replace(start=max(span.start, other.end))
