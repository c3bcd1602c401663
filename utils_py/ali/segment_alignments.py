"""Segmentations from the transition ids of a Kaldi alignment dir."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from utils_py.ali.alidir import AliDir
from utils_py.ali.segmentation import Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.stored import for_each
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs


def segment_alignments(
    data: DataDir, lang: Lang, ali_dir: AliDir, skips: Skips, jobs: Jobs | None
) -> Mapping[str, Segmentation]:
    """The phones of each aligned utterance. The boundaries are those of phones even if the model's are of diphones."""

    def segment(utterance: str) -> Segmentation | None:
        alignment = ali_dir.checked_alignment(data, utterance)
        if alignment is None:
            return None
        phones, lengths = ali_dir.transitions.phone_runs(alignment)
        if lang.has_transition_units:
            hmm_states = ali_dir.transitions.ids.hmm_state[alignment]
            lengths = _phone_lengths_of_units(hmm_states, phones, lengths, lang)
        return Segmentation.of((phones, lengths), lang)

    segmentations = for_each(segment, data.utterances, "segmenting", jobs)
    return DiskBackedDict(ali_dir.skip_unaligned(segmentations, data, skips))


def _phone_lengths_of_units(
    hmm_states: np.ndarray, phones: np.ndarray, unit_lengths: np.ndarray, lang: Lang
) -> np.ndarray:
    """The frames of each phone, given those of the transition units that lead into them.

    A phone starts in the middle of its unit's second state, and a silence at the start of that state. If the
    unit never leaves its first state, the phone starts in the middle of that.

    hmm_states:   (frames,), counted from 0 within each unit.
    phones:       (units,), the id of the phone that each unit ends in.
    unit_lengths: (units,), in frames.
    """
    unit_starts = np.cumsum(unit_lengths) - unit_lengths
    first_state_frames = np.add.reduceat(hmm_states == 0, unit_starts, dtype=int)
    second_state_frames = np.add.reduceat(hmm_states == 1, unit_starts, dtype=int)
    is_silence = np.isin(phones, list(lang.silences))
    offsets = np.where(is_silence, first_state_frames, first_state_frames + second_state_frames // 2)
    offsets = np.where(first_state_frames == unit_lengths, first_state_frames // 2, offsets)
    phone_starts = unit_starts + offsets
    return np.diff([0, *phone_starts[1:], len(hmm_states)])
