"""Where in a recording there is held-out speech: by its file and its times, and by its sound."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from steps_py.libs.held_out.fingerprints import RATE, SECONDS_PER_FRAME, Fingerprint, FingerprintIndex
from steps_py.libs.held_out.media import MediaFinder
from utils_py.data.audiofile import open_audio
from utils_py.data.recordings import Recording, Span
from utils_py.errors import Skips, TrisynthError
from utils_py.runtime.jobs import Jobs

# As perturb-speed and Kaldi's scripts name a copy at another speed.
SPEED_PREFIX = re.compile(r"(?<![^-_])sp([01]\.[0-9]+)-")
_BLOCK_SECONDS = 30
# Longer speech is looked for in pieces, so that an excerpt of it is found too.
_PIECE_SECONDS = 10


class HeldOutAudio:
    """The spans of some recordings, to look for in others."""

    def __init__(self, recordings: Sequence[Recording], jobs: Jobs) -> None:
        self._jobs = jobs.local()
        self._media = MediaFinder()
        self._by_medium = defaultdict[str, list[Span]](list)
        pieces = []
        for recording, fingerprint in self._with_fingerprints(recordings):
            for medium, start in self._media.of(recording.entry).items():
                self._by_medium[medium] += [_moved(span, start) for span in recording.spans]
            speed = _speed_of(recording)
            for span in recording.spans:
                pieces += _pieces_of(fingerprint.part(speed * span.start, speed * span.end))
        self._index = FingerprintIndex(pieces)
        self._seconds = [len(piece.bits) * SECONDS_PER_FRAME for piece in pieces]

    def spans_in(self, recordings: Sequence[Recording]) -> Iterator[list[Span]]:
        """For each recording, the parts that are held out. They may overlap each other, and run past its ends."""
        for recording, fingerprint in self._with_fingerprints(recordings):
            media = self._media.of(recording.entry).items()
            spans = [_moved(span, -start) for medium, start in media for span in self._by_medium.get(medium, ())]
            speed = _speed_of(recording)
            for piece, start in self._index.find(fingerprint):
                spans.append(Span(start / speed, (start + self._seconds[piece]) / speed))
            yield spans

    def removed_from(self, recordings: Sequence[Recording], skips: Skips) -> list[Recording]:
        """The recordings, less what is held out. Those that lose any are listed in `skips`."""
        kept = []
        for recording, held_out in zip(recordings, self.spans_in(recordings), strict=True):
            spans = recording.spans
            for other in held_out:
                spans = [part for span in spans for part in _outside(span, other)]
            if spans != recording.spans:
                skips.add(recording.name, "audio that an excluded dir has, which is left out")
            if spans:
                kept.append(replace(recording, spans=spans))
        return kept

    def _with_fingerprints(self, recordings: Sequence[Recording]) -> Iterator[tuple[Recording, Fingerprint]]:
        return zip(recordings, self._jobs.map_in_runs(_fingerprint, recordings, "fingerprinting"), strict=True)


def _fingerprint(recording: Recording) -> Fingerprint:
    """A speed copy is put back to its original speed. Audio that cannot be read is left to the steps that need it."""
    rate = round(RATE * _speed_of(recording))
    try:
        with open_audio(recording.entry, recording.name) as file:
            return Fingerprint.of(file.mono_blocks(rate, None, _BLOCK_SECONDS))
    except TrisynthError:
        return Fingerprint.of([])


def _speed_of(recording: Recording) -> float:
    factors = map(float, SPEED_PREFIX.findall(recording.name))
    return math.prod(factor for factor in factors if factor >= 0.5)


def _pieces_of(fingerprint: Fingerprint) -> list[Fingerprint]:
    seconds = len(fingerprint.bits) * SECONDS_PER_FRAME
    cuts = np.linspace(0, seconds, math.ceil(seconds / _PIECE_SECONDS) + 1)
    return [fingerprint.part(start, end) for start, end in pairwise(cuts)]


def _moved(span: Span, seconds: float) -> Span:
    return Span(span.start + seconds, span.end + seconds)


def _outside(span: Span, other: Span) -> Iterator[Span]:
    """What is left of `span` before `other`, and after it."""
    if span.start < other.start:
        yield span._replace(end=min(span.end, other.start))
    if other.end < span.end:
        yield span._replace(start=max(span.start, other.end))
