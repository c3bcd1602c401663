"""Setting up encoder features for a corpus: fixing the model's revision and layers, and fitting the projection."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.projection import principal_components, spell_projection
from utils_py.feat.encoder.windows import encode_in_windows, require_layers
from utils_py.feat.types.encoder import PRECISIONS, VERSION, encoder_of
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import convert_list, option

# How deep the usual layers lie. Earlier ones are nearer to the sound, and the last to the model's own languages.
_USUAL_DEPTHS = (1 / 2, 2 / 3, 5 / 6)
# The projection is fitted to random recordings, dealt into this many parts whatever --nj is, and to so much of each.
_PARTS = 4
_SECONDS_A_PART = 60
_MAX_SECONDS_AN_UTTERANCE = 20


@dataclass(frozen=True)
class EncoderOptions:
    """The options of make-feats that choose an encoder."""

    encoder: str | None = option(
        None, "use this pretrained encoder: its name on the Hugging Face hub, or its dir", main=True
    )
    encoder_revision: str | None = option(None, "its commit, tag or branch; else the cached or latest one")
    encoder_layers: str | None = option(None, "its layers, from 1, with commas; else three from the middle up")
    encoder_dim: int = option(100, "columns that PCA keeps", minimum=1, maximum=1000)
    encoder_precision: str | None = option(
        None, "int8 is faster on a CPU; else int8 for Whisper alone", choices=PRECISIONS
    )

    def pinned(self) -> EncoderOptions:
        """The options with revision, layers and precision spelt out, so a record always means the same features."""
        assert self.encoder is not None
        checkpoint = Checkpoint.open(self.encoder, self.encoder_revision or "")
        if self.encoder_layers is None:
            layers = {max(1, round(depth * checkpoint.num_layers)) for depth in _USUAL_DEPTHS}
        else:
            layers = set(convert_list(self.encoder_layers, int, "--encoder-layers"))
        require_layers(checkpoint, tuple(layers))
        spelt = ",".join(map(str, sorted(layers)))
        usual_precision = "int8" if checkpoint.family == "whisper" else "float32"
        return replace(
            self,
            encoder=checkpoint.name,
            encoder_revision=checkpoint.revision,
            encoder_layers=spelt,
            encoder_precision=self.encoder_precision or usual_precision,
        )


def fit_encoder_config(data: DataDir, frames: FeatureConfig, pinned: EncoderOptions, jobs: Jobs) -> FeatureConfig:
    """Encoder features in the frames of `frames`, projected onto the principal components of this speech.

    Each speaker's mean is left out of the components, since CMVN removes it from the features.
    """
    settings = {
        "version": VERSION,
        "encoder": pinned.encoder,
        "revision": pinned.encoder_revision,
        "layers": pinned.encoder_layers,
        # A record from before the option has none.
        "precision": pinned.encoder_precision or "float32",
        "dim": pinned.encoder_dim,
    }
    config = frames.as_type("encoder", settings)
    by_recording = [list(run) for _, run in groupby(data.utterances, data.recording)]
    shuffled = [by_recording[index] for index in seeded(0, "projection").permutation(len(by_recording))]
    parts = [shuffled[part::_PARTS] for part in range(min(_PARTS, len(shuffled)))]
    seconds = _SECONDS_A_PART * _PARTS / len(parts)
    scatter, steps = _within_speaker_scatter(jobs.map(_StatsGatherer(data, config, seconds), parts, "projection"))

    dim = pinned.encoder_dim
    if dim > len(scatter):
        raise TrisynthError(f"--encoder-dim is {dim}, but the layers have {len(scatter)} outputs. Lower it.")
    if steps <= dim:
        raise TrisynthError(
            f"{data.path}: has too little audio to fit a projection of {dim} columns to. Pass the training set, and "
            "compute the features of other dirs with --like."
        )
    log.info("layers %s of %s, projected from %d to %d columns", config["layers"], config["encoder"], len(scatter), dim)
    return frames.as_type("encoder", settings | {"projection": spell_projection(principal_components(scatter, dim))})


@dataclass(frozen=True)
class _Stats:
    """The sums that PCA needs, of an encoder's outputs for some utterances."""

    # (width, width), the sum of their outer products.
    products: np.ndarray
    # By speaker: the number of steps, and their sum, (width,).
    counts: dict[str, int]
    sums: dict[str, np.ndarray]


@dataclass(frozen=True)
class _StatsGatherer:
    """The job that encodes the first `seconds` of some recordings, each given as its utterances."""

    data: DataDir
    config: FeatureConfig
    seconds: float

    def __call__(self, recordings: list[list[str]]) -> _Stats:
        encoder = encoder_of(self.config.values)
        products = np.zeros(())
        counts: dict[str, int] = {}
        sums: dict[str, np.ndarray] = {}
        for speaker, samples in self._audio(recordings):
            for outputs in encode_in_windows(encoder, samples, self.config.rate):
                products = products + outputs.T @ outputs
                counts[speaker] = counts.get(speaker, 0) + len(outputs)
                sums[speaker] = sums.get(speaker, 0) + outputs.sum(axis=0, dtype=np.float64)
        return _Stats(products, counts, sums)

    def _audio(self, recordings: list[list[str]]) -> Iterator[tuple[str, np.ndarray]]:
        """The speaker and the samples of each utterance. One is cut short only if there are others to take."""
        rate = self.config.rate
        samples_left = round(self.seconds * rate)
        is_alone = sum(map(len, recordings)) == 1
        longest = samples_left if is_alone else _MAX_SECONDS_AN_UTTERANCE * rate
        utterances = [utterance for run in recordings for utterance in run]
        for utterance, audio in zip(utterances, utterance_audio(self.data, utterances), strict=True):
            samples = audio.mono(rate, audio.nearest_channel(self.config["channel"]))[:longest]
            yield self.data.utt2spk[utterance], samples
            samples_left -= len(samples)
            if samples_left <= 0:
                return


def _within_speaker_scatter(parts: Iterable[_Stats]) -> tuple[np.ndarray, int]:
    """The scatter about each speaker's mean, (width, width), and the number of steps behind it."""
    scatter = np.zeros(())
    counts: dict[str, int] = {}
    sums: dict[str, np.ndarray] = {}
    for part in parts:
        scatter = scatter + part.products
        for speaker, count in part.counts.items():
            counts[speaker] = counts.get(speaker, 0) + count
            sums[speaker] = sums.get(speaker, 0) + part.sums[speaker]
    for speaker, count in counts.items():
        scatter -= np.outer(sums[speaker], sums[speaker] / count)
    return scatter, sum(counts.values())
