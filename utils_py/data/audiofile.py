"""Reading the audio of a file or of one wav.scp entry, and encoding WAV files."""

from __future__ import annotations

import io
import os
import re
import wave
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from utils_py.data.channels import live_channels, mixing_weights
from utils_py.data.ffmpeg import Track, UnreadableAudio, no_sound
from utils_py.data.resampling import resample
from utils_py.errors import TrisynthError, excerpt, log
from utils_py.io import espnet
from utils_py.io.location import Location
from utils_py.io.opening import open_reader, run_pipe

# Kaldi keeps samples on the scale of 16-bit integers, not between -1 and 1.
FULL_SCALE = 32768.0
_MAX_SAMPLES = 1 << 31
_UNKNOWN_LENGTH = (1 << 63) - 1
# A WAV file starts with 'RIFF' and then the size of what follows, in four bytes each.
_RIFF_HEADER_BYTES = 8
# Those of little-endian and of big-endian files.
_RIFF_MARKS = (b"RIFF", b"RIFX")
_MAX_RIFF_SIZE = 0xFFFFFFFF
# What programs write for a size that they do not know yet.
_UNSTATED_SIZES = {0, _MAX_RIFF_SIZE}
# The samples of a WAV file start within this many bytes.
_HEAD_BYTES = 1 << 16
# How the names of libsndfile's subtypes start. Those of FLAC are PCM too.
_LOSSLESS_SUBTYPES = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
# libsndfile's MP3 decoder prints remarks on sound files, and soundfile takes a .raw file to have no header.
_NOT_FOR_SNDFILE = (".mp3", ".mp2", ".mpga", ".raw")
# How libsndfile's log gives the bytes that a header states, and those that the file has.
_CUT_SHORT = re.compile(r"^ *(?:data|SSND|Data Size|Riff size|riff) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
# The sizes that sox, arecord and others state when they write to a pipe.
_PLACEHOLDER_SIZES = (range(0x7EFF_0000, 0x8001_0000), range(0xFFFF_0000, 1 << 32), range(1 << 62, 1 << 64))
# Some programs write floats on the scale of 32-bit integers.
_MAX_FLOAT = 2.0**31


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
        """The channel that a feature option names, or the nearest that there is.

        Kaldi's -1 means the first, unless that holds only background while another has the speech.
        """
        if channel < 0:
            return live_channels(self.samples, self.rate)[0]
        return min(channel, self.samples.shape[1] - 1)

    def mono(self, rate: int, channel: int | None = -1) -> np.ndarray:
        """The nearest_channel(), or with None a mix of all, resampled to `rate` Hz: (samples,)."""
        if channel is None:
            samples = self.samples @ mixing_weights(self.samples, self.rate)
        else:
            samples = self.samples[:, self.nearest_channel(channel)]
        if rate == self.rate or not len(samples):
            return samples
        return resample(samples, self.rate, rate)


class DamagedAudio(UnreadableAudio):
    """libsndfile stopped within a file. FFmpeg may read on."""


class AudioFile(ABC):
    """An open recording. This base class decodes it whole, since a seek in lossy audio need not give the same samples.

    seconds:        its length, which for lossy audio is an estimate.
    stated_seconds: the length in the file's header, if the file ends before that; else 0.
    missing:        the start and the end in seconds of each damaged part that was read, and is now silence.
    tracks:         how many sound tracks the file has, of which this is one.
    """

    place: str
    rate: int
    channels: int
    seconds: float
    stated_seconds: float
    missing: Sequence[tuple[float, float]] = ()
    tracks = 1
    is_lossless = False
    is_plain_wav = False

    @abstractmethod
    def read(self, count: int) -> Audio:
        """The next `count` samples, or with -1 all that are left."""

    def __len__(self) -> int:
        """In samples."""
        return len(self.whole.samples)

    @cached_property
    def whole(self) -> Audio:
        if self.seconds * self.rate * self.channels > _MAX_SAMPLES:
            raise TrisynthError(
                f"{self.place}: the audio claims more than the limit of {_MAX_SAMPLES:,} samples. "
                "Cut it into shorter recordings, or write it again with a correct header."
            )
        audio = self.read(-1)
        if self.missing:
            log.warning("%s", self.describe_damage())
        return audio

    def part(self, first_sample: int, end_sample: int) -> Audio:
        return Audio(self.whole.samples[first_sample:end_sample], self.rate)

    def describe_damage(self) -> str:
        seconds = sum(end - start for start, end in self.missing)
        return (
            f"{self.place}: its sound is damaged or has a gap at {self.missing[0][0]:.1f} s. "
            f"Silence stands for what is lost, {seconds:.2f} s in all, so that later times do not shift."
        )

    def mono_blocks(self, rate: int, channel: int | None, seconds: int) -> Iterator[np.ndarray]:
        """Audio.mono() from start to end, in blocks of so many seconds. Lossy audio streams too."""
        before = np.zeros((0, self.channels), np.float32)
        block = self.read(seconds * self.rate).samples
        while len(block):
            after = self.read(seconds * self.rate).samples
            # A second on each side lets the resampling filter run on across the cuts.
            padded = Audio(np.concatenate([before, block, after[: self.rate]]), self.rate).mono(rate, channel)
            start = rate if len(before) else 0
            yield padded[start : start + seconds * rate]
            before, block = block[-self.rate :], after


class _SndFile(AudioFile):
    """Read by libsndfile. Of lossless audio, only the parts that are asked for come into memory."""

    def __init__(self, file: soundfile.SoundFile, place: str) -> None:
        self._file = file
        self.place = place
        self.rate = file.samplerate
        self.channels = file.channels
        self.seconds = file.frames / file.samplerate
        self.is_lossless = file.subtype.startswith(_LOSSLESS_SUBTYPES)
        self.is_plain_wav = (file.format, file.subtype) == ("WAV", "PCM_16")
        sizes = _CUT_SHORT.search(file.extra_info)
        stated, found = map(int, sizes.groups()) if sizes else (0, 0)
        is_cut = 0 < found < stated and not any(stated in placeholders for placeholders in _PLACEHOLDER_SIZES)
        self.stated_seconds = self.seconds * stated / found if is_cut else 0

    def __len__(self) -> int:
        return self._file.frames if self.is_lossless else super().__len__()

    def part(self, first_sample: int, end_sample: int) -> Audio:
        length = len(self)
        if self.is_lossless:
            # It may have been read to its end, in blocks.
            self._file.seek(0)
        if not self.is_lossless or "whole" in vars(self) or (first_sample == 0 and end_sample >= length):
            return super().part(first_sample, end_sample)
        self._file.seek(min(first_sample, length))
        audio = self.read(max(end_sample - first_sample, 0))
        self._file.seek(0)
        return audio

    def read(self, count: int) -> Audio:
        samples = self._file.read(self._file.frames if count < 0 else count, dtype="float32", always_2d=True)
        if not _is_sound(samples).all():
            raise DamagedAudio(f"{self.place}: the audio holds NaN or infinite samples. Export it again.")
        return Audio(samples * FULL_SCALE, self.rate)


class _FfmpegFile(AudioFile):
    """Decoded by FFmpeg. It keeps the number of channels that it starts with."""

    def __init__(self, track: Track, place: str, rate: int | None) -> None:
        self.place = place
        self.seconds, self.stated_seconds, self.tracks = track.seconds, track.stated_seconds, track.count
        self.missing = self._missing = track.missing
        self._position = 0
        blocks = track.blocks(rate)
        first = next(blocks, None)
        if first is None:
            raise no_sound(place)
        self.channels, self.rate = first[0].shape[1], first[1]
        self._blocks = (self._mended(samples) for samples, _ in chain([first], blocks))
        self._unread = np.zeros((0, self.channels), np.float32)

    def read(self, count: int) -> Audio:
        blocks = [self._unread]
        length = len(self._unread)
        while (count < 0 or length < count) and (block := next(self._blocks, None)) is not None:
            blocks.append(block)
            length += len(block)
        samples, self._unread = np.split(np.concatenate(blocks), [length if count < 0 else count])
        return Audio(samples, self.rate)

    def _mended(self, samples: np.ndarray) -> np.ndarray:
        """On Kaldi's scale, with the file's channels, and with silence for what is no number."""
        is_sound = _is_sound(samples)
        if not is_sound.all():
            lost = np.flatnonzero(~is_sound.all(axis=1))
            start = self._position + lost[0]
            self._missing.append((start / self.rate, (start + len(lost)) / self.rate))
            samples = np.where(is_sound, samples, np.float32(0))
        self._position += len(samples)
        samples = samples * FULL_SCALE
        if samples.shape[1] != self.channels:
            samples = np.repeat(Audio(samples, self.rate).mono(self.rate, None)[:, None], self.channels, axis=1)
        return samples


def _is_sound(samples: np.ndarray) -> np.ndarray:
    """False for NaN, and for floats that only damage makes. 1 is full scale."""
    return np.abs(samples) <= _MAX_FLOAT


@contextmanager
def open_audio(
    entry: Path | Location, place: str, rate: int | None = None, by_ffmpeg: bool = False
) -> Iterator[AudioFile]:
    """The sound of an audio or video file, or of a wav.scp entry. A pipe's output is held whole.

    place:     names the file, or the scp file and key, in errors.
    rate:      in Hz, that which the caller will resample to. FFmpeg then gives it at once.
    by_ffmpeg: for a file that has raised DamagedAudio. Else libsndfile, which opens faster, reads what it is exact for.
    """
    source = _file_source(entry, None, place) if isinstance(entry, Path) else _entry_source(entry, place)
    with ExitStack() as stack:
        file = None if by_ffmpeg else _open_sndfile(source, stack)
        if file is None or file.format == "OGG" or file.subtype.startswith("MPEG"):
            content = source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())
            track = Track(stack.enter_context(content), place)
            # libsndfile guesses the length of an MP3 file, and passes over the breaks in an Ogg file.
            if file is None or file.format != "OGG" or track.has_breaks:
                yield _FfmpegFile(track, place, rate or (None if file is None else file.samplerate))
                return
        try:
            yield _SndFile(file, place)
        except soundfile.LibsndfileError as error:
            raise DamagedAudio(
                f"{place}: cannot read '{excerpt(str(entry), 300)}' to its end ({error.error_string.rstrip('.')}). "
                "It is damaged or cut short: copy or export it again."
            ) from None


