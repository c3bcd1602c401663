import json
from pathlib import Path

import pytest

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.experiment.arms import BASELINE
from steps_py.libs.experiment.results import format_table, result_rows
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import open_references, speller_for
from steps_py.libs.scoring.scores import Score, read_transcripts
from steps_py.libs.scoring.tuning import tune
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


def test_a_table_goes_by_characters_if_its_models_were_tuned_on_those():
    def errors(wrong):
        return Errors({f"u{number}": [100, wrong + number % 2, 0, 0] for number in range(20)})

    def scores(arm, phones, characters, tuned_on_characters):
        dev_characters = errors(characters) if tuned_on_characters else None
        words = {"characters": errors(characters), "dev_characters": dev_characters}
        yield Score("ctc", arm, "phone", Setting(1), errors(phones), errors(phones))
        yield Score("ctc", arm, "word", Setting(1), errors(50), errors(50), **words)

    for on_characters, expected in ((True, ("5.00", "worse", "15.50")), (False, ("-2.00", "better", ""))):
        table = result_rows([*scores("baseline", 20, 10, on_characters), *scores("speed", 18, 15, on_characters)])
        assert (table[1]["diff"], table[1]["verdict"], table[1]["dev_cer"]) == expected
        assert (table[1]["test_per"], table[1]["test_cer"]) == ("18.50", "15.50")
        assert ("PER" in format_table(table)[0]) != on_characters


@pytest.mark.parametrize(
    ("unit", "utterances", "weight"), [("word", 30, 0.8), ("character", 30, 0.4), ("character", 1, 0.5)]
)
def test_characters_leave_the_usual_weight_only_for_a_clear_gain(unit, utterances, weight):
    heard = {0.8: "abcd zzzz", 0.5: "abcx efxx", 0.4: "abcx efgx"}
    said = {f"u{number}": ["abcd", "efgh"] for number in range(utterances)}

    class Recogniser:
        kind = "ctc"

        def transcribe(self, data, lm_weight, penalty):
            return dict.fromkeys(said, heard.get(lm_weight, "").split())

    assert tune(Recogniser(), None, said, unit)[0] == Setting(weight)
