"""Small language models in ARPA format, and their compilation into a grammar."""

from __future__ import annotations

import math
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import kaldifst

from steps_py.libs.text.ngrams import LOG_ZERO, SENTENCE_END, SENTENCE_START
from utils_py.io.fst import Fst

_STDERR = 2


def witten_bell(sentences: Iterable[Sequence[str]], vocabulary: Sequence[str]) -> Iterator[str]:
    """The lines of an ARPA file for an interpolated bigram (Witten and Bell 1991). No word has probability zero."""
    successors: defaultdict[str, Counter[str]] = defaultdict(Counter)
    word_counts: Counter[str] = Counter()
    for sentence in sentences:
        for history, word in pairwise([SENTENCE_START, *sentence, SENTENCE_END]):
            successors[history][word] += 1
            word_counts[word] += 1

    # Each order leaves to the one below it a count for every different word that it saw. Below unigrams, all are equal.
    words = [*vocabulary, SENTENCE_END]
    uniform_count = len(word_counts) / len(words)
    total = word_counts.total() + len(word_counts)
    unigrams = {word: (word_counts[word] + uniform_count) / total for word in words}
    backoffs = {history: len(counts) / (len(counts) + counts.total()) for history, counts in successors.items()}

    yield "\\data\\"
    yield f"ngram 1={len(words) + 1}"
    yield f"ngram 2={sum(map(len, successors.values()))}"
    yield ""
    yield "\\1-grams:"
    for word in (SENTENCE_START, *words):
        log_probability = math.log10(unigrams[word]) if word in unigrams else LOG_ZERO
        backoff_field = f"\t{math.log10(backoffs[word]):.6f}" if word in backoffs else ""
        yield f"{log_probability:.6f}\t{word}{backoff_field}"
    yield ""
    yield "\\2-grams:"
    for history, counts in sorted(successors.items()):
        backoff = backoffs[history]
        history_count = counts.total()
        for word, count in sorted(counts.items()):
            probability = (1 - backoff) * count / history_count + backoff * unigrams[word]
            yield f"{math.log10(probability):.6f}\t{history} {word}"
    yield ""
    yield "\\end\\"


def uniform_unigram(vocabulary: Sequence[str]) -> Iterator[str]:
    """The lines of an ARPA file in which every word, and the end of the sentence, is equally likely."""
    words = [*vocabulary, SENTENCE_END]
    yield "\\data\\"
    yield f"ngram 1={len(words) + 1}"
    yield ""
    yield "\\1-grams:"
    yield f"{LOG_ZERO}\t{SENTENCE_START}"
    for word in words:
        yield f"{-math.log10(len(words)):.6f}\t{word}"
    yield ""
    yield "\\end\\"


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
