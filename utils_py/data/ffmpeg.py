"""Decoding the sound of an audio or video file with FFmpeg, through PyAV."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from utils_py.errors import TrisynthError, log


class UnreadableAudio(TrisynthError):
    """A file that no decoder can read."""


def decode(file: IO[bytes], place: str, sample_format: str, channels: int, rate: int) -> Iterator[np.ndarray]:
    """The first sound track at `rate` Hz, in blocks of (samples, channels). `place` names the file in errors.

    sample_format: FFmpeg's name, such as s16 or flt.
    channels:      1 or 2.
    """
    import av

    resampler = av.AudioResampler(sample_format, "mono" if channels == 1 else "stereo", rate)
    try:
        # A playlist may name other files and addresses. None is followed.
        with av.open(file, "r", options={"protocol_whitelist": "none"}, metadata_errors="ignore") as container:
            for frame in _frames(container, place):
                yield from (part.to_ndarray().reshape(-1, channels) for part in resampler.resample(frame))
            yield from (part.to_ndarray().reshape(-1, channels) for part in resampler.resample(None))
    except (av.FFmpegError, IndexError, ValueError):
        raise UnreadableAudio(
            f"{place}: has no sound that can be read. Expected audio or video, such as WAV, FLAC, MP3 or MP4: "
            "check that it plays, and export it again."
        ) from None


def _frames(container: Any, place: str) -> Iterator[Any]:
    import av

    for packet in container.demux(audio=0):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            # MP3 files often have padding or tags among their frames.
            if container.format.name != "mp3":
                raise
            log.warning("%s: passed over bytes that are not sound. If it is damaged, later times are early.", place)
