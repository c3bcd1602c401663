"""How much speech to make, if the user does not say.

Some spliced utterances do not sound like their labels. That costs little while they bring contexts that the model
lacks, and more than they bring once it has them.
"""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np

from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.errors import Skips
from utils_py.feat.config import encoder_config
from utils_py.feat.stored import num_frames

_FULL_DOSE = 10.0
# Every minute that is made for an encoder has to be encoded.
_FULL_DOSE_FOR_ENCODER = 3.0
_LEAST_DOSE = 0.25
# Kaldi's GMM scripts weigh synthetic frames as real ones. docs/drop-in.md has what more than this costs.
MAX_DOSE_FOR_GMM = 1.0
# With these minutes of each speaker, the dose starts to fall, and reaches the least.
_MINUTES_A_SPEAKER = (15.0, 30.0)


def usual_dose(data_dir: Path, has_target_text: bool) -> float:
    """The dose that suits the corpus, in minutes to make for each real minute."""
    full_dose = _FULL_DOSE
    if encoder_config(data_dir):
        # An encoder has heard the corpus's own contexts often enough. Only a target text brings others.
        full_dose = _FULL_DOSE_FOR_ENCODER if has_target_text else _LEAST_DOSE
    minutes = _minutes_a_speaker(DataDir.read(data_dir, need=["feats.scp"]).usable(Skips()))
    log_dose = np.interp(minutes, _MINUTES_A_SPEAKER, np.log([full_dose, _LEAST_DOSE]))
    return round(float(np.exp(log_dose)), 2)


def _minutes_a_speaker(data: DataDir) -> float:
    """How much the speaker of a typical real frame has said."""
    frames = Counter[str]()
    for utterance in data.utt2spk.keys() - data.synthetic:
        frames[data.utt2spk[utterance]] += num_frames(data, utterance)
    typical_frames = sum(count**2 for count in frames.values()) / max(frames.total(), 1)
    return typical_frames * (data.frame_shift or USUAL_FRAME_SHIFT) / 60
