import json
from pathlib import Path

import pytest

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.experiment.arms import BASELINE
from steps_py.libs.experiment.results import format_table, result_rows
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import open_references, speller_for
from steps_py.libs.scoring.scores import Score, read_transcripts
from steps_py.libs.scoring.tuning import Setting
from tests.helpers import PLAIN, load_json, rows, run
from utils_py.errors import Skips, TrisynthError
from utils_py.io.textfile import write_table
from utils_py.runtime.records import checksum

TEXT = Path("data/train/text")


def test_words_outside_the_lexicon_are_guessed_and_marks_have_no_phones(plain):
    speller = speller_for(LanguageModel.read(Path("data/lm")), None)
    spelt = speller.spell({"known": ["please", "enter"], "typed": ["Please,", "[cough]", "-", "<noise>", "ENTER"]})
    assert spelt["typed"] == spelt["known"] == ["P", "L", "IY", "Z", "EH", "N", "T", "ER"]
    assert speller.spell({"u": ["Tén-ten", "7"]})["u"] == [*["T", "EH", "N", "T", "EH", "N"], "7"]

    write_table(TEXT, {utterance: f"{text} 42" for utterance, text in rows(TEXT).items()})
    with pytest.raises(TrisynthError, match=r"\(42\), so their pronunciations cannot be guessed"):
        open_references(TEXT.parent, speller, Skips())


def test_a_lexicon_in_other_phones_is_refused(plain):
    Path("stressed.txt").write_text("please P L IY1 Z\ngnomes N OW1 M Z\n")
    with pytest.raises(TrisynthError, match=r"in other phones \(IY1\)"):
        speller_for(LanguageModel.read(Path("data/lm")), Path("stressed.txt"))


def test_every_utterance_counts(plain, fails, capfd):
    texts = rows(TEXT)
    short, empty, *others = sorted(texts, key=lambda utterance: len(texts[utterance].split()))
    write_table(TEXT, {short: texts[short], empty: ""} | {key: f"{texts[key]} tent" for key in others})
    features = rows("data/train/feats.scp")
    write_table(Path("data/train/feats.scp"), {key: features[key] for key in (empty, *others)})
    command = ("score", "data/few", "data/train", "data/lm", PLAIN[2], "exp/score")
    run(*command)
    assert "23 of the 23 test utterances were trained on" in capfd.readouterr().err

    errors = load_json("exp/score/score.json")["test"]
    assert errors.keys() == read_transcripts(Path("exp/score/hyp.txt")).keys() == texts.keys()
    assert errors[short][0] == errors[short][3] > 0
    assert errors[empty][0] == 0 < errors[empty][2]
    assert rows("exp/score/guessed.txt") == {"tent": "T EH N T"}
    assert "Their phones are guessed" in format_table(result_rows([Score.read(Path("exp/score"))]))[-1]

    # An intact dir of an earlier release, whose rates left skipped utterances out, is not taken as done.
    Path("exp/score/score.json").write_text(json.dumps(load_json("exp/score/score.json") | {"version": 1}))
    record = load_json("exp/score/trisynth.json")
    record["files"]["score.json"] = checksum(Path("exp/score/score.json"))
    Path("exp/score/trisynth.json").write_text(json.dumps(record))
    run(*command)
    assert load_json("exp/score/score.json")["version"] == 2

    write_table(Path("data/train/feats.scp"), {key: features[key] for key in others[:10]})
    assert "utterances that cannot be decoded" in fails(*command)


def test_a_tuning_serves_only_its_own_model(plain, fails):
    run("tune", "data/few", "data/lm", "exp/plain_mono", "exp/tuned")
    assert "another model" in fails("score", "--tuned=exp/tuned", "data/few", "data/few", "data/lm", PLAIN[2], "exp/x")


def test_a_test_set_within_the_training_set_is_refused(plain, fails):
    arguments = ("--train-data=data/train", "data/few", "data/few", "data/lm", PLAIN[2], "exp/score")
    assert "would flatter the model" in fails("score", *arguments)


def score(arm, errors, length=50):
    counts = Errors({f"u{number}": [length, errors, 0, 0] for number in range(20)})
    return Score("gmm", arm, "phone", Setting(1), counts, counts)


def test_the_arms_of_a_table_have_the_same_references():
    with pytest.raises(TrisynthError, match="other utterances or references"):
        result_rows([score("baseline", 10), score("synthetic", 10, length=49)])


def test_a_table_says_where_test_disagrees_with_the_choice():
    table = format_table(result_rows([score("baseline", 10), score("synthetic", 5)], {"gmm": BASELINE}))
    assert table[-1] == "gmm: the baseline was selected on dev, but on test it loses to synthetic."
