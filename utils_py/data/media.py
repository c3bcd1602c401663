"""Turning a recording in any common format, a video's sound included, into a WAV file that Kaldi reads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from utils_py.data.audiofile import open_audio, to_pcm
from utils_py.errors import TrisynthError, import_extra

# The endings of the files that libsndfile reads, the lossless ones first, and of common ones that need FFmpeg.
SNDFILE_SUFFIXES = (
    ".wav",
    ".wave",
    ".flac",
    ".aif",
    ".aiff",
    ".au",
    ".caf",
    ".sph",
    ".w64",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
)
FFMPEG_SUFFIXES = (".m4a", ".aac", ".wma", ".amr", ".3gp", ".mp4", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mts")
_BLOCK_SECONDS = 30


class UnreadableAudio(TrisynthError):
    """A file that no decoder can read."""


def convert_to_wav(source: Path, target: Path, rate: int) -> float:
    """Write the mean of its channels at `rate` Hz, a block at a time. Returns the length in seconds."""
    try:
        with open_audio(str(source.absolute()), "audio") as file:
            return write_wav(target, file.mono_blocks(rate, None, _BLOCK_SECONDS), rate)
    except TrisynthError:
        return write_wav(target, _decoded_by_ffmpeg(source, rate), rate)


def write_wav(path: Path, blocks: Iterable[np.ndarray], rate: int) -> float:
    """Each block is (samples,), on the scale of 16-bit integers. Returns the length in seconds."""
    with path.open("wb") as raw, soundfile.SoundFile(raw, "w", rate, 1, "PCM_16", format="WAV") as file:
        for block in blocks:
            file.write(to_pcm(block))
        return file.frames / rate


def _decoded_by_ffmpeg(source: Path, rate: int) -> Iterator[np.ndarray]:
    av = import_extra("av", "recordings")
    resampler = av.AudioResampler("s16", "mono", rate)
    try:
        # A playlist may name other files and addresses. None is followed.
        with source.open("rb") as raw, av.open(raw, options={"protocol_whitelist": "none"}) as container:
            for frame in container.decode(audio=0):
                yield from (part.to_ndarray()[0] for part in resampler.resample(frame))
            yield from (part.to_ndarray()[0] for part in resampler.resample(None))
    except (av.FFmpegError, IndexError, ValueError):
        raise UnreadableAudio(
            f"{source}: has no sound that can be read. Expected audio or video, such as WAV, FLAC, MP3 or MP4: "
            "check that it plays, and export it again."
        ) from None
