"""From sources to data dirs: converting the audio, tidying the transcripts, and naming the speakers."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.held_out.media import write_media
from steps_py.libs.held_out.text import HeldOutText
from steps_py.libs.importing.sources import Passage, Source
from steps_py.libs.speech.detection import Segment, voice_of
from steps_py.libs.speech.voices import speakers_of
from steps_py.libs.text.tidying import Tidier, Unpronounceable
from utils_py.data.audiofile import open_audio
from utils_py.data.datadir import DataDir
from utils_py.data.ffmpeg import UnreadableAudio
from utils_py.data.ids import as_id, distinct
from utils_py.data.media import Conversion
from utils_py.errors import Skips
from utils_py.io.location import entry_of
from utils_py.io.textfile import format_seconds
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output

_RATE = 16000
_MIN_SECONDS = 0.1
# A flat start cannot align a longer utterance.
_MAX_SECONDS = 60
# A passage may run this far past the end of its recording, as in Kaldi.
_MAX_OVERSHOOT_SECONDS = 0.5
# Fast speech has about half as many.
_MAX_LETTERS_A_SECOND = 40


class _Utterance(NamedTuple):
    name: str
    recording: str
    segment: Segment
    text: str
    is_timed: bool

    @classmethod
    def of(cls, recording: str, passage: Passage, segment: Segment) -> _Utterance:
        """Without its text, which has to be tidied first."""
        is_timed = passage.end < math.inf
        name = f"{recording}-{round(1000 * segment.start):08d}" if is_timed else recording
        return cls(name, recording, segment, "", is_timed)


def _convert(directory: Path, source: Source) -> tuple[Conversion | UnreadableAudio, list[Segment]]:
    """The job that writes a source's audio into `directory`.

    It also gives a segment for each passage, which ends with the recording at the latest.
    """
    wav = directory / f"{source.name}.wav"
    try:
        conversion = source.convert(wav, _RATE)
    except UnreadableAudio as error:
        wav.unlink(missing_ok=True)
        return error, []
    segments = []
    with open_audio(wav, source.name) as file:
        for passage in source.passages:
            start, end = max(passage.start, 0), min(passage.end, conversion.seconds)
            needs_voice = not passage.speaker and _MIN_SECONDS <= end - start <= _MAX_SECONDS
            voice = voice_of(file, start, end) if needs_voice else None
            segments.append(Segment(start, end, passage.speaker, voice))
    return conversion, segments


@dataclass
class Importer:
    """Gathers the speech of sources, whose audio goes to wav/ in `out`."""

    out: Output
    tidier: Tidier
    skips: Skips
    # The sentences of each transcript in `_long`, which is too long for one utterance.
    spare_sentences: list[list[str]] = field(default_factory=list)
    # By speaker id, once transcribed_dir() has given those: the name as the user wrote it.
    speaker_names: dict[str, str] = field(default_factory=dict)
    _utterances: list[_Utterance] = field(default_factory=list)
    _long: list[_Utterance] = field(default_factory=list)
    # Whole recordings, and the unchecked drafts of the others.
    _untranscribed: list[_Utterance] = field(default_factory=list)

    def add(self, sources: Sequence[Source], jobs: Jobs) -> None:
        directory = self.out.staging / "wav"
        directory.mkdir()
        names = distinct([source.name for source in sources])
        sources = [replace(source, name=name) for source, name in zip(sources, names, strict=True)]
        self.tidier.learn(passage.text for source in sources for passage in source.passages)
        write_media(self.out.staging, {source.name: source.media for source in sources})
        converted = jobs.local().map(partial(_convert, directory), sources, "converting")
        for source, (conversion, segments) in zip(sources, converted, strict=True):
            if isinstance(conversion, UnreadableAudio):
                self._skip_source(source, conversion.reason)
                continue
            conversion.report()
            if conversion.seconds < _MIN_SECONDS:
                self._skip_source(source, "audio that is empty or cannot be read")
                continue
            is_untranscribed = all(segment.seconds > _MAX_SECONDS for segment in segments)
            self._add_untranscribed(source.name, [Passage("")] if is_untranscribed else source.drafts, conversion)
            count = len(self._utterances)
            for passage, segment in zip(source.passages, segments, strict=True):
                self._add_passage(source.name, passage, segment, conversion)
            is_unused = len(self._utterances) == count and not is_untranscribed
            # Its utterances are listed by their ids, which may not show whose they are.
            if is_unused and source.file and source.file.stem not in source.name:
                self._skip_source(source, "no utterance that can be used")

    def transcribed_dir(self, path: Path) -> DataDir:
        """`path` names it in errors."""
        segments = [utterance.segment for utterance in self._utterances]
        speakers = _speaker_ids(segments)
        named = zip(speakers, segments, strict=True)
        self.speaker_names = {speaker: segment.speaker.strip() for speaker, segment in named if segment.speaker}
        return self._data_dir(path, self._utterances, speakers)

    def other_dirs(self, path: Path, held_out: HeldOutText) -> dict[str, DataDir]:
        """untranscribed and long, if there is such speech. As in Kaldi, an unknown speaker is the utterance itself."""
        ids = {name: speaker for speaker, name in self.speaker_names.items()}
        untranscribed = self._data_dir(path, self._untranscribed, [None] * len(self._untranscribed))
        passages = []
        for utterance, sentences in zip(self._long, self.spare_sentences, strict=True):
            if text := " ".join(stretch for line in held_out.mark(sentences) for stretch in line.kept):
                passages.append(utterance._replace(text=text))
            else:
                self.skips.add(utterance.name, "a long transcript of which no sentence is left to train on")
        long = self._data_dir(path, passages, [ids.get(each.segment.speaker or "") for each in passages])
        dirs = {"untranscribed": untranscribed.with_tables({}, without=["text"]), "long": long}
        return {name: data for name, data in dirs.items() if data.utt2spk}

    def _data_dir(self, path: Path, utterances: Sequence[_Utterance], speakers: Sequence[str | None]) -> DataDir:
        """It has segments if any utterance has times."""
        tables: dict[str, dict[str, str]] = {name: {} for name in ("utt2spk", "text", "utt2dur", "wav.scp")}
        keys = [
            each.name if not speaker or each.name.startswith(f"{speaker}-") else f"{speaker}-{each.name}"
            for speaker, each in zip(speakers, utterances, strict=True)
        ]
        has_segments = any(utterance.is_timed for utterance in utterances)
        for key, speaker, utterance in zip(distinct(keys), speakers, utterances, strict=True):
            _, recording, segment, text, _ = utterance
            tables["utt2spk"][key] = speaker or key
            tables["text"][key] = text
            tables["utt2dur"][key] = format_seconds(segment.seconds)
            tables["wav.scp"][recording if has_segments else key] = self._wav(recording)
            if has_segments:
                times = f"{format_seconds(segment.start)} {format_seconds(segment.end)}"
                tables.setdefault("segments", {})[key] = f"{recording} {times}"
        return DataDir(path, tables)

    def _add_untranscribed(self, recording: str, passages: Sequence[Passage], conversion: Conversion) -> None:
        for passage in passages:
            segment = Segment(max(passage.start, 0), min(passage.end, conversion.seconds), None, None)
            if segment.seconds >= _MIN_SECONDS:
                self._untranscribed.append(_Utterance.of(recording, passage, segment))

    def _wav(self, recording: str) -> str:
        return entry_of(self.out.final / "wav" / f"{recording}.wav")

    def _skip_source(self, source: Source, reason: str) -> None:
        if source.file:
            self.skips.add_file(source.file, reason)
        else:
            self.skips.add(source.name, reason)

    def _add_passage(self, recording: str, passage: Passage, segment: Segment, conversion: Conversion) -> None:
        utterance = _Utterance.of(recording, passage, segment)
        name = utterance.name
        if segment.seconds > _MAX_SECONDS:
            self.spare_sentences.append(self.tidier.sentences(passage.text))
            self._long.append(utterance)
            return
        try:
            text = " ".join(self.tidier.words(passage.text))
        except Unpronounceable as reason:
            self.skips.add(name, str(reason))
            return
        if not text:
            self.skips.add(name, "no words")
        elif conversion.lacks_sound(passage.start, passage.end):
            self.skips.add(name, "audio that is damaged or cut short")
        elif utterance.is_timed and passage.end > segment.end + _MAX_OVERSHOOT_SECONDS:
            self.skips.add(name, "times past the end of its recording")
        elif segment.seconds < max(_MIN_SECONDS, len(text) / _MAX_LETTERS_A_SECOND):
            self.skips.add(name, "more text than its audio can hold")
        else:
            self._utterances.append(utterance._replace(text=text))


def _speaker_ids(segments: Sequence[Segment]) -> list[str]:
    """The speaker of each segment. Two names never get one id, and nor do a name and a voice that has none."""
    speakers = [
        (not segment.speaker, unicodedata.normalize("NFC", name).strip())
        for segment, name in zip(segments, speakers_of(segments), strict=True)
    ]
    # Kaldi needs utterances to sort as their speakers do, which they would not after a dash or a dot in one.
    wanted = {speaker: as_id(speaker[1]).replace("-", "_").replace(".", "_") for speaker in set(speakers)}
    # A name that is an id already keeps it.
    in_order = sorted(wanted, key=lambda speaker: (wanted[speaker] != speaker[1], speaker))
    ids = dict(zip(in_order, distinct([wanted[speaker] for speaker in in_order]), strict=True))
    return [ids[speaker] for speaker in speakers]
