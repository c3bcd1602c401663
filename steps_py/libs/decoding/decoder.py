"""Decoding with a graph: the best words by our own search, and N-best lists by kaldi-decoder's lattices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import kaldi_decoder
import numpy as np

from steps_py.libs.decoding.hclg import ctc_graph, hmm_graph
from steps_py.libs.decoding.lattices import best_sequences
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.look_ahead import PhoneLoop, costs_ahead
from steps_py.libs.decoding.nbest import Hypothesis
from steps_py.libs.decoding.recognition import BEAM, MAX_ACTIVE
from steps_py.libs.decoding.search import SearchGraph, best_path
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN, lexicon_with_word_ends
from steps_py.libs.hmm import gmm_kernels
from steps_py.libs.hmm.context_hmms import ContextHmms
from utils_py.errors import TrisynthError
from utils_py.io.fst import Fst
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import GmmSet

_NBEST_BEAM = 11.0
_LATTICE_BEAM = 5.0


def gmm_log_likes(gmms: GmmSet, features: np.ndarray) -> np.ndarray:
    """(frames, pdfs): the log likelihoods of `features`, (frames, dim)."""
    return gmm_kernels.log_likes(np.ascontiguousarray(features, np.float32), gmms.coefficients, gmms.offsets)


@dataclass(frozen=True)
class Decoder:
    """A decoding graph, and the word for each of its output labels. `loop` lets a search of HMMs look ahead."""

    graph: SearchGraph
    words: dict[int, str]
    loop: PhoneLoop | None = None

    @classmethod
    def for_hmms(cls, hmms: ContextHmms, lexicon: Fst, grammar: Fst, lang: Lang) -> Decoder:
        """A decoder for scores whose columns are pdfs, from a GMM or a hybrid network. `lexicon` is L_disambig.fst."""
        graph = SearchGraph.of(hmm_graph(hmms, lexicon, grammar, lang))
        return cls(graph, lang.word_names, PhoneLoop.of(hmms.transitions))

    @classmethod
    def for_ctc(cls, tokens: Sequence[str], lm: LanguageModel, bonus: float) -> Decoder:
        """A decoder for scores whose columns are the blank and then `tokens`. Each token lowers a cost by `bonus`."""
        lexicon, grammar = lm.transducers()
        phones = {phone: lm.lang.base.get(phone, name) for name, phone in lm.lang.phones.items()}
        if WORD_END_TOKEN in tokens:
            lexicon, phones = lexicon_with_word_ends(lm)
        return cls(SearchGraph.of(ctc_graph(tokens, lexicon, phones, grammar, bonus)), lm.lang.word_names)

    def with_penalty(self, penalty: float) -> Decoder:
        """The decoder with this insertion penalty, in the units of the graph's costs."""
        return replace(self, graph=self.graph.with_insertion_penalty(penalty)) if penalty else self

    def decode(
        self, log_likes: np.ndarray, acoustic_scale: float, beam: float = BEAM, max_active: int = MAX_ACTIVE
    ) -> list[str]:
        """The words of the best path for `log_likes`, (frames, columns), or none if the search finds no path."""
        scores = self._scores(log_likes, acoustic_scale)
        ahead = costs_ahead(self.loop, scores) if self.loop else np.zeros_like(scores)
        word_ids, _ = best_path(self.graph, scores, ahead, beam, max_active)
        return self._spell(word_ids)

    def nbest(self, log_likes: np.ndarray, acoustic_scale: float, count: int) -> list[Hypothesis]:
        """Up to `count` different word sequences, the best first. A cost is the graph's plus the scaled acoustic."""
        config = kaldi_decoder.LatticeSimpleDecoderConfig(_NBEST_BEAM, _LATTICE_BEAM)
        search = kaldi_decoder.LatticeSimpleDecoder(self._fst, config)
        # Despite its name, DecodableCtc serves any matrix. It borrows the array, which must outlive the search.
        scores = self._scores(log_likes, acoustic_scale)
        search.decode(kaldi_decoder.DecodableCtc(scores))
        has_lattice, lattice = search.get_raw_lattice()
        if not has_lattice:
            return []
        return [Hypothesis(self._spell(word_ids), cost) for word_ids, cost in best_sequences(lattice, count)]

    @cached_property
    def _fst(self) -> Fst:
        return self.graph.as_arrays().to_fst()

    @cached_property
    def _columns(self) -> int:
        return int(self.loop.pdfs[:, 1].max() + 1 if self.loop else self.graph.arcs["ilabel"].max(initial=0))

    def _scores(self, log_likes: np.ndarray, acoustic_scale: float) -> np.ndarray:
        if log_likes.shape[1] < self._columns:
            raise TrisynthError(
                f"the model has {log_likes.shape[1]} outputs, but its tree has {self._columns} pdfs. "
                "Expected the files of one training run in the model dir: train it again."
            )
        return np.ascontiguousarray(log_likes * acoustic_scale, np.float32)

    def _spell(self, word_ids: Sequence[int]) -> list[str]:
        return [self.words[word_id] for word_id in word_ids]
