from pathlib import Path

import pytest

from steps_py.cli import run_command
from steps_py.libs.experiment.papers import units
from tests.helpers import sheet
from tests.steps_py.libs.experiment.papers.planned import (
    ALI,
    ARGUMENTS,
    DEV,
    LANG,
    TEST,
    TRAIN,
    assert_error_change,
    read_table,
)
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm

KINDS = {
    "Triphones": "triphone",
    "Left-biphones": "left-biphone",
    "Right-biphones": "right-biphone",
    "Diphones": "diphone",
    "Bi-diphones": "bi-diphone",
}
PHONE_MS = 200


def replicate(*options):
    run_command("replicate-units", [*options, *ARGUMENTS])


def assert_units(planned, training, kind, data, ali):
    """A train-tri step trains this kind of unit on `data`, starting from the phone alignments `ali`."""
    assert training["data"] == data
    if kind == "triphone":
        assert training.settings("lang", "ali-dir") == (LANG, ali)
    else:
        conversion = planned.behind(training["ali-dir"], "convert-units")
        assert conversion.settings("kind", "data", "ali-dir", "out-lang") == (kind, data, ali, training["lang"])


@pytest.mark.slow
def test_the_steps_fit_together(planned, monkeypatch):
    monkeypatch.setattr(units, "UNITS", ("triphone", "diphone"))
    monkeypatch.setattr(units, "_UNTIED_ITERATIONS", 2)
    planned.really_make("untied_*", "triphone", "diphone_phone_uniform_score", "*_realigned", "[dm]*_spliced")
    replicate("--dose=1")
    shifts = {title: float(row[1]) for title, row in sheet("units_segmentation").items()}
    assert shifts["Diphones, from monophones, moved"] < -0.3 < shifts["Left-biphones, from monophones"]
    assert sheet("units_recognition")["Diphones"][3] == "83.0 / 80.6"
    assert len(sheet("units_synthesis")) == 3
    assert all(abs(float(row[1])) < 0.1 for row in sheet("units_realignment").values())


def write_ctm(path, late_ms, phones="a b c sil d"):
    """One utterance whose phones all have one length, and all start so much later than at `late_ms` of 0."""
    path.parent.mkdir(parents=True, exist_ok=True)
    starts = (1000 + late_ms + number * PHONE_MS for number in range(5))
    lines = [f"u 1 {ms / 1000} {PHONE_MS / 1000} {phone}\n" for ms, phone in zip(starts, phones.split(), strict=True)]
    path.write_text("".join(lines))


class PlantedSegments:
    """Each alignment is a CTM file with one wrong phone in four, and with a delay of its own."""

    def __init__(self):
        self._steps = {}

    def __call__(self, step):
        late_ms = 12 * (len(self._steps) + 1)
        self._steps[late_ms] = step
        write_ctm(step.output, late_ms, "a x c sil d")

    def step_behind(self, row):
        """Also checks that all cells of the row follow from that step's delay."""
        _, paired, mean_shift, mean_error_ms, within_20ms, *histogram = row
        late_ms = int(mean_error_ms)
        assert (paired, mean_shift) == ("75.0%", f"+{late_ms / PHONE_MS:.2f}")
        assert within_20ms == ("100%" if late_ms <= 20 else "0%")
        # The nine bins are a quarter of a phone apart, and the fifth is that of no shift.
        full_bin = 4 + round(4 * late_ms / PHONE_MS)
        assert histogram == ["100" if number == full_bin else "0" for number in range(9)]
        return self._steps[late_ms]


