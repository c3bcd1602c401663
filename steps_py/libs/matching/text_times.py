"""When each phrase, word and phone of a long transcript was said."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.matching.sequences import IN_GAP, align_sequences
from steps_py.libs.matching.spelling import Speller
from steps_py.libs.matching.tokens import Token, tokens_of
from steps_py.libs.speech.word_times import time_phones
from steps_py.libs.transcribing.recognition import Transcriber
from steps_py.libs.transcribing.segments import RecognisedSegment, Request
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from utils_py.ali.timed import Interval, Timeline
from utils_py.errors import TrisynthError

# What it costs to start or end a stretch that only one side has, in matching phones: between sentences, between words.
_GAP_COSTS = (2.0, 5.0)
# A phrase is taken as said if this share of its phones was recognised.
_MIN_MATCHED = 0.3
# A longer sentence is cut at its longest pauses.
_MAX_PHRASE_SECONDS = 15
# A phrase is looked for this far beyond its recognised phones, and so much further for each that was not recognised.
_MARGIN_SECONDS = 0.2
_PHONE_SECONDS = 0.05


class TimedPhrase(NamedTuple):
    """`text` is as it was typed. Each word has the phrase's speaker, and the phones are in seconds too."""

    text: str
    words: list[SpokenWord]
    phones: list[Interval]


@dataclass(frozen=True)
class TimedText:
    """What came of one recording and its transcript."""

    # What the recogniser itself heard.
    recognised: Transcript
    phrases: list[TimedPhrase]
    # The sentences, or parts of them, that were not found.
    missing: list[str]

    @property
    def seconds_without_text(self) -> float:
        """Of the recognised words that lie in no phrase."""
        timeline = Timeline(Interval(each.words[0].start, each.words[-1].end, "") for each in self.phrases)
        return sum(end - start for start, end, *_ in self.recognised.words if not timeline.near(start, end))


def time_texts(
    transcriber: Transcriber, requests: Sequence[Request], texts: Sequence[Sequence[str]], scratch: Path
) -> Iterator[TimedText | TrisynthError]:
    """For each recording and the lines of its transcript. The text has to be in the order of the speech."""
    lm, frame_seconds = transcriber.recogniser.lm, transcriber.recogniser.config.seconds_per_frame
    speller = Speller.of(lm.lang, lm.subwords)
    heard = [_Heard(scratch / f"posteriors{number}", speller, frame_seconds) for number in range(len(requests))]
    transcripts = transcriber.transcribe(requests, scratch, lambda segment: heard[segment.number].add(segment))
    for own, lines, transcript in zip(heard, texts, transcripts, strict=True):
        yield transcript if isinstance(transcript, TrisynthError) else _time_text(own, lines, transcript)


class _Heard:
    """The recognised phones of a recording, and its posteriors, which stay in a file."""

    def __init__(self, path: Path, speller: Speller, frame_seconds: float) -> None:
        self.speller = speller
        self.frame_seconds = frame_seconds
        self._path = path
        self._row_bytes = 2 * speller.num_columns
        # For each phone: its first frame, its end and its column.
        self._phones = array("q")
        path.write_bytes(b"")

    def add(self, segment: RecognisedSegment) -> None:
        first = round(segment.start / self.frame_seconds)
        with self._path.open("r+b") as file:
            file.seek(first * self._row_bytes)
            file.write(segment.posteriors.astype(np.float16).tobytes())
        for timed in segment.words:
            cuts = first + np.linspace(timed.start, timed.end, timed.num_phones + 1).astype(int)
            for phone, frames in zip(timed.word.pronunciations[0], pairwise(cuts), strict=True):
                self._phones.extend((*frames, self.speller.columns[phone]))

    def phones(self) -> np.ndarray:
        """(phones, 3), in order."""
        phones = np.array(self._phones, np.int64).reshape(-1, 3)
        return phones[np.argsort(phones[:, 0], kind="stable")]

    def posteriors(self, first: int, end: int) -> np.ndarray:
        """(frames, 1 + phones). What lies in no segment is silence."""
        posteriors = np.zeros((end - first, self.speller.num_columns), np.float32)
        stored = np.fromfile(self._path, np.float16, posteriors.size, offset=first * self._row_bytes)
        posteriors.flat[: len(stored)] = stored
        posteriors[~posteriors.any(axis=1), 0] = 1
        return posteriors


class _Match(NamedTuple):
    """A word of the text against the recognised phones."""

    token: Token
    # The frames of the first and the last recognised phone that it is aligned with. None if there is none.
    frames: tuple[int, int] | None
    num_matched: int
    is_in_gap: bool
    follows_gap: bool


