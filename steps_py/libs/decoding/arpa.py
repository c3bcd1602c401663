"""Small language models, and the compilation of an ARPA file into a grammar."""

from __future__ import annotations

import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import kaldifst

from steps_py.libs.text.ngrams import SENTENCE_END, SENTENCE_START, NgramModel
from utils_py.io.fst import Fst

_STDERR = 2


def witten_bell(sentences: Iterable[Sequence[str]], vocabulary: Sequence[str]) -> NgramModel:
    """An interpolated bigram (Witten and Bell 1991). No word has probability zero."""
    successors: defaultdict[str, Counter[str]] = defaultdict(Counter)
    word_counts: Counter[str] = Counter()
    for sentence in sentences:
        for history, word in pairwise([SENTENCE_START, *sentence, SENTENCE_END]):
            successors[history][word] += 1
            word_counts[word] += 1
    word_counts = word_counts or Counter([SENTENCE_END])

    # Each order leaves to the one below it a count for every different word that it saw. Below unigrams, all are equal.
    words = [*vocabulary, SENTENCE_END]
    uniform_count = len(word_counts) / len(words)
    total = word_counts.total() + len(word_counts)
    model = NgramModel(2, {(word,): (word_counts[word] + uniform_count) / total for word in words}, {})
    for history, counts in successors.items():
        total = counts.total() + len(counts)
        model.backoffs[history,] = len(counts) / total
        for word, count in counts.items():
            model.probabilities[history, word] = (count + len(counts) * model.probabilities[word,]) / total
    return model


def uniform_unigram(vocabulary: Sequence[str]) -> NgramModel:
    """A model in which every word, and the end of the sentence, is equally likely."""
    words = [*vocabulary, SENTENCE_END]
    return NgramModel(1, {(word,): 1 / len(words) for word in words}, {})


def compile_arpa(arpa: Path, symbols: Path) -> Fst:
    """G.fst, over the word ids of the table `symbols`, with #0 on its backoff arcs."""
    import kaldilm

    with _hidden_stderr():
        text = kaldilm.arpa2fst(str(arpa), disambig_symbol="#0", read_symbol_table=str(symbols))
    grammar = kaldifst.compile(text)
    kaldifst.arcsort(grammar, sort_type="ilabel")
    return grammar


@contextmanager
def _hidden_stderr() -> Iterator[None]:
    """Hide what a compiled library writes to standard error."""
    sys.stderr.flush()
    saved = os.dup(_STDERR)
    try:
        with Path(os.devnull).open("w") as devnull:
            os.dup2(devnull.fileno(), _STDERR)
            yield
    finally:
        os.dup2(saved, _STDERR)
        os.close(saved)
