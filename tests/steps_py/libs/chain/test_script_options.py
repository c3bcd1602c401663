"""The command line of train_in_phases.sh."""

import pytest

from steps_py.libs.chain.schedule import Phases
from steps_py.libs.chain.script_options import ScriptOptions
from utils_py.errors import TrisynthError


def test_kaldi_gets_its_options_in_their_order_and_none_of_ours():
    words = ["--trainer.add-option=--a=1", "--last_share", "0.1", "--trainer.add-option", "--b", "--egs.dir=", "x", "y"]
    options = ScriptOptions.parse(words)
    assert options.for_kaldi == [("trainer.add-option", "--a=1"), ("trainer.add-option", "--b"), ("egs.dir", "")]
    assert (options.phases, options.arguments) == (Phases(last_share=0.1), ["x", "y"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--stage"], "expected an option and its value"),
        (["--last-phase=2"], "--last-phase is '2'. Expected a number from 0 to 1"),
        (["--synthetic-share", "nan"], "Expected a number"),
    ],
)
def test_bad_options_are_refused(words, cause):
    with pytest.raises(TrisynthError, match=cause):
        ScriptOptions.parse(words)