def _open_sndfile(source: Path | io.BytesIO, stack: ExitStack) -> soundfile.SoundFile | None:
    """None if libsndfile cannot open it or tell its length, as of FLAC that was written to a pipe."""
    if isinstance(source, Path) and source.suffix.lower() in _NOT_FOR_SNDFILE:
        return None
    try:
        # soundfile takes any name as text on Windows, and as bytes elsewhere.
        spell: Callable[[Path], str | bytes] = str if os.name == "nt" else os.fsencode
        file = soundfile.SoundFile(spell(source.absolute()) if isinstance(source, Path) else source)
    except soundfile.LibsndfileError:
        return None
    stack.enter_context(file)
    return None if file.frames == _UNKNOWN_LENGTH else file


def read_audio(entry: Path | Location, place: str) -> Audio:
    """As open_audio(), but whole."""
    with open_audio(entry, place) as file:
        return file.whole


def _entry_source(location: Location, place: str) -> io.BytesIO | Path:
    if location.command is not None:
        return _with_true_size(run_pipe(location.command, place))
    return _file_source(Path(location.source), location.byte_offset if location.offset else None, place)


def _file_source(path: Path, offset: int | None, place: str) -> io.BytesIO | Path:
    """`offset` is in bytes, for audio within an archive."""
    if not path.is_file():
        raise TrisynthError(f"{place}: no audio file {excerpt(str(path), 300)}. Put it back, or correct the path.")
    with open_reader(path, place) as reader:
        reader.position = offset or 0
        head = reader.buffer[reader.position : reader.position + _HEAD_BYTES]
        if head.startswith(espnet.PICKLE_MARK):
            raise espnet.pickle_error(place)
        if head.startswith(espnet.AUDIO_MARK):
            return _as_float_wav(*espnet.read_audio(reader.take, place))
        if offset is not None:
            # FLAC ends by itself, and a WAV file of no stated size ends with its archive.
            has_size = head.startswith(_RIFF_MARKS) and _unstated_size_at(head) is None
            end = reader.position + _RIFF_HEADER_BYTES + _riff_size(head) if has_size else None
            return _with_true_size(reader.buffer[reader.position : end])
        return path if _unstated_size_at(head) is None else _with_true_size(reader.buffer[:])


