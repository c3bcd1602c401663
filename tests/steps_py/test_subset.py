import pytest

from tests.helpers import TRAIN, matrices, rows, run, write_rows
from utils_py.ali.alidir import AliDir


def test_subsets_by_minutes_and_by_mix(in_made, tmp_path):
    def subset(name, *words):
        run("subset", *words, tmp_path / name)
        return {utterance: len(own) for utterance, own in matrices(tmp_path / name).items()}

    small, large = (subset(str(minutes), f"--minutes={minutes}", "data/train") for minutes in (0.2, 0.5))
    assert small.keys() < large.keys() and sum(large.values()) == pytest.approx(3100, abs=200)
    mixed = subset("mix", "--synthetic-share=0.5", "--ali=exp/spliced_ali", f"--out-ali={tmp_path}/ali", "data/spliced")
    real = sum(mixed[utterance] for utterance in rows(TRAIN / "text"))
    assert real / sum(mixed.values()) == pytest.approx(0.5, abs=0.06)
    assert AliDir.read(tmp_path / "ali").alignments.keys() == mixed.keys()


def test_a_narrow_subset_takes_the_sentences_that_repeat_each_other(recipe):
    text = rows(TRAIN / "text")
    same = list(text)[::2]
    write_rows(TRAIN / "text", text | dict.fromkeys(same, "call call call key"))
    run("subset", "--minutes=0.2", "--narrow=data/lang", "data/train", "data/narrow")
    assert set(rows("data/narrow/text").values()) == {"call call call key"}
