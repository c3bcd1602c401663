"""A trained recogniser, for programs."""

from __future__ import annotations

import tempfile
import weakref
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np

from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.recognition import open_transcriber, temporary_output
from steps_py.libs.transcribing.samples import write_samples
from steps_py.libs.transcribing.segments import Request
from steps_py.libs.transcribing.transcript import Transcript
from utils_py.errors import TrisynthError, plain_errors
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.typed import from_values


class Recogniser:
    """Turns speech into timed words. Its models and its decoding graph are loaded once, for any number of calls.

    >>> recogniser = Recogniser.load("work")
    >>> [recogniser.transcribe(name).text for name in ("greeting.wav", "silence.wav")]
    ['the conference is now locked', '']
    """

    def __init__(self, stored: RecogniserDir, jobs: JobOptions) -> None:
        """Use Recogniser.load()."""
        resources = ExitStack()
        weakref.finalize(self, resources.close)
        out = resources.enter_context(temporary_output())
        self._transcriber = resources.enter_context(open_transcriber(stored, jobs, out))

    @classmethod
    def load(cls, path: str | PathLike[str], nj: int = 1) -> Recogniser:
        """Open the work dir of a training run, or a copy of its exp/recogniser. This needs no network.

        nj: how many cores share the work on a recording.
        """
        with plain_errors():
            return cls(RecogniserDir.read(Path(path)), from_values(JobOptions, {"nj": nj}))

    def transcribe(self, audio: str | PathLike[str] | np.ndarray, sample_rate: int | None = None) -> Transcript:
        """Recognise a recording of any length, and give each word its times.

        audio: a file in any common format; or (samples,) or (samples, channels) at `sample_rate`,
               as floats between -1 and 1 or as 16-bit integers.

        >>> import soundfile
        >>> samples, rate = soundfile.read("greeting.wav")
        >>> recogniser.transcribe(samples, sample_rate=rate).text
        'the conference is now locked'
        """
        with plain_errors(), tempfile.TemporaryDirectory(prefix="trisynth-") as scratch:
            if not isinstance(audio, str | PathLike):
                path = Path(scratch, "samples.wav")
                write_samples(path, np.asarray(audio), sample_rate)
            elif sample_rate is None:
                path = Path(audio)
            else:
                raise TrisynthError(f"{audio}: a file has its own sample rate. Leave sample_rate out.")
            (transcript,) = self._transcriber.transcribe([Request(path)], Path(scratch))
        if isinstance(transcript, TrisynthError):
            raise transcript
        return transcript
