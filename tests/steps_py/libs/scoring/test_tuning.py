"""The walk over weights and penalties, on errors whose least is known."""

from dataclasses import dataclass, field

import pytest

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.scoring.tuning import LM_WEIGHTS, tune

WORDS = ["a"] * 100


@dataclass
class Bowl:
    """Deletes a word for each step between a setting and the best."""

    best: Setting
    kind: str = "hybrid"
    tried: list = field(default_factory=list)

    def transcribe(self, data, weight, penalty=0.0):
        self.tried.append(Setting(weight, penalty))
        steps = abs(LM_WEIGHTS.index(weight) - LM_WEIGHTS.index(self.best.lm_weight))
        return {"utterance": WORDS[steps + int(2 * abs(penalty - self.best.penalty)) :]}


@pytest.mark.parametrize("best", [Setting(5.0), Setting(2.0, 1.0), Setting(25.0, -5.0), Setting(0.1, 5.0)])
def test_the_best_setting_is_found_and_none_is_decoded_twice(best):
    bowl = Bowl(best)
    setting, errors = tune(bowl, None, {"utterance": WORDS}, "word")
    assert (setting, errors.rate) == (best, 0)
    assert len(set(bowl.tried)) == len(bowl.tried)


def test_the_walk_does_not_look_aside_while_it_gains():
    bowl = Bowl(Setting(2.0))
    tune(bowl, None, {"utterance": WORDS}, "word")
    assert {setting.lm_weight for setting in bowl.tried if setting.penalty} == {2.0}
    assert max(bowl.tried) == Setting(5.0)


def test_phones_get_no_penalty():
    assert tune(Bowl(Setting(1.0, 2.0)), None, {"utterance": WORDS}, "phone")[0] == Setting(1.0)
