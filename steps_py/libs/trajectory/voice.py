"""One speaker's trajectory model: the distributions of the three pieces for each diphone."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.context.triphones import Diphone
from steps_py.libs.trajectory.fit import FitQuality, fit_pieces, frame_offsets
from steps_py.libs.trajectory.gaussians import MIN_EXAMPLES, Gaussians
from steps_py.libs.trajectory.segments import Segments

BANKS = ("s1", "s2", "tmid", "tdur", "halves", "residual")


@dataclass(frozen=True)
class Voice:
    phones: list[str]
    # Those that the speaker said, and also each phone before and after a pause, with a count of zero
    # if that was never heard. Such a join is made of the two phones' averages.
    diphones: list[Diphone]
    counts: list[int]
    # By diphone: the stable values; the middle of the transition in frames after the phone boundary, and
    # its duration; and the logarithms of the lengths of the two half phones.
    s1: Gaussians
    s2: Gaussians
    tmid: Gaussians
    tdur: Gaussians
    halves: Gaussians
    # By phone: what the three pieces leave unexplained in a frame.
    residual: Gaussians
    quality: FitQuality

    @cached_property
    def diphone_index(self) -> dict[Diphone, int]:
        return {diphone: index for index, diphone in enumerate(self.diphones)}

    @cached_property
    def _commonest(self) -> list[dict[str, int]]:
        """For each side, the commonest diphone that has each phone there."""
        order = np.argsort(self.counts, kind="stable").tolist()
        return [{self.diphones[index][side]: index for index in order} for side in (0, 1)]

    def sources(self, diphone: Diphone) -> tuple[int, int]:
        """The diphones that give its two halves: itself, or if the voice lacks it, two that have its phones."""
        if (index := self.diphone_index.get(diphone)) is not None:
            return index, index
        return self._commonest[0][diphone[0]], self._commonest[1][diphone[1]]

    @cached_property
    def heard(self) -> frozenset[Diphone]:
        return frozenset(diphone for diphone, count in zip(self.diphones, self.counts, strict=True) if count)


def _grouped(values: np.ndarray, labels: np.ndarray, groups: int) -> list[np.ndarray]:
    return np.split(values[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels, minlength=groups))[:-1])


def _monophones(values: np.ndarray, phones: np.ndarray, num_phones: int) -> tuple[np.ndarray, np.ndarray]:
    """Each phone's mean and variance. A phone with too few examples takes the variance within all phones."""
    groups = _grouped(values, phones, num_phones)
    means = np.array([own.mean(axis=0) if len(own) else values.mean(axis=0) for own in groups])
    pooled = ((values - means[phones]) ** 2).sum(axis=0) / max(1, len(values) - num_phones)
    return means, np.array([own.var(axis=0, ddof=1) if len(own) >= MIN_EXAMPLES else pooled for own in groups])


def fit_voice(channels: np.ndarray, segments: Segments, bands: int, speech: Collection[str], pause: str) -> Voice:
    """Fit the segments of one speaker's frames, whose first `bands` channels are log mel energies."""
    phones: Sequence[str] = sorted({phone for diphone in segments.diphones for phone in diphone})
    joins = [pair for p in phones if p in speech and pause in phones for pair in ((p, pause), (pause, p))]
    diphones = sorted({*segments.diphones, *joins})
    number = {diphone: index for index, diphone in enumerate(diphones)}
    labels = np.array([number[diphone] for diphone in segments.diphones])
    sides = np.array([[phones.index(phone) for phone in diphone] for diphone in diphones])
    left, right = sides[labels].T

    def by_diphone(values: np.ndarray, means: np.ndarray, variances: np.ndarray) -> Gaussians:
        return Gaussians.estimate(_grouped(values, labels, len(diphones)), means, variances)

    def timing(values: np.ndarray) -> Gaussians:
        means, variances = _monophones(values, left, len(phones))
        return by_diphone(values, means[sides[:, 0]], variances[sides[:, 0]])

    pieces = fit_pieces(channels, segments.starts, segments.lengths)
    both = np.concatenate([left, right])
    stable_means, stable_variances = _monophones(np.concatenate([pieces.s1, pieces.s2]), both, len(phones))
    log_halves = np.log(segments.halves)
    half_means, half_variances = _monophones(log_halves.T.reshape(-1, 1), both, len(phones))

    real = channels[np.repeat(segments.starts, segments.lengths) + frame_offsets(segments.lengths)]
    fitted = pieces.render(segments.lengths)
    errors, frame_phones = real - fitted, np.repeat(sides[labels].ravel(), segments.halves.ravel())
    return Voice(
        list(phones),
        diphones,
        np.bincount(labels, minlength=len(diphones)).tolist(),
        s1=by_diphone(pieces.s1, stable_means[sides[:, 0]], stable_variances[sides[:, 0]]),
        s2=by_diphone(pieces.s2, stable_means[sides[:, 1]], stable_variances[sides[:, 1]]),
        tmid=timing((pieces.t1 + pieces.t2) / 2 - (segments.halves[:, :1] - 0.5)),
        tdur=timing(pieces.t2 - pieces.t1),
        halves=by_diphone(log_halves, half_means[sides, 0], half_variances[sides, 0]),
        residual=Gaussians.estimate(
            _grouped(errors, frame_phones, len(phones)), *_monophones(errors, frame_phones, len(phones))
        ),
        quality=FitQuality.measure(real[:, :bands], fitted[:, :bands]),
    )
