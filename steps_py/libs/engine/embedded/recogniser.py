"""Transcribing a data dir with a GMM or with the embedded engine's network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from steps_py.libs.engine.embedded.adaptation import speaker_transform
from steps_py.libs.engine.embedded.aligner import Aligner, transcript_graph
from steps_py.libs.engine.embedded.decoder import Decoder, gmm_log_likes
from steps_py.libs.engine.embedded.hmm import ContextHmms
from steps_py.libs.engine.lm import LanguageModel
from steps_py.libs.engine.protocol import NETWORK_FILE, Transcripts
from utils_py.archive import read_object
from utils_py.datadir import DataDir
from utils_py.errors import TrisynthError, import_extra
from utils_py.features import feature_dim, load_features, speaker_stats
from utils_py.jobs import Jobs
from utils_py.modeldir import GmmHmm, read_tree
from utils_py.pipeline import Pipeline, transform
from utils_py.transitions import TransitionModel

_FIRST_PASS_SCALE = 0.1
# What a CTC token earns, by the unit of the language model. These did best on the dev sets of our corpora.
_CTC_BONUS = {"phone": 5.5, "word": 2.0}


def normalised_features(data: DataDir, pipeline: Pipeline) -> dict[str, np.ndarray]:
    stats = speaker_stats(data)
    return {utt: pipeline.normalise(load_features(data, utt), stats[data.utt2spk[utt]]) for utt in data.utterances}


def _transcribe(
    decoder: Decoder,
    log_likes: Callable[[str], np.ndarray],
    data: DataDir,
    lm_weights: Sequence[float],
    jobs: Jobs,
) -> list[Transcripts]:
    def decode(utterance: str) -> list[list[str]]:
        scores = log_likes(utterance)
        return [decoder.decode(scores, 1 / weight) for weight in lm_weights]

    found = jobs.map(decode, data.utterances, "decoding")
    return [dict(zip(data.utterances, column, strict=True)) for column in zip(*found, strict=True)]


class GmmRecogniser:
    kind = "gmm"

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        self._model_dir, self._lm, self._jobs = model_dir, lm, jobs
        self._model = GmmHmm.read(model_dir, lm.lang)
        self._hmms = ContextHmms(self._model.tree, self._model.transitions)
        self._decoder = Decoder.build(self._hmms, *lm.transducers(), lm.lang)
        self._transforms: dict[Path, dict[str, np.ndarray]] = {}

    def transcribe(self, data: DataDir, lm_weights: Sequence[float]) -> list[Transcripts]:
        model = self._model
        model.check_features(data, self._model_dir)
        features = normalised_features(data, model.pipeline)
        if model.unadapted is not None and data.path not in self._transforms:
            speakers = data.spk2utt
            found = self._jobs.map(
                lambda own: self._adapt([features[u] for u in own]), list(speakers.values()), "adapting"
            )
            self._transforms[data.path] = dict(zip(speakers, found, strict=True))
        transforms = self._transforms.get(data.path, {})

        def log_likes(utterance: str) -> np.ndarray:
            frames = transform(model.pipeline.expand(features[utterance]), transforms.get(data.utt2spk[utterance]))
            return gmm_log_likes(model.gmms, frames)

        return _transcribe(self._decoder, log_likes, data, lm_weights, self._jobs)

    def _adapt(self, utterances: list[np.ndarray]) -> np.ndarray:
        """One speaker's fMLLR transform, from a first pass with the unadapted model."""
        model, lang = self._model, self._lm.lang
        assert model.unadapted is not None
        aligner = Aligner(model.transitions, model.unadapted)
        pairs = []
        for frames in map(model.pipeline.expand, utterances):
            words = self._decoder.decode(gmm_log_likes(model.unadapted, frames), _FIRST_PASS_SCALE)
            pairs.append((frames, aligner.align(transcript_graph(self._hmms, words, lang), frames)))
        return speaker_transform(model, lang, pairs)


class NetworkRecogniser:
    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        import_extra("torch")
        from steps_py.libs.engine.embedded.nnet import AcousticModel

        self._model_dir, self._jobs = model_dir, jobs
        self._model = AcousticModel.read(model_dir / NETWORK_FILE)
        self.kind = "ctc" if self._model.tokens else "hybrid"
        transitions = read_object(model_dir / "final.mdl", TransitionModel.read)
        lm.lang.check_model(model_dir, transitions.topology)
        if self._model.tokens:
            self._decoder = Decoder.for_ctc(self._model.tokens, *lm.transducers(), lm.lang, _CTC_BONUS[lm.unit])
        else:
            hmms = ContextHmms(read_tree(model_dir, transitions), transitions)
            self._decoder = Decoder.build(hmms, *lm.transducers(), lm.lang)

    def transcribe(self, data: DataDir, lm_weights: Sequence[float]) -> list[Transcripts]:
        if feature_dim(data) != len(self._model.mean):
            raise TrisynthError(
                f"{data.path / 'feats.scp'}: has {feature_dim(data)} columns, but the network in "
                f"{self._model_dir} takes {len(self._model.mean)}. Compute the features as for training."
            )
        features = normalised_features(data, Pipeline.read(self._model_dir))
        return _transcribe(
            self._decoder, lambda utt: self._model.log_likes(features[utt]), data, lm_weights, self._jobs
        )
