"""The words of a recording, with their times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class SpokenWord(NamedTuple):
    """The times are in seconds from the start of the recording. The confidence lies between 0 and 1."""

    start: float
    end: float
    text: str
    # The mean posterior of the word's phones.
    confidence: float


@dataclass(frozen=True)
class Transcript:
    """What was said in one recording. Where no speech was found, it has no words.

    >>> transcript = recogniser.transcribe("greeting.wav")
    >>> transcript.text
    'the conference is now locked'
    >>> word = transcript.words[1]
    >>> word.text, 0 < word.start < word.end < transcript.seconds, word.confidence > 0.5
    ('conference', True, True)
    """

    # In the order in which they were said.
    words: list[SpokenWord]
    # The length of the recording.
    seconds: float

    @property
    def text(self) -> str:
        """The words, with a space between them."""
        return " ".join(word.text for word in self.words)
