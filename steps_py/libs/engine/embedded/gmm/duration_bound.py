"""A bound on the duration of speech phones, which keeps a flat start from collapsing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.runs import frame_offsets
from utils_py.lang.langdir import Lang
from utils_py.model.transitions import TransitionModel


@dataclass(frozen=True)
class DurationBound:
    """Hands the frames of overlong speech phones to the silence model, for the statistics of one pass.

    Such a phone has mostly swallowed a pause, or the echo after a word. So silence learns what it should have
    explained, and the speech phone forgets it.
    """

    max_frames: int
    # By transition id: its phone, and whether that is a speech phone.
    phones: np.ndarray
    is_speech: np.ndarray
    # The pdfs of the optional silence, in order.
    silence_pdfs: np.ndarray

    @classmethod
    def of(cls, max_frames: int, transitions: TransitionModel, lang: Lang) -> DurationBound:
        ids = transitions.ids
        is_speech = ~np.isin(ids.phone, [0, *lang.silences])
        return cls(max_frames, ids.phone, is_speech, np.unique(ids.pdf[ids.phone == lang.optional_silence]))

    def relabel(self, alignment: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
        """`pdfs`, with the frames of each overlong phone dealt evenly to the states of silence.

        alignment, pdfs: (frames,), transition ids and their pdfs.
        """
        starts = np.flatnonzero(np.diff(self.phones[alignment], prepend=-1))
        lengths = np.diff(starts, append=len(alignment))
        length_of_phone = np.repeat(lengths, lengths)  # (frames,)
        states = frame_offsets(lengths) * len(self.silence_pdfs) // length_of_phone
        is_overlong = self.is_speech[alignment] & (length_of_phone > self.max_frames)
        return np.where(is_overlong, self.silence_pdfs[states], pdfs)
