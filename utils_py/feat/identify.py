"""Finding out what a data dir's features are. An option file is only a guess, until the features bear it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from utils_py.data.audio import open_recording, utterance_span
from utils_py.data.audiofile import Audio
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.errors import TrisynthError, UnknownFeatures
from utils_py.feat.config import FeatureConfig, fitting_configs, only_config
from utils_py.feat.frontend import compute_features, feature_samples
from utils_py.feat.stored import feature_dim, load_features, num_frames
from utils_py.feat.types.opaque import Opaque
from utils_py.runtime.jobs import seeded

# So much is computed again from the audio, and so much gives the statistics where there is none.
_RECOMPUTED_UTTERANCES = 3
_RECOMPUTED_FRAMES = 400
_SAMPLED_UTTERANCES = 30
# Fewer frames than this prove nothing.
_MIN_FRAMES = 100

# In standard deviations of a column. Dither, compression and a lossy codec stay well below both.
_MAX_TYPICAL_ERROR = 0.7
_MAX_OFFSET = 0.6
# The mean error, in the same unit, that those stay below, and that filtering over time does not.
_MAX_CLOSE_ERROR = 0.35
# In raw features, the mean of the level lies at least this many of its standard deviations from zero.
_MIN_LEVEL = 0.7
# How much the shape of speech's log mel spectrum varies, as a standard deviation. It is about 2.
_SHAPE_SPREAD = (0.4, 8.0)
# Neighbouring mel channels are correlated more than this, and neighbouring cepstra less.
_NEIGHBOUR_CORRELATION = 0.6

_REMEDY = "Expected raw MFCCs or filterbanks: pass their option file as --feat-config, or compute them again."


@dataclass(frozen=True)
class Identity:
    """The options of some features. If `doubt` says why no option file is theirs, they count as opaque."""

    config: FeatureConfig
    doubt: str = ""


def identify(data: DataDir, given: Path | None = None, allow_deltas: bool = False) -> Identity:
    """What a dir's features are: as verified_config() finds, or else opaque. A `given` file has to be right."""
    try:
        return Identity(verified_config(data, given, allow_deltas))
    except UnknownFeatures as error:
        if given:
            raise
        options = Opaque.options(feature_dim(data), 1000 * _frame_shift(data))
        return Identity(FeatureConfig.default(Opaque.name, options), error.reason)


def verified_config(data: DataDir, given: Path | None = None, allow_deltas: bool = False) -> FeatureConfig:
    """The options that made a data dir's features. `given` is the user's --feat-config."""
    candidates = fitting_configs(data.path, feature_dim(data), given, allow_deltas)
    faults = {source: _fault(data, config) for source, config in candidates.items()}
    verified = {source: config for source, config in candidates.items() if faults[source] is None}
    if not verified:
        source, fault = next(iter(faults.items()))
        raise UnknownFeatures(f"{data.path / 'feats.scp'}: the features do not match {source}: {fault}", _REMEDY)
    return only_config(verified, data.path)


def _fault(data: DataDir, config: FeatureConfig) -> str | None:
    """Why these options cannot have made the features, if they cannot."""
    if not config.type.has_spectrum:
        # Only trisynth writes such a file, and beside the features that it describes.
        return None
    if config["subtract-mean"] and not config.values.get("use-log-fbank", True):
        return "with --use-log-fbank=false, --subtract-mean=true leaves no spectrum to work from"
    if not config.type.from_log_mel(config.values).size:
        return "with --num-ceps=1, --use-energy=true leaves no spectrum to work from"
    recomputation = Recomputation.of(data, config)
    if recomputation is None:
        return statistical_fault(data, config)
    if recomputation.agrees:
        return None
    return statistical_fault(data, config) or "those options give other values for the same audio"


@dataclass(frozen=True)
class Recomputation:
    """How the stored features of a few utterances differ from those that some options give for their audio."""

    config: FeatureConfig
    # (frames, spectral columns), in standard deviations of each column.
    errors: np.ndarray

    @classmethod
    def of(cls, data: DataDir, config: FeatureConfig) -> Recomputation | None:
        """None if there is too little audio that can serve. Features of a channel without the speech are refused."""
        excerpts = list(_excerpts(data, config))
        recomputation = cls._of_excerpts(data, config, excerpts)
        channels = {audio.nearest_channel(config["channel"]) for _, audio in excerpts}
        if recomputation and not recomputation.agrees and config["channel"] < 0 and channels != {0}:
            of_first = cls._of_excerpts(data, replace(config, values={**config.values, "channel": 0}), excerpts)
            if of_first and of_first.agrees:
                raise TrisynthError(
                    f"{data.path / 'feats.scp'}: has the features of channel 0, but the speech is on channel "
                    f"{max(channels)}. Compute them again with trisynth make-feats, or with Kaldi's --channel."
                )
        return recomputation

    @classmethod
    def _of_excerpts(
        cls, data: DataDir, config: FeatureConfig, excerpts: list[tuple[str, Audio]]
    ) -> Recomputation | None:
        pairs = []
        for utterance, audio in excerpts:
            recomputed = compute_features(feature_samples(audio, config), config, seeded(0, utterance))
            stored = load_features(data, utterance)[: len(recomputed), : config.spectral_dim]
            if stored.shape[1] == config.spectral_dim:
                pairs.append((stored, recomputed[: len(stored)]))
        if sum(len(stored) for stored, _ in pairs) < _MIN_FRAMES:
            return None
        stored, recomputed = (np.concatenate(matrices) for matrices in zip(*pairs, strict=True))
        return cls(config, (stored - recomputed) / (recomputed.std(axis=0) + 1e-6))

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).mean())

    @property
    def agrees(self) -> bool:
        """Whether the two are nearly the same."""
        typical, offset = np.median(self.errors.std(axis=0)), np.abs(self.errors.mean(axis=0)).max()
        return bool(typical < _MAX_TYPICAL_ERROR and offset < _MAX_OFFSET)

    @property
    def is_close(self) -> bool:
        """Whether they agree so well that other utterances with such features will agree too."""
        return self.agrees and self.error < _MAX_CLOSE_ERROR


