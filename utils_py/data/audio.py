"""Reading a data dir's audio, and encoding WAV files."""

from __future__ import annotations

import io
import math
import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.location import Location
from utils_py.io.stream import run_pipe

FULL_SCALE = 32768.0
# Kaldi's extract-segments lets a segment run this far past its recording.
_MAX_OVERSHOOT_SECONDS = 0.5
_MAX_SAMPLES = 1 << 31


@dataclass(frozen=True)
class Audio:
    """Samples by channels, on the scale of 16-bit integers as Kaldi has them."""

    samples: np.ndarray
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def mono(self, rate: int, channel: int = 0) -> np.ndarray:
        samples = self.samples[:, channel]
        if rate == self.rate or not len(samples):
            return samples
        from scipy.signal import resample_poly

        common = math.gcd(rate, self.rate)
        return resample_poly(samples, rate // common, self.rate // common).astype(np.float32)


def read_audio(entry: str, place: str) -> Audio:
    """The audio of a wav.scp entry: a file in any format that libsndfile reads, or a pipe."""
    location = Location.parse(entry)
    source: io.BytesIO | Path
    if location.command is not None:
        source = io.BytesIO(run_pipe(location.command, place))
    elif not (source := Path(location.source)).is_file():
        raise TrisynthError(
            f"{place}: no audio file {excerpt(location.source, 300)}. Put it back, or correct the path."
        )
    elif location.offset:
        source = io.BytesIO(_wave_in_archive(source, int(location.offset[1:])))
    try:
        with soundfile.SoundFile(source) as file:
            if file.frames * file.channels > _MAX_SAMPLES:
                raise TrisynthError(
                    f"{place}: the audio claims more than the limit of {_MAX_SAMPLES:,} samples. "
                    "Cut it into shorter recordings, or write it again with a correct header."
                )
            audio = Audio(file.read(dtype="float32", always_2d=True) * FULL_SCALE, file.samplerate)
    except soundfile.LibsndfileError as error:
        raise TrisynthError(
            f"{place}: cannot read '{excerpt(entry, 300)}' ({error.error_string.rstrip('.')}). "
            "Expected WAV, FLAC or Ogg audio: convert it, for example with a sox pipe."
        ) from None
    if not np.isfinite(audio.samples).all():
        raise TrisynthError(f"{place}: the audio holds NaN or infinite samples. Export it again.")
    return audio


def _wave_in_archive(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        head = file.read(8)
        return head + file.read(min(int.from_bytes(head[4:], "little"), path.stat().st_size))


def read_recording(data: DataDir, recording: str) -> Audio:
    return read_audio(data.tables["wav.scp"][recording], data.place("wav.scp", recording))


def cut_utterance(data: DataDir, utterance: str, recording: Audio) -> Audio:
    """The part of its recording that an utterance takes up."""
    if "segments" not in data.tables:
        return recording
    start, end = map(float, data.tables["segments"][utterance].split()[1:])
    end = recording.seconds if end < 0 else end
    if start >= recording.seconds or end > recording.seconds + _MAX_OVERSHOOT_SECONDS:
        raise TrisynthError(
            f"{data.place('segments', utterance)} runs from {start:g} to {end:g} s, but its recording "
            f"lasts {recording.seconds:g} s. Correct the times, or the entry in wav.scp."
        )
    return Audio(recording.samples[round(start * recording.rate) : round(end * recording.rate)], recording.rate)


def encode_wav(samples: np.ndarray, rate: int, channels: int = 1) -> bytes:
    """16-bit PCM, which is all that Kaldi reads. Samples that have no columns go into each of `channels`."""
    whole = samples if samples.dtype == np.int16 else np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1)
    pcm = whole.astype("<i2", copy=False)
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as out:
        out.setnchannels(channels if pcm.ndim == 1 else pcm.shape[1])
        out.setsampwidth(2)
        out.setframerate(rate)
        out.writeframes((np.repeat(pcm, channels) if pcm.ndim == 1 and channels > 1 else pcm).tobytes())
    return buffer.getvalue()
