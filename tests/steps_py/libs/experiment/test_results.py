import numpy as np
import pytest

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.results import result_rows
from steps_py.libs.scoring.scores import Score
from tests.steps_py.libs.scoring.test_scoring import errors
from utils_py.errors import TrisynthError


def test_rows_are_means_of_seeds_and_gains_are_on_the_best_control():
    counts = {"baseline": (12, 12), "speed": (9, 11), "more": (5, 5), "speed+synthetic": (8, 8)}
    scores = [
        Score("ctc", arm, "phone", Setting(1.0), errors([1]), errors([count] * 20), seed)
        for arm, own in counts.items()
        for seed, count in enumerate(own)
    ]
    rows = {row["arm"]: row for row in result_rows(scores, {"ctc": Arm.named("speed+synthetic")})}
    assert (rows["speed"]["test_per"], rows["speed"]["seed_sd"], rows["speed"]["gain"]) == ("20.00", "2.83", "")
    assert [rows["selected"][key] for key in ("chosen", "control", "gain")] == ["speed+synthetic", "speed", "20.00"]
    with pytest.raises(TrisynthError, match="same --model, --arm and --seed"):
        result_rows(scores + scores[:1])


def test_losses_are_shown_like_gains():
    base = np.full(30, 10)
    arms = {"baseline": base, "up": base + 2, "down": base - 1, "same": base + (-1) ** np.arange(30)}
    rows = result_rows(
        [Score("gmm", arm, "phone", Setting(1.0), errors(base), errors(own)) for arm, own in arms.items()]
    )
    assert [(row["diff"], row["verdict"]) for row in rows] == [
        ("0.00", ""),
        ("4.00", "worse"),
        ("-2.00", "better"),
        ("0.00", "no clear difference"),
    ]
    with pytest.raises(TrisynthError, match="no arm 'baseline'"):
        result_rows([Score("gmm", "up", "phone", Setting(1.0), errors(base), errors(base))])
