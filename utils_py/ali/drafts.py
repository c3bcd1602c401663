"""Telling the phrases that a recogniser wrote, and that nobody has changed or checked, from a person's.

Beside each of its phrases lies a mark with the checksum of its words. That is an ordinary annotation, so ELAN and
Praat keep it.
"""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from utils_py.ali.timed import Interval, Timeline

# The names of the tiers that come with a draft, before any @speaker.
STATUS_TIER = "status"
UNSURE_TIER = "unsure"
# In a file of the user's, which may have words of its own.
ADDED_WORDS_TIER = "draft-words"
# In an ELAN file's header, this has the marks once more, for phrases that are parted from their own.
MARKS_PROPERTY = "trisynth-drafts"

_MARK = re.compile(r"draft v1-[0-9a-f]{8}")
# No draft has more words in one phrase.
_MAX_WORDS = 200


def mark_of(text: str) -> str:
    """Unicode's forms and the kind of space do not count."""
    plain = " ".join(unicodedata.normalize("NFC", text).split())
    return f"draft v1-{hashlib.sha256(plain.encode('utf-8', 'surrogatepass')).hexdigest()[:8]}"


def marks_in(text: str) -> list[str]:
    """An annotation has several once it was merged with others."""
    return _MARK.findall(text)


def unchanged(phrases: Sequence[Interval], statuses: Iterable[Interval]) -> set[Interval]:
    """The phrases of one tier that have only the words of the marks beside them, however they were cut or joined."""
    timeline = Timeline(phrases)
    drafted: set[tuple[Interval, int]] = set()
    for status in statuses:
        near = [each for each in timeline.near(status.start, status.end) if _overlap(each, status)]
        places = [(each, number) for each in near for number in range(len(each.label.split()))]
        words = [word for each in near for word in each.label.split()]
        for first, end in _marked_runs(words, set(marks_in(status.label))):
            drafted.update(places[first:end])
    return {each for each in phrases if all((each, number) in drafted for number in range(len(each.label.split())))}


def _overlap(one: Interval, other: Interval) -> bool:
    return one.start < other.end and other.start < one.end


def _marked_runs(words: Sequence[str], marks: set[str]) -> Iterator[tuple[int, int]]:
    """The first word and the end of each run that has one of the marks."""
    if mark_of(" ".join(words)) in marks:
        yield 0, len(words)
    elif marks:
        for first in range(len(words)):
            ends = range(first + 1, min(first + _MAX_WORDS, len(words)) + 1)
            yield from ((first, end) for end in ends if mark_of(" ".join(words[first:end])) in marks)
