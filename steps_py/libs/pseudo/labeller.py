"""Labelling pseudo-utterances by decoding them with the GMM-HMM."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields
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
# The search keeps paths within this many units of log likelihood, on top of its beam for the graph.
_ACOUSTIC_BEAM, _GRAPH_BEAM = 40.0, 10.0


def word_counts(data: DataDir, lang: Lang) -> dict[int, float]:
    """The training words by id. Labels come from these alone, so none has a phone without real examples."""
    counts = Counter(word for utterance in data.utterances for word in data.words(utterance))
    found = {lang.words[word]: float(n) for word, n in counts.items() if word in lang.lexicon and word != lang.oov}
    if not found:
        raise TrisynthError(f"{data.path / 'text'}: has no word of the lexicon to label with. Check the transcripts.")
    return found


@dataclass(frozen=True)
class PseudoLabeller:
    model: GmmHmm
    lang: Lang
    counts: dict[int, float]
    acoustic_scale: float

    def __getstate__(self) -> dict[str, Any]:
        """A graph cannot be pickled: a job on another machine builds its own."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def tools(self) -> tuple[ContextHmms, Decoder, Aligner]:
        hmms = ContextHmms(self.model.tree, self.model.transitions)
        decoder = Decoder.build(hmms, read_fst(self.lang.path / "L_disambig.fst"), unigram_fst(self.counts), self.lang)
        return hmms, decoder, Aligner(self.model.transitions, self.model.unadapted or self.model.gmms)

    def label(self, frames: np.ndarray) -> tuple[list[str], np.ndarray] | None:
        """Words and their alignment, for frames as the model sees them; None if the frames are too few."""
        hmms, decoder, aligner = self.tools
        beam = _GRAPH_BEAM + _ACOUSTIC_BEAM * self.acoustic_scale
        words = decoder.decode(gmm_log_likes(aligner.gmms, frames), self.acoustic_scale, beam, _MAX_ACTIVE)
        # The search may end inside a word that has no room to finish.
        for kept in (words, words[:-1]):
            if (alignment := aligner.align(transcript_graph(hmms, kept, self.lang), frames)) is not None:
                return kept, alignment
        return None
