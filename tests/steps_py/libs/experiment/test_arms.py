import pytest

from steps_py.libs.experiment.arms import BASELINE, Arm, parse_arms
from utils_py.errors import TrisynthError


def test_an_arm_has_one_name_however_it_is_typed():
    arms = parse_arms("synthetic+speed, speed+synthetic formant+light,light+synthetic,baseline+speed")
    assert list(map(str, arms)) == ["baseline", "speed+synthetic", "light+formant", "synthetic+light", "speed"]
    assert (arms[1].recorded, arms[1].synthetic, arms[1].without_synthesis()) == (["speed"], "synthetic", arms[-1])
    assert Arm.named("speed+selftrain").recorded == ["selftrain", "speed"]


@pytest.mark.parametrize("name", ["selftrain+more", "synthetic+pseudo", "light", "splice", "speed+"])
def test_ingredients_that_clash_or_do_not_exist_are_refused(name):
    with pytest.raises(TrisynthError, match="joined by"):
        parse_arms(name)


def test_only_what_users_have_for_free_is_a_control():
    assert BASELINE.is_control and Arm.named("speed+specaugment").is_control
    assert not any(Arm.named(name).is_control for name in ("more", "speed+synthetic", "my-label"))
