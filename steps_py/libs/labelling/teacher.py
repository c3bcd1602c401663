"""A recogniser that gives timed words with confidences, whether or not its lexicon has them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.engine.kinds import predicts_word_ends
from steps_py.libs.engine.protocol import Engine, Recogniser, Transcripts
from steps_py.libs.labelling.stretches import mean_confidence
from steps_py.libs.labelling.vocabulary import Vocabulary
from steps_py.libs.speech.word_times import TimedWord, Word, between_pauses, phone_columns, time_words
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir


@dataclass(frozen=True)
class Teacher:
    recogniser: Recogniser
    vocabulary: Vocabulary
    # What its language model is of: "phone" or "word".
    unit: str

    @classmethod
    def open(cls, engine: Engine, model_dir: Path, lm: LanguageModel, scratch: Path) -> Teacher:
        """A word model is first given a way to spell out other words in phones, in a copy in `scratch`.

        A network that tells where words end needs none, if the model has subwords: it decodes as a recogniser does.
        """
        vocabulary = Vocabulary.of(lm)
        unit = lm.unit
        if lm.subwords and predicts_word_ends(model_dir):
            return cls(engine.recogniser(model_dir, lm), vocabulary, unit)
        if unit == "word" and not vocabulary.has_phones_for_words:
            vocabulary.write_open_lm(lm, scratch / "open_lm")
            lm = LanguageModel.read(scratch / "open_lm")
        # What counts in a label is its phones, so the search is set as for phone recognition.
        return cls(engine.recogniser(model_dir, replace(lm, unit="phone", subwords={})), vocabulary, unit)

    @property
    def kind(self) -> str:
        return self.recogniser.kind

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts:
        """The phones of its labels for every utterance."""
        transcripts = self.recogniser.transcribe(data, lm_weight, penalty)
        return {utterance: self._phones(decoded) for utterance, decoded in transcripts.items()}

    def label(self, data: DataDir, lm_weight: float) -> Iterator[list[TimedWord]]:
        """The words of each utterance, in the order of the utterances."""
        for recognition in self.recogniser.recognise(data, lm_weight):
            yield self._timed_words(recognition, data.frame_shift or USUAL_FRAME_SHIFT)

    def _words(self, decoded: list[str]) -> list[Word]:
        if self.unit == "phone":
            return [self.vocabulary.word_for([phone]) for phone in decoded]
        return self.vocabulary.words_of(decoded)

    def _phones(self, decoded: list[str]) -> list[str]:
        return [phone for word in self._words(decoded) for phone in word.pronunciations[0]]

    def _timed_words(self, recognition: Recognition, seconds_per_frame: float) -> list[TimedWord]:
        columns = phone_columns(self.vocabulary.lang)
        words = time_words(self._words(recognition.words), recognition.posteriors, columns)
        if self.unit == "word" or self.vocabulary.has_phones_for_words:
            return words
        # A phone model knows no words, so all that lies between two pauses becomes one.
        return [self._as_one_word(run) for run in between_pauses(words, seconds_per_frame)]

    def _as_one_word(self, phones: list[TimedWord]) -> TimedWord:
        word = self.vocabulary.word_for([phone.word.pronunciations[0][0] for phone in phones])
        return TimedWord(word, phones[0].start, phones[-1].end, mean_confidence(phones))
