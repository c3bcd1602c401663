"""Finding the segments of speech in a recording, and the voice of each."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from steps_py.libs.speech import silero
from steps_py.libs.speech.cepstra import cepstra_of
from utils_py.data.audiofile import Audio, AudioFile, open_audio
from utils_py.data.ffmpeg import UnreadableAudio
from utils_py.data.media import Conversion, convert_to_wav, open_media
from utils_py.data.recordings import Recording, Span
from utils_py.feat.config import FeatureConfig
from utils_py.io.onnx_session import Session
from utils_py.runtime.jobs import Jobs

# Kaldi's scripts paste the paths of wav.scp into shell commands without quotes.
_SHELL_SIGN = re.compile(r"""[ !"#$&'()*:;<>?\[\\\]^`{|}~]""")
# The detector starts afresh on blocks of this length, which is a whole number of its steps.
_BLOCK_SECONDS = 64
_MIN_SEGMENT_SECONDS = 0.3
# A voice's mean and variance need no frames that overlap.
_VOICE_CEPSTRA = {"num_bins": 23, "num_ceps": 13, "frames_a_second": 25}


@dataclass(frozen=True)
class Segment:
    """Speech between two pauses. The times are in seconds, and whole hundredths.

    voice: for a speaker who is unknown, (2, 12), the mean and the variance of the cepstra from c1 on.
    """

    start: float
    end: float
    speaker: str | None
    voice: np.ndarray | None

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class ScannedRecording:
    """`wav` is a file that Kaldi reads: the user's, or a copy. `seconds` is the length of the spans that were used."""

    name: str
    wav: Path
    is_copy: bool
    seconds: float
    segments: list[Segment]
    conversion: Conversion


@dataclass(frozen=True)
class SpeechFinder:
    """The job that reads a recording. Unless that is a WAV file which suits `config`, it makes one in `copies`."""

    config: FeatureConfig
    copies: Path
    # Of the file that silero.installed_model() names, or of a copy.
    detector: Session
    # Speech starts where its probability is above this.
    threshold: float = 0.5
    # Their threads share the work on one recording.
    jobs: Jobs = field(default_factory=Jobs)

    def __call__(self, numbered: tuple[int, Recording]) -> ScannedRecording | UnreadableAudio:
        """The error is returned: among hours of recordings, one that cannot be read should not stop the rest."""
        number, recording = numbered
        copy = self.copies / f"{number:06d}.wav"
        try:
            wav, conversion = self._as_wav(recording, copy)
        except UnreadableAudio as error:
            copy.unlink(missing_ok=True)
            return error

        with open_audio(wav, recording.name) as file:
            length = len(file) / file.rate
            spans = [span._replace(end=min(span.end, length)) for span in recording.spans if span.start < length]
            segments = self.segments_within(spans, file)
        if wav == copy and not segments:
            wav.unlink()
        seconds = sum(span.end - span.start for span in spans)
        return ScannedRecording(recording.name, wav, wav == copy, seconds, segments, conversion)

    def segments_within(self, spans: Sequence[Span], file: AudioFile) -> list[Segment]:
        """The speech in these spans of a mono file, which none of them outlasts."""
        blocks = file.mono_blocks(silero.RATE, 0, _BLOCK_SECONDS) if spans else ()
        by_block = self.jobs.in_threads(partial(silero.speech_probabilities, self.detector), blocks)
        probabilities = np.concatenate([[], *by_block])
        parts = (part for span in spans for part in _speech_within(span, probabilities, self.threshold))
        return list(self.jobs.in_threads(_segment, ((part, _audio_of(file, *part[:2])) for part in parts)))

    def _as_wav(self, recording: Recording, copy: Path) -> tuple[Path, Conversion]:
        """The user's file or `copy`. It is mono, since Kaldi cuts segments from no other."""
        path = recording.file
        if path and path.suffix.lower() == ".wav" and str(path).isprintable() and not _SHELL_SIGN.search(str(path)):
            with open_media(path, self.config.rate) as file:
                if file.is_plain_wav and (file.rate, file.channels) == (self.config.rate, 1):
                    return path, Conversion.of(file, file.seconds)
        channel = self.config["channel"]
        return copy, convert_to_wav(recording.entry, copy, self.config.rate, channel if channel >= 0 else None)


def _segment(found: tuple[Span, Audio]) -> Segment:
    span, audio = found
    return Segment(span.start, span.end, span.speaker, _voice(audio) if span.speaker is None else None)


def voice_of(file: AudioFile, start: float, end: float) -> np.ndarray:
    """As a Segment's, for the part between these times in seconds."""
    return _voice(_audio_of(file, start, end))


def _audio_of(file: AudioFile, start: float, end: float) -> Audio:
    return file.part(round(start * file.rate), round(end * file.rate))


def _voice(audio: Audio) -> np.ndarray:
    cepstra = cepstra_of(audio.samples[:, -1], audio.rate, **_VOICE_CEPSTRA)  # (frames, 13)
    louder_half = cepstra[cepstra[:, 0] >= np.median(cepstra[:, 0]), 1:]
    return np.array([louder_half.mean(axis=0), louder_half.var(axis=0)])


def _speech_within(span: Span, probabilities: np.ndarray, threshold: float) -> Iterator[Span]:
    first_step = int(span.start / silero.STEP_SECONDS)
    own = probabilities[first_step : int(span.end / silero.STEP_SECONDS) + 1]
    for times in silero.speech_segments(own, threshold):
        start, end = np.clip(first_step * silero.STEP_SECONDS + np.array(times), span.start, span.end)
        if end - start >= _MIN_SEGMENT_SECONDS:
            yield Span(np.ceil(100 * start - 1e-6).item() / 100, np.floor(100 * end + 1e-6).item() / 100, span.speaker)
