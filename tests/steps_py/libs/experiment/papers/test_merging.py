from pathlib import Path

import pytest

from steps_py.cli import run_command
from tests.helpers import aligned_triphones, sheet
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

GLOTTAL_DICT = Path("data/local/dict")


def replicate(*options):
    run_command("replicate-merging", [*options, *ARGUMENTS])


@pytest.mark.slow
def test_the_steps_fit_together(planned):
    planned.really_make("merged_other_score")
    replicate(f"--glottal-dict={GLOTTAL_DICT}", f"--other-test={TEST}")
    assert list(sheet("merging_recognition")) == list(sheet("merging_count"))
    assert len(sheet("merging_coverage")) == 2
    assert sheet("merging_recognition")["C: merged"][-1] == "9.1"

    # Our list of syllables is not quite the paper's, but each system's count has to lie near its own.
    for paper, ours, _ in sheet("merging_count").values():
        expected = int(paper.removeprefix("about ").replace(",", ""))
        assert int(ours.replace(",", "")) == pytest.approx(expected, rel=0.2)
    assert [bool(stops) for _, _, stops in sheet("merging_count").values()] == [False, True, True]


def test_coverage_counts_the_test_units_that_training_lacks(planned, new_test_triphones):
    training = aligned_triphones(ALI, LANG, prefix="")
    unseen = [count for triphone, count in new_test_triphones.items() if triphone not in training]
    replicate("--table=coverage", f"--other-test={TRAIN}")
    rows, _ = read_table("merging_coverage")
    table = {(task, units): cells for task, units, *cells in rows}
    assert table["Same task", "Plain"] == [
        str(len(new_test_triphones)),
        f"{len(unseen) / len(new_test_triphones):.1%}",
        f"{sum(unseen) / new_test_triphones.total():.1%}",
    ]
    unseen_tokens = {key: float(cells[2].rstrip("%")) for key, cells in table.items()}
    assert unseen_tokens["Same task", "Merged"] < unseen_tokens["Same task", "Plain"]
    assert unseen_tokens["Other task", "Plain"] < unseen_tokens["Same task", "Plain"]


@pytest.mark.parametrize("glottal", [True, False])
def test_each_error_rate_is_that_of_its_system_and_its_task(planned, glottal):
    options = [f"--glottal-dict={GLOTTAL_DICT}"] if glottal else []
    replicate("--table=recognition", "--other-test=other/test", *options)
    rows, _ = read_table("merging_recognition")
    assert "".join(row[0][0] for row in rows) == ("ABC" if glottal else "AC")
    for column, test_set in ((1, TEST), (4, Path("other/test"))):
        control = planned.score_with_rate(rows[0][column])
        for row in rows:
            system = row[0][0]
            score = planned.score_with_rate(row[column])
            assert_error_change(row[column + 1], score, control)
            assert score["test"] == test_set
            tuning = planned.behind(score["tuned"], "tune")
            assert tuning.settings("dev", "lm", "model-dir") == (DEV, score["lm"], score["model-dir"])

            training = planned.behind(score["model-dir"], "train-tri")
            unmerged_lang = training["lang"]
            if system == "C":
                unmerged_lang = planned.behind(training["lang"], "merge-contexts")["lang"]
            if system == "A" or not glottal:
                assert unmerged_lang == LANG
            else:
                assert planned.behind(unmerged_lang, "prepare-lang").inputs == [GLOTTAL_DICT]
            assert planned.behind(training["ali-dir"], "train-mono")["lang"] == unmerged_lang
            assert planned.behind(score["lm"], "make-lm").settings("unit", "lang") == ("word", unmerged_lang)