def test_each_row_of_shifts_is_that_of_its_units_and_its_start(planned):
    write_ctm(Path("labels.ctm"), late_ms=0)
    planned.planters["train-mono"] = segments = PlantedSegments()
    replicate("--table=segmentation", "--labels=labels.ctm")
    rows, note = read_table("units_segmentation")
    assert "against its labels" in note
    models = {row[0]: segments.step_behind(row) for row in rows}
    monophones = models.pop("Monophones")
    assert monophones.settings("lang", "untied") == (LANG, False)
    assert len(models) == 6
    for title, model in models.items():
        name, start = title.split(", ", 1)
        conversion = planned.behind(model["lang"], "convert-units")
        assert conversion.settings("kind", "ali-dir") == (KINDS[name], monophones.output)
        assert model.settings("untied", "iterations") == (True, 20)
        assert model["start-ali"] == (None if start == "flat start" else conversion["out-ali"])


def test_each_generator_is_realigned_against_its_own_boundaries(planned):
    segments = PlantedSegments()
    planned.planters = {"synthesise": lambda step: write_ctm(step.output / "phones.ctm", 0), "align": segments}
    replicate("--table=realignment")
    rows, _ = read_table("units_realignment")
    assert [row[0] for row in rows] == ["splice", "trajectory", "formant"]
    for row in rows:
        alignment = segments.step_behind(row)
        assert alignment["model-dir"] == ALI
        assert planned.behind(alignment["data"], "synthesise")["generator"] == row[0]


def test_each_recognition_cell_is_that_of_its_units_and_its_grammar(planned, monkeypatch):
    monkeypatch.setattr(units, "UNITS", ("triphone", "diphone"))
    planned.really_make("triphone", "diphone")
    replicate("--table=recognition", "--unit=word")
    rows, _ = read_table("units_recognition")
    assert [row[0] for row in rows] == ["Triphones", "Diphones"]
    scores = {}
    for title, states, gaussians, no_grammar, _, bigram, _, change in rows:
        for uniform, cell in ((True, no_grammar), (False, bigram)):
            correct, accuracy = map(float, cell.split(" / "))
            score = scores[title, uniform] = planned.score_with_rate(100 - accuracy)
            assert correct == pytest.approx(accuracy + score.insertion_rate)
            assert score.settings("dev", "test") == (DEV, TEST)
            assert planned.behind(score["lm"], "make-lm").settings("unit", "uniform") == ("word", uniform)
            assert_units(planned, planned.behind(score["model-dir"], "train-tri"), KINDS[title], TRAIN, ALI)
        assert_error_change(change, scores[title, False], scores["Triphones", False])
        gmms = GmmHmm.read(scores[title, False]["model-dir"], Lang.read(LANG)).gmms
        assert (states, gaussians) == (str(len(gmms.pdfs)), f"{gmms.offsets[-1]:,}")


def test_each_synthesis_cell_is_that_of_its_units_and_its_speech(planned):
    replicate("--table=synthesis", "--dose=3", "--categories=categories.txt")
    rows, _ = read_table("units_synthesis")
    assert [row[0] for row in rows] == [*KINDS, "Triphones, merged contexts"]
    control = planned.score_with_rate(rows[0][1])
    for title, *cells in rows:
        merged = title not in KINDS
        for spliced, (rate, change) in ((False, cells[:2]), (True, cells[2:])):
            score = planned.score_with_rate(rate)
            assert_error_change(change, score, control)
            training = planned.behind(score["model-dir"], "train-tri")
            assert training.settings("leaves", "gaussians") == (300, 300)
            data, ali = TRAIN, ALI
            if spliced:
                splicing = planned.behind(training["data"], "augment")
                assert splicing.settings("data", "generator", "dose") == (TRAIN, "auto", 3)
                assert (splicing["categories"] == Path("categories.txt")) == merged
                data, ali = splicing.output, splicing["out-ali"]
            if merged:
                assert planned.behind(training["lang"], "merge-contexts")["categories"] == Path("categories.txt")
                assert training.settings("data", "ali-dir") == (data, ali)
            else:
                assert_units(planned, training, KINDS[title], data, ali)


def test_bad_labels_are_reported_before_any_step(planned, fails):
    assert "missing.ctm" in fails("replicate-units", "--labels=missing.ctm", *ARGUMENTS)
    assert not planned.steps
