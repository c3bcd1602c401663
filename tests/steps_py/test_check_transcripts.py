import csv
from pathlib import Path

from tests.helpers import PLAIN, rows, run, write_rows


def test_wrong_transcripts_are_listed_first_and_left_out_though_the_gmm_learnt_them(plain):
    texts = rows("data/train/text")
    first, second, third = sorted(texts, key=lambda utterance: -len(texts[utterance]))[:3]
    write_rows("data/train/text", texts | {first: texts[second], second: texts[first], third: texts[third].split()[0]})
    run("train-tri", "--iterations=6", *PLAIN, "exp/wrong")
    run("check-transcripts", *PLAIN[:2], "exp/wrong", "checked")
    with Path("checked/doubtful.tsv").open() as file:
        doubts = list(csv.DictReader(file, delimiter="\t"))
    assert {doubt["utterance"] for doubt in doubts[:3]} == {first, second, third} and len(doubts) <= 4
    left_out = {doubt["utterance"] for doubt in doubts if doubt["left out"] == "yes"}
    assert left_out and left_out <= {first, second, third}
    assert rows("checked/feats.scp").keys() == texts.keys() - left_out
