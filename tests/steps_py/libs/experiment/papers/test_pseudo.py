import math
from pathlib import Path

import pytest

from steps_py.cli import run_command
from steps_py.libs.experiment.papers import pseudo
from tests.helpers import matrices, sheet
from tests.steps_py.libs.experiment.papers.planned import (
    ALI,
    ARGUMENTS,
    DEV,
    TEST,
    TRAIN,
    assert_error_change,
    read_table,
)

FRAMES_PER_UPDATE = 2016


def replicate(*options):
    run_command("replicate-pseudo", [*options, *ARGUMENTS])


def real_speech(planned, data, smoothing):
    """The user's data dir behind `data`, which is filtered if and only if the smoothing is RASTALP."""
    if smoothing != "rastalp":
        return data
    filtering = planned.behind(data, "smooth-feats")
    assert filtering["filter"] == "rastalp"
    return filtering["data"]


def network_behind(planned, score):
    network = planned.behind(score["model-dir"], "train-nnet")
    assert network.settings("synthetic-share", "last-phase") == (1, 0)
    return network


def sampling_behind(planned, network, smoothing):
    """The step that sampled a network's pseudo-utterances, which it has together with the real speech."""
    combining = planned.behind(network["data"], "combine")
    real, pseudo_utterances = combining["data"]
    sampling = planned.behind(pseudo_utterances, "sample-pseudo")
    assert real_speech(planned, real, smoothing) == TRAIN
    assert sampling["data"] == real
    assert sampling.settings("shuffle", "rastalp") == (smoothing == "shuffle", smoothing == "rastalp")
    assert combining["ali"] == (sampling["model-dir"], sampling["out-ali"])
    assert network["ali-dir"] == combining["out-ali"]
    return sampling


@pytest.mark.slow
def test_the_steps_fit_together(planned, monkeypatch):
    monkeypatch.setattr(pseudo, "_UTTERANCE_FRAMES", 30)
    Path("nnet.conf").write_text("--hidden-dim=8\n--layers=1\n")
    small = ["--utterances=", "--components=", "--acoustic-scales=", "--smoothings=none,rastalp", "--updates=10"]
    other = [f"--other-data={DEV}", f"--other-dev={DEV}", f"--other-test={TEST}"]
    planned.really_make("with_*_rastalp_2epochs_*_score", "with_*_other_10updates_*_score")
    replicate(*small, *other, "--nnet-config=nnet.conf")
    assert list(sheet("pseudo_paper_short")) == list(sheet("pseudo_paper_equal")) == ["0", "300"]
    assert "[14.5]" in sheet("pseudo_paper_short")["300"][2]
    assert len(sheet("pseudo_paper_mismatch")) == 4
    updates = sheet("pseudo_paper_length")["300"][0]
    networks = [step for step in planned.steps.values() if step.command == "train-nnet"]
    assert any(step.settings("updates", "data") == (int(updates), TRAIN) for step in networks)


