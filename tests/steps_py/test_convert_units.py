from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from tests.helpers import FIRST, INPUTS, PLAIN, QUICK, error_rate, questions_of, rows, run
from utils_py.ali.alidir import AliDir
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.errors import Skips
from utils_py.io.archive import read_object
from utils_py.lang.langdir import UNITS, Lang
from utils_py.model.tree import Tree

CONVERTED = ("data/train", "lang", "ali")


def compare_boundaries(reference, hypothesis):
    options = LabelOptions(lang=Path("data/plain"))
    return compare_segments(
        read_segments(Path(reference), options),
        read_segments(Path(hypothesis), options),
        SegmentOptions(pauses="drop", gamma=0),
        Skips(),
    )


def tree_of(model_dir):
    return read_object(Path(model_dir, "tree"), Tree.read)


@pytest.mark.parametrize(
    ("kind", "names", "shift_in_phones"),
    [
        ("left-biphone", "EY-JH JH-AH", 0),
        ("right-biphone", "JH+AH AH+N", 0),
        ("diphone", "EY~JH JH~AH", -0.5),
        ("bi-diphone", "EY~JH-JH~AH JH~AH-AH~N", -0.5),
    ],
)
def test_each_kind_trains_and_decodes_to_ordinary_phones(plain, kind, names, shift_in_phones):
    run("convert-units", f"--kind={kind}", *PLAIN, "lang", "ali")
    transcripts = rows("ali/units.txt")
    assert len(transcripts) == 24
    assert names in transcripts[FIRST]
    assert compare_boundaries("exp/plain", "ali")["mean_shift"] == pytest.approx(shift_in_phones, abs=0.1)

    run("train-tri", *QUICK, *CONVERTED, "model")
    tree = tree_of("model")
    assert (tree.width, tree.centre) == UNITS[kind]
    assert error_rate("model", data="data/few") < 30


def test_diphones_share_states_across_phones_and_give_phone_boundaries_back(plain):
    run("convert-units", *PLAIN, "lang", "ali")
    run("train-tri", *QUICK, *CONVERTED, "model")
    lang = Lang.read(Path("lang"))
    tree = tree_of("model")
    speech = [lang.phones[name] for name in lang.speech_phones]
    assert all(tree.pdf((left, right), 0) is not None for left in speech for right in speech)
    first_states_after_s = {tree.pdf((lang.phones["S"], right), 0) for right in speech}
    assert len(first_states_after_s) < len(speech) / 2
    assert {key for key, _ in questions_of(tree.root)} == {-1, 0, 1}

    run("export-ctm", *CONVERTED, "back")
    assert compare_boundaries("exp/plain", "back/phones.ctm")["mean_error_seconds"] < 0.012


def test_steps_that_need_triphones_refuse_diphones(plain, fails):
    run("convert-units", *PLAIN, "lang", "ali")
    assert "convert-units" in fails("augment", "--out-ali=x", *CONVERTED, "aug")
    assert "already" in fails("convert-units", *CONVERTED, "x", "y")
    assert "--context" in fails("train-tri", "--context=none", *CONVERTED, "x")


def test_synthetic_speech_and_word_positions_convert_too(in_made, tmp_path):
    run("convert-units", "data/spliced", INPUTS[1], "exp/spliced_ali", tmp_path / "lang", tmp_path / "ali")
    before = AliDir.read(Path("exp/spliced_ali"))
    after = AliDir.read(tmp_path / "ali")
    for utterance, alignment in before.alignments.items():
        phones_before, _ = before.transitions.phone_runs(alignment)
        phones_after, _ = after.transitions.phone_runs(after.alignments[utterance])
        np.testing.assert_array_equal(phones_before, phones_after)


def test_untied_biphones_start_flat_or_from_alignments(plain, fails):
    run("convert-units", "--kind=left-biphone", *PLAIN, "lang", "ali")
    run("train-mono", "--untied", "--iterations=3", "data/train", "lang", "flat")
    run("train-mono", "--untied", "--iterations=3", "--start-ali=ali", "data/train", "lang", "started")
    flat_error = compare_boundaries("ali", "flat")["mean_error_seconds"]
    started_error = compare_boundaries("ali", "started")["mean_error_seconds"]
    assert started_error < 0.5 * flat_error
    assert tree_of("flat").num_pdfs > tree_of("exp/plain_mono").num_pdfs + 30
    assert "convert-units" in fails("train-mono", "--untied", *PLAIN[:2], "x")
