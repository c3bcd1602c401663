"""From a transcript as people type it to the words that were said, with a count of every change."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import regex

from steps_py.libs.text import unspaced
from steps_py.libs.text.apostrophes import Apostrophes
from steps_py.libs.text.casing import Casing
from steps_py.libs.text.characters import INVISIBLE, LETTERS, NOISE_WORD, SHAPERS, WORD, composed
from steps_py.libs.text.letters import LetterTable
from steps_py.libs.text.marks import Marks
from steps_py.libs.text.matching import trimmed_spans
from steps_py.libs.text.notices import notice_of_units, notices
from utils_py.errors import log

NOTE = regex.compile(r"\[[^\[\]]*\]|<[^<>]*>|\{[^{}]*\}|\(\([^()]*\)\)")
_TOKEN = regex.compile(r"\S+")
# An emoji takes its variation selector with it.
_MARKS = regex.compile(rf"(?:[^{LETTERS}\s][\ufe0e\ufe0f\u20e3]*)+")
SENTENCE_END = regex.compile(r"[\p{Sentence_Terminal}…།](?![\w.])|[。！？]")
# These stand within a word and do not cut it: round brackets, and Armenian's marks of intonation.
_WITHIN_WORD = f"()՛՜՞{SHAPERS}"
# These are read out as words, and nothing says as which.
_SPOKEN_SIGNS = frozenset("%‰&@+°§")
# What transcribers write for speech that they cannot make out.
_UNCLEAR = "xxx"
# No tidied text has a control character.
_UNSPELT = "\0"


class Unpronounceable(Exception):
    """A transcript has something that was said, but not how. The message is the reason to skip it."""


@dataclass
class Tidier:
    """`table` and `known_words`, those of the user's lexicon, may make digits and punctuation part of a word."""

    table: LetterTable = field(default_factory=LetterTable)
    known_words: frozenset[str] = frozenset()
    # By the kind of change and the text that it was made to.
    changes: Counter[tuple[str, str]] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._learn([], is_tidy=True)
        # By tidied word: how it was typed within a sentence.
        self._typed_forms = defaultdict[str, Counter[str]](Counter)

    def learn(self, transcripts: Iterable[str]) -> None:
        """See how a corpus is spelt, before any of it is tidied, and say what will be done where that is in doubt."""
        texts = [_plain(NOTE.sub(" ", text)) for text in transcripts]
        self._learn(texts, is_tidy=False)
        self._lacks_spaces = unspaced.lacks_spaces(texts)
        for notice in notices(texts, self.casing, self.marks, self.apostrophes):
            log.info("%s", notice)
        if self._lacks_spaces:
            log.info("%s", notice_of_units(self._words))

    def learn_words(self, transcripts: Iterable[str]) -> None:
        """As learn(), from the text of a data dir, whose words are what they are."""
        words = {composed(word) for text in transcripts for word in text.split() if not NOISE_WORD.fullmatch(word)}
        # Taken one by one, no two words have a pair of quotation marks.
        self._learn(sorted(words), is_tidy=True)
        self._lacks_spaces = unspaced.is_in_units(words)

    def _learn(self, texts: list[str], is_tidy: bool) -> None:
        self._words = Counter(word for text in texts for word in WORD.findall(text))
        self.casing = Casing.learn(self._words, self.table)
        self.marks = Marks.learn(texts, self.table, is_tidy)
        self.apostrophes = Apostrophes.learn(texts, self.table)
        self._lacks_spaces = False
        self._with_marks = {self.plain_form(word) for word in self.known_words if not word.isalpha()}

    def words(self, text: str) -> list[str]:
        """In Unicode's NFC, without punctuation, notes in brackets or needless capitals. Raises Unpronounceable."""
        return [word for _, bare in self._without_punctuation(text) for word in self._split(bare)]

    def sentences(self, text: str) -> list[str]:
        """Running text as tidied sentences. Those that cannot be pronounced are left out, and counted."""
        sentences = []
        for typed, bare in self._without_punctuation(text):
            try:
                sentences.append(" ".join(self._split(bare)))
            except Unpronounceable:
                self.changes["sentence of text left out", typed.strip()] += 1
        return list(filter(None, sentences))

    def vocabulary(self, text: str) -> set[str]:
        """The words of running text that can be pronounced, whatever else their sentences have."""
        tokens = {token for _, bare in self._without_punctuation(text) for token in bare.split()}
        sayable = (token for token in tokens if _UNSPELT not in token and token.lower() != _UNCLEAR)
        return set(self._split(" ".join(sayable)))

    def capitals(self) -> dict[str, str]:
        """Each word so far that had capitals within a sentence, and was never without them: its commonest form."""
        return {word: forms.most_common(1)[0][0] for word, forms in self._typed_forms.items() if word not in forms}

    def plain_form(self, word: str) -> str:
        """A word of a lexicon, as the corpus would write it."""
        plain = _plain(word).translate(self.apostrophes.shapes)
        return plain and self.casing.spelt(plain)

    def is_word(self, token: str) -> bool:
        """Whether tidying could have left it as it is, whatever stood around it."""
        is_whole = WORD.search(token) and not NOTE.search(token) and token != _UNCLEAR
        return bool(is_whole) and self._units(self.plain_form(token)) == [token]

    def _without_punctuation(self, text: str) -> Iterator[tuple[str, str]]:
        """Each sentence as typed, and with spaces for its punctuation and _UNSPELT for the signs that are read out."""
        self.changes.update(("note removed", note) for note in NOTE.findall(text))
        typed = NOTE.sub(" ", text)
        text = _plain(typed)
        if text != typed:
            self.changes.update(("Unicode form changed", token) for token in typed.split() if _plain(token) != token)
        spelt = set(self._places_of_known_words(text))
        quotes = self.apostrophes.quotation_marks(text)
        chars = list(text)
        start = 0
        for run in _MARKS.finditer(text):
            kept = self.marks.kept(text, run.start(), run.end(), spelt, quotes)
            removed = [place for place in range(*run.span()) if place not in kept]
            for place in removed:
                if _is_read_out(text[place]) and text[place] not in self.table.punctuation:
                    chars[place] = _UNSPELT
                    continue
                self.changes["punctuation removed", text[place]] += 1
                chars[place] = "" if text[place] in _WITHIN_WORD and _is_within_word(text, place) else " "
            if run.end() - 1 in removed and any(SENTENCE_END.match(text, place) for place in removed):
                yield text[start : run.end()], "".join(chars[start : run.end()])
                start = run.end()
        yield text[start:], "".join(chars[start:])

    def _places_of_known_words(self, text: str) -> Iterator[int]:
        for token in _TOKEN.finditer(text) if self._with_marks else ():
            for start, end in () if token[0].isalpha() else trimmed_spans(token[0]):
                if self.plain_form(token[0][start:end]) in self._with_marks:
                    yield from range(token.start() + start, token.start() + end)
                    break

    def _split(self, bare: str) -> list[str]:
        if _UNSPELT in bare:
            raise Unpronounceable("digits or signs that are not spelt out")
        words: list[str] = []
        for typed in composed(bare).split():
            shaped = typed.translate(self.apostrophes.shapes)
            if shaped != typed:
                self.changes["apostrophe given the usual shape", typed] += 1
            word = self.casing.spelt(shaped)
            if word != shaped:
                self.changes["put in lower case", shaped] += 1
            if words or shaped == word:
                self._typed_forms[word][shaped] += 1
            units = self._units(word)
            if units != [word]:
                self.changes["cut into units", word] += 1
            words += units
        if _UNCLEAR in words:
            raise Unpronounceable("speech marked as unclear")
        return words

    def _units(self, word: str) -> list[str]:
        if self._lacks_spaces:
            return unspaced.cut(word)
        # The transcripts have spaces between words, but a further text may not.
        return unspaced.cut(word, self._words) if unspaced.is_phrase(word) and word not in self._words else [word]


def _plain(text: str) -> str:
    return composed(INVISIBLE.sub("", text))


def _is_read_out(mark: str) -> bool:
    return unicodedata.category(mark) in ("Nd", "Nl", "No", "Sc") or mark in _SPOKEN_SIGNS


def _is_within_word(text: str, place: int) -> bool:
    """A bracket is so in go(ing), and in no script that lacks spaces."""
    left, right = text[place - 1 : place], text[place + 1 : place + 2]
    return text[place] not in "()" or (left.islower() and right.islower())
