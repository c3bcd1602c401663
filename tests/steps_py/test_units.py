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


def shift(ref, hyp):
    sides = (read_segments(Path(path), LabelOptions(lang=Path("data/plain"))) for path in (ref, hyp))
    return compare_segments(*sides, SegmentOptions(pauses="drop", gamma=0), Skips())


@pytest.mark.parametrize(
    ("kind", "names", "moved"),
    [
        ("left-biphone", "EY-JH JH-AH", 0),
        ("right-biphone", "JH+AH AH+N", 0),
        ("diphone", "EY~JH JH~AH", -0.5),
        ("bi-diphone", "EY~JH-JH~AH JH~AH-AH~N", -0.5),
    ],
)
def test_each_kind_trains_and_decodes_to_ordinary_phones(plain, kind, names, moved):
    run("convert-units", f"--kind={kind}", *PLAIN, "lang", "ali")
    assert names in rows("ali/units.txt")[FIRST] and len(rows("ali/units.txt")) == 24
    assert shift("exp/plain", "ali")["mean_shift"] == pytest.approx(moved, abs=0.1)
    run("train-tri", *QUICK, *CONVERTED, "model")
    tree = read_object(Path("model/tree"), Tree.read)
    assert (tree.width, tree.centre) == UNITS[kind] and error_rate("model", data="data/few") < 30


def test_diphones_share_states_across_phones_and_give_phone_boundaries_back(plain, fails):
    run("convert-units", *PLAIN, "lang", "ali")
    run("train-tri", *QUICK, *CONVERTED, "model")
    lang, tree = Lang.read(Path("lang")), read_object(Path("model/tree"), Tree.read)
    speech = [lang.phones[name] for name in lang.speech_phones]
    assert all(tree.pdf((a, b), 0) is not None for a in speech for b in speech)
    assert len({tree.pdf((lang.phones["S"], b), 0) for b in speech}) < len(speech) / 2
    assert {key for key, _ in questions_of(tree.root)} == {-1, 0, 1}
    run("export-ctm", *CONVERTED, "back")
    assert shift("exp/plain", "back/phones.ctm")["mean_error_seconds"] < 0.012
    assert "convert-units" in fails("augment", "--out-ali=x", *CONVERTED, "aug")
    assert "already" in fails("convert-units", *CONVERTED, "x", "y")
    assert "--context" in fails("train-tri", "--context=none", *CONVERTED, "x")


def test_synthetic_speech_and_word_positions_convert_too(in_made, tmp_path):
    run("convert-units", "data/spliced", INPUTS[1], "exp/spliced_ali", tmp_path / "lang", tmp_path / "ali")
    before, after = AliDir.read(Path("exp/spliced_ali")), AliDir.read(tmp_path / "ali")
    for name, alignment in before.alignments.items():
        phones = (
            own.transitions.phone_runs(path)[0] for own, path in ((before, alignment), (after, after.alignments[name]))
        )
        np.testing.assert_array_equal(*phones)


def test_untied_biphones_start_flat_or_from_alignments(plain, fails):
    run("convert-units", "--kind=left-biphone", *PLAIN, "lang", "ali")
    for name, start in (("flat", []), ("started", ["--start-ali=ali"])):
        run("train-mono", "--untied", "--iterations=3", *start, *CONVERTED[:2], name)
    assert shift("ali", "started")["mean_error_seconds"] < 0.5 * shift("ali", "flat")["mean_error_seconds"]
    pdfs = lambda model: read_object(Path(model, "tree"), Tree.read).num_pdfs
    assert pdfs("flat") > pdfs("exp/plain_mono") + 30
    assert "convert-units" in fails("train-mono", "--untied", *PLAIN[:2], "x")
