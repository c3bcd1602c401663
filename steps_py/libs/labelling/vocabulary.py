"""Words that the lexicon lacks. The teacher spells them out in phones, and they become new words, such as +k+a+t."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import kaldifst

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.subwords import Subword, grouped
from steps_py.libs.speech.word_times import Word
from utils_py.io.fst import Arc, Fst, build_fst, fst_arcs, read_fst, write_fst
from utils_py.lang.dictdir import WORD_POSITIONS
from utils_py.lang.langdir import SPELLING_MARK, Lang
from utils_py.lang.lexicon import Entry
from utils_py.lang.prepare import OOV_SPELLINGS, mark_positions, write_lang_with_entries

# In the teacher's own language model, a phone of a spelt word is a word by itself: this, the phone, and its position.
_PART = "#spelt:"
# How likely a spelt word is, once the language model has backed off to its unigrams.
_UNKNOWN_PROBABILITY = 0.1
# Stands for the start and for the end of a word, in the bigram of phones.
_EDGE = ""
_EPSILON = 0


@dataclass(frozen=True)
class Vocabulary:
    """The words of the lang dir that a language model was made from, and their phones as that dir names them."""

    lang: Lang
    entries: list[Entry]
    oov: str
    # The words that have speech in them, by their names and by each pronunciation.
    by_name: dict[str, Word]
    by_phones: dict[tuple[str, ...], Word]
    # The model's parts of words, which are none of the entries.
    subwords: Mapping[str, Subword]

    @classmethod
    def of(cls, lm: LanguageModel) -> Vocabulary:
        lang = lm.lang
        if lm.unit == "phone":
            entries = [_entry(entry.word, entry.phones, lang) for entry in lm.pronunciations()]
            oov = next((entry.word for entry in entries if entry.word.lower() in OOV_SPELLINGS), "<unk>")
            if all(entry.word != oov for entry in entries):
                entries.append(_entry(oov, (lang.pause,), lang))
        else:
            named = lang.phone_names.__getitem__
            entries = [Entry(word, tuple(map(named, ids))) for word, each in lang.lexicon.items() for ids in each]
            # A label needs the phones of a new word, and not its letters.
            entries = [entry for entry in entries if entry.word not in lm.subwords]
            oov = lang.oov

        pronunciations = defaultdict(list)
        for entry in entries:
            phones = lang.spell(lang.phones[name] for name in entry.phones)
            if speech := tuple(phone for phone in phones if phone in lang.speech_phones):
                pronunciations[entry.word].append(speech)
        by_name = {name: Word(name, tuple(each)) for name, each in pronunciations.items()}
        by_phones = {phones: word for word in reversed(by_name.values()) for phones in word.pronunciations}
        return cls(lang, entries, oov, by_name, by_phones, lm.subwords)

    @property
    def has_phones_for_words(self) -> bool:
        """Then nothing needs spelling out."""
        return all(len(phones) == 1 for phones in self.by_phones)

    def spelt_entries(self) -> list[Entry]:
        """The entries without word positions."""
        lang = self.lang
        return [Entry(entry.word, lang.spell(lang.phones[name] for name in entry.phones)) for entry in self.entries]

    def word_for(self, phones: Sequence[str]) -> Word:
        """The word of the lexicon that sounds so, or else a new one."""
        spelling = tuple(phones)
        name = self.by_phones[spelling].name if spelling in self.by_phones else SPELLING_MARK.join(["", *phones])
        return Word(name, (spelling,))

    def words_of(self, decoded: Iterable[str]) -> list[Word]:
        """From the output of a model with subwords, or of write_open_lm()'s. Silence covers any noises."""
        words = []
        spelt: list[str] = []
        for token, parts in grouped(decoded, self.subwords):
            if parts[0] in self.subwords:
                lexicon = self.lang.lexicon
                words.append(self.word_for([phone for part in parts for phone in self.lang.spell(lexicon[part][0])]))
            elif token.startswith(_PART):
                spelt.append(token[len(_PART) : -len("_B")])
                if token.endswith(("_E", "_S")):
                    words.append(self.word_for(spelt))
                    spelt = []
            elif token in self.by_name:
                words.append(self.by_name[token])
        # The search may end inside a word.
        return [*words, self.word_for(spelt)] if spelt else words

    def write_lang(self, words: Iterable[Word], path: Path) -> int:
        """Write the lang dir with those of the words added that it lacks. Returns how many those are."""
        new = {word.name: word.pronunciations[0] for word in words if word.name not in self.by_name}
        entries = [_entry(name, phones, self.lang) for name, phones in sorted(new.items())]
        write_lang_with_entries(self.lang, self.entries + entries, self.oov, path)
        return len(new)

    def write_open_lm(self, lm: LanguageModel, path: Path) -> None:
        """Write a word model in which any run of phones may stand for a word, the likelier the more word-like it is."""
        lang = self.lang
        parts = [
            Entry(f"{_PART}{phone}{position}", (phone + position if lang.position_dependent else phone,))
            for phone in sorted(lang.speech_phones)
            for position in WORD_POSITIONS
        ]
        write_lang_with_entries(lang, self.entries + parts, self.oov, path)
        write_fst(path / "G.fst", self._open_grammar(read_fst(lm.path / "G.fst"), Lang.read(path).words))

    def _open_grammar(self, grammar: Fst, word_ids: dict[str, int]) -> Fst:
        new_id = {old: word_ids.get(word) for word, old in self.lang.words.items() if word != self.oov}
        old_arcs, finals = fst_arcs(grammar)
        arcs: list[Arc] = []
        backoff_of = {}
        for source, target, read, written, cost in old_arcs:
            if read in (_EPSILON, self.lang.words.get("#0")):
                backoff_of[source] = target
            new_read, new_written = new_id.get(read), new_id.get(written)
            if new_read is not None and new_written is not None:
                arcs.append((source, target, new_read, new_written, cost))

        unigram_state = grammar.start
        while unigram_state in backoff_of:
            unigram_state = backoff_of.pop(unigram_state)
        for source, target, part, cost in self._spelling_arcs(unigram_state, grammar.num_states):
            arcs.append((source, target, word_ids[part], word_ids[part], cost))
        opened = build_fst(arcs, finals)
        opened.start = grammar.start
        kaldifst.connect(opened)
        kaldifst.arcsort(opened, sort_type="ilabel")
        return opened

    def _spelling_arcs(self, unigram_state: int, first_free_state: int) -> Iterator[tuple[int, int, str, float]]:
        """The source, the target, the word and the cost of each arc of a loop that spells one word."""
        phones = sorted(self.lang.speech_phones)
        costs = _bigram_costs(self.by_phones, phones)
        state_after = {phone: first_free_state + index for index, phone in enumerate(phones)}
        entry_cost = -math.log(_UNKNOWN_PROBABILITY)
        # The lexicon charges each word for the choice of a pause, and the parts of a word have no such choice.
        refund = math.log(2)
        for phone in phones:
            first = entry_cost + costs[_EDGE, phone]
            yield unigram_state, unigram_state, f"{_PART}{phone}_S", first + costs[phone, _EDGE]
            yield unigram_state, state_after[phone], f"{_PART}{phone}_B", first
            for before in phones:
                later = max(costs[before, phone] - refund, 0)
                yield state_after[before], state_after[phone], f"{_PART}{phone}_I", later
                yield state_after[before], unigram_state, f"{_PART}{phone}_E", later + costs[phone, _EDGE]


def _entry(word: str, phones: tuple[str, ...], lang: Lang) -> Entry:
    return Entry(word, mark_positions(phones) if lang.position_dependent else phones)


def _bigram_costs(pronunciations: Iterable[tuple[str, ...]], phones: list[str]) -> dict[tuple[str, str], float]:
    """Of each phone after each other within a word. Every word counts once, as unknown words are rare ones."""
    counts = Counter(pair for word in pronunciations for pair in pairwise([_EDGE, *word, _EDGE]))
    symbols = [_EDGE, *phones]
    costs: dict[tuple[str, str], float] = {}
    for before in symbols:
        smoothed = {after: counts[before, after] + 0.1 for after in symbols}
        total = sum(smoothed.values())
        costs |= {(before, after): math.log(total / count) for after, count in smoothed.items()}
    return costs
