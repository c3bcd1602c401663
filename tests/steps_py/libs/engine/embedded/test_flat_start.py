"""The limit on the length of an utterance in a flat start, scaled down to the fixture's."""

from pathlib import Path

from steps_py.libs.engine.embedded import engine
from tests.helpers import matrices, rows, run
from utils_py.ali.alidir import AliDir

TRAIN_MONO = ("train-mono", "--engine=embedded", "--iterations=2", "data/train", "data/lang", "exp/mono")


def test_overlong_utterances_are_left_out_and_listed(recipe, monkeypatch):
    monkeypatch.setattr(engine, "_FLAT_START_SECONDS", 3)
    run(*TRAIN_MONO)
    too_long = {utterance for utterance, features in matrices("data/train").items() if len(features) > 300}
    assert too_long
    assert rows("exp/mono/skipped.txt").keys() == too_long
    assert too_long.isdisjoint(AliDir.read(Path("exp/mono")).alignments)


def test_they_are_refused_if_they_leave_too_little_unless_the_start_is_given(recipe, monkeypatch, fails):
    monkeypatch.setattr(engine, "_FLAT_START_SECONDS", 0.5)
    assert "utterance allison-agent-loggedoff is too long for a flat start" in fails(*TRAIN_MONO)
    run(*TRAIN_MONO, "--start-ali=exp/tri1_ali")
    assert len(AliDir.read(Path("exp/mono")).alignments) == len(rows("data/train/utt2spk"))
