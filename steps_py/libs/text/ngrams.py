"""N-gram models with interpolated Kneser-Ney smoothing (Kneser and Ney 1995; Chen and Goodman 1999).

KenLM and VariKN would need a compiler on some of the Pythons that we support.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
# ARPA's stand-in for a log probability of minus infinity. The start of a sentence is never predicted.
LOG_ZERO = -99
# A text of a few words has too few counts to estimate a discount from.
_MIN_DISCOUNT = 0.3
_MAX_DISCOUNT = 0.95

# A word after its history.
Ngram = tuple[str, ...]


@dataclass(frozen=True)
class NgramModel:
    """In ARPA's form: the probability of each listed n-gram, and the back-off weight of each history."""

    order: int
    probabilities: dict[Ngram, float]
    backoffs: dict[Ngram, float]

    def probability(self, history: Ngram, word: str) -> float:
        """`word` is one of the model's."""
        weight = 1.0
        while history and (*history, word) not in self.probabilities:
            weight *= self.backoffs.get(history, 1.0)
            history = history[1:]
        return weight * self.probabilities[(*history, word)]

    def state(self, words: Ngram) -> Ngram:
        """The longest end of `words` that the model knows as a history."""
        while words and words not in self.backoffs:
            words = words[1:]
        return words

    def cost(self, sentence: Iterable[str]) -> float:
        """The negated natural logarithm of the sentence's probability."""
        history: Ngram = (SENTENCE_START,)
        total = 0.0
        for word in (*sentence, SENTENCE_END):
            total -= math.log(self.probability(history, word))
            history = self.state((*history, word))
        return total

    def arpa_lines(self) -> Iterator[str]:
        log_probabilities = {ngram: math.log10(value) for ngram, value in self.probabilities.items()}
        log_probabilities[SENTENCE_START,] = LOG_ZERO
        sections = [
            sorted(ngram for ngram in log_probabilities if len(ngram) == size + 1) for size in range(self.order)
        ]
        sections = [ngrams for ngrams in sections if ngrams]
        yield "\\data\\"
        for size, ngrams in enumerate(sections, 1):
            yield f"ngram {size}={len(ngrams)}"
        for size, ngrams in enumerate(sections, 1):
            yield f"\n\\{size}-grams:"
            for ngram in ngrams:
                backoff_field = f"\t{math.log10(self.backoffs[ngram]):.6f}" if ngram in self.backoffs else ""
                yield f"{log_probabilities[ngram]:.6f}\t{' '.join(ngram)}{backoff_field}"
        yield "\n\\end\\"


def kneser_ney(sentences: Iterable[Sequence[str]], order: int, prior: Mapping[str, float] | None = None) -> NgramModel:
    """Estimate a model with NLTK's absolute discounting, on Kneser-Ney's counts.

    NLTK's own KneserNey class finds those counts anew for every query, which takes hours for a small corpus.

    prior: how the mass that the unigrams leave is shared out, also among words that the sentences lack.
           By default, the words of the sentences share it equally.
    """
    from nltk.lm import NgramCounter
    from nltk.lm.smoothing import AbsoluteDiscounting

    class Smoothing(AbsoluteDiscounting):
        # The weight that a history leaves is the same for each of its words.
        _gamma = cache(AbsoluteDiscounting._gamma)

    unigram_counts, *higher_counts = _kneser_ney_counts(sentences, order)
    model = NgramModel(order, _unigrams(unigram_counts, prior), {})
    for counts in higher_counts:
        smoothing = Smoothing(None, NgramCounter([counts.elements()]), _discount(counts))
        for ngram in counts:
            history = ngram[:-1]
            discounted, model.backoffs[history] = smoothing.alpha_gamma(ngram[-1], history)
            model.probabilities[ngram] = discounted + model.backoffs[history] * model.probabilities[ngram[1:]]
    return model


def _kneser_ney_counts(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Ngram]]:
    """By size, from 1. An n-gram that a longer one can end in counts once for each different word before it."""
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        words = (SENTENCE_START, *sentence, SENTENCE_END)
        for end in range(2, len(words) + 1):
            longest = words[max(end - order, 0) : end]
            counts[len(longest) - 1][longest] += 1
    for size in range(order - 1, 0, -1):
        counts[size - 1].update(ngram[1:] for ngram in counts[size])
    return counts


def _discount(counts: Counter[Ngram]) -> float:
    """The estimate of Ney, Essen and Kneser (1994), from how many n-grams occur once and twice."""
    occurring = Counter(counts.values())
    estimate = occurring[1] / max(occurring[1] + 2 * occurring[2], 1)
    return min(max(estimate, _MIN_DISCOUNT), _MAX_DISCOUNT)


def _unigrams(counts: Counter[Ngram], prior: Mapping[str, float] | None) -> dict[Ngram, float]:
    counts = counts or Counter({(SENTENCE_END,): 1})
    prior = prior or {word: 1.0 for (word,) in counts}
    discount = _discount(counts)
    total = counts.total()
    probabilities = {ngram: (count - discount) / total for ngram, count in counts.items()}
    scale = discount * len(counts) / total / sum(prior.values())
    for word, weight in prior.items():
        probabilities[word,] = probabilities.get((word,), 0.0) + scale * weight
    return probabilities
