from itertools import pairwise
from pathlib import Path

import pytest

from steps_py.cli import run_command
from steps_py.libs.experiment.papers import triphones
from tests.helpers import aligned_triphones, load_json, sheet
from tests.steps_py.libs.experiment.papers.planned import (
    ALI,
    ARGUMENTS,
    DEV,
    LANG,
    TEST,
    TRAIN,
    assert_change,
    assert_error_change,
    read_table,
)
from utils_py.ali.aligned import AlignedCorpus


def replicate(*options):
    run_command("replicate-triphones", [*options, *ARGUMENTS])


def arma_source(planned, cepstra):
    """The user's data dir whose smoothed spectra a make-cepstra step reads."""
    smoothing = planned.behind(cepstra["data"], "smooth-feats")
    assert smoothing["filter"] == "arma"
    return planned.behind(smoothing["data"], "make-feats")["data"]


def training_step(planned, score):
    return planned.behind(planned.behind(score["model-dir"], "remove-garbage")["model-dir"], "train-tri")


def assert_tested_on_arma(planned, score):
    for part, source in (("dev", DEV), ("test", TEST)):
        cepstra = planned.behind(score[part], "make-cepstra")
        assert cepstra["phones"] is None
        assert arma_source(planned, cepstra) == source


def assert_training_features(planned, data, joins, fit_silence=True):
    """With `joins` of None they are ARMA cepstra, and else trajectories between the training alignments."""
    cepstra = planned.behind(data, "make-cepstra")
    assert arma_source(planned, cepstra) == TRAIN
    if joins is None:
        assert cepstra["phones"] is None
    else:
        assert cepstra.settings("joins", "fit-silence") == (joins, fit_silence)
        assert planned.behind(cepstra["phones"], "export-ctm")["ali-dir"] == ALI


@pytest.mark.slow
def test_the_steps_fit_together(planned, monkeypatch):
    systems = {title: triphones._PAPER_SYSTEMS[title] for title in ("Control", "Combined 2")}
    monkeypatch.setattr(triphones, "_PAPER_SYSTEMS", systems)
    planned.really_make("dev_fit*", "train_joint_deltas_*score", "with_unseen1_rare3_semitied_score")
    replicate()
    fits = [float(row[1].split()[0]) for row in sheet("triphones_fit").values()]
    assert fits == sorted(fits, reverse=True)
    assert sheet("triphones_coverage")["Training"][0] == "3,754"
    assert len(sheet("triphones_examples")) == 4
    assert list(sheet("triphones_accuracy")) == ["Plain MFCCs", "ARMA alone", "Control", "Combined 2"]
    assert not any("test_labels" in path.name for step in planned.steps.values() for path in step.inputs)

    control = Path("exp/triphones/train_joint_deltas/final.mdl")
    trained_at = control.stat().st_mtime_ns
    planned.really_make("train_joint_deltas", "unseen1_rare3_test")
    replicate("--table=accuracy", "--test-labels")
    assert "Combined 2 *" in sheet("triphones_accuracy")
    assert "* Uses test labels" in load_json("exp/tables/triphones_accuracy.json")["note"]
    assert control.stat().st_mtime_ns == trained_at


def test_each_fit_is_that_of_its_features_and_joins(planned):
    fits = {}

    def plant_fit(step):
        number = len(fits) + 1
        step.output.mkdir(parents=True)
        quality = f'"frames": 1, "weighted_mse": {number / 100}, "correlation": {1 - number / 100}'
        (step.output / "fit.json").write_text(f'{{"format": "trisynth-fit", "version": 1, {quality}}}')
        fits[f"{number / 100:.4f} / {1 - number / 100:.4f}"] = step

    planned.planters["make-cepstra"] = plant_fit
    replicate("--table=fit")
    rows, _ = read_table("triphones_fit")
    assert [row[0] for row in rows] == ["Cepstral", "Spectral", "Spectral (ARMA 6)"]
    for title, _, *cells in rows:
        for cell, joins in zip(cells, ("joint", "averaged", "separate"), strict=True):
            fit = fits[cell]
            assert fit.settings("joins", "fit-to") == (joins, "cepstra" if title == "Cepstral" else "spectra")
            if "ARMA" in title:
                assert arma_source(planned, fit) == DEV
            else:
                assert planned.behind(fit["data"], "make-feats")["data"] == DEV
            assert planned.behind(fit["phones"], "export-ctm")["data"] == DEV


