"""What was said in a dev or test set, in words or in phones. Every transcribed utterance has its reference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.scoring.guessing import Guesser
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples, log
from utils_py.feat.stored import with_checked_features
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import Entry, read_lexicon

# Both kinds of word count as errors. Beyond these shares of the words, a rate says more of them than of the model.
_MAX_UNPRONOUNCEABLE = 0.05
_MAX_WITHOUT_FEATURES = 0.1


@dataclass(frozen=True)
class References:
    """The words or phones of each utterance."""

    transcripts: Transcripts
    # The words whose phones were guessed, and their share of the running words.
    guessed: list[Entry] = field(default_factory=list)
    guessed_share: float = 0.0


def word_references(data: DataDir) -> Transcripts:
    """A line of `text` counts even if other tables lack its utterance."""
    return {utterance: data.words(utterance) for utterance in sorted(data.tables["text"])}


@dataclass(frozen=True)
class PhoneSpeller:
    """Turns transcripts into the first pronunciations of their words, without silence. It guesses those it lacks."""

    guesser: Guesser

    @classmethod
    def of(cls, entries: Sequence[Entry], lang: Lang, lexicon: Path | None) -> PhoneSpeller:
        """`entries` are in the phones of `lang`, and the file `lexicon` has further words."""
        more = read_lexicon(lexicon) if lexicon else []
        silent = {lang.base[phone] for phone in lang.silences}
        phones: dict[str, tuple[str, ...]] = {}
        for entry in (*entries, *more):
            phones.setdefault(entry.word, tuple(phone for phone in entry.phones if phone not in silent))

        own_words = {entry.word for entry in entries if phones[entry.word]}
        shared = [set(entry.phones) - silent - lang.speech_phones for entry in more if entry.word in own_words]
        if 2 * sum(map(bool, shared)) > len(shared):
            raise TrisynthError(
                f"{lexicon}: spells the words of {lang.path} in other phones ({examples(sorted(set().union(*shared)))})"
                ", which would all count as errors. Pass a lexicon in that dir's phones, or none."
            )
        return cls(Guesser(phones))

    def references(self, data: DataDir) -> References:
        """For a dev or test set, which is refused if too many of its words cannot even be guessed."""
        sentences = word_references(data)
        counts = Counter(word for words in sentences.values() for word in words)
        guesses = {word: self.guesser.guess(word) for word in sorted(counts) if self.guesser.look_up(word) is None}
        strange = [word for word, guess in guesses.items() if not guess.is_whole]
        if sum(counts[word] for word in strange) > _MAX_UNPRONOUNCEABLE * counts.total():
            raise TrisynthError(
                f"{data.path / 'text'}: over {_MAX_UNPRONOUNCEABLE:.0%} of its words have letters or digits that no "
                f"word of the lexicon has ({examples(strange)}), so their pronunciations cannot be guessed. "
                "Pass those as --lexicon, or score in words, with a language model from make-lm --unit word."
            )
        guessed = [Entry(word, guess.phones) for word, guess in guesses.items()]
        share = sum(counts[word] for word in guesses) / max(counts.total(), 1)
        if guessed:
            log.info("%s: guessed the phones of %d words, %.1f%% of its text", data.path, len(guessed), 100 * share)
        return References(self.spell(sentences), guessed, share)

    def spell(self, sentences: Transcripts) -> Transcripts:
        phones = {}
        for word in {word for words in sentences.values() for word in words}:
            listed = self.guesser.look_up(word)
            phones[word] = self.guesser.guess(word).phones if listed is None else listed
        return {key: [phone for word in words for phone in phones[word]] for key, words in sentences.items()}


def speller_for(lm: LanguageModel, lexicon: Path | None) -> PhoneSpeller | None:
    """None for a language model of words, whose references need no phones."""
    return PhoneSpeller.of(lm.pronunciations(), lm.lang, lexicon) if lm.unit == "phone" else None


def read_held_out(path: Path, table: str) -> DataDir:
    """A dev or test set, which must have this table, and transcripts that people made."""
    data = DataDir.read(path, [table, "text"])
    if data.machine_labelled:
        raise TrisynthError(
            f"{path / 'text'}: a recogniser transcribed {examples(sorted(data.machine_labelled))}, so errors cannot be "
            "counted against it. Pass a dev or test set that people transcribed."
        )
    return data


def open_references(path: Path, speller: PhoneSpeller | None, skips: Skips) -> tuple[DataDir, References]:
    """The part of a dev or test set that can be decoded, and the references of all of it: in words, if no `speller`.

    An utterance that cannot be decoded gets no hypothesis, so all its words count as deleted.
    """
    data = read_held_out(path, "feats.scp")
    words = word_references(data)
    references = speller.references(data) if speller else References(words)
    if not any(references.transcripts.values()):
        raise TrisynthError(f"{path / 'text'}: has no word that is spoken. Expected the transcript of each utterance.")

    # Decoding needs no audio.
    lacks_audio = any(data.mismatch(name) for name in ("segments", "wav.scp") if name in data.tables)
    faults = Skips()
    decodable = with_checked_features(data.without_audio() if lacks_audio else data, faults)
    undecodable = words.keys() - decodable.utt2spk.keys()
    if sum(len(words[utterance]) for utterance in undecodable) > _MAX_WITHOUT_FEATURES * sum(map(len, words.values())):
        raise TrisynthError(
            f"{path}: over {_MAX_WITHOUT_FEATURES:.0%} of its words are in utterances that cannot be decoded: "
            f"{faults.describe()}. Compute their features, or remove them with trisynth copy-data."
        )
    for reason, utterances in faults.by_reason.items():
        for utterance in utterances:
            skips.add(utterance, f"{reason}, and so scored as all deleted" if utterance in undecodable else reason)
    return decodable, references
