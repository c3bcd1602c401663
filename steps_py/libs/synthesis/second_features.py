"""Synthetic speech in a second set of features, such as the low-resolution MFCCs of a chain recipe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from steps_py.libs.features.rendering import Renderer
from utils_py.data.audio import open_recording
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.combine import relocated
from utils_py.feat.config import FeatureConfig
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.frontend import compute_features
from utils_py.feat.stored import load_features, num_frames
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.outputs import Output


@dataclass(frozen=True)
class FeatureSet:
    """A data dir of real speech, and the options that made its features."""

    data: DataDir
    config: FeatureConfig


def check_same_frames(first: FeatureSet, second: FeatureSet) -> None:
    """Refuse feature sets that one alignment cannot serve, or of which the second cannot be made from the first."""
    remedy = "Expected the same recordings, with the same rate and frames, as mfcc.conf and mfcc_hires.conf give."
    if (first.config.rate, first.config.shift) != (second.config.rate, second.config.shift):
        raise TrisynthError(
            f"{second.data.path}: has another sample rate or frame shift than {first.data.path}. {remedy}"
        )
    if second.config.extra_columns not in (0, first.config.extra_columns):
        raise TrisynthError(
            f"{second.data.path}: has {second.config.extra_columns} columns of pitch, but {first.data.path} has "
            f"{first.config.extra_columns}. Compute both with the same pitch features."
        )
    for utterance in sorted(first.data.utt2spk.keys() & second.data.utt2spk.keys()):
        frames = num_frames(second.data, utterance)
        if frames != num_frames(first.data, utterance):
            raise TrisynthError(
                f"{second.data.place('feats.scp', utterance)} has {frames} frames, but "
                f"{num_frames(first.data, utterance)} in {first.data.path}. {remedy}"
            )
        if second.data.utt2spk[utterance] != first.data.utt2spk[utterance]:
            raise TrisynthError(
                f"{second.data.place('utt2spk', utterance)} has another speaker in {first.data.path}. "
                "Pass the dirs as they were before utils/data/modify_speaker_info.sh."
            )


def _converted(data: DataDir, renderer: Renderer, target: FeatureConfig, seed: int, utterance: str) -> np.ndarray:
    """The utterance's features of the target kind, (frames, target.dim), in as many frames as it has."""
    rng = seeded(seed, utterance)
    features = load_features(data, utterance)
    if "wav.scp" in data.tables:
        with open_recording(data, utterance) as file:
            samples = file.whole.samples[:, 0]
    else:
        samples = renderer.render(features, rng)
    spectral = compute_features(samples.astype(np.float32), target, rng)
    # A window of another length gives a frame more or less.
    spectral = spectral[np.minimum(np.arange(len(features)), len(spectral) - 1)]
    pitch = features[:, features.shape[1] - target.extra_columns :]
    return np.hstack([spectral, pitch])


def with_second_features(
    synthetic: FeatureSet, first_out: Output, target: FeatureConfig, out: Output, seed: int, jobs: Jobs
) -> DataDir:
    """The synthetic speech that is staged in `first_out`, with features of its audio, which are written into `out`."""
    # Jobs need the tables alone. The other files may lie in nameless temporary ones, which cannot be sent.
    staged = relocated(replace(synthetic.data, files={}), first_out.final, first_out.staging)
    converter = partial(_converted, staged, Renderer(synthetic.config), target, seed)
    utterances = synthetic.data.utterances
    matrices = zip(utterances, jobs.map(converter, utterances, "second features"), strict=True)
    return target.attach_to(with_stored_features(synthetic.data, matrices, "float", out, Skips()))
