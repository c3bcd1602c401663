"""Choosing the language-model weight and the insertion penalty on dev."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.protocol import Recogniser, Transcripts
from steps_py.libs.scoring.dev_gain import DevGain
from steps_py.libs.scoring.errors import Errors, measure_of
from utils_py.data.datadir import DataDir

_WEIGHTS_BELOW_1 = (0.1, 0.125, 0.16, 0.2, 0.25, 0.32, 0.4, 0.5, 0.65, 0.8)
LM_WEIGHTS = (*_WEIGHTS_BELOW_1, 1.0, 1.25, 1.6, 2.0, 2.5, 3.2, 4.0, 5.0, 6.3, 8.0, 10.0, 12.5, 16.0, 20.0, 25.0)
# Where the search starts, by unit and by kind of model.
USUAL_WEIGHTS = {
    "phone": {"gmm": 8.0, "hybrid": 0.65, "nnet2": 4.0, "ctc": 0.32, "chain": 0.8},
    "word": {"gmm": 12.5, "hybrid": 5.0, "nnet2": 10.0, "ctc": 0.8, "chain": 1.25},
}
# A weight that suits the words costs characters, since it prefers a known word to a nearly right spelling.
USUAL_WEIGHTS["character"] = USUAL_WEIGHTS["word"] | {"ctc": 0.5}
# By characters, the usual setting stands unless dev shows another to be better, with this risk of being wrong.
_RISK = 0.1
_PENALTY_STEP = 0.5
_MAX_PENALTY = 5.0


class Transcriber(Protocol):
    """What tuning needs of a Recogniser."""

    @property
    def kind(self) -> str: ...

    def transcribe(self, data: DataDir, lm_weights: Sequence[float], penalty: float = 0.0) -> list[Transcripts]: ...


@dataclass(frozen=True)
class WholeWords:
    """A Transcriber that joins a recogniser's subwords."""

    recogniser: Recogniser
    lm: LanguageModel

    @property
    def kind(self) -> str:
        return self.recogniser.kind

    def transcribe(self, data: DataDir, lm_weights: Sequence[float], penalty: float = 0.0) -> list[Transcripts]:
        return [
            {utterance: self.lm.words_of(tokens) for utterance, tokens in transcripts.items()}
            for transcripts in self.recogniser.transcribe(data, lm_weights, penalty)
        ]


def tune(recogniser: Transcriber, dev: DataDir, references: Transcripts, unit: str) -> tuple[Setting, Errors]:
    """The best setting, and the errors at it. The search walks downhill, until the best has all its neighbours.

    unit: what is counted: phone, word, or character for the letters of words. Phones get no insertion penalty.
    """
    measure = measure_of(unit)
    tried: dict[Setting, Errors] = {}
    best = usual = Setting(USUAL_WEIGHTS[unit][recogniser.kind])
    while True:
        place = LM_WEIGHTS.index(best.lm_weight)
        nearby = {best.penalty: LM_WEIGHTS[max(place - 1, 0) : place + 2]}
        for penalty in (best.penalty - _PENALTY_STEP, best.penalty + _PENALTY_STEP):
            if unit != "phone" and abs(penalty) <= _MAX_PENALTY:
                nearby[penalty] = (best.lm_weight,)
        for penalty, weights in nearby.items():
            untried = [weight for weight in weights if Setting(weight, penalty) not in tried]
            transcripts = recogniser.transcribe(dev, untried, penalty) if untried else []
            for weight, hypotheses in zip(untried, transcripts, strict=True):
                tried[Setting(weight, penalty)] = measure(references, hypotheses)
        previous = best
        best = min(tried, key=lambda setting: tried[setting].rate)
        if best == previous:
            break
    if unit == "character" and DevGain.of([tried[best]], [tried[usual]]).quantile(_RISK) <= 0:
        best = usual
    return best, tried[best]
