"""Phrases as they are written: in whole milliseconds, with what hangs under each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from steps_py.libs.transcribing.transcript import MIN_PAUSE, SpokenWord, Transcript
from utils_py.ali.drafts import UNSURE_TIER
from utils_py.ali.timed import Interval

WORDS_TIER = "words"
PHONES_TIER = "phones"
# What XML cannot hold, and what would end a line.
UNWRITABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")

# A word with less confidence is marked as unsure.
_UNSURE_BELOW = 0.5
# A phrase that would not fit two lines of a subtitle is cut again.
_MAX_PHRASE_CHARACTERS = 84
# A phrase keeps this much of the pause on each side, so that it plays whole and can be trained on.
_PADDING_MS = 400


class Label(NamedTuple):
    """The times are in milliseconds."""

    start: int
    end: int
    text: str

    @classmethod
    def of(cls, start: float, end: float, text: str) -> Label:
        """From times in seconds."""
        return cls(round(1000 * start), round(1000 * end), UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", text))


@dataclass(frozen=True)
class Phrase:
    label: Label
    speaker: str
    # By the name of their tier: the words and the like, all within the phrase.
    parts: dict[str, list[Label]]
    # Whether the text is a recogniser's.
    is_draft: bool


def _in_a_row(labels: Iterable[Label]) -> list[Label]:
    """As every format can hold them: one after another, and each with a length."""
    row = []
    start = 0
    for label in labels:
        first = max(label.start, start)
        start = max(label.end, first + 1)
        row.append(Label(first, start, label.text))
    return row


def _within(labels: Iterable[Label], start: int, end: int) -> list[Label]:
    """What lies between these times."""
    cut = (Label(max(label.start, start), min(label.end, end), label.text) for label in labels)
    return [label for label in cut if label.start < label.end]


def writable(words: Sequence[SpokenWord]) -> list[SpokenWord]:
    """As _in_a_row() leaves their labels."""
    labels = _in_a_row(map(_label, words))
    return [
        word._replace(start=label.start / 1000, end=label.end / 1000, text=label.text)
        for word, label in zip(words, labels, strict=True)
    ]


def draft_of(transcript: Transcript, start: int, end: int) -> Phrase:
    """All its words, of which it has one at least, as one phrase with these times."""
    words = writable(transcript.words)
    unsure = [word for word in words if word.confidence < _UNSURE_BELOW]
    parts = {WORDS_TIER: _within(map(_label, words), start, end), UNSURE_TIER: _within(map(_label, unsure), start, end)}
    text = Label.of(0, 0, transcript.text).text
    return Phrase(Label(start, end, text), words[0].speaker, parts, is_draft=True)


def drafts_of(transcript: Transcript) -> list[Phrase]:
    """A phrase ends at a pause, and where another speaker takes over."""
    runs = list(_runs(writable(transcript.words)))
    return [draft_of(replace(transcript, words=run), _label(run[0]).start, _label(run[-1]).end) for run in runs]


def phrase_of(text: str, words: Sequence[SpokenWord], phones: Sequence[Interval]) -> Phrase:
    """A person's text, with the times that were found for it."""
    timed_phones = (Label.of(phone.start, phone.end, phone.label) for phone in phones)
    parts = {WORDS_TIER: _in_a_row(map(_label, words)), PHONES_TIER: _in_a_row(timed_phones)}
    return Phrase(Label.of(words[0].start, words[-1].end, text), words[0].speaker, parts, is_draft=False)


def padded(phrases: Sequence[Phrase], start: int, end: int) -> list[Phrase]:
    """The phrases, which are in order, each with some of the pauses beside it. None grows past these times."""
    middles = [(before.label.end + after.label.start) // 2 for before, after in pairwise(phrases)]
    longer = []
    for phrase, (earliest, latest) in zip(phrases, pairwise([start, *middles, end]), strict=False):
        first, last, text = phrase.label
        label = Label(max(first - _PADDING_MS, min(earliest, first)), min(last + _PADDING_MS, max(latest, last)), text)
        longer.append(replace(phrase, label=label))
    return longer


def _label(word: SpokenWord) -> Label:
    return Label.of(word.start, word.end, word.text)


def _runs(words: list[SpokenWord]) -> Iterator[list[SpokenWord]]:
    for _, same_speaker in groupby(words, lambda word: word.speaker):
        turn = list(same_speaker)
        cuts = [place for place, gap in enumerate(_gaps(turn), 1) if gap >= MIN_PAUSE]
        for start, end in pairwise([0, *cuts, len(turn)]):
            yield from _shortened(turn[start:end])


def _shortened(words: list[SpokenWord]) -> list[list[SpokenWord]]:
    """Cut at the longest gap in its middle half, until each part is short enough."""
    if len(words) < 2 or len(" ".join(word.text for word in words)) <= _MAX_PHRASE_CHARACTERS:
        return [words]
    gaps = _gaps(words)
    margin = len(gaps) // 4
    cut = 1 + max(range(margin, len(gaps) - margin), key=gaps.__getitem__)
    return _shortened(words[:cut]) + _shortened(words[cut:])


def _gaps(words: list[SpokenWord]) -> list[float]:
    return [after.start - before.end for before, after in pairwise(words)]