def _riff_size(field: bytes, start: int = 4) -> int:
    """The size in bytes that stands at `start` of a WAV file."""
    return int.from_bytes(field[start : start + 4], "big" if field.startswith(b"RIFX") else "little")


def _unstated_size_at(head: bytes) -> int | None:
    """Where a WAV file gives the size of its samples, if it was written to a pipe and so could not know that."""
    position = _RIFF_HEADER_BYTES + len(b"WAVE")
    while head.startswith(_RIFF_MARKS) and position + _RIFF_HEADER_BYTES <= len(head):
        size = _riff_size(head, position + 4)
        if head[position : position + 4] == b"data":
            return position + 4 if {size, _riff_size(head)} & _UNSTATED_SIZES else None
        position += _RIFF_HEADER_BYTES + size + size % 2
    return None


def _with_true_size(content: bytes) -> io.BytesIO:
    """Kaldi reads such a file to its end, where libsndfile may find no samples in it."""
    audio = io.BytesIO(content)
    position = _unstated_size_at(content[:_HEAD_BYTES])
    if position is not None:
        for start in (4, position):
            size = min(len(content) - start - 4, _MAX_RIFF_SIZE)
            audio.getbuffer()[start : start + 4] = size.to_bytes(4, "big" if content.startswith(b"RIFX") else "little")
    return audio


