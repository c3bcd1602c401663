"""The times of the words and phones of transcribed utterances, from a GMM's forced alignment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from steps_py.libs.hmm.corpus import Corpus, align_corpus
from steps_py.libs.matching.spelling import Speller
from steps_py.libs.matching.text_times import TimedPhrase
from steps_py.libs.matching.word_spans import WordFinder
from steps_py.libs.transcribing.transcript import SpokenWord
from utils_py.ali.segmentation import Segmentation
from utils_py.ali.timed import Interval
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.data.places import place_of
from utils_py.errors import Skips
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import Jobs


def time_utterances(
    data: DataDir, lang: Lang, model: GmmHmm, jobs: Jobs, skips: Skips
) -> Iterator[tuple[str, TimedPhrase]]:
    """In seconds from the start of the recording."""
    lang = _with_guessed_words(lang, data)
    finder = WordFinder(lang)
    alignments, _ = align_corpus(Corpus.of(data, lang), model, jobs)
    for utterance in data.utterances:
        words = data.words(utterance)
        if utterance not in alignments or not words:
            skips.add(utterance, "no path through the transcript")
            continue
        segmentation = Segmentation.of(model.transitions.phone_runs(alignments[utterance]), lang)
        frames = np.cumsum([0, *segmentation.lengths])
        times = (place_of(data, utterance).start + frames * (data.frame_shift or USUAL_FRAME_SHIFT)).tolist()
        spans = finder.spans(words, segmentation.phones)
        timed = [
            SpokenWord(times[first], times[end], word, 1.0) for word, (first, end) in zip(words, spans, strict=True)
        ]
        places = (place for first, end in spans for place in range(first, end))
        phones = [Interval(times[place], times[place + 1], segmentation.phones[place]) for place in places]
        yield utterance, TimedPhrase(" ".join(words), timed, phones)


def _with_guessed_words(lang: Lang, data: DataDir) -> Lang:
    speller = Speller.of(lang)
    # Where phones are marked for their place in a word, any mark gives nearly the same times.
    ids = {name: phone for phone, name in sorted(lang.base.items(), reverse=True)}
    unknown = {word for utterance in data.utterances for word in data.words(utterance)} - lang.lexicon.keys()
    guessed = {word: [tuple(map(ids.__getitem__, phones))] for word in unknown if (phones := speller.phones_of(word))}
    return replace(lang, lexicon=lang.lexicon | guessed)
