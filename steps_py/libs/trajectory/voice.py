"""One speaker's trajectory model: the distributions of the three pieces for each diphone."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.context.diphones import Segments
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.numeric.moments import Moments, group_sums
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.trajectory.fit import FitQuality, FitSums, fit_pieces
from steps_py.libs.trajectory.gaussians import MIN_EXAMPLES, Gaussians

_BY_DIPHONE = ("s1", "s2", "tmid", "tdur", "halves")
BANKS = (*_BY_DIPHONE, "residual")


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

    @cached_property
    def diphone_index(self) -> dict[Diphone, int]:
        return {diphone: index for index, diphone in enumerate(self.diphones)}

    @cached_property
    def _commonest(self) -> list[dict[str, int]]:
        """For each side, the commonest diphone that has each phone there."""
        order = np.argsort(self.counts, kind="stable").tolist()
        return [{self.diphones[index][side]: index for index in order} for side in (0, 1)]

    def sources(
        self, diphone: Diphone, backoff_diphones: Sequence[Mapping[Diphone, Diphone]] = ({}, {})
    ) -> tuple[int, int]:
        """The diphones that give its two halves: itself, or else its `lenders`, or else two that have its phones."""
        own = self.diphone_index.get(diphone)
        if own is not None and self.counts[own]:
            return own, own
        first, second = (
            self.diphone_index[lent[diphone]]
            if diphone in lent
            else self._commonest[half][diphone[half]]
            if own is None
            else own
            for half, lent in enumerate(backoff_diphones)
        )
        return first, second


def _places(items: list[str] | list[Diphone], among: list[str] | list[Diphone]) -> np.ndarray:
    number = {item: index for index, item in enumerate(among)}
    return np.array([number[item] for item in items])


def _sides(diphones: list[Diphone], phones: list[str]) -> np.ndarray:
    return _places([phone for diphone in diphones for phone in diphone], phones).reshape(-1, 2)


def _monophones(groups: Sequence[np.ndarray], phones: np.ndarray, num_phones: int) -> tuple[np.ndarray, np.ndarray]:
    """Each phone's mean and variance, from the counts, means and squared deviations of groups that belong to `phones`.

    A phone with too few examples takes the variance within all phones.
    """
    counts, means, squares = groups
    sizes, sums = (
        np.bincount(phones, counts, num_phones)[:, None],
        group_sums(counts[:, None] * means, phones, num_phones),
    )
    own = np.where(sizes > 0, sums / np.maximum(sizes, 1), sums.sum(axis=0) / sizes.sum())
    scatters = group_sums(squares + counts[:, None] * (means - own[phones]) ** 2, phones, num_phones)
    pooled = scatters.sum(axis=0) / max(1, sizes.sum() - num_phones)
    return own, np.where(sizes >= MIN_EXAMPLES, scatters / np.maximum(sizes - 1, 1), pooled)


@dataclass(frozen=True)
class VoiceStats:
    """The sufficient statistics of some of a speaker's speech. Their size is set by its diphones, not its length."""

    phones: list[str]
    diphones: list[Diphone]
    banks: dict[str, Moments]
    sums: FitSums

    @classmethod
    def gather(
        cls, channels: np.ndarray, segments: Segments, bands: int, speech: Collection[str], pause: str
    ) -> VoiceStats:
        """Fit the segments of frames whose first `bands` channels are log mel energies."""
        heard = set(segments.diphones)
        phones = sorted({phone for diphone in heard for phone in diphone})
        diphones = sorted(heard | _joins(phones, speech, pause))
        labels = _places(segments.diphones, diphones)
        pieces = fit_pieces(channels, segments.starts, segments.lengths)
        middles = (pieces.t1 + pieces.t2) / 2 - (segments.halves[:, :1] - 0.5).astype(np.float32)
        values = (pieces.s1, pieces.s2, middles, pieces.t2 - pieces.t1, np.log(segments.halves))
        banks = {name: Moments.of(own, labels, len(diphones)) for name, own in zip(_BY_DIPHONE, values, strict=True)}
        real = channels.take(np.repeat(segments.starts, segments.lengths) + frame_offsets(segments.lengths), axis=0)
        fitted = pieces.render(segments.lengths)
        frame_phones = np.repeat(_sides(diphones, phones)[labels].ravel(), segments.halves.ravel())
        banks["residual"] = Moments.of(real - fitted, frame_phones, len(phones))
        return cls(phones, diphones, banks, FitSums.of(real, fitted, bands))

    @classmethod
    def merged(cls, parts: list[VoiceStats], speech: Collection[str], pause: str) -> VoiceStats:
        if len(parts) == 1:
            return parts[0]
        phones = sorted({phone for part in parts for phone in part.phones})
        diphones = sorted(_joins(phones, speech, pause).union(*(part.diphones for part in parts)))
        labels = [_places(part.diphones, diphones) for part in parts]
        banks = {b: Moments.merged([part.banks[b] for part in parts], labels, len(diphones)) for b in _BY_DIPHONE}
        labels = [_places(part.phones, phones) for part in parts]
        banks["residual"] = Moments.merged([part.banks["residual"] for part in parts], labels, len(phones))
        return cls(phones, diphones, banks, FitSums(np.sum([part.sums.values for part in parts], axis=0)))

    @property
    def quality(self) -> FitQuality:
        return self.sums.quality()

    def voice(self) -> Voice:
        banks, count, sides = self.banks, len(self.phones), _sides(self.diphones, self.phones)
        groups = {name: (own.counts, own.means, own.squares()) for name, own in banks.items()}
        (left, right), both, counts = sides.T.copy(), sides.T.ravel(), banks["s1"].counts
        stable = _monophones([np.concatenate(own) for own in zip(groups["s1"], groups["s2"], strict=True)], both, count)
        halves = _monophones([np.tile(counts, 2), *(own.T.reshape(-1, 1) for own in groups["halves"][1:])], both, count)
        spares = {
            "s1": [own[left] for own in stable],
            "s2": [own[right] for own in stable],
            "tmid": [own[left] for own in _monophones(groups["tmid"], left, count)],
            "tdur": [own[left] for own in _monophones(groups["tdur"], left, count)],
            "halves": [own[sides, 0] for own in halves],
            "residual": list(_monophones(groups["residual"], np.arange(count), count)),
        }
        gaussians = {name: Gaussians.estimate(banks[name], *spares[name]) for name in BANKS}
        return Voice(self.phones, self.diphones, counts.tolist(), **gaussians)


def _joins(phones: list[str], speech: Collection[str], pause: str) -> set[Diphone]:
    return {pair for p in phones if p in speech and pause in phones for pair in ((p, pause), (pause, p))}
