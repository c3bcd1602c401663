"""Estimating a voice: statistics of the fitted pieces, gathered batch by batch, and the backoff to monophones."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from steps_py.libs.context.diphones import Segments
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.numeric.moments import Moments, group_sums
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.trajectory.fit import fit_pieces, fit_sums
from steps_py.libs.trajectory.gaussians import MIN_EXAMPLES, Gaussians
from steps_py.libs.trajectory.voice import DIPHONE_PARAMETERS, PARAMETERS, Voice

_Unit = TypeVar("_Unit", str, Diphone)


@dataclass(frozen=True)
class VoiceStats:
    """The sufficient statistics of some of a speaker's speech. Their size is set by its diphones, not its length."""

    phones: list[str]
    diphones: list[Diphone]
    # For each of PARAMETERS: grouped by diphone, or for the residual by phone.
    moments: dict[str, Moments]
    # From fit_sums(), of the log mel channels.
    fit_sums: np.ndarray

    @classmethod
    def gather(
        cls, frames: np.ndarray, segments: Segments, bands: int, speech: Collection[str], pause: str
    ) -> VoiceStats:
        """Fit the diphone segments of `frames`, (frames, channels), whose first `bands` are log mel energies."""
        seen_diphones = set(segments.diphones)
        phones = sorted({phone for diphone in seen_diphones for phone in diphone})
        diphones = sorted(seen_diphones | _pause_diphones(phones, speech, pause))
        labels = _indices(segments.diphones, diphones)

        pieces = fit_pieces(frames, segments.starts, segments.lengths)
        # A phone boundary lies between two frames.
        boundaries = (segments.halves[:, :1] - 0.5).astype(np.float32)
        examples = {
            "s1": pieces.s1,
            "s2": pieces.s2,
            "tmid": (pieces.t1 + pieces.t2) / 2 - boundaries,
            "tdur": pieces.t2 - pieces.t1,
            "halves": np.log(segments.halves),
        }
        moments = {name: Moments.of(values, labels, len(diphones)) for name, values in examples.items()}

        covered = np.repeat(segments.starts, segments.lengths) + frame_offsets(segments.lengths)
        real = frames.take(covered, axis=0)
        fitted = pieces.render(segments.lengths)
        half_phones = _phone_indices(diphones, phones)[labels].ravel()
        frame_phones = np.repeat(half_phones, segments.halves.ravel())
        moments["residual"] = Moments.of(real - fitted, frame_phones, len(phones))
        return cls(phones, diphones, moments, fit_sums(real, fitted)[:, :bands])

    @classmethod
    def merged(cls, parts: list[VoiceStats], speech: Collection[str], pause: str) -> VoiceStats:
        """The statistics of all the parts' speech together. Each part may have other phones and diphones."""
        if len(parts) == 1:
            return parts[0]
        phones = sorted({phone for part in parts for phone in part.phones})
        known_diphones = {diphone for part in parts for diphone in part.diphones}
        diphones = sorted(known_diphones | _pause_diphones(phones, speech, pause))
        phone_labels = [_indices(part.phones, phones) for part in parts]
        diphone_labels = [_indices(part.diphones, diphones) for part in parts]

        moments = {}
        for name in DIPHONE_PARAMETERS:
            moments[name] = Moments.merged([part.moments[name] for part in parts], diphone_labels, len(diphones))
        moments["residual"] = Moments.merged([part.moments["residual"] for part in parts], phone_labels, len(phones))
        return cls(phones, diphones, moments, np.sum([part.fit_sums for part in parts], axis=0))

    def voice(self) -> Voice:
        """Estimate the distributions. A rare diphone backs off to its phone (Badenhorst and Davel, section III-B.1)."""
        backoffs = self._backoffs()
        distributions = {name: Gaussians.estimate(self.moments[name], *backoffs[name]) for name in PARAMETERS}
        return Voice(self.phones, self.diphones, self.moments["s1"].counts.tolist(), **distributions)

    def _backoffs(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each parameter, the monophone's mean and variance for each of its contexts."""
        num_phones = len(self.phones)
        sides = _phone_indices(self.diphones, self.phones)  # (diphones, 2)
        left, right = sides.T
        moments = self.moments

        # A phone has one stable value and one half length, on whichever side of a diphone it stands.
        stable = _Monophones.pool([moments["s1"], moments["s2"]], [left, right], num_phones)
        halves = _Monophones.pool(_columns(moments["halves"]), [left, right], num_phones)
        tmid = _Monophones.pool([moments["tmid"]], [left], num_phones)
        tdur = _Monophones.pool([moments["tdur"]], [left], num_phones)
        residual = _Monophones.pool([moments["residual"]], [np.arange(num_phones)], num_phones)
        return {
            "s1": (stable.means[left], stable.variances[left]),
            "s2": (stable.means[right], stable.variances[right]),
            "tmid": (tmid.means[left], tmid.variances[left]),
            "tdur": (tdur.means[left], tdur.variances[left]),
            "halves": (halves.means[sides, 0], halves.variances[sides, 0]),
            "residual": (residual.means, residual.variances),
        }


def _columns(moments: Moments) -> list[Moments]:
    """The moments of each dimension alone."""
    dims = range(moments.means.shape[1])
    return [replace(moments, means=moments.means[:, [dim]], factors=moments.factors[:, [dim]]) for dim in dims]


class _Monophones(NamedTuple):
    # (phones, dim)
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def pool(cls, parts: list[Moments], labels: list[np.ndarray], num_phones: int) -> _Monophones:
        """Pool the groups of all the parts. Group g of parts[p] belongs to the phone labels[p][g].

        A phone with no example takes the mean of all, and one with too few takes the variance within all phones.
        """
        phones = np.concatenate(labels)
        part_counts = np.concatenate([part.counts for part in parts])[:, None]
        part_means = np.concatenate([part.means for part in parts])
        counts = np.bincount(phones, part_counts[:, 0], num_phones)[:, None]
        sums = group_sums(part_counts * part_means, phones, num_phones)
        global_mean = sums.sum(axis=0) / counts.sum()
        means = np.where(counts > 0, sums / np.maximum(counts, 1), global_mean)

        within_groups = np.concatenate([part.squares() for part in parts])
        between_groups = part_counts * (part_means - means[phones]) ** 2
        scatters = group_sums(within_groups + between_groups, phones, num_phones)
        pooled_variance = scatters.sum(axis=0) / max(1, counts.sum() - num_phones)
        variances = np.where(counts >= MIN_EXAMPLES, scatters / np.maximum(counts - 1, 1), pooled_variance)
        return cls(means, variances)


def _pause_diphones(phones: list[str], speech: Collection[str], pause: str) -> set[Diphone]:
    """Each speech phone before and after a pause, if the speaker ever paused. Plans join phrases through these."""
    if pause not in phones:
        return set()
    speech_phones = [phone for phone in phones if phone in speech]
    return {(phone, pause) for phone in speech_phones} | {(pause, phone) for phone in speech_phones}


def _indices(units: Sequence[_Unit], inventory: Sequence[_Unit]) -> np.ndarray:
    index_of = {unit: index for index, unit in enumerate(inventory)}
    return np.array([index_of[unit] for unit in units])


def _phone_indices(diphones: list[Diphone], phones: list[str]) -> np.ndarray:
    """(diphones, 2): the places of each one's left and right phone in `phones`."""
    return _indices([phone for diphone in diphones for phone in diphone], phones).reshape(-1, 2)
