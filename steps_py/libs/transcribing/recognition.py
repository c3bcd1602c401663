"""From recordings to their transcripts, with the speaker of each word."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.speech.speakers import Utterance, Voices, voice_cepstra, voice_in
from steps_py.libs.speech.word_times import between_pauses
from steps_py.libs.transcribing.portable import PortableModel
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.segments import RecognisedSegment, Request, SegmentRecogniser
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_full_install
from utils_py.feat.exported import ExportedConfig
from utils_py.io.onnx_session import Session
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.outputs import Output


class _Run(NamedTuple):
    """Words with no pause between them."""

    # The place of their recording among those that were asked for.
    number: int
    words: list[SpokenWord]
    # None if their speaker is known, or is not asked for.
    utterance: Utterance | None


@dataclass(frozen=True)
class Transcriber:
    """A recogniser dir with its models loaded and its decoding graph ready."""

    recogniser: SegmentRecogniser
    # None if the dir has none, and speakers are then not told apart.
    voices: Voices | None
    # By word: how the user writes it, if that is always with a capital.
    capitals: dict[str, str]

    def transcribe(
        self, requests: Sequence[Request], scratch: Path, keep: Callable[[RecognisedSegment], None] | None = None
    ) -> list[Transcript | TrisynthError]:
        """The transcript of each recording, or why it has none. Each call needs its own `scratch`.

        keep: is called with each segment.
        """
        lengths, segments = self.recogniser.recognise(requests, scratch)
        runs: list[_Run] = []
        # After an interruption, the jobs have to end before `scratch` is removed.
        with closing(segments):
            for segment in segments:
                runs += self._runs(segment)
                if keep:
                    keep(segment)
        runs.sort(key=lambda run: run[:2])
        words: list[list[SpokenWord]] = [[] for _ in requests]
        for run, speaker in zip(runs, self._speakers(runs), strict=True):
            words[run.number] += [word._replace(speaker=speaker) for word in run.words]
        return [
            each if isinstance(each, TrisynthError) else Transcript(sorted(own), each, self.recogniser.lm.is_unspaced)
            for each, own in zip(lengths, words, strict=True)
        ]

    def _runs(self, segment: RecognisedSegment) -> Iterator[_Run]:
        frame_seconds = self.recogniser.config.seconds_per_frame
        cepstra = voice_cepstra(segment.audio) if self.voices and not segment.speaker else None
        for run in between_pauses(segment.words, frame_seconds):
            words = []
            for timed in run:
                start, end = np.round(segment.start + frame_seconds * np.array([timed.start, timed.end]), 3).tolist()
                text = self.capitals.get(timed.word.name, timed.word.name)
                words.append(SpokenWord(start, end, text, timed.confidence, segment.speaker))
            start, end = words[0].start, words[-1].end
            voice = None if cepstra is None else voice_in(cepstra, start - segment.start, end - segment.start)
            yield _Run(segment.number, words, None if voice is None else Utterance(start, end, voice))

    def _speakers(self, runs: Sequence[_Run]) -> list[str]:
        """A speaker who was given with a span stays."""
        unknown = [run.utterance for run in runs if run.utterance]
        found = iter(self.voices.speakers_of(unknown) if self.voices and unknown else ())
        return [next(found) if run.utterance else run.words[0].speaker for run in runs]


@contextmanager
def open_transcriber(stored: RecogniserDir, options: JobOptions, out: Output) -> Iterator[Transcriber]:
    """`out` only lends its scratch dir, to the engine and to the jobs."""
    if not stored.is_portable:
        reason = "is from an earlier trisynth" if stored.version == 1 else "holds a GMM or a model of Kaldi's"
        require_full_install(f"{stored.path}: {reason}, and")
    lm = LanguageModel.read(stored.lm_dir)
    config = ExportedConfig.of(stored.config, stored.features_file) if stored.features_file else stored.config
    jobs = Jobs(options, out, uses_threads=stored.is_portable)
    detector = Session(stored.vad_file())
    decoding = (
        nullcontext(PortableModel(stored, lm, jobs).recognise)
        if stored.is_portable
        else _by_engine(stored, lm, options, out)
    )
    with decoding as decode:
        recogniser = SegmentRecogniser(config, stored.frame_stats, lm, decode, detector, jobs)
        yield Transcriber(recogniser, stored.voices(), stored.capitals)


@contextmanager
def _by_engine(
    stored: RecogniserDir, lm: LanguageModel, options: JobOptions, out: Output
) -> Iterator[Callable[[DataDir], Iterable[Recognition]]]:
    """The engines are imported late, since they need Numba."""
    from steps_py.libs.engine.choice import engine_that_runs, open_engine
    from steps_py.libs.engine.protocol import EngineOptions

    with open_engine(EngineOptions(engine=engine_that_runs(stored.model_dir, lm.lang), jobs=options), out) as engine:
        yield partial(engine.recogniser(stored.model_dir, lm).recognise, **stored.setting._asdict())


@contextmanager
def temporary_output() -> Iterator[Output]:
    with tempfile.TemporaryDirectory(prefix="trisynth-") as directory:
        yield Output(Path(directory, "transcribe"), Path(directory))
