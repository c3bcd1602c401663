"""Finding transcripts that do not fit their audio, and doubtful.tsv, which lists them.

A model that was trained on a wrong transcript has learnt to accept it. So each is judged by one Gaussian for each third
of each phone, from which its own frames are taken out.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from steps_py.libs.matching.spelling import Speller
from steps_py.libs.speech.word_times import time_phones
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim, load_features, speaker_stats
from utils_py.io.spreadsheet import read_rows, write_rows
from utils_py.io.textfile import to_number

DOUBTS_FILE = "doubtful.tsv"
# Scores count spreads above the median of the training set. From the first a transcript is listed, and from the
# second it is not trained on.
LISTED_FROM = 3.0
LEFT_OUT_FROM = 4.5

_THIRDS = 3
# A mean is drawn towards that of all speech, as if by this many frames.
_PRIOR_FRAMES = 5
# Wider features have their context already.
_MAX_DIM_FOR_DELTAS = 60
_POSTERIOR_SCALE = 0.5
# So many frames are pooled, which is the least that a phone then lasts.
_STRIDE = 3
# No step counts as worse than one with this posterior.
_MIN_POSTERIOR = 1e-3
# A few steps say little. So an utterance is taken to have this many more, which fit as the median one does.
_PRIOR_STEPS = 10


class Doubt(NamedTuple):
    """A row of doubtful.tsv. The times are in seconds, within the recording."""

    score: float
    utterance: str
    part: str
    recording: str
    start: float
    end: float
    is_left_out: bool
    text: str


class Misfit(NamedTuple):
    """How much less likely a transcript is than the best phones, in log posterior, over so many steps of speech."""

    cost: float
    steps: int


@dataclass(frozen=True)
class PhoneGaussians:
    """With one covariance for all. The classes are the thirds of the columns of a model's posteriors."""

    speller: Speller
    pipeline: Pipeline
    segmentations: Mapping[str, Segmentation]
    whitening: np.ndarray
    # (classes, dim) before whitening, and (classes,).
    sums: np.ndarray
    counts: np.ndarray

    @classmethod
    def fit(cls, corpus: AlignedCorpus) -> PhoneGaussians:
        speller = Speller.of(corpus.lang)
        pipeline = Pipeline(delta_order=2 if feature_dim(corpus.data) <= _MAX_DIM_FOR_DELTAS else 0)
        scatter = sums = counts = np.zeros(())
        for utterance, frames in _frames_of(corpus.data, corpus.segmentations, pipeline):
            own_sums, own_counts = _stats_of(frames, corpus.segmentations[utterance], speller)
            scatter, sums, counts = scatter + frames.T @ frames, sums + own_sums, counts + own_counts
        within = (scatter - (sums.T / np.maximum(counts, 1)) @ sums) / counts.sum()
        whitening = np.linalg.inv(np.linalg.cholesky(within + 1e-4 * np.diag(np.diag(within) + 1e-6))).T
        return cls(speller, pipeline, corpus.segmentations, whitening, sums, counts)

    def misfits(self, data: DataDir) -> dict[str, Misfit]:
        return {
            utterance: _misfit(self._posteriors(utterance, frames), self.speller.columns_of(data.words(utterance)))
            for utterance, frames in _frames_of(data, data.utterances, self.pipeline)
        }

    def _posteriors(self, utterance: str, frames: np.ndarray) -> np.ndarray:
        """(steps, 1 + phones), with silence first."""
        sums, counts = self.sums, self.counts
        if utterance in self.segmentations:
            own_sums, own_counts = _stats_of(frames, self.segmentations[utterance], self.speller)
            sums, counts = sums - own_sums, counts - own_counts
        means = (sums / (counts + _PRIOR_FRAMES)[:, None]) @ self.whitening  # (classes, dim)
        log_likes = frames @ (self.whitening @ means.T) - (means**2).sum(axis=1) / 2  # (frames, classes)
        posteriors = softmax(_POSTERIOR_SCALE * log_likes + np.log(counts + 1e-3), axis=1)
        by_phone = posteriors.reshape(len(frames), -1, _THIRDS).sum(axis=2)  # (frames, 1 + phones)
        return np.array([step.mean(axis=0) for step in np.split(by_phone, range(_STRIDE, len(frames), _STRIDE))])


@dataclass(frozen=True)
class Scale:
    """The median and the spread of the cost of a step, over the training set."""

    median: float
    spread: float

    @classmethod
    def of(cls, misfits: Iterable[Misfit]) -> Scale:
        """The spread is that of the better half, which wrong transcripts leave alone."""
        costs = [misfit.cost / max(misfit.steps, 1) for misfit in misfits]
        low, median = np.percentile(costs, [16, 50])
        return cls(float(median), max(float(median - low), 1e-3))

    def score(self, misfit: Misfit) -> float:
        return (misfit.cost - misfit.steps * self.median) / (misfit.steps + _PRIOR_STEPS) / self.spread


def _frames_of(data: DataDir, utterances: Iterable[str], pipeline: Pipeline) -> Iterator[tuple[str, np.ndarray]]:
    stats = speaker_stats(data)
    for utterance in utterances:
        yield utterance, pipeline.apply(load_features(data, utterance), stats[data.utt2spk[utterance]]).astype(float)


def _stats_of(frames: np.ndarray, segmentation: Segmentation, speller: Speller) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the frames of each class, (classes, dim), and their number."""
    classes = np.concatenate(
        [
            _THIRDS * speller.columns.get(phone, 0) + _THIRDS * np.arange(length) // length
            for phone, length in zip(segmentation.phones, segmentation.lengths, strict=True)
        ]
    )
    members = classes == np.arange(_THIRDS * speller.num_columns)[:, None]  # (classes, frames)
    return members @ frames[: len(classes)], members.sum(axis=1)


def _misfit(posteriors: np.ndarray, phones: Sequence[int]) -> Misfit:
    if len(phones) > len(posteriors):
        return Misfit(-np.log(_MIN_POSTERIOR) * len(phones), len(phones))
    forced = np.zeros(len(posteriors), int)  # (steps,)
    if phones:
        for phone, start, end in zip(phones, *time_phones(phones, posteriors), strict=True):
            forced[start:end] = phone
    ratios = posteriors[np.arange(len(forced)), forced] / posteriors.max(axis=1)
    is_speech = (forced > 0) | (posteriors.argmax(axis=1) > 0)
    return Misfit(float(-np.log(np.maximum(ratios, _MIN_POSTERIOR)).sum()), int(is_speech.sum()))


_HEADING = ("score", "utterance", "set", "recording", "start", "end", "left out", "text")


def write_doubts(path: Path, doubts: Iterable[Doubt]) -> None:
    """The worst first."""
    rows = (
        (f"{score:.1f}", utterance, part, recording, f"{start:.2f}", f"{end:.2f}", "yes" if is_left_out else "no", text)
        for score, utterance, part, recording, start, end, is_left_out, text in sorted(doubts, reverse=True)
    )
    write_rows(path, [_HEADING, *rows])


def read_doubts(path: Path) -> list[Doubt]:
    doubts = []
    for number, row in enumerate(list(read_rows(path))[1:], 2):
        if len(row) != len(_HEADING) or None in map(to_number, (row[0], *row[4:6])):
            raise TrisynthError(f"{path}: line {number} is damaged. Run trisynth check-transcripts again.")
        score, utterance, part, recording, start, end, left_out, text = row
        doubts.append(
            Doubt(float(score), utterance, part, recording, float(start), float(end), left_out == "yes", text)
        )
    return doubts
