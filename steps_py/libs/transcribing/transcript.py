"""The words of a recording, with their times."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from steps_py.libs.text import unspaced

# A pause of this many seconds ends a phrase.
MIN_PAUSE = 0.5


class SpokenWord(NamedTuple):
    """The times are in seconds from the start of the recording. The confidence lies between 0 and 1."""

    start: float
    end: float
    text: str
    # The mean posterior of the word's phones.
    confidence: float
    # The name from training, or voice001 and so on. It is empty if the recogniser does not tell speakers apart.
    speaker: str = ""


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
    # Whether the words are the units of a script without spaces, such as Thai or Chinese.
    is_unspaced: bool = False

    @property
    def text(self) -> str:
        """The words, with a space between them. A script without spaces has one only at a pause."""
        parts = [word.text for word in self.words[:1]]
        for before, word in pairwise(self.words):
            is_joined = self.is_unspaced and word.start - before.end < MIN_PAUSE
            parts += [unspaced.between(before.text, word.text) if is_joined else " ", word.text]
        return "".join(parts)
