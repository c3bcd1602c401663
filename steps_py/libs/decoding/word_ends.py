"""The end of a word as a token of CTC: finding it in an alignment, and a lexicon that expects it.

Where many words are new, the language model cannot tell where one ends. The sound often can.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from utils_py.io.fst import Fst
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import Entry
from utils_py.lang.lexicon_fst import add_disambiguation, lexicon_fst

# No phone can have a space in its name.
WORD_END_TOKEN = "word end"
# As in the lang dirs that we write. For CTC it only charges each word the same.
_PAUSE_PROBABILITY = 0.5


def last_phones_of_words(phones: np.ndarray, words: Sequence[str], lang: Lang) -> np.ndarray:
    """(phones,), whether each is the last speech phone of a word. None is, if the words do not fit the phones.

    phones: (phones,), as in lang.phone_classes, so 0 for silence.
    """
    places = np.flatnonzero(phones)
    speech = tuple(phones[places].tolist())
    # For each number of phones that the words so far can take up, where those words then end.
    ends_by_length: dict[int, tuple[int, ...]] = {0: ()}
    for word in lang.known(words):
        ways = [tuple(filter(None, map(lang.phone_classes.get, way))) for way in lang.lexicon[word]]
        ends_by_length = {
            start + len(way): (*ends, start + len(way) - 1) if way else ends
            for start, ends in ends_by_length.items()
            for way in ways
            if speech[start : start + len(way)] == way
        }
    is_last = np.zeros(len(phones), bool)
    is_last[places[list(ends_by_length.get(len(speech), ()))]] = True
    return is_last


def lexicon_with_word_ends(lm: LanguageModel) -> tuple[Fst, dict[int, str]]:
    """An L_disambig.fst whose phones have no positions and whose words end in the token, and its symbols."""
    lang = lm.lang
    entries = []
    for word, pronunciations in lang.lexicon.items():
        ending = () if word in lm.subwords and not lm.subwords[word].ends_word else (WORD_END_TOKEN,)
        entries += [Entry(word, lang.spell(phones) + ending) for phones in pronunciations]
    entries, highest_number = add_disambiguation(entries)
    disambig = [f"#{number}" for number in range(highest_number + 2)]
    symbols = ["<eps>", *dict.fromkeys(lang.base.values()), WORD_END_TOKEN, *disambig]
    ids = {symbol: number for number, symbol in enumerate(symbols)}
    return lexicon_fst(entries, [lang.pause, disambig[-1]], _PAUSE_PROBABILITY, ids, lang.words), dict(
        enumerate(symbols)
    )
