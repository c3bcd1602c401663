"""Choosing the language-model weight and the insertion penalty on dev."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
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
# Steps of the weight and of the penalty. Of each pair, the one that leaves fewer tokens in the beam comes first.
_DIRECTIONS = ((-1, 0), (1, 0), (0, 1), (0, -1))


class Transcriber(Protocol):
    """What tuning needs of a Recogniser."""

    @property
    def kind(self) -> str: ...

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts: ...


@dataclass(frozen=True)
class WholeWords:
    """A Transcriber that joins a recogniser's subwords."""

    recogniser: Recogniser
    lm: LanguageModel

    @property
    def kind(self) -> str:
        return self.recogniser.kind

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts:
        transcripts = self.recogniser.transcribe(data, lm_weight, penalty)
        return {utterance: self.lm.words_of(tokens) for utterance, tokens in transcripts.items()}


def tune(recogniser: Transcriber, dev: DataDir, references: Transcripts, unit: str) -> tuple[Setting, Errors]:
    """The best setting, and the errors at it. The search walks downhill, until no neighbour has fewer errors.

    unit: what is counted: phone, word, or character for the letters of words. Phones get no insertion penalty.
    """
    measure = measure_of(unit)

    @cache
    def errors_at(setting: Setting) -> Errors:
        hypotheses = recogniser.transcribe(dev, setting.lm_weight, setting.penalty)
        return measure(references, hypotheses)

    best = usual = Setting(USUAL_WEIGHTS[unit][recogniser.kind])
    previous = None
    while best != previous:
        previous = best
        for direction in _DIRECTIONS[:2] if unit == "phone" else _DIRECTIONS:
            while errors_at(step := _next_to(best, *direction)).rate < errors_at(best).rate:
                best = step
    if unit == "character" and DevGain.of([errors_at(best)], [errors_at(usual)]).quantile(_RISK) <= 0:
        best = usual
    return best, errors_at(best)


def _next_to(setting: Setting, weight_steps: int, penalty_steps: int) -> Setting:
    """At the edge of the range, that is the setting itself."""
    place = min(max(LM_WEIGHTS.index(setting.lm_weight) + weight_steps, 0), len(LM_WEIGHTS) - 1)
    penalty = min(max(setting.penalty + penalty_steps * _PENALTY_STEP, -_MAX_PENALTY), _MAX_PENALTY)
    return Setting(LM_WEIGHTS[place], penalty)
