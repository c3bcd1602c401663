"""Which examples each archive of a chain model's training gets.

Kaldi moves the learning rate, the dropout and the number of jobs on by archives. So there are as many archives as the
real speech alone would give, all of that size, and the phases only decide what is in them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np


@dataclass(frozen=True)
class Phases:
    """The largest share of synthetic frames at first, the length of the last phase, and the largest share there."""

    synthetic_share: float = 0.8
    last_phase: float = 0.3
    last_share: float = 0.25

    def shares(self, jobs: Sequence[int]) -> list[float]:
        """The share of each archive, given the jobs of each iteration. One that spans both phases has a mixture."""
        last_share = min(self.last_share, self.synthetic_share)
        last_phase_start = (1 - self.last_phase) * sum(jobs)
        shares = []
        for count, end in zip(jobs, accumulate(jobs), strict=True):
            in_last_phase = min(max((end - last_phase_start) / count, 0), 1)
            shares += [self.synthetic_share + in_last_phase * (last_share - self.synthetic_share)] * count
        return shares


@dataclass(frozen=True)
class Schedule:
    """The options by which train.py and chain2's train.sh count their iterations. Each job takes one archive."""

    epochs: float
    frame_subsampling_factor: int
    jobs_initial: int
    jobs_final: int
    jobs_step: int = 1

    def archives(self, per_pass: int) -> int:
        """How many Kaldi means to train on. An epoch is a pass over the data at each frame shift."""
        return int(self.epochs * (per_pass * self.frame_subsampling_factor))

    def jobs(self, archives: int) -> list[int]:
        """The jobs of each iteration. Kaldi rounds both, so they may add up to more or fewer than `archives`."""
        iterations = 2 * archives // (self.jobs_initial + self.jobs_final)
        rise = self.jobs_final - self.jobs_initial
        unrounded = (self.jobs_initial + rise * iteration / iterations for iteration in range(iterations))
        steps = ((jobs, self.jobs_step if jobs >= self.jobs_step else 1) for jobs in unrounded)
        return [step * int(jobs / step + 0.5) for jobs, step in steps]

    def epochs_for(self, archives: int, listed: int) -> float:
        """The epochs with which Kaldi counts `archives`, in an egs dir that has `listed` of them."""
        return (archives + 0.5) / (listed * self.frame_subsampling_factor)


@dataclass(frozen=True)
class Examples:
    """The lines of an scp file of examples, and the frames of speech that those hold."""

    lines: Sequence[str]
    frames: int

    def count_for(self, frames: float) -> int:
        """How many of them hold about so many frames."""
        return round(frames * len(self.lines) / self.frames) if self.lines else 0

    def in_random_passes(self, rng: np.random.Generator) -> Iterator[str]:
        """Without end. None comes again before all have come, and none twice in a row.

        Kaldi would not read such a line again, and would shift the frames of the example that it has shifted already.
        """
        last = -1
        while self.lines:
            places = rng.permutation(len(self.lines))
            places = np.roll(places, 1) if places[0] == last else places
            yield from (self.lines[place] for place in places)
            last = places[-1]


def deal(
    real: Examples, synthetic: Examples, shares: Sequence[float], frames: float, rng: np.random.Generator
) -> Iterator[list[str]]:
    """An archive of `frames` frames for each share. Synthetic speech never comes round more often than real speech."""
    most = synthetic.frames / (real.frames + synthetic.frames)
    real_lines, synthetic_lines = real.in_random_passes(rng), synthetic.in_random_passes(rng)
    for share in shares:
        synthetic_frames = min(share, most) * frames
        counts = (real.count_for(frames - synthetic_frames), synthetic.count_for(synthetic_frames))
        are_synthetic = rng.permutation(np.repeat([False, True], counts))
        yield [next(synthetic_lines if is_synthetic else real_lines) for is_synthetic in are_synthetic]


def repeats_of_real_speech(real_frames: int, synthetic_frames: int) -> int:
    """How often the denominator's phone model counts the real speech, so that it is at least half of all."""
    return max(1, -(-synthetic_frames // real_frames))
