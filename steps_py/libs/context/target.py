"""A target text: the sentences that the recogniser is meant for, one a line."""

from __future__ import annotations

import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import TrisynthError, examples, log
from utils_py.io.textfile import read_lines
from utils_py.lang.langdir import Lang

_BREAKS = frozenset(",;:.!?…—–،؛؟।、。")


@dataclass(frozen=True)
class TargetText:
    # Words as the lexicon spells them; those that it lacks stay as they were written.
    sentences: list[list[str]]
    unknown: Counter[str]
    # For each sentence, the positions of the words that are followed by a mark such as a comma.
    breaks: list[frozenset[int]]


def fold(word: str) -> str:
    """A word without its case, its surrounding punctuation, or the differences between Unicode forms."""
    text = unicodedata.normalize("NFKC", word).casefold().replace("’", "'")
    return text.strip("".join(char for char in text if unicodedata.category(char).startswith("P")))


def read_target_text(path: Path, lang: Lang) -> TargetText:
    folded: dict[str, str] = {}
    for word in sorted(lang.lexicon, key=lambda word: (len(word), word)):
        folded.setdefault(fold(word), word)
    sentences, breaks = [], []
    for _, line in read_lines(path):
        words, marked = [], set()
        for word in line.split():
            if word in lang.lexicon or fold(word):
                words.append(word if word in lang.lexicon else folded.get(fold(word), word))
            if word not in lang.lexicon and not _BREAKS.isdisjoint(unicodedata.normalize("NFKC", word[-2:])):
                marked.add(len(words) - 1)
        if words:
            sentences.append(words)
            breaks.append(frozenset(marked))
    unknown = Counter(word for sentence in sentences for word in sentence if word not in lang.lexicon)
    if unknown.total() == sum(map(len, sentences)):
        raise TrisynthError(
            f"{path}: has no word of {lang.path / 'words.txt'}. Expected one sentence a line, in the "
            "lexicon's language and spelling: check the file."
        )
    if unknown:
        common = [word for word, _ in unknown.most_common()]
        log.warning("%s: the lexicon lacks %d of its words (%s)", path, len(unknown), examples(common))
    return TargetText(sentences, unknown, breaks)