def _time_text(heard: _Heard, lines: Sequence[str], recognised: Transcript) -> TimedText:
    found, missing = [], []
    for run in _runs(_matches(tokens_of(lines, heard.speller, recognised.is_unspaced), heard)):
        for part in _shortened(run, _MAX_PHRASE_SECONDS / heard.frame_seconds):
            if sum(each.num_matched for each in part) >= _MIN_MATCHED * sum(len(each.token.phones) for each in part):
                found.append(part)
            else:
                missing.append(_typed(part))

    speakers = Timeline(Interval(word.start, word.end, word.speaker) for word in recognised.words)
    phrases = []
    earliest, last_frame = 0, int(recognised.seconds / heard.frame_seconds)
    for part, following in zip(found, [*found[1:], None], strict=False):
        phrase = _timed(part, heard, earliest, _frames(following)[0] if following else last_frame)
        if phrase is None:
            missing.append(_typed(part))
            continue
        earliest = round(phrase.words[-1].end / heard.frame_seconds)
        votes = Counter(each.label for each in speakers.near(phrase.words[0].start, phrase.words[-1].end))
        speaker = max(votes, key=votes.__getitem__, default=recognised.words[0].speaker)
        phrases.append(phrase._replace(words=[word._replace(speaker=speaker) for word in phrase.words]))
    return TimedText(recognised, phrases, missing)


def _matches(tokens: Sequence[Token], heard: _Heard) -> Iterator[_Match]:
    phones = heard.phones()
    text = np.array([heard.speller.columns[phone] for token in tokens for phone in token.phones], np.int64)
    starts = list(accumulate((len(token.phones) for token in tokens), initial=0))
    gap_costs = np.full(len(text) + 1, np.inf)
    gap_costs[starts] = [0, *(_GAP_COSTS[not token.ends_sentence] for token in tokens)]
    gap_costs[-1] = 0
    places, follows_gap = align_sequences(text, np.ascontiguousarray(phones[:, 2]), gap_costs)
    for token, (first, end) in zip(tokens, pairwise(starts), strict=True):
        own = places[first:end]
        aligned = phones[own[own >= 0]]  # (phones, 3)
        frames = (int(aligned[0, 0]), int(aligned[-1, 1])) if len(aligned) else None
        num_matched = int((aligned[:, 2] == text[first:end][own >= 0]).sum())
        yield _Match(token, frames, num_matched, bool(own[0] == IN_GAP), bool(follows_gap[first]))


def _runs(matches: Iterator[_Match]) -> Iterator[list[_Match]]:
    """The sentences, cut where a gap starts or ends."""
    run: list[_Match] = []
    for match in matches:
        if run and (run[-1].token.ends_sentence or match.follows_gap or match.is_in_gap != run[-1].is_in_gap):
            yield run
            run = []
        run.append(match)
    if run:
        yield run


def _frames(run: Sequence[_Match]) -> tuple[int, int]:
    aligned = [each.frames for each in run if each.frames]
    return (aligned[0][0], aligned[-1][1]) if aligned else (0, 0)


def _shortened(run: list[_Match], max_frames: float) -> Iterator[list[_Match]]:
    waiting = [run]
    while waiting:
        part = waiting.pop()
        first, end = _frames(part)
        aligned = [(place, each.frames) for place, each in enumerate(part) if each.frames]
        if end - first <= max_frames or len(aligned) < 2:
            yield part
            continue
        _, cut = max((after[0] - before[1], place) for (_, before), (place, after) in pairwise(aligned))
        waiting += [part[cut:], part[:cut]]


def _typed(run: Sequence[_Match]) -> str:
    return " ".join("".join(each.token.typed for each in run).split())


def _margin(run: Sequence[_Match], frame_seconds: float) -> int:
    """In frames, at the start of the run."""
    unheard = 0
    for each in run:
        unheard += len(each.token.phones) - each.num_matched
        if each.frames:
            break
    return round((_MARGIN_SECONDS + _PHONE_SECONDS * unheard) / frame_seconds)


def _timed(run: Sequence[_Match], heard: _Heard, earliest: int, latest: int) -> TimedPhrase | None:
    """By forced alignment, between these frames. None if they are too few."""
    first, end = _frames(run)
    first = max(first - _margin(run, heard.frame_seconds), earliest)
    end = min(end + _margin(run[::-1], heard.frame_seconds), latest)
    columns = [heard.speller.columns[phone] for each in run for phone in each.token.phones]
    if end - first < len(columns):
        return None
    posteriors = heard.posteriors(first, end)
    starts, ends = time_phones(columns, posteriors)
    sureness = [
        posteriors[start:stop, column].mean() for start, stop, column in zip(starts, ends, columns, strict=True)
    ]

    def seconds(frame: int) -> float:
        return round(float((first + frame) * heard.frame_seconds), 3)

    words, phones = [], []
    for each, (head, tail) in zip(
        run, pairwise(accumulate((len(each.token.phones) for each in run), initial=0)), strict=True
    ):
        # A network marks a phone in a step or two, so within a word each lasts until the next.
        cuts = list(map(seconds, [*starts[head:tail], ends[tail - 1]]))
        words.append(SpokenWord(cuts[0], cuts[-1], each.token.word, float(np.mean(sureness[head:tail]))))
        phones += [Interval(*times, phone) for times, phone in zip(pairwise(cuts), each.token.phones, strict=True)]
    return TimedPhrase(_typed(run), words, phones)
