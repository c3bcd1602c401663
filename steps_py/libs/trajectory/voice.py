"""One speaker's trajectory model: the distributions of the three pieces for each diphone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.context.triphones import Diphone
from steps_py.libs.trajectory.gaussians import Gaussians

# The names of a voice's distributions, in its class and in the model file.
DIPHONE_PARAMETERS = ("s1", "s2", "tmid", "tdur", "halves")
PARAMETERS = (*DIPHONE_PARAMETERS, "residual")


@dataclass(frozen=True)
class Voice:
    """The four distributions of Badenhorst and Davel, section III-B, and two more for durations and noise."""

    phones: list[str]
    # Those that the speaker said, and also each phone before and after a pause, with a count of zero
    # if that was never heard. Such a diphone is made of the two phones' averages.
    diphones: list[Diphone]
    counts: list[int]

    # By diphone, over the channels: the two stable values.
    s1: Gaussians
    s2: Gaussians
    # By diphone, over the channels, in frames: the transition's middle, after the phone boundary, and its duration.
    tmid: Gaussians
    tdur: Gaussians
    # By diphone: the logarithms of the frames of its two half phones.
    halves: Gaussians
    # By phone, over the channels: what the three pieces leave unexplained in a frame.
    residual: Gaussians

    @cached_property
    def diphone_index(self) -> dict[Diphone, int]:
        """The context number of each diphone in the distributions."""
        return {diphone: index for index, diphone in enumerate(self.diphones)}

    def sources(
        self, diphone: Diphone, backoff_diphones: Sequence[Mapping[Diphone, Diphone]] = ({}, {})
    ) -> tuple[int, int]:
        """The numbers of the diphones that supply its left and its right side: its own, if the speaker said it.

        backoff_diphones: for each side, the diphone to take it from otherwise.
        """
        index = self.diphone_index.get(diphone)
        if index is not None and self.counts[index]:
            return index, index
        left_backoffs, right_backoffs = backoff_diphones
        return self._unseen_source(diphone, 0, left_backoffs), self._unseen_source(diphone, 1, right_backoffs)

    def _unseen_source(self, diphone: Diphone, side: int, backoffs: Mapping[Diphone, Diphone]) -> int:
        if diphone in backoffs:
            return self.diphone_index[backoffs[diphone]]
        if diphone in self.diphone_index:
            return self.diphone_index[diphone]
        return self._commonest_diphones[side][diphone[side]]

    @cached_property
    def _commonest_diphones(self) -> tuple[dict[str, int], dict[str, int]]:
        """For each phone, the number of the commonest diphone that has it on the left, and on the right."""
        by_left = {}
        by_right = {}
        for index in np.argsort(self.counts, kind="stable").tolist():
            left, right = self.diphones[index]
            by_left[left] = index
            by_right[right] = index
        return by_left, by_right
