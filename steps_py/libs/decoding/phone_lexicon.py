"""The lexicon of a lang dir for phone recognition, in which each phone is a word."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import kaldifst

from steps_py.libs.text.ngrams import SENTENCE_END, SENTENCE_START
from utils_py.io.fst import Arc, build_fst, write_fst
from utils_py.io.textfile import write_lines
from utils_py.lang.langdir import Lang
from utils_py.lang.prepare import write_symbols

_EPSILON = 0
# The states of the lexicon. They follow the words of the original lang dir, which the phones' positions mark.
_START, _BETWEEN_WORDS, _BEFORE_PAUSE, _INSIDE_WORD, _AFTER_PAUSE = range(5)
# Where an arc may lead, and at what cost. After a word, a pause is as likely as none.
_WORD_GOES_ON = [(_INSIDE_WORD, 0.0)]
_WORD_ENDS = [(_BETWEEN_WORDS, math.log(2)), (_BEFORE_PAUSE, math.log(2))]
# By the suffix of a phone: the source of its arcs, and their targets.
_ARCS_BY_POSITION = {
    "_B": (_BETWEEN_WORDS, _WORD_GOES_ON),
    "_I": (_INSIDE_WORD, _WORD_GOES_ON),
    "_E": (_INSIDE_WORD, _WORD_ENDS),
}
_WHOLE_WORD = (_BETWEEN_WORDS, _WORD_ENDS)


def write_phone_lexicon(lang: Lang, vocabulary: Sequence[str], path: Path) -> None:
    """Replace the words in `path`, a copy of `lang`, by `vocabulary`: the speech phones without word positions.

    The model has seen positions only in the order begin, inside, end, or single, so the lexicon keeps to that.
    """
    word_ids = write_symbols(path / "words.txt", [*vocabulary, "#0", SENTENCE_START, SENTENCE_END])
    speech_phones = [phone for phone in lang.phone_names if phone not in lang.silences]

    arcs = _speech_arcs(lang, speech_phones, word_ids)
    pause = (_BEFORE_PAUSE, _BETWEEN_WORDS, lang.optional_silence, _EPSILON, 0.0)
    _write_lexicon_fst(path / "L.fst", [*arcs, pause])
    disambiguated = [
        (_BEFORE_PAUSE, _AFTER_PAUSE, lang.optional_silence, _EPSILON, 0.0),
        (_AFTER_PAUSE, _BETWEEN_WORDS, lang.phones["#1"], _EPSILON, 0.0),
        # The grammar may back off before any phone.
        (_BETWEEN_WORDS, _BETWEEN_WORDS, lang.phones["#0"], word_ids["#0"], 0.0),
        (_INSIDE_WORD, _INSIDE_WORD, lang.phones["#0"], word_ids["#0"], 0.0),
    ]
    _write_lexicon_fst(path / "L_disambig.fst", [*arcs, *disambiguated])

    entries = [(lang.base[phone], phone) for phone in speech_phones]
    as_text = (f"{word} {word} {lang.phone_names[phone]}" for word, phone in entries)
    as_ids = (f"{word_ids[word]} {word_ids[word]} {phone}" for word, phone in entries)
    write_lines(path / "phones/align_lexicon.txt", as_text)
    write_lines(path / "phones/align_lexicon.int", as_ids)
    write_lines(path / "phones/wdisambig_words.int", [str(word_ids["#0"])])
    # A lang dir must name some word for unknown ones. The first has id 1.
    write_lines(path / "oov.txt", vocabulary[:1])
    write_lines(path / "oov.int", ["1"])


def _speech_arcs(lang: Lang, phones: Sequence[int], word_ids: Mapping[str, int]) -> list[Arc]:
    """The arcs from the start, and those that read a speech phone and write its word."""
    arcs: list[Arc] = [(_START, target, _EPSILON, _EPSILON, cost) for target, cost in _WORD_ENDS]
    for phone in phones:
        suffix = lang.phone_names[phone][-2:] if lang.position_dependent else ""
        source, targets = _ARCS_BY_POSITION.get(suffix, _WHOLE_WORD)
        word_id = word_ids[lang.base[phone]]
        arcs += [(source, target, phone, word_id, cost) for target, cost in targets]
    return arcs


def _write_lexicon_fst(path: Path, arcs: Sequence[Arc]) -> None:
    fst = build_fst(arcs, {_BETWEEN_WORDS: 0.0})
    kaldifst.connect(fst)
    kaldifst.arcsort(fst, sort_type="olabel")
    write_fst(path, fst)
