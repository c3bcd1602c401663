"""Recognising the speech of recordings of any length. Audio and features stay on disk, and come a segment at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.decoding.subwords import grouped
from steps_py.libs.speech.detection import ScannedRecording, Segment, SpeechFinder
from steps_py.libs.speech.segment_dirs import parts_with_features, recording_id, runs_of, segment_dir
from steps_py.libs.speech.word_times import TimedWord, Word, phone_columns, time_words
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import Audio, AudioFile, open_audio
from utils_py.data.datadir import DataDir
from utils_py.data.media import convert_to_wav
from utils_py.data.recordings import Span
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.durations import utterance_duration
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.onnx_session import Session
from utils_py.runtime.checkpoints import checkpointed_map
from utils_py.runtime.jobs import Jobs

# A speaker's span of up to this length is one segment, in which no speech has to be found first.
MAX_WHOLE_SECONDS = 30
# A voice's CMVN statistics start from those of the training set, as if from this many frames. A short clip needs that.
PRIOR_FRAMES = 300
# They are taken over about this much of its speech at a time.
_CMVN_SECONDS = 300
# Lower than for labelling: a transcript loses more by a missed word than training does.
_VAD_THRESHOLD = 0.3
# A run of zeros up to this long, in hundredths of a second, may lie within a word.
_MAX_DROPOUT = 15
# The speech of one task. A thread has to finish its task before Ctrl-C can end the run.
_BATCH_SECONDS = 40


class Request(NamedTuple):
    """A recording, and the parts of it to recognise, in order."""

    audio: Path
    spans: Sequence[Span] = (Span(),)


class RecognisedSegment(NamedTuple):
    """Its words and its posteriors count frames from `start`, which is in seconds."""

    # The place of its recording among those that were asked for.
    number: int
    start: float
    # That of its span, or else empty.
    speaker: str
    words: list[TimedWord]
    # As in a Recognition.
    posteriors: np.ndarray
    audio: Audio


@dataclass(frozen=True)
class SegmentRecogniser:
    """`frame_stats` are the CMVN statistics of the training set, (2, dim + 1), scaled to one frame."""

    config: FeatureConfig
    frame_stats: np.ndarray
    lm: LanguageModel
    # Gives the Recognition of each utterance, in order.
    decode: Callable[[DataDir], Iterable[Recognition]]
    # As a SpeechFinder takes it.
    detector: Session
    jobs: Jobs

    def recognise(
        self, requests: Sequence[Request], scratch: Path
    ) -> tuple[list[float | TrisynthError], Generator[RecognisedSegment, None, None]]:
        """The seconds of each recording or why it cannot be read, and the segments of all, in no order.

        Voices are grouped across all the recordings. Each call needs its own `scratch`.
        """
        # A name may be any text, and a table takes only ids.
        names = sorted({span.speaker for request in requests for span in request.spans if span.speaker})
        ids = {name: f"speaker{number}" for number, name in enumerate(names)}
        with_ids = [
            Request(audio, [span._replace(speaker=ids.get(span.speaker or "")) for span in spans])
            for audio, spans in requests
        ]
        # Several recordings are a job each.
        jobs = self.jobs.local() if len(requests) == 1 else Jobs()
        scan = partial(_convert_and_scan, SpeechFinder(self.config, scratch, self.detector, _VAD_THRESHOLD, jobs))
        results = list(checkpointed_map(self.jobs, scan, list(enumerate(with_ids)), "scanning", scratch))
        scanned = {number: each for number, each in enumerate(results) if isinstance(each, ScannedRecording)}
        for each in scanned.values():
            each.conversion.report()
        lengths = [each.conversion.seconds if isinstance(each, ScannedRecording) else each for each in results]
        return lengths, self._segments(scanned, {speaker: name for name, speaker in ids.items()}, scratch)

    def _segments(
        self, scanned: dict[int, ScannedRecording], names: dict[str, str], scratch: Path
    ) -> Generator[RecognisedSegment, None, None]:
        data = segment_dir(list(scanned.values()), scratch)
        if not data.utt2spk:
            return
        numbers = {recording_id(each): number for number, each in scanned.items()}
        for part in self._normalised_parts(data, scratch):
            recognitions, audios = self.decode(part), utterance_audio(part, part.utterances)
            for utterance, recognition, audio in zip(part.utterances, recognitions, audios, strict=True):
                recording, start, _ = data.tables["segments"][utterance].split()
                speaker = names.get(data.utt2spk[utterance], "")
                words = _timed_words(recognition, self.lm)
                yield RecognisedSegment(numbers[recording], float(start), speaker, words, recognition.posteriors, audio)

    def _normalised_parts(self, data: DataDir, scratch: Path) -> Iterator[DataDir]:
        """The dir with features and CMVN statistics, in which each few minutes of a voice are a speaker.

        The search holds Python's lock. So threads get a part for each such speaker, and encode the next meanwhile.
        """
        groups = [group for own in data.spk2utt.values() for group in _cmvn_groups(data, own)]
        speakers = {name: f"{data.utt2spk[name]}-{number:08d}" for number, group in enumerate(groups) for name in group}
        parts = [runs_of(data, group, _BATCH_SECONDS) for group in groups]
        if self.jobs.options.cmd or not self.jobs.uses_threads:
            parts = [list(chain.from_iterable(parts))]
        data = data.with_tables({"utt2spk": speakers})
        for number, part in enumerate(parts_with_features(data, parts, self.config, "speech", self.jobs, scratch)):
            yield _with_prior_stats(part, self.frame_stats, scratch / f"cmvn{number}.ark")


def stats_of_one_frame(train: DataDir) -> np.ndarray:
    """The `frame_stats` of a training set."""
    stats = np.sum(list(speaker_stats(train).values()), axis=0)  # (2, dim + 1)
    return stats / stats[0, -1]


def require_audio_file(path: Path) -> None:
    if not (os.access(path, os.F_OK) and path.is_file()):
        raise TrisynthError(f"{path}: not a file. Expected recordings: for a folder, name its files, as in dir/*.wav.")
    if not os.access(path, os.R_OK):
        raise TrisynthError(f"{path}: may not be read. Check its permissions.")


def _convert_and_scan(finder: SpeechFinder, numbered: tuple[int, Request]) -> ScannedRecording | TrisynthError:
    """The job that makes a WAV copy of a file, and finds its speech."""
    number, (path, spans) = numbered
    wav = finder.copies / f"audio{number}.wav"
    try:
        require_audio_file(path)
        conversion = convert_to_wav(path, wav, finder.config.rate)
    except TrisynthError as error:
        wav.unlink(missing_ok=True)
        return error
    whole = [span for span in spans if span.speaker and span.end - span.start <= MAX_WHOLE_SECONDS]
    length = conversion.seconds
    others = [span._replace(end=min(span.end, length)) for span in set(spans) - set(whole) if span.start < length]
    given = [Segment(round(start, 2), round(min(end, length), 2), who, None) for start, end, who in whole]
    with open_audio(wav, str(path)) as file:
        found = [*finder.segments_within(sorted(others, key=_start), file), *given]
        segments = [part for each in found if each.seconds > 0 for part in _without_digital_silence(each, file)]
    return ScannedRecording(f"{number:06d}", wav, True, length, segments, conversion)


def _start(span: Span) -> float:
    return span.start


def _without_digital_silence(segment: Segment, file: AudioFile) -> Iterator[Segment]:
    """The parts around any runs of zeros, which an editor leaves. No model has heard their like."""
    samples = file.part(round(segment.start * file.rate), round(segment.end * file.rate)).samples[:, 0]
    hundredths = -(-np.arange(0, 100 * len(samples), file.rate) // 100)  # The first sample of each.
    sounding = np.flatnonzero(np.logical_or.reduceat(samples != 0, hundredths[hundredths < len(samples)]))
    for run in np.split(sounding, np.flatnonzero(np.diff(sounding) > _MAX_DROPOUT) + 1):
        if len(run) > _MAX_DROPOUT:
            yield replace(segment, start=segment.start + run[0] / 100, end=segment.start + (run[-1] + 1) / 100)


def _cmvn_groups(data: DataDir, utterances: list[str]) -> list[list[str]]:
    """A speaker's utterances in runs of about equal length."""
    seconds = sum(utterance_duration(data, utterance, None) for utterance in utterances)
    return runs_of(data, utterances, seconds / max(round(seconds / _CMVN_SECONDS), 1))


def _with_prior_stats(data: DataDir, frame_stats: np.ndarray, archive: Path) -> DataDir:
    stats = {speaker: own + PRIOR_FRAMES * frame_stats for speaker, own in speaker_stats(data).items()}
    return data.with_tables({"cmvn.scp": write_arrays(archive, stats, form="double")})


def _timed_words(recognition: Recognition, lm: LanguageModel) -> list[TimedWord]:
    """Noises are left out."""
    lang = lm.lang
    words = []
    for name, tokens in grouped(recognition.words, lm.subwords):
        ways = lang.lexicon[name] if tokens == [name] else [sum((lang.lexicon[token][0] for token in tokens), ())]
        spoken = (tuple(phone for phone in lang.spell(way) if phone in lang.speech_phones) for way in ways)
        if pronunciations := tuple(dict.fromkeys(filter(None, spoken))):
            words.append(Word(name, pronunciations))
    return time_words(words, recognition.posteriors, phone_columns(lang))
