"""Setting up encoder features for a corpus: fixing the model's revision and layers, and fitting the projection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby

import numpy as np

from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.projection import principal_components, spell_projection
from utils_py.feat.encoder.windows import encode_in_windows, require_layers
from utils_py.feat.frontend import feature_samples
from utils_py.feat.types.encoder import PRECISIONS, VERSION, encoder_of
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import convert_list, option

# How deep the usual layers lie. Earlier ones are nearer to the sound, and the last to the model's own languages.
_USUAL_DEPTHS = (1 / 2, 2 / 3, 5 / 6)
# The projection is fitted to random recordings, dealt into this many parts whatever --nj is, and to so much of each.
_PARTS = 4
_SECONDS_A_PART = 60
_MAX_SECONDS_AN_UTTERANCE = 20

# Pieces of an encoder's output, (steps, width), each after its speaker.
_Outputs = list[tuple[str, np.ndarray]]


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
    parts = [list(chain(*shuffled[part::_PARTS])) for part in range(min(_PARTS, len(shuffled)))]
    encode = partial(_encode_first, data, config, _SECONDS_A_PART * _PARTS / len(parts))
    scatter, steps = _within_speaker_scatter(jobs.map(encode, parts, "projection"))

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


def _encode_first(data: DataDir, config: FeatureConfig, seconds: float, utterances: list[str]) -> _Outputs:
    """Encode utterances until they have lasted `seconds`. One is cut short only if there are others to take."""
    encoder = encoder_of(config.values)
    samples_left = round(seconds * config.rate)
    longest = samples_left if len(utterances) == 1 else _MAX_SECONDS_AN_UTTERANCE * config.rate
    outputs = []
    for utterance, audio in zip(utterances, utterance_audio(data, utterances), strict=True):
        samples = feature_samples(audio, config)[:longest]
        outputs += [(data.utt2spk[utterance], steps) for steps in encode_in_windows(encoder, samples, config.rate)]
        samples_left -= len(samples)
        if samples_left <= 0:
            break
    return outputs


def _within_speaker_scatter(parts: Iterable[_Outputs]) -> tuple[np.ndarray, int]:
    """The scatter about each speaker's mean, (width, width), and the number of steps behind it."""
    by_speaker = defaultdict(list)
    for speaker, steps in chain.from_iterable(parts):
        by_speaker[speaker].append(steps)
    scatter = np.zeros(())
    num_steps = 0
    for steps in map(np.concatenate, by_speaker.values()):
        steps -= steps.mean(axis=0, dtype=np.float64)
        scatter = scatter + (steps.T @ steps).astype(np.float64)
        num_steps += len(steps)
    return scatter, num_steps
