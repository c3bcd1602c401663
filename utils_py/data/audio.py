"""Reading a data dir's audio, and encoding WAV files."""

from __future__ import annotations

import io
import math
import wave
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import soundfile

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.location import Location
from utils_py.io.opening import run_pipe

# Kaldi keeps samples on the scale of 16-bit integers, not between -1 and 1.
FULL_SCALE = 32768.0
# Kaldi's extract-segments lets a segment run this far past its recording.
_MAX_OVERSHOOT_SECONDS = 0.5
_MAX_SAMPLES = 1 << 31
# A WAV file starts with 'RIFF' and then the size of what follows, in four bytes each.
_RIFF_HEADER_BYTES = 8
# How the names of libsndfile's subtypes start. Those of FLAC are PCM too.
_LOSSLESS_SUBTYPES = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")


@dataclass(frozen=True)
class Audio:
    """A recording, or a part of one.

    samples: (samples, channels), float32, between -FULL_SCALE and FULL_SCALE.
    rate:    in Hz.
    """

    samples: np.ndarray
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def nearest_channel(self, channel: int) -> int:
        """The channel that a feature option names, or the nearest that there is. Kaldi's -1 means the first."""
        return min(max(channel, 0), self.samples.shape[1] - 1)

    def mono(self, rate: int, channel: int = 0) -> np.ndarray:
        """One channel, resampled to `rate` Hz: (samples,)."""
        samples = self.samples[:, channel]
        if rate == self.rate or not len(samples):
            return samples
        from scipy.signal import resample_poly

        divisor = math.gcd(rate, self.rate)
        return resample_poly(samples, rate // divisor, self.rate // divisor).astype(np.float32)


class AudioFile:
    """An open recording, of which only the parts that are asked for come into memory.

    Lossy audio is the exception, and is decoded whole: a seek in it need not give the same samples.
    """

    def __init__(self, file: soundfile.SoundFile, place: str) -> None:
        self._file = file
        self._place = place
        self.rate: int = file.samplerate
        self.channels: int = file.channels
        self.is_lossless = file.subtype.startswith(_LOSSLESS_SUBTYPES)
        self.is_plain_wav = (file.format, file.subtype) == ("WAV", "PCM_16")

    def __len__(self) -> int:
        """In samples."""
        return self._file.frames if self.is_lossless else len(self.whole.samples)

    @cached_property
    def whole(self) -> Audio:
        if self._file.frames * self.channels > _MAX_SAMPLES:
            raise TrisynthError(
                f"{self._place}: the audio claims more than the limit of {_MAX_SAMPLES:,} samples. "
                "Cut it into shorter recordings, or write it again with a correct header."
            )
        return self._read(-1)

    def part(self, first_sample: int, end_sample: int) -> Audio:
        length = len(self)
        if not self.is_lossless or "whole" in vars(self) or (first_sample == 0 and end_sample >= length):
            return Audio(self.whole.samples[first_sample:end_sample], self.rate)
        self._file.seek(min(first_sample, length))
        audio = self._read(max(end_sample - first_sample, 0))
        self._file.seek(0)
        return audio

    def mono_blocks(self, rate: int, channel: int, seconds: int) -> Iterator[np.ndarray]:
        """One channel from start to end, at `rate` Hz, in blocks of so many seconds. Lossy audio streams too."""
        before = np.zeros((0, self.channels), np.float32)
        block = self._read(seconds * self.rate).samples
        while len(block):
            after = self._read(seconds * self.rate).samples
            # A second on each side lets the resampling filter run on across the cuts.
            padded = Audio(np.concatenate([before, block, after[: self.rate]]), self.rate).mono(rate, channel)
            start = rate if len(before) else 0
            yield padded[start : start + seconds * rate]
            before, block = block[-self.rate :], after

    def _read(self, count: int) -> Audio:
        """The next `count` samples, or with -1 all that are left."""
        samples = self._file.read(count, dtype="float32", always_2d=True) * FULL_SCALE
        if not np.isfinite(samples).all():
            raise TrisynthError(f"{self._place}: the audio holds NaN or infinite samples. Export it again.")
        return Audio(samples, self.rate)


@contextmanager
def open_audio(entry: str, place: str) -> Iterator[AudioFile]:
    """The audio of a wav.scp entry: a file in any format that libsndfile reads, or a pipe, whose output is held whole.

    `place` names the scp file and key in errors.
    """
    source = _audio_source(Location.parse(entry), place)
    try:
        with soundfile.SoundFile(source) as file:
            yield AudioFile(file, place)
    except soundfile.LibsndfileError as error:
        raise TrisynthError(
            f"{place}: cannot read '{excerpt(entry, 300)}' ({error.error_string.rstrip('.')}). "
            "Expected WAV, FLAC or Ogg audio: convert it, for example with a sox pipe."
        ) from None


def read_audio(entry: str, place: str) -> Audio:
    """As open_audio(), but whole."""
    with open_audio(entry, place) as file:
        return file.whole


def _audio_source(location: Location, place: str) -> io.BytesIO | Path:
    if location.command is not None:
        return io.BytesIO(run_pipe(location.command, place))
    path = Path(location.source)
    if not path.is_file():
        raise TrisynthError(
            f"{place}: no audio file {excerpt(location.source, 300)}. Put it back, or correct the path."
        )
    if location.offset:
        return io.BytesIO(_wave_in_archive(path, location.byte_offset))
    return path


def _wave_in_archive(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        header = file.read(_RIFF_HEADER_BYTES)
        claimed_size = int.from_bytes(header[len(b"RIFF") :], "little")
        return header + file.read(min(claimed_size, path.stat().st_size))


def open_recording(data: DataDir, recording: str) -> AbstractContextManager[AudioFile]:
    """The audio behind one key of the data dir's wav.scp."""
    return open_audio(data.tables["wav.scp"][recording], data.place("wav.scp", recording))


def utterance_span(data: DataDir, utterance: str, recording: AudioFile) -> range:
    """The samples of its recording that an utterance takes up."""
    if "segments" not in data.tables:
        return range(len(recording))
    start, end = map(float, data.tables["segments"][utterance].split()[1:])
    seconds = len(recording) / recording.rate
    if end < 0:  # Kaldi's -1, for the end of the recording.
        end = seconds
    if start >= seconds or end > seconds + _MAX_OVERSHOOT_SECONDS:
        raise TrisynthError(
            f"{data.place('segments', utterance)} runs from {start:g} to {end:g} s, but its recording "
            f"lasts {seconds:g} s. Correct the times, or the entry in wav.scp."
        )
    return range(round(start * recording.rate), min(round(end * recording.rate), len(recording)))


def encode_wav(samples: np.ndarray, rate: int, channels: int = 1) -> bytes:
    """A WAV file of 16-bit PCM, which is all that Kaldi reads. Samples beyond FULL_SCALE are clipped.

    samples: (samples, channels), or (samples,) to be copied into each of `channels`.
    rate:    in Hz.
    """
    if samples.dtype != np.int16:
        samples = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1)
    pcm = samples.astype("<i2", copy=False)
    if pcm.ndim > 1:
        channels = pcm.shape[1]
    elif channels > 1:
        pcm = np.repeat(pcm, channels)
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(channels)
        file.setsampwidth(pcm.itemsize)
        file.setframerate(rate)
        file.writeframes(pcm.tobytes())
    return buffer.getvalue()


def utterance_audio(data: DataDir, utterances: Iterable[str]) -> Iterator[Audio]:
    """That of each utterance. A recording is opened once for each run of its utterances."""
    for recording, run in groupby(utterances, data.recording):
        with open_recording(data, recording) as file:
            for utterance in run:
                span = utterance_span(data, utterance, file)
                yield file.part(span.start, span.stop)
