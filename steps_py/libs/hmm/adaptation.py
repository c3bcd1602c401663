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
    """A speaker's fMLLR transform from (unadapted features, alignment) pairs, leaving silence out."""
    ids = model.transitions.ids
    is_speech = ~np.isin(ids.phone, list(lang.silences))
    frames, pdfs = [np.zeros((0, model.gmms.dim), np.float32)], [np.zeros(0, np.int32)]
    room = _ENOUGH_FRAMES
    for features, alignment in aligned:
        if alignment is not None:
            frames.append(features[is_speech[alignment]])
            pdfs.append(ids.pdf[alignment[is_speech[alignment]]])
            if (room := room - len(pdfs[-1])) <= 0:
                break
    return estimate_fmllr(model.gmms, np.concatenate(frames), np.concatenate(pdfs))
