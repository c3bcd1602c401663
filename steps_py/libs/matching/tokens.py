"""A transcript as people type it, as words with their phones. Its own spelling is kept for the phrases."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import regex

from steps_py.libs.matching.spelling import Speller
from steps_py.libs.text import unspaced
from steps_py.libs.text.characters import WORD, composed
from steps_py.libs.text.matching import WordFinder
from steps_py.libs.text.tidying import NOTE, SENTENCE_END

# A note in brackets may have spaces.
_TYPED = regex.compile(rf"(?:{NOTE.pattern}|\S)+\s*")
_EDGE_MARKS = regex.compile(r"^(?:(?!['’])[\p{P}\s])+|(?:(?!['’])[\p{P}\s])+$")


class Token(NamedTuple):
    """`typed` has the punctuation and the space that follow the word."""

    typed: str
    word: str
    phones: tuple[str, ...]
    ends_sentence: bool


def tokens_of(lines: Iterable[str], speller: Speller, is_unspaced: bool) -> list[Token]:
    """A sentence ends with its line, or with a full stop or the like. What has no sound joins a word beside it."""
    finder = WordFinder(speller.guesser.lexicon)
    tokens: list[Token] = []
    waiting = ""
    for line in lines:
        pieces = _TYPED.findall(composed(line) + " ")
        for typed in (unit for piece in pieces for unit in _units(piece, finder)) if is_unspaced else pieces:
            said = NOTE.sub("", typed).strip()
            phones = tuple(phone for word in finder.words_in(said) for phone in speller.phones_of(word))
            ends_sentence = bool(SENTENCE_END.search(said))
            if phones:
                tokens.append(Token(waiting + typed, _EDGE_MARKS.sub("", said), phones, ends_sentence))
                waiting = ""
            elif tokens and not (waiting or tokens[-1].ends_sentence):
                tokens[-1] = tokens[-1]._replace(typed=tokens[-1].typed + typed, ends_sentence=ends_sentence)
            else:
                waiting += typed
        tokens[-1:] = [last._replace(typed=last.typed + waiting, ends_sentence=True) for last in tokens[-1:]]
        waiting = ""
    return tokens


def _units(typed: str, finder: WordFinder) -> list[str]:
    """What stands between two spaces in a script without them, cut before each of its words."""
    starts: list[int] = []
    for run in WORD.finditer(NOTE.sub(lambda note: " " * len(note[0]), typed)):
        starts += list(accumulate(map(len, unspaced.cut(run[0], finder.words)), initial=run.start()))[:-1]
    return [typed[start:end] for start, end in pairwise([0, *starts[1:], len(typed)])]