@pytest.mark.parametrize("table", ["short", "equal"])
def test_each_cell_of_the_sweeps_is_that_of_its_sampling_and_smoothing(planned, table):
    replicate(f"--table={table}", "--epochs=3", "--updates=77")
    rows, _ = read_table(f"pseudo_paper_{table}")
    assert [row[:3] for row in rows] == [
        ["0", "", ""],
        *([count, "30", "1"] for count in ("15", "75", "300", "600")),
        *(["300", size, "1"] for size in ("7", "120")),
        *(["300", "30", scale] for scale in ("0.1", "10")),
    ]
    paper_figures = {}
    for column, smoothing in enumerate(("none", "rastalp", "shuffle"), 3):
        control = planned.score_with_rate(rows[0][column].split()[0])
        for row in rows:
            ours, _, paper = row[column].partition(" [")
            if paper:
                paper_figures[(*row[:3], smoothing)] = float(paper.rstrip("]"))
            rate, _, change = ours.partition(", ")
            score = planned.score_with_rate(rate)
            assert_error_change(change, score, control)
            assert [real_speech(planned, score[part], smoothing) for part in ("dev", "test")] == [DEV, TEST]

            network = network_behind(planned, score)
            if table == "short":
                assert network["epochs"] == 3
            else:
                assert network.settings("epochs", "updates") == (None, 77)
            if row[0] == "0":
                assert real_speech(planned, network["data"], smoothing) == TRAIN
            else:
                sampling = sampling_behind(planned, network, smoothing)
                assert sampling.settings("utterances", "components", "acoustic-scale") == tuple(map(float, row[:3]))
                assert sampling.settings("frames", "ubm-data") == (400, None)

    in_the_paper = {
        ("0", "", "", "none"): 62.0,
        ("15", "30", "1", "none"): 36.0,
        ("300", "30", "1", "none"): 14.5,
        ("300", "7", "1", "none"): 13.1,
        ("300", "30", "1", "rastalp"): 60.5,
        ("300", "7", "1", "shuffle"): 13.0,
    }
    assert paper_figures == (in_the_paper if table == "short" else {})


def test_the_control_for_length_has_real_speech_alone_and_as_many_updates(planned):
    replicate("--table=length", "--epochs=3", "--smoothings=shuffle,none")
    rows, _ = read_table("pseudo_paper_length")
    assert [row[0] for row in rows] == ["0", "15", "75", "300", "600"]
    real_frames = sum(len(frames) for frames in matrices(TRAIN).values())
    for utterances, updates, *_ in rows:
        assert int(updates) == math.ceil(3 * (real_frames + 400 * int(utterances)) / FRAMES_PER_UPDATE)
    assert network_behind(planned, planned.score_with_rate(rows[0][3])).settings("data", "epochs") == (TRAIN, 3)

    for utterances, updates, rate, control_rate, change in rows[1:]:
        score = planned.score_with_rate(rate)
        control = planned.score_with_rate(control_rate)
        assert_error_change(change, score, control)
        network = network_behind(planned, score)
        assert network["epochs"] == 3
        assert sampling_behind(planned, network, "shuffle")["utterances"] == int(utterances)
        assert network_behind(planned, control).settings("data", "epochs", "updates") == (TRAIN, None, int(updates))


def test_each_mismatch_row_has_the_ubm_that_it_names(planned):
    other = ["--other-data=other/train", "--other-dev=other/dev", "--other-test=other/test"]
    replicate("--table=mismatch", "--updates=77", *other)
    rows, _ = read_table("pseudo_paper_mismatch")
    scores = {title: planned.score_with_rate(rate) for title, rate, _ in rows}
    for title, _, change in rows:
        assert_error_change(change, scores[title], scores["Real speech alone"])
        assert scores[title].settings("dev", "test") == (Path("other/dev"), Path("other/test"))

    assert scores.pop("GMM")["model-dir"] == ALI
    networks = {title: network_behind(planned, score) for title, score in scores.items()}
    assert {network.settings("epochs", "updates") for network in networks.values()} == {(None, 77)}
    assert networks.pop("Real speech alone")["data"] == TRAIN
    assert len(networks) == 4
    for title, network in networks.items():
        sampling = sampling_behind(planned, network, "shuffle" if "Frame-Shuffling" in title else "none")
        assert sampling["ubm-data"] == (Path("other/train") if "other domain" in title else None)
        assert sampling["utterances"] == 300


def test_mismatch_needs_another_domain(planned, fails):
    assert "--other-data" in fails("replicate-pseudo", "--table=mismatch", *ARGUMENTS)
    assert "Expected some of none,rastalp,shuffle" in fails("replicate-pseudo", "--smoothings=arma", *ARGUMENTS)
    assert not planned.steps
    replicate("--utterances=", "--components=", "--acoustic-scales=", "--smoothings=none")
    tables = sorted(path.stem for path in Path("exp/tables").iterdir())
    assert tables == ["pseudo_paper_equal", "pseudo_paper_length", "pseudo_paper_short"]
