"""The search through a decoding graph, by kaldi-decoder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import kaldi_decoder
import kaldifst
import numpy as np

from steps_py.libs.decoding.hclg import ctc_graph, hmm_graph, with_insertion_penalty
from steps_py.libs.decoding.lattices import best_sequences
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN, lexicon_with_word_ends
from steps_py.libs.hmm import gmm_kernels
from steps_py.libs.hmm.context_hmms import ContextHmms
from utils_py.io.fst import Fst
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import GmmSet

# The beam widens where it would hold fewer states than this.
_MIN_ACTIVE = 40
_NBEST_BEAM = 11.0
_LATTICE_BEAM = 5.0


def gmm_log_likes(gmms: GmmSet, features: np.ndarray) -> np.ndarray:
    """(frames, pdfs): the log likelihoods of `features`, (frames, dim)."""
    return gmm_kernels.log_likes(np.ascontiguousarray(features, np.float32), gmms.coefficients, gmms.offsets)


@dataclass(frozen=True)
class Decoder:
    """A decoding graph, and the word for each of its output labels."""

    graph: Fst
    words: dict[int, str]

    @classmethod
    def for_hmms(cls, hmms: ContextHmms, lexicon: Fst, grammar: Fst, lang: Lang) -> Decoder:
        """For scores whose columns are pdfs, from a GMM or a hybrid network. `lexicon` is L_disambig.fst."""
        return cls(hmm_graph(hmms, lexicon, grammar, lang), _words_by_id(lang))

    @classmethod
    def for_ctc(cls, tokens: Sequence[str], lm: LanguageModel, bonus: float) -> Decoder:
        """For scores whose columns are the blank and then `tokens`. Each token in a path lowers its cost by `bonus`."""
        lexicon, grammar = lm.transducers()
        phones = {phone: lm.lang.base.get(phone, name) for name, phone in lm.lang.phones.items()}
        if WORD_END_TOKEN in tokens:
            lexicon, phones = lexicon_with_word_ends(lm)
        return cls(ctc_graph(tokens, lexicon, phones, grammar, bonus), _words_by_id(lm.lang))

    def with_penalty(self, penalty: float) -> Decoder:
        """With this insertion penalty, in the units of the graph's costs."""
        return Decoder(with_insertion_penalty(self.graph, penalty), self.words) if penalty else self

    def decode(
        self, log_likes: np.ndarray, acoustic_scale: float, beam: float = 12.0, max_active: int = 3000
    ) -> list[str]:
        """The words of the best path for `log_likes`, (frames, columns), or none if the search finds no path."""
        options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active, min_active=_MIN_ACTIVE)
        search = kaldi_decoder.FasterDecoder(self.graph, options)
        _run(search, log_likes * acoustic_scale)
        has_path, path = search.get_best_path()
        if not has_path:
            return []
        _, _, word_ids, _ = kaldifst.get_linear_symbol_sequence(path)
        return self._spell(word_ids)

    def nbest(self, log_likes: np.ndarray, acoustic_scale: float, count: int) -> list[Hypothesis]:
        """Up to `count` different word sequences, the best first. A cost is the graph's plus the scaled acoustic."""
        config = kaldi_decoder.LatticeSimpleDecoderConfig(_NBEST_BEAM, _LATTICE_BEAM)
        search = kaldi_decoder.LatticeSimpleDecoder(self.graph, config)
        _run(search, log_likes * acoustic_scale)
        has_lattice, lattice = search.get_raw_lattice()
        if not has_lattice:
            return []
        return [Hypothesis(self._spell(word_ids), cost) for word_ids, cost in best_sequences(lattice, count)]

    def _spell(self, word_ids: Sequence[int]) -> list[str]:
        return [self.words[word_id] for word_id in word_ids]


def _words_by_id(lang: Lang) -> dict[int, str]:
    return {word_id: word for word, word_id in lang.words.items()}


def _run(search: Any, scores: np.ndarray) -> None:
    # Despite its name, DecodableCtc serves any matrix of scores. It borrows the array, which must outlive the search.
    borrowed = np.ascontiguousarray(scores, np.float32)
    search.decode(kaldi_decoder.DecodableCtc(borrowed))
