"""Labelling pseudo-utterances by decoding them with the GMM-HMM."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from steps_py.libs.decoding.decoder import Decoder, gmm_log_likes
from steps_py.libs.decoding.lm import unigram_fst
from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.graphs import transcript_graph
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.io.fst import read_fst
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm

_MAX_ACTIVE = 1000
# The beam has a part for the graph's costs, and a part in units of acoustic log likelihood that is scaled as they are.
_GRAPH_BEAM = 10.0
_ACOUSTIC_BEAM = 40.0


def word_counts(data: DataDir, lang: Lang) -> dict[int, float]:
    """The training words by id. Labels come from these alone, so none has a phone without real examples."""
    counts = Counter(word for utterance in data.utterances for word in data.words(utterance))
    by_id = {
        lang.words[word]: float(count) for word, count in counts.items() if word in lang.lexicon and word != lang.oov
    }
    if not by_id:
        raise TrisynthError(f"{data.path / 'text'}: has no word of the lexicon to label with. Check the transcripts.")
    return by_id


@dataclass(frozen=True)
class PseudoLabeller:
    """Decodes frames with a unigram loop over words, and aligns them to the result.

    The decoding pass is that of Ghaffarzadegan, Bořil and Hansen, section 2.1.
    """

    model: GmmHmm
    lang: Lang
    # From word_counts().
    counts: dict[int, float]
    acoustic_scale: float

    def __getstate__(self) -> dict[str, Any]:
        """A decoding graph cannot be pickled, so a job on another machine builds it again."""
        state = vars(self).copy()
        state.pop("_search", None)
        return state

    @cached_property
    def _search(self) -> tuple[ContextHmms, Decoder, Aligner]:
        hmms = ContextHmms(self.model.tree, self.model.transitions)
        lexicon = read_fst(self.lang.path / "L_disambig.fst")
        decoder = Decoder.for_hmms(hmms, lexicon, unigram_fst(self.counts), self.lang)
        # On shuffled frames, looking ahead saves no time, and its labels train a GMM with more errors on dev.
        decoder = replace(decoder, loop=None)
        # Of a SAT system, final.alimdl is the model that needs no speaker transform.
        aligner = Aligner(self.model.transitions, self.model.unadapted or self.model.gmms)
        return hmms, decoder, aligner

    def build_graph(self) -> None:
        """Build the decoding graph ahead of label(), so that workers forked afterwards share it."""
        _ = self._search

    def label(self, frames: np.ndarray) -> tuple[list[str], np.ndarray] | None:
        """The words and their alignment, (frames,) transition ids. None if the frames are too few.

        frames: (frames, dim), as the model sees them: after CMVN, and deltas or LDA.
        """
        hmms, decoder, aligner = self._search
        beam = _GRAPH_BEAM + _ACOUSTIC_BEAM * self.acoustic_scale
        words = decoder.decode(gmm_log_likes(aligner.gmms, frames), self.acoustic_scale, beam, _MAX_ACTIVE)
        # The search may end inside a word that has no room to finish.
        for transcript in (words, words[:-1]):
            alignment = aligner.align(transcript_graph(hmms, transcript, self.lang), frames)
            if alignment is not None:
                return transcript, alignment
        return None