def _as_float_wav(rate: int, samples: np.ndarray) -> io.BytesIO:
    audio = io.BytesIO()
    soundfile.write(audio, samples, rate, "FLOAT", format="WAV")
    audio.seek(0)
    return audio


def to_pcm(samples: np.ndarray) -> np.ndarray:
    """As 16-bit integers, clipped at FULL_SCALE."""
    if samples.dtype != np.int16:
        samples = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1)
    return samples.astype("<i2", copy=False)


def encode_wav(samples: np.ndarray, rate: int, channels: int = 1) -> bytes:
    """A WAV file of 16-bit PCM, which is all that Kaldi reads. Samples beyond FULL_SCALE are clipped.

    samples: (samples, channels), or (samples,) to be copied into each of `channels`.
    rate:    in Hz.
    """
    pcm = to_pcm(samples)
    if pcm.ndim > 1:
        channels = pcm.shape[1]
    elif channels > 1:
        pcm = np.repeat(pcm, channels)
    buffer = io.BytesIO()
    with wav_writer(buffer, rate, channels) as writer:
        writer.writeframes(pcm.tobytes())
    return buffer.getvalue()


@contextmanager
def wav_writer(file: IO[bytes], rate: int, channels: int = 1) -> Iterator[wave.Wave_write]:
    """Takes the bytes of to_pcm(). Unlike libsndfile, it says so if the disk is full."""
    with wave.open(file, "wb") as writer:
        writer.setnchannels(channels)
        writer.setsampwidth(2)
        writer.setframerate(rate)
        yield writer
