"""Speaker adaptation for models that Kaldi trained with fMLLR."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from steps_py.libs.hmm.transforms import estimate_fmllr
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm

# A transform has under 2,000 numbers, so a speaker's further utterances are not read.
_ENOUGH_FRAMES = 60_000


def speaker_transform(model: GmmHmm, lang: Lang, aligned: Iterable[tuple[np.ndarray, np.ndarray | None]]) -> np.ndarray:
    """Estimate a speaker's fMLLR transform, (dim, dim + 1), leaving silence out.

    aligned: for each utterance, its unadapted features, (frames, dim), and its transition ids or None.
    """
    ids = model.transitions.ids
    is_speech = ~np.isin(ids.phone, list(lang.silences))  # (transition ids + 1,)
    # The empty arrays serve a speaker who has no aligned utterance.
    frames = [np.zeros((0, model.gmms.dim), np.float32)]
    pdfs = [np.zeros(0, np.int32)]
    total_frames = 0
    for features, alignment in aligned:
        if alignment is None:
            continue
        speech = is_speech[alignment]  # (frames,)
        frames.append(features[speech])
        pdfs.append(ids.pdf[alignment[speech]])
        total_frames += len(pdfs[-1])
        if total_frames >= _ENOUGH_FRAMES:
            break
    return estimate_fmllr(model.gmms, np.concatenate(frames), np.concatenate(pdfs))
