"""The phones of any word, as columns of a model's posteriors."""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from steps_py.libs.decoding.lm import word_phones
from steps_py.libs.scoring.guessing import Guesser
from steps_py.libs.speech.word_times import phone_columns
from utils_py.lang.langdir import Lang


@dataclass(frozen=True)
class Speller:
    """A word that the lexicon lacks is guessed, and a sound that the model lacks is left out."""

    guesser: Guesser
    # By phone. Silence and noise have column 0.
    columns: dict[str, int]
    _guesses: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, lang: Lang, subwords: Container[str] = ()) -> Speller:
        entries = (entry for entry in word_phones(lang) if entry.word not in subwords)
        lexicon = {entry.word: tuple(filter(lang.speech_phones.__contains__, entry.phones)) for entry in entries}
        return cls(Guesser(lexicon), phone_columns(lang))

    @property
    def num_columns(self) -> int:
        return 1 + max(self.columns.values())

    def phones_of(self, word: str) -> tuple[str, ...]:
        if (listed := self.guesser.look_up(word)) is not None:
            return listed
        if word not in self._guesses:
            self._guesses[word] = tuple(filter(self.columns.get, self.guesser.guess(word).phones))
        return self._guesses[word]

    def columns_of(self, words: Iterable[str]) -> list[int]:
        return [self.columns[phone] for word in words for phone in self.phones_of(word)]
