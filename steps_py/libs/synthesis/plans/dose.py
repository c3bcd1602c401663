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
# Every minute that is made for an encoder has to be encoded, and three times these minutes gained only 1% more.
_MINUTES_FOR_ENCODER = 30.0
_MAX_DOSE_FOR_ENCODER = 3.0
_LEAST_DOSE = 0.25
# Kaldi's GMM scripts weigh synthetic frames as real ones. docs/drop-in.md has what more than this costs.
MAX_DOSE_FOR_GMM = 1.0
# With these minutes of each speaker, the dose starts to fall, and reaches the least.
# They rest on 11.5 and 34 minutes of ARCTIC, and on Russian. Nothing in between is measured.
_MINUTES_A_SPEAKER = (15.0, 30.0)


def usual_dose(data_dir: Path) -> float:
    """The dose that suits the corpus, in minutes to make for each real minute."""
    minutes = _minutes_of_speakers(DataDir.read(data_dir, need=["feats.scp"]).usable(Skips()))
    total = minutes.sum()
    if encoder_config(data_dir):
        if total * _MAX_DOSE_FOR_ENCODER <= _MINUTES_FOR_ENCODER:
            return _MAX_DOSE_FOR_ENCODER
        return float(f"{_MINUTES_FOR_ENCODER / total:.2g}")
    # How much the speaker of a typical real frame has said.
    typical = minutes @ minutes / total if total else 0
    log_dose = np.interp(typical, _MINUTES_A_SPEAKER, np.log([_FULL_DOSE, _LEAST_DOSE]))
    return round(float(np.exp(log_dose)), 2)


def _minutes_of_speakers(data: DataDir) -> np.ndarray:
    """(speakers,), of real speech."""
    frames = Counter[str]()
    for utterance in data.utt2spk.keys() - data.synthetic:
        frames[data.utt2spk[utterance]] += num_frames(data, utterance)
    return np.array(list(frames.values())) * (data.frame_shift or USUAL_FRAME_SHIFT) / 60
