"""A data dir's stored features and CMVN statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import config_candidates, fitting_configs, only_config
from utils_py.io.archive import read_entry
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")

# Fewer utterances than this are not worth a job.
_RUN = 250
# No value up to this is taken for damage. Beyond it, one is if it is so many times what the dir's largest column
# usually reaches, in so many of its utterances.
_SAFE_VALUE = 300.0
_MAX_EXCESS = 10
_PROBED_UTTERANCES = 9
# Log energies stay below the first. Linear ones span many powers of ten, and stay below the second.
_MAX_LOG_ENERGY = 50
_MAX_LINEAR_ENERGY = 1e16


def load_features(data: DataDir, utterance: str, dim: int | None = None) -> np.ndarray:
    """An utterance's features, (frames, dim), in float32. They must be undamaged, and have any `dim` given."""
    place = data.place("feats.scp", utterance)
    with np.errstate(over="ignore"):
        features = read_entry(data.tables["feats.scp"][utterance], place).astype(np.float32, copy=False)
    peak = np.abs(features).max(initial=0)
    # A NaN fails every comparison.
    if not (peak <= _SAFE_VALUE or peak <= _largest_value(data)):
        frame, column = np.argwhere(~(np.abs(features) <= _largest_value(data)))[0]
        value = features[frame, column]
        found = f"the absurd value {value:.3g}" if np.isfinite(value) else "a NaN or infinite value"
        raise TrisynthError(
            f"{place} has {found} in frame {frame}. Expected finite features on one scale: "
            "compute them again, or remove the utterance from the data dir."
        )
    if dim is not None and features.size and features.shape[1] != dim:
        raise TrisynthError(
            f"{place} has {features.shape[1]} columns, but earlier ones have {dim}. "
            "Compute all the features again with one set of options."
        )
    return features


def _largest_value(data: DataDir) -> float:
    """The magnitude beyond which a value in the dir's features is damage, and would wreck their statistics."""
    return _largest_value_beside(tuple(islice(data.tables["feats.scp"].values(), _PROBED_UTTERANCES)))


@lru_cache(maxsize=8)
def _largest_value_beside(entries: tuple[str, ...]) -> float:
    levels, negative_shares = [], []
    for entry in entries:
        matrix = read_entry(entry, entry)
        if matrix.size and np.isfinite(matrix).all():
            levels.append(np.percentile(np.abs(matrix), 95, axis=0).max())
            negative_shares.append(np.mean(matrix < 0))
    # Of two in the middle, the lower is taken, since the other may be the damaged one.
    level = float(np.percentile(levels, 50, method="lower")) if levels else 0.0
    # A column of log energy may stand beside linear ones.
    if level > _MAX_LOG_ENERGY and np.median(negative_shares) < 0.05:
        return _MAX_LINEAR_ENERGY
    return min(max(_SAFE_VALUE, _MAX_EXCESS * level), _MAX_LINEAR_ENERGY)


def feature_dim(data: DataDir) -> int:
    """The columns of the first utterance that has any frames."""
    for utterance in data.utterances:
        features = load_features(data, utterance)
        if features.size:
            return int(features.shape[1])
    raise TrisynthError(f"{data.path / 'feats.scp'}: every matrix is empty. Compute the features again.")


def for_runs(task: Callable[[list[str]], T], utterances: list[str], label: str, jobs: Jobs | None) -> Iterable[T]:
    """The result of a light task for each run of utterances, in order. It runs on this machine."""
    runs = [utterances[start : start + _RUN] for start in range(0, len(utterances), _RUN)]
    return (jobs or Jobs()).local().map(task, runs, label)


def for_each(task: Callable[[str], T], names: list[str], label: str, jobs: Jobs | None) -> Iterator[tuple[str, T]]:
    """Each of these utterances with the result of a light task."""
    results = for_runs(lambda run: [(name, task(name)) for name in run], names, label, jobs)
    return chain.from_iterable(results)