def _spread_over(utterances: list[str], count: int) -> list[str]:
    return utterances[:: max(1, len(utterances) // count)][:count]


def _excerpts(data: DataDir, config: FeatureConfig) -> Iterator[tuple[str, Audio]]:
    """A few real utterances with the start of their audio, if that is enough to compute their features from."""
    if config.warps(data) or config["subtract-mean"] or not config.type.has_spectrum or "wav.scp" not in data.tables:
        return
    recorded = sorted(data.tables["feats.scp"].keys() & data.utt2spk.keys() - data.synthetic)
    for utterance in _spread_over(recorded, _RECOMPUTED_UTTERANCES):
        try:
            with open_recording(data, data.recording(utterance)) as file:
                span = utterance_span(data, utterance, file)
                longest = round(_RECOMPUTED_FRAMES * config.seconds_per_frame * file.rate)
                audio = file.part(span.start, min(span.stop, span.start + longest))
        except (TrisynthError, KeyError):
            continue
        yield utterance, audio


def sampled_features(data: DataDir) -> list[np.ndarray]:
    """The features of utterances from all over a dir, each (frames, dim). None at all if they are too few to judge."""
    utterances = _spread_over(sorted(data.tables["feats.scp"]), _SAMPLED_UTTERANCES)
    matrices: list[np.ndarray] = []
    for utterance in utterances:
        matrix = load_features(data, utterance, matrices[0].shape[1] if matrices else None)
        if matrix.size:
            matrices.append(matrix.astype(np.float64))
    return matrices if sum(map(len, matrices)) >= _MIN_FRAMES else []


def statistical_fault(data: DataDir, config: FeatureConfig) -> str | None:
    """How the features differ from any speech that these options would give, if they do."""
    matrices = [matrix[:, : config.spectral_dim] for matrix in sampled_features(data)]
    if not matrices:
        return None
    if matrices[0].shape[1] < config.spectral_dim:
        return f"they have only {matrices[0].shape[1]} columns"
    frames = np.concatenate(matrices)
    deviations = frames.std(axis=0)
    is_linear = not config.values.get("use-log-fbank", True)
    if is_linear or not deviations.all():
        return None
    if not config["subtract-mean"] and (np.abs(frames.mean(axis=0)) < _MIN_LEVEL * deviations).all():
        return "their means are near zero, so they were normalised or transformed, as by apply-cmvn"

    from_log_mel = config.type.from_log_mel(config.values)  # (bands, columns without energy)
    width = from_log_mel.shape[1]
    # Each utterance is centred, so that differences between speakers and microphones do not count.
    centred = np.concatenate([matrix - matrix.mean(axis=0) for matrix in matrices])
    spectral = centred[:, :width] if config["htk-compat"] else centred[:, -width:]
    if width < 3:
        return None
    correlation = np.median(np.diag(np.corrcoef(spectral.T), 1))
    if (correlation < _NEIGHBOUR_CORRELATION) != config.type.is_cepstral():
        return "they look like filterbanks" if config.type.is_cepstral() else "they look like cepstra"
    log_mel = spectral @ np.linalg.pinv(from_log_mel)
    shape = log_mel - log_mel.mean(axis=1, keepdims=True)
    if not _SHAPE_SPREAD[0] < shape.std() < _SHAPE_SPREAD[1]:
        return "they are on another scale, as PLP or scaled features are"
    return None


def _frame_shift(data: DataDir) -> float:
    """The frame shift in seconds: what the dir states, or else what its durations show, to the nearest 2.5 ms."""
    if data.frame_shift:
        return data.frame_shift
    durations = data.tables.get("utt2dur", {})
    utterances = _spread_over(sorted(durations.keys() & data.tables["feats.scp"].keys()), _SAMPLED_UTTERANCES)
    frames = sum(num_frames(data, utterance) for utterance in utterances)
    if not frames:
        return USUAL_FRAME_SHIFT
    seconds = sum(float(durations[utterance]) for utterance in utterances)
    return min(max(round(400 * seconds / frames), 1) / 400, 1.0)
