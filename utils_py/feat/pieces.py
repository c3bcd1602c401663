"""Dealing the computing of features into tasks, none of which grows with the length of a recording."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from utils_py.data.audio import open_recording, utterance_span
from utils_py.data.audiofile import AudioFile
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import feature_samples
from utils_py.io.location import Location

# From the start of one piece to that of the next. With its margins, a piece fills four of an encoder's windows.
_PIECE_SECONDS = 64
_UTTERANCES_A_TASK = 16


@dataclass(frozen=True)
class Piece:
    """An utterance, or a part of a long one.

    samples:    the part, within the utterance, at the rate of the feature options. None for all of it.
    kept_start: the first of its frames that is no margin.
    kept_end:   the frame after the last that is no margin, or None if none is.
    """

    utterance: str
    samples: range | None = None
    kept_start: int = 0
    kept_end: int | None = None

    def read(self, recording: AudioFile, span: range, config: FeatureConfig) -> np.ndarray:
        """The piece's audio, (samples,), at the config's rate. `span` is the utterance's samples in the recording."""
        if self.samples is None:
            return feature_samples(recording.part(span.start, span.stop), config)
        ratio = recording.rate / config.rate
        part = span[round(self.samples.start * ratio) : round(self.samples.stop * ratio)]
        audio = recording.part(part.start, part.stop)
        # Resampling may leave it a sample off, and so a frame.
        return np.resize(feature_samples(audio, config), len(self.samples))


def plan_tasks(data: DataDir, config: FeatureConfig, may_cut: bool) -> Iterator[list[Piece]]:
    """The pieces of each task, which share a recording. With `may_cut`, a long utterance may be in several.

    A pipe or a lossy file has to be read from its start, so all its utterances are one task.
    """
    margin_seconds = config.type.margin_seconds if may_cut and not config["subtract-mean"] else None
    for recording, run in groupby(data.utterances, data.recording):
        utterances = list(run)
        location = Location.parse(data.tables["wav.scp"][recording])
        is_small = margin_seconds is None and len(utterances) <= _UTTERANCES_A_TASK
        if is_small or location.command or location.offset:
            yield list(map(Piece, utterances))
            continue
        with open_recording(data, recording) as file:
            if not file.is_lossless:
                yield list(map(Piece, utterances))
                continue
            lengths = [len(utterance_span(data, utterance, file)) * config.rate / file.rate for utterance in utterances]
        task: list[Piece] = []
        for utterance, length in zip(utterances, lengths, strict=True):
            for piece in _pieces(utterance, math.ceil(length), config, margin_seconds):
                task.append(piece)
                if piece.samples or len(task) == _UTTERANCES_A_TASK:
                    yield task
                    task = []
        if task:
            yield task


def _pieces(utterance: str, length: int, config: FeatureConfig, margin_seconds: float | None) -> Iterator[Piece]:
    """The pieces of an utterance of `length` samples. They start on frames, so theirs lie where the utterance's do."""
    hop_frames = round(_PIECE_SECONDS / config.seconds_per_frame)
    margin_frames = round((margin_seconds or 0) / config.seconds_per_frame)
    piece_samples = (hop_frames + 2 * margin_frames) * config.shift
    if margin_seconds is None or length <= piece_samples:
        yield Piece(utterance)
        return
    for start in range(0, length, hop_frames * config.shift):
        kept_start = margin_frames if start else 0
        if start + piece_samples >= length:
            yield Piece(utterance, range(start, length), kept_start)
            return
        yield Piece(utterance, range(start, start + piece_samples), kept_start, margin_frames + hop_frames)
