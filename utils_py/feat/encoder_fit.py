"""Setting up encoder features for a corpus: fixing the model's revision and layers, and fitting the projection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import PLUS, parts_of
from utils_py.feat.encoder.projection import principal_components, spell_projection
from utils_py.feat.encoder.windows import encode_in_windows, require_layers
from utils_py.feat.frontend import feature_samples
from utils_py.feat.types.encoder import PRECISIONS, VERSION, encoder_of
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import option


class _Usual(NamedTuple):
    """The settings that suit a family of encoders."""

    # How deep its layers lie. Earlier ones are nearer to the sound, and the last to the model's own task and languages.
    depths: tuple[float, ...]
    # Its columns, as a multiple of --encoder-dim.
    dim_factor: int
    precision: str


_USUAL = {
    "whisper": _Usual((1 / 3, 2 / 3, 1), 1, "int8"),
    "wav2vec2": _Usual((1 / 2, 2 / 3, 5 / 6), 1, "float32"),
    "w2v-bert": _Usual((1 / 3, 1 / 2, 2 / 3), 2, "int8"),
}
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
        None, "use this pretrained encoder: its name on the Hugging Face hub, or its dir; a+b joins two", main=True
    )
    encoder_revision: str | None = option(None, "its commit, tag or branch; else the cached or latest one")
    encoder_layers: str | None = option(None, "its layers, from 1, with commas; else three that suit its family")
    encoder_dim: int = option(
        100, "columns that PCA keeps of each encoder; w2v-BERT gets twice as many", minimum=1, maximum=1000
    )
    encoder_precision: str | None = option(
        None, "int8 is faster on a CPU; else int8 for Whisper and w2v-BERT", choices=PRECISIONS
    )

    def pinned(self) -> EncoderOptions:
        """The options, all spelt out, so that a record always means the same features."""
        assert self.encoder is not None
        parts = parts_of(self.encoder, self.encoder_revision or "", self.encoder_layers or "")
        checkpoints = [Checkpoint.open(part.name, part.revision) for part in parts]
        usual = [_USUAL[checkpoint.family] for checkpoint in checkpoints]
        layers = [_spelt_layers(checkpoint, part.layers) for checkpoint, part in zip(checkpoints, parts, strict=True)]
        is_quantised = all(each.precision == "int8" for each in usual)
        is_one_dir = Path(self.encoder).is_dir()
        return EncoderOptions(
            encoder=str(Path(self.encoder).resolve()) if is_one_dir else PLUS.join(each.name for each in checkpoints),
            encoder_revision=PLUS.join(checkpoint.revision for checkpoint in checkpoints),
            encoder_layers=PLUS.join(layers),
            encoder_dim=self.encoder_dim,
            encoder_precision=self.encoder_precision or ("int8" if is_quantised else "float32"),
        )


def _spelt_layers(checkpoint: Checkpoint, given: tuple[int, ...]) -> str:
    usual = (max(1, round(depth * checkpoint.num_layers)) for depth in _USUAL[checkpoint.family].depths)
    layers = tuple(sorted(set(given or usual)))
    require_layers(checkpoint, layers)
    return ",".join(map(str, layers))


def fit_encoder_config(data: DataDir, frames: FeatureConfig, pinned: EncoderOptions, jobs: Jobs) -> FeatureConfig:
    """Encoder features in the frames of `frames`, projected onto the principal components of this speech.

    Each speaker's mean is left out of the components, since CMVN removes it from the features.
    """
    from scipy.linalg import block_diag

    checkpoints = [Checkpoint.open(*part[:2]) for part in parts_of(str(pinned.encoder), pinned.encoder_revision or "")]
    dims = [pinned.encoder_dim * _USUAL[checkpoint.family].dim_factor for checkpoint in checkpoints]
    settings = {
        "version": VERSION,
        "encoder": pinned.encoder,
        "revision": pinned.encoder_revision,
        "layers": pinned.encoder_layers,
        # A record from before the option has none.
        "precision": pinned.encoder_precision or "float32",
        "dim": sum(dims),
    }
    config = frames.as_type("encoder", settings)
    by_recording = [list(run) for _, run in groupby(data.utterances, data.recording)]
    shuffled = [by_recording[index] for index in seeded(0, "projection").permutation(len(by_recording))]
    parts = [list(chain(*shuffled[part::_PARTS])) for part in range(min(_PARTS, len(shuffled)))]
    encode = partial(_encode_first, data, config, _SECONDS_A_PART * _PARTS / len(parts))
    outputs, widths = zip(*jobs.map(encode, parts, "projection"), strict=True)
    scatters, steps = _within_speaker_scatters(outputs, widths[0])

    dim, width = config.dim, sum(widths[0])
    for checkpoint, own_dim, own_width in zip(checkpoints, dims, widths[0], strict=True):
        if own_dim > own_width:
            raise TrisynthError(
                f"--encoder-dim gives {checkpoint.name} {own_dim} columns, but the layers have {own_width} outputs. "
                "Lower it."
            )
    if steps <= dim:
        raise TrisynthError(
            f"{data.path}: has too little audio to fit a projection of {dim} columns to. Pass the training set, and "
            "compute the features of other dirs with --like."
        )
    log.info("layers %s of %s, projected from %d to %d columns", config["layers"], config["encoder"], width, dim)
    projection = block_diag(*map(principal_components, scatters, dims))  # (width, dim)
    return frames.as_type("encoder", settings | {"projection": spell_projection(projection)})


def _encode_first(
    data: DataDir, config: FeatureConfig, seconds: float, utterances: list[str]
) -> tuple[_Outputs, tuple[int, ...]]:
    """Encode utterances until they have lasted `seconds`. One is cut short only if there are others to take.

    Returns the outputs, and the columns of each encoder in them.
    """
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
    return outputs, encoder.widths


def _within_speaker_scatters(parts: Iterable[_Outputs], widths: Sequence[int]) -> tuple[list[np.ndarray], int]:
    """Each encoder's scatter about each speaker's mean, (width, width), and the number of steps behind them."""
    by_speaker = defaultdict(list)
    for speaker, steps in chain.from_iterable(parts):
        by_speaker[speaker].append(steps)
    scatters = [np.zeros((width, width)) for width in widths]
    num_steps = 0
    for steps in map(np.concatenate, by_speaker.values()):
        steps -= steps.mean(axis=0, dtype=np.float64)
        for scatter, own in zip(scatters, np.split(steps, np.cumsum(widths)[:-1], axis=1), strict=True):
            scatter += own.T @ own
        num_steps += len(steps)
    return scatters, num_steps
