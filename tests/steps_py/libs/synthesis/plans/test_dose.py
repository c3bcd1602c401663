"""The dose that is set from the corpus."""

import pytest

from steps_py.libs.synthesis.plans import dose
from tests.helpers import INPUTS, load_json, run
from utils_py.data.datadir import DataDir


def corpus_of(path, minutes_by_utterance):
    tables = {
        "utt2spk": {name: name.split("-")[0] for name in minutes_by_utterance},
        "feats.scp": dict.fromkeys(minutes_by_utterance, "/feats.ark:1"),
        "utt2num_frames": {name: str(6000 * minutes) for name, minutes in minutes_by_utterance.items()},
    }
    DataDir(path, tables).write(path)
    return path


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        ({"a-1": 12}, 10),
        ({"a-1": 12, "b-1": 12, "c-1": 12}, 10),
        ({"a-1": 12, "a-autolabel-1": 60}, 0.25),
        ({"a-1": 20}, 2.92),
        ({"a-1": 17, "a-2": 17, "b-1": 1}, 0.25),
    ],
)
def test_it_falls_with_the_minutes_of_each_speaker(tmp_path, minutes, expected):
    assert dose.usual_dose(corpus_of(tmp_path, minutes)) == expected


@pytest.mark.parametrize(("minutes", "expected"), [(2, 3), (30, 1), (75, 0.4), (6000, 0.005)])
def test_an_encoder_gets_half_an_hour_at_most(tmp_path, monkeypatch, minutes, expected):
    monkeypatch.setattr(dose, "encoder_config", lambda path: "an encoder's options")
    assert dose.usual_dose(corpus_of(tmp_path, {"a-1": minutes})) == expected


@pytest.mark.parametrize(("command", "expected"), [("synthesise", 10), ("augment", 1), ("augment --for-network", 10)])
def test_the_record_states_it_and_a_gmm_gets_no_more_than_is_real(recipe, command, expected):
    run(*command.split(), "--audio=false", "--max-hours=0.002", *INPUTS, "data/new")
    assert load_json("data/new/trisynth.json")["settings"]["dose"] == expected
