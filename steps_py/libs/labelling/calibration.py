"""The teacher's language-model weight, and the confidence below which its labels are dropped.

Confidences differ widely between teachers, and so are best judged against those of a dev set.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.labelling.stretches import stretches_of
from steps_py.libs.labelling.teacher import Teacher
from steps_py.libs.scoring.tuning import USUAL_WEIGHTS, tune
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.stored import num_frames

# A stretch is kept if it is surer than this share of the dev speech.
_STRETCH_QUANTILE = 0.02
# A speaker is kept if their mean is. Over minutes a mean varies little, so the bar can be higher.
_SPEAKER_QUANTILE = 0.1
# Without a dev set, these drop only what is far from speech that the teacher knows.
_USUAL_MIN_CONFIDENCE = 0.3


@dataclass(frozen=True)
class Calibration:
    lm_weight: float
    min_stretch_confidence: float
    min_speaker_confidence: float
    # The phone error rate of the labels on dev, in percent.
    dev_rate: float | None = None

    @classmethod
    def usual(cls, teacher: Teacher) -> Calibration:
        return cls(USUAL_WEIGHTS["phone"][teacher.kind], _USUAL_MIN_CONFIDENCE, _USUAL_MIN_CONFIDENCE)

    @classmethod
    def on_dev(cls, teacher: Teacher, dev: DataDir, references: Transcripts) -> Calibration:
        """`dev` has the teacher's features, and `references` are its phones."""
        setting, errors = tune(teacher, dev, references, "phone")
        lm_weight = setting.lm_weight
        stretches = []
        for utterance, words in zip(dev.utterances, teacher.label(dev, lm_weight), strict=True):
            stretches += stretches_of(words, num_frames(dev, utterance), dev.frame_shift or USUAL_FRAME_SHIFT)
        if not stretches:
            raise TrisynthError(
                f"{dev.path}: the teacher recognises nothing in it. Check that the two belong together."
            )
        confidences = np.repeat([each.confidence for each in stretches], [each.end - each.start for each in stretches])
        for_stretches, for_speakers = np.quantile(confidences, [_STRETCH_QUANTILE, _SPEAKER_QUANTILE]).tolist()
        return cls(lm_weight, for_stretches, for_speakers, errors.rate)
