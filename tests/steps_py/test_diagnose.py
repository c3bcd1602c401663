from pathlib import Path

from steps_py.libs.experiment import diagnostic
from steps_py.libs.experiment.diagnostic_examples import choose_triphones
from steps_py.libs.formant.techniques import TECHNIQUES, open_predictor
from tests.helpers import INPUTS, load_json, run


def test_the_diagnostic_cannot_see_what_it_holds_out(recipe, monkeypatch):
    held_out = []
    training_corpora = []

    def record_triphones(*args):
        held_out.extend(choose_triphones(*args))
        return held_out

    def record_corpus(corpus, *args):
        training_corpora.append(corpus)
        return open_predictor(corpus, *args)

    monkeypatch.setattr(diagnostic, "choose_triphones", record_triphones)
    monkeypatch.setattr(diagnostic, "open_predictor", record_corpus)
    run("diagnose", "--draws=4", *INPUTS, "exp/diagnostic")

    (corpus,) = training_corpora
    training_phones = " / ".join(" ".join(segmentation.phones) for segmentation in corpus.segmentations.values())
    assert held_out
    for examples in held_out:
        assert f" {' '.join(examples[0].triphone)} " not in training_phones

    table = {row[0]: row[1:] for row in load_json("exp/diagnostic/table.json")["rows"][1:]}
    assert len(table) == 6 + len(TECHNIQUES)
    error, _, one_draw, *_ = table["Generator splice"]
    assert 0 < float(error) < float(one_draw)
    run("report", ".")
    assert "Technique trifeature" in Path("exp/report.html").read_text("utf-8")