def with_checked_features(data: DataDir, skips: Skips, jobs: Jobs | None = None) -> DataDir:
    """The usable utterances, each read once, with utt2num_frames as the archives have it."""
    data = data.usable(skips)
    dim = feature_dim(data)
    frames = {}
    for utterance, size in for_each(lambda name: load_features(data, name, dim).size, data.utterances, "reading", jobs):
        if size:
            frames[utterance] = str(size // dim)
        else:
            skips.add(utterance, "an empty feature matrix")
    return data.subset(frames).with_tables({"utt2num_frames": frames})


def batches_of(data: DataDir, utterances: Iterable[str], frames: int) -> list[list[str]]:
    """Runs of utterances with about this many frames each. Sums are taken run by run, so --nj cannot change them."""
    batches: list[list[str]] = []
    room = 0
    for utterance in utterances:
        if room <= 0:
            batches.append([])
            room = frames
        batches[-1].append(utterance)
        room -= num_frames(data, utterance)
    return batches


def num_frames(data: DataDir, utterance: str) -> int:
    """An utterance's number of frames, from utt2num_frames, or else from the features themselves."""
    stored = data.tables.get("utt2num_frames", {}).get(utterance)
    return int(stored) if stored is not None else len(load_features(data, utterance))


def synthetic_weight(real: float, synthetic: float, share: float) -> float:
    """The part of the synthetic frames to take, so that they are no more than `share` of all that are taken."""
    if synthetic * (1 - share) <= real * share:
        return 1.0
    return real * share / (synthetic * (1 - share))


def with_synthetic_share(data: DataDir, share: float) -> DataDir:
    """All the real speech, and as much of the synthetic as makes about `share` of the frames."""
    synthetic = sorted(data.synthetic & data.utt2spk.keys())
    real = data.utt2spk.keys() - data.synthetic
    if not real:
        raise TrisynthError(
            f"{data.path}: has no real speech to mix with. Pass a dir from trisynth augment or combine."
        )
    real_frames = sum(num_frames(data, utterance) for utterance in real)
    synthetic_frames = sum(num_frames(data, utterance) for utterance in synthetic)
    count = math.ceil(len(synthetic) * synthetic_weight(real_frames, synthetic_frames, share))
    evenly_spread = [synthetic[index * len(synthetic) // count] for index in range(count)]
    return data.subset([*real, *evenly_spread])


def cmvn_stats(matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Kaldi's layout, (2, dim + 1): sums and the frame count in the first row, sums of squares in the second."""
    total = 0.0
    for matrix in matrices:
        values = matrix.astype(np.float64)
        total = total + np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0.0]])
    return np.asarray(total)


def speaker_stats(data: DataDir) -> dict[str, np.ndarray]:
    """Each speaker's CMVN statistics, (2, dim + 1): from cmvn.scp, or from the features where it has none."""
    dim = feature_dim(data)
    by_speaker = {}
    for speaker, utterances in data.spk2utt.items():
        entry = data.tables.get("cmvn.scp", {}).get(speaker)
        if entry is None:
            by_speaker[speaker] = cmvn_stats(load_features(data, utterance, dim) for utterance in utterances)
            continue
        place = data.place("cmvn.scp", speaker)
        stats = read_entry(entry, place).astype(np.float64)
        if stats.shape != (2, dim + 1) or not np.isfinite(stats).all() or stats[0, -1] < 1:
            raise TrisynthError(
                f"{place}: expected finite statistics of shape (2, {dim + 1}) over at least one frame, but "
                f"found shape {stats.shape}, or NaN. Run steps/compute_cmvn_stats.sh again."
            )
        peak = max(np.abs(stats[0, :-1]).max() / stats[0, -1], math.sqrt(np.abs(stats[1]).max() / stats[0, -1]))
        if peak > _SAFE_VALUE and peak > _largest_value(data):
            raise TrisynthError(
                f"{place}: has the absurd mean or deviation {peak:.3g}, as a damaged feature value leaves. "
                "Run steps/compute_cmvn_stats.sh again."
            )
        by_speaker[speaker] = stats
    return by_speaker


def with_delta_stats(stats: np.ndarray, dim: int) -> np.ndarray:
    """Statistics for features widened to `dim` by stored deltas, which CMVN is to leave as they are."""
    added = np.zeros((2, dim + 1 - stats.shape[1]))
    added[1] = stats[0, -1]
    return np.hstack([stats[:, :-1], added, stats[:, -1:]])


def with_own_config(data: DataDir, given: Path | None = None) -> DataDir:
    """The dir with its feature options among its files, for a copy that may lie outside their recipe."""
    if "feats.scp" not in data.tables or not (given or config_candidates(data.path)):
        return data
    try:
        config = only_config(fitting_configs(data.path, feature_dim(data), given), data.path)
    except TrisynthError:
        if given:
            raise
        return data
    return config.attach_to(data)