def test_the_counts_are_those_of_the_alignments_and_the_test_transcripts(planned, new_test_triphones):
    training = aligned_triphones(ALI, LANG, prefix="")
    segmentations = AlignedCorpus.open(TRAIN, LANG, ALI).segmentations.values()
    diphones = {pair for segmentation in segmentations for pair in pairwise(segmentation.phones)}
    test = set(new_test_triphones)
    unseen = test - set(training)
    constructable = {triphone for triphone in unseen if diphones.issuperset(pairwise(triphone))}
    assert set() < constructable < unseen < test

    replicate("--table=coverage", "--table=examples")
    assert {title: int(ours) for title, (_, ours) in sheet("triphones_coverage").items()} == {
        "Training": len(training),
        "Test": len(test),
        "Test, seen": len(test - unseen),
        "Test, unseen": len(unseen),
        "Unseen, constructable from diphones": len(constructable),
        "Unseen, not constructable": len(unseen - constructable),
    }
    rows, note = read_table("triphones_examples")
    for title, _, in_training, also_in_test in rows:
        rare = {triphone for triphone, count in training.items() if count < int(title.removeprefix("Under "))}
        assert (int(in_training), int(also_in_test)) == (len(rare), len(rare & test))
    assert f"has {training.total() / len(training):.1f} examples" in note


@pytest.mark.parametrize("test_labels", [False, True])
def test_each_accuracy_is_that_of_the_system_in_its_row(planned, reference_phones, test_labels):
    replicate("--table=accuracy", "--joins=averaged", f"--test-labels={test_labels}")
    rows, _ = read_table("triphones_accuracy")
    marked = [row[0] for row in rows if row[0].endswith(" *")]
    assert (len(rows), len(marked)) == ((20, 16) if test_labels else (19, 0))
    table = {row[0]: row for row in rows}
    assert table["Combined 2"][1:4] + table["Combined 2"][6:7] == ["1", "3", "79.48", "80.82"]

    for transform, column in (("deltas", 4), ("semitied", 7)):
        control_accuracy = float(table["Control"][column])
        for title, row in table.items():
            accuracy = float(row[column])
            if title == "Control":
                assert row[column + 1] == ""
            else:
                assert_change(row[column + 1], accuracy - control_accuracy)

            score = planned.score_with_rate(100 - accuracy)
            training = training_step(planned, score)
            assert training.settings("features", "pool") == (transform, True)
            if title == "Plain MFCCs":
                assert (training["data"], score["dev"], score["test"]) == (TRAIN, DEV, TEST)
                continue
            assert_tested_on_arma(planned, score)
            if title in ("ARMA alone", "Control"):
                assert_training_features(planned, training["data"], "averaged" if title == "Control" else None)
                continue

            real, synthetic = planned.behind(training["data"], "combine")["data"]
            assert_training_features(planned, real, "averaged")
            cepstra = planned.behind(synthetic, "make-cepstra")
            assert cepstra["real"] == real
            synthesis = planned.behind(cepstra["data"], "synthesise")
            assert synthesis.settings("unseen", "rare") == (int(row[1] or 0), int(row[2] or 0))
            assert synthesis.settings("generator", "residual") == ("trajectory", 0)
            sentences = synthesis["target-text"].read_text("utf-8").splitlines()
            labels = reference_phones(TEST if title in marked else DEV)
            assert sentences == [" ".join(f"<phone:{phone}>" for phone in phones) for phones in labels]


def test_a_target_text_takes_the_place_of_the_dev_labels(planned):
    replicate("--table=accuracy", "--target-text=wanted.txt")
    texts = {step["target-text"] for step in planned.steps.values() if step.command in ("synthesise", "make-lm")}
    assert texts == {Path("wanted.txt")}
    assert read_table("triphones_accuracy")[1].endswith("from the target text.")


def test_each_cost_is_that_of_the_features_in_its_row(planned):
    replicate("--table=cost")
    rows, _ = read_table("triphones_cost")
    assert len(rows) == 7
    assert rows[0][:2] == ["ARMA", "ARMA"]
    control = planned.score_with_rate(rows[0][3])
    for training_features, test_features, dev_rate, test_rate, change in rows:
        score = planned.score_with_rate(test_rate)
        assert float(dev_rate) == pytest.approx(score.dev_rate)
        assert_error_change(change, score, control)

        training = training_step(planned, score)
        assert training["features"] == "deltas"
        joins = None if training_features == "ARMA" else training_features.split(", ")[1]
        assert_training_features(planned, training["data"], joins, "in speech alone" not in training_features)
        if test_features == "ARMA":
            assert_tested_on_arma(planned, score)
            continue
        for part, source in (("dev", DEV), ("test", TEST)):
            cepstra = planned.behind(score[part], "make-cepstra")
            assert (cepstra["joins"], arma_source(planned, cepstra)) == (joins, source)
            # The boundaries are those of what was recognised, never of the transcripts.
            alignment = planned.behind(planned.behind(cepstra["phones"], "export-ctm")["ali-dir"], "align")
            assert planned.behind(alignment["text"], "decode")["data"] == source
