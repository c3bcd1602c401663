"""Decoding with an ONNX network and a finished graph. Nothing is built or compiled, so it starts at once."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import kaldi_decoder
import kaldifst
import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import BEAM, MAX_ACTIVE, MIN_ACTIVE, Recognition
from steps_py.libs.transcribing.recogniser_dir import GRAPH_FILE, ONNX_NETWORK_FILE, RecogniserDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.io.fst import read_fst
from utils_py.io.onnx_session import Session
from utils_py.runtime.jobs import Jobs


class PortableModel:
    """The network and the decoding graph of a recogniser dir. The graph already has the penalty of its words."""

    def __init__(self, stored: RecogniserDir, lm: LanguageModel, jobs: Jobs) -> None:
        self._arguments = (stored, lm, jobs)
        self._jobs = jobs
        self._network = Session(stored.path / ONNX_NETWORK_FILE)
        self._graph = read_fst(stored.path / GRAPH_FILE)
        self._pipeline = Pipeline.read(stored.model_dir)
        self._acoustic_scale = 1 / stored.setting.lm_weight
        self._words = lm.lang.word_names

    def __reduce__(self) -> tuple[type, tuple[RecogniserDir, LanguageModel, Jobs]]:
        """A graph cannot be pickled: a job on another machine reads its own."""
        return type(self), self._arguments

    def recognise(self, data: DataDir) -> Iterable[Recognition]:
        """Of each utterance, in the order of the data dir."""
        return self._jobs.map(partial(self._recognise, data, speaker_stats(data)), data.utterances, "decoding")

    def _recognise(self, data: DataDir, stats: dict[str, np.ndarray], utterance: str) -> Recognition:
        features = self._pipeline.normalise(load_features(data, utterance), stats[data.utt2spk[utterance]])
        scores, posteriors = self._network(features=features)
        # Despite its name, DecodableCtc serves any matrix. It borrows the array, which must outlive the search.
        scaled = scores * np.float32(self._acoustic_scale)
        search = kaldi_decoder.FasterDecoder(
            self._graph, kaldi_decoder.FasterDecoderOptions(BEAM, MAX_ACTIVE, MIN_ACTIVE)
        )
        search.decode(kaldi_decoder.DecodableCtc(scaled))
        _, best_path = search.get_best_path()
        _, _, word_ids, _ = kaldifst.get_linear_symbol_sequence(best_path)
        return Recognition([self._words[word_id] for word_id in word_ids], posteriors)
