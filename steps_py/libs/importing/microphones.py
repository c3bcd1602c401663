"""Recordings in which each speaker has a microphone on a channel of their own, which a mix would spoil."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from steps_py.libs.importing.sources import Passage, Source
from utils_py.data.ffmpeg import UnreadableAudio
from utils_py.data.media import convert_to_wav, open_media
from utils_py.errors import examples, log
from utils_py.runtime.jobs import Jobs

_RATE = 16000
_FRAMES_A_SECOND = 10
_BLOCK_FRAMES = 300
# This percentile of a channel's power is its background.
_BACKGROUND = 10
# A passage shows its channel if nobody else speaks for this many of its frames,
_MIN_FRAMES = 3
# and if that channel then has this many times the power of any other, which is 6 dB.
_MIN_RATIO = 4
# A speaker's passages have to agree in this share.
_MIN_AGREEMENT = 0.8


def by_microphone(sources: Sequence[Source], jobs: Jobs) -> list[Source]:
    """The sources, of which such a recording is now one for each channel."""
    dialogues = [number for number, source in enumerate(sources) if _is_dialogue(source)]
    channels = jobs.local().map(_channels_of, [sources[number] for number in dialogues], "comparing channels")
    found = {number: own for number, own in zip(dialogues, channels, strict=True) if own}
    if found:
        names = examples(sources[number].file for number in found)
        log.info("each speaker has a channel of their own in %s, and is taken from that alone", names)
    return [part for number, source in enumerate(sources) for part in _split(source, found.get(number))]


def _is_dialogue(source: Source) -> bool:
    speakers = {passage.speaker for passage in source.passages}
    is_timed = all(math.isfinite(passage.start + passage.end) for passage in source.passages)
    return source.file is not None and is_timed and len(speakers) > 1 and None not in speakers


def _own_file(source: Source) -> Path:
    return next(iter(source.media))


def _split(source: Source, channels: list[int] | None) -> list[Source]:
    if channels is None:
        return [source]
    return [
        replace(
            source,
            name=f"{source.name}-channel{channel}",
            convert=partial(convert_to_wav, _own_file(source), channel=channel),
            passages=[passage for passage, own in zip(source.passages, channels, strict=True) if own == channel],
            drafts=[],
        )
        for channel in sorted(set(channels))
    ]


def _channels_of(source: Source) -> list[int] | None:
    """The channel of each passage, or None unless the speakers clearly have different ones."""
    power = _power_over_background(_own_file(source))
    if power is None:
        return None
    speaking = np.zeros(len(power), int)
    for passage in source.passages:
        speaking[_frames(passage)] += 1

    shown: dict[Passage, int | None] = {}
    votes = defaultdict(list)
    for passage in source.passages:
        alone = power[_frames(passage)][speaking[_frames(passage)] == 1]  # (frames, channels)
        if len(alone) >= _MIN_FRAMES:
            total = alone.sum(axis=0)
            second, first = np.sort(total)[-2:]
            shown[passage] = int(total.argmax()) if first > _MIN_RATIO * second else None
            votes[passage.speaker].append(shown[passage])
    usual = {}
    for speaker in {passage.speaker for passage in source.passages}:
        own = votes[speaker]
        channel = max(set(own), key=own.count, default=None)
        if channel is None or own.count(channel) < _MIN_AGREEMENT * len(own):
            return None
        usual[speaker] = channel
    if len(set(usual.values())) == 1:
        return None
    # A speaker may borrow the other's microphone.
    return [usual[each.speaker] if (channel := shown.get(each)) is None else channel for each in source.passages]


def _frames(passage: Passage) -> slice:
    return slice(*(round(_FRAMES_A_SECOND * max(time, 0)) for time in (passage.start, passage.end)))


def _power_over_background(path: Path) -> np.ndarray | None:
    """(frames, channels). None for mono, and for a file whose faults its conversion will deal with."""
    blocks = []
    try:
        with open_media(path, _RATE) as file:
            size = file.rate / _FRAMES_A_SECOND
            while file.channels > 1 and len(samples := file.read(round(_BLOCK_FRAMES * size)).samples) >= size:
                starts = np.arange(0, len(samples) - size + 1, size).astype(int)
                blocks.append([samples[start : start + int(size)].var(axis=0) for start in starts])
    except UnreadableAudio:
        return None
    if not blocks:
        return None
    power = np.concatenate(blocks)
    return np.maximum(power - 2 * np.percentile(power, _BACKGROUND, axis=0), 0)
