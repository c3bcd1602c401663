"""Who speaks: one of the speakers of the training set, or a new voice.

A voice is the mean and the spread of 29 cepstra, which tell more than the features of a recogniser's encoder. Distances
are measured against how much those vary from second to second within one speaker, so that what is said counts little.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.speech.cepstra import cepstra_of
from steps_py.libs.speech.voices import stand_in_names
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import Audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.io.arrayfile import read_array_file, write_array_file

_FORMAT = "trisynth-voices"
_VERSION = 1
_FRAMES_A_SECOND = 50
_DIM = 2 * (30 - 1)
# Of each speaker of the training set, no more than this is listened to.
_MAX_UTTERANCES = 300
# The covariance within speakers is drawn towards its diagonal, as if by this many further seconds.
_PRIOR_SECONDS = 50
# A voice needs this much speech, to be known from training or to be told from the others.
_MIN_SECONDS = 8
# Two means are different voices from this squared distance on, for each column, once chance is taken off.
_NEW_VOICE_DISTANCE = 0.8
# New voices are looked for among the longest so many runs of words.
_MAX_CLUSTERED = 2000
_SECONDS_A_CLUSTER = 30
# What a change of speaker costs, in log likelihood. It falls to nothing as the pause before it grows to this length.
_CHANGE_COST = 20.0
_FREE_PAUSE_SECONDS = 2.0


class Utterance(NamedTuple):
    """Speech of one speaker without a pause. The times are in seconds, and `voice` is from voice_in(), (dim,)."""

    start: float
    end: float
    voice: np.ndarray


def voice_cepstra(audio: Audio) -> np.ndarray:
    """(frames, 30), with _FRAMES_A_SECOND."""
    return cepstra_of(audio.mono(audio.rate), audio.rate, num_bins=40, num_ceps=30, frames_a_second=_FRAMES_A_SECOND)


def voice_in(cepstra: np.ndarray, start: float = 0, end: float = math.inf) -> np.ndarray:
    """(dim,), of the louder half of the frames between these seconds."""
    first = min(round(start * _FRAMES_A_SECOND), len(cepstra) - 1)
    part = cepstra[first : max(round(min(end * _FRAMES_A_SECOND, len(cepstra))), first + 1)].astype(float)
    louder = part[part[:, 0] >= np.median(part[:, 0]), 1:]
    return np.concatenate([louder.mean(axis=0), louder.std(axis=0)])


@dataclass(frozen=True)
class Voices:
    names: list[str]
    # (dim, dim). After it, the voice of a second has unit variance within a speaker.
    whitening: np.ndarray
    # (names, dim), after whitening.
    means: np.ndarray

    @classmethod
    def learn(cls, train: DataDir, names: Mapping[str, str], rate: int) -> Voices:
        """`names` has the speakers to know, by their ids. The others only show how a voice varies. `rate` is in Hz."""
        scatter, count = np.zeros((_DIM, _DIM)), 0
        means = {}
        for speaker, utterances in train.spk2utt.items():
            some = utterances[:: math.ceil(len(utterances) / _MAX_UTTERANCES)]
            cepstra = (voice_cepstra(Audio(audio.mono(rate)[:, None], rate)) for audio in utterance_audio(train, some))
            parts = (part for each in cepstra for part in _seconds_of_speech(each))
            seconds = np.array(list(map(voice_in, parts)))  # (seconds, dim)
            centred = seconds - seconds.mean(axis=0)
            scatter, count = scatter + centred.T @ centred, count + len(seconds) - 1
            if speaker in names and len(seconds) >= _MIN_SECONDS:
                means[names[speaker]] = seconds.mean(axis=0)
        diagonal = np.diag(np.diag(scatter) / max(count, 1) + 1e-8)
        covariance = (scatter + _PRIOR_SECONDS * diagonal) / (count + _PRIOR_SECONDS)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return cls(list(means), whitening, np.reshape(list(means.values()), (len(means), _DIM)) @ whitening)

    def write(self, path: Path) -> None:
        arrays = {"whitening": self.whitening.astype(np.float32), "means": self.means.astype(np.float32)}
        write_array_file(path, _FORMAT, _VERSION, {"names": self.names}, arrays)

    @classmethod
    def read(cls, path: Path) -> Voices:
        header, arrays = read_array_file(path, _FORMAT, _VERSION)
        try:
            names = [str(name) for name in header["names"]]
            return cls(names, arrays["whitening"].reshape(_DIM, _DIM), arrays["means"].reshape(len(names), _DIM))
        except (LookupError, TypeError, ValueError):
            raise TrisynthError(f"{path}: damaged. Copy its dir again, or run make-recogniser again.") from None

    def speakers_of(self, utterances: Sequence[Utterance]) -> list[str]:
        """The speaker of each. They are in order within each recording. New voices are voice001 and so on."""
        starts, ends = np.array([utterance[:2] for utterance in utterances]).T
        points = np.array([utterance.voice for utterance in utterances]) @ self.whitening  # (utterances, dim)
        means = np.concatenate([self.means, self._new_voices(points, ends - starts)])  # (voices, dim)
        log_likes = (ends - starts)[:, None] * (points @ means.T - (means**2).sum(axis=1) / 2)  # (utterances, voices)
        pauses = starts[1:] - ends[:-1]
        # Time runs back where the next recording starts.
        change_costs = _CHANGE_COST * np.where(pauses < 0, 0, np.maximum(1 - pauses / _FREE_PAUSE_SECONDS, 0))
        chosen = _best_sequence(log_likes, change_costs)
        new = list(dict.fromkeys(voice for voice in chosen if voice >= len(self.names)))
        names = dict(enumerate(self.names)) | dict(zip(new, stand_in_names(len(new)), strict=True))
        return [names[voice] for voice in chosen]

    def _new_voices(self, points: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """(voices, dim): the means of the clusters that lie far from the known speakers and from each other."""
        longest = np.argsort(-seconds, kind="stable")[:_MAX_CLUSTERED]
        points, seconds = points[longest], seconds[longest]
        clusters = _ward_clusters(points, 2 + int(seconds.sum() / _SECONDS_A_CLUSTER))
        groups = [
            _Group(seconds[own] @ points[own], seconds[own].sum()) for own in clusters == np.unique(clusters)[:, None]
        ]
        known = [_Group(1e6 * mean, 1e6) for mean in self.means]
        new: list[_Group] = []
        for group in sorted(groups, key=lambda group: -group.seconds):
            distances = [group.distance_to(other) for other in (*new, *known)]
            if min(distances, default=np.inf) >= _NEW_VOICE_DISTANCE:
                new.append(group)
            elif (nearest := int(np.argmin(distances))) < len(new):
                new[nearest] = _Group(new[nearest].total + group.total, new[nearest].seconds + group.seconds)
        kept = [group for group in new if group.seconds >= _MIN_SECONDS] or ([] if known else new[:1])
        return np.reshape([group.total / group.seconds for group in kept], (len(kept), points.shape[1]))


class _Group(NamedTuple):
    """Speech of perhaps one voice. `total` is its mean times its seconds, (dim,)."""

    total: np.ndarray
    seconds: float

    def distance_to(self, other: _Group) -> float:
        difference = self.total / self.seconds - other.total / other.seconds
        return float(np.mean(difference**2)) - 1 / self.seconds - 1 / other.seconds


def _ward_clusters(points: np.ndarray, most: int) -> np.ndarray:
    """(points,): a number for the cluster of each, where Ward's method has left `most` clusters."""
    clusters = np.arange(len(points))
    if len(points) > most:
        # Imported late, since it imports SciPy wherever that is installed.
        import fastcluster

        merges = fastcluster.linkage_vector(points, "ward")[: len(points) - most, :2]
        for merged, (first, second) in enumerate(merges, len(points)):
            clusters[(clusters == first) | (clusters == second)] = merged
    return clusters


def _seconds_of_speech(cepstra: np.ndarray) -> list[np.ndarray]:
    """Parts of about a second, without the silence at both ends."""
    loud = np.flatnonzero(cepstra[:, 0] >= np.percentile(cepstra[:, 0], [10, 90]).mean())
    speech = cepstra[loud[0] : loud[-1] + 1]
    return np.array_split(speech, max(round(len(speech) / _FRAMES_A_SECOND), 1))


def _best_sequence(log_likes: np.ndarray, change_costs: np.ndarray) -> list[int]:
    """Viterbi. log_likes: (steps, states). change_costs: (steps - 1,), of going to another state at each later step."""
    scores = log_likes[0]
    sources = []
    for step_log_likes, cost in zip(log_likes[1:], change_costs, strict=True):
        changed = scores.max() - cost
        sources.append(np.where(scores >= changed, np.arange(len(scores)), scores.argmax()))
        scores = np.maximum(scores, changed) + step_log_likes
    states = [int(scores.argmax())]
    for source in reversed(sources):
        states.append(int(source[states[-1]]))
    return states[::-1]
