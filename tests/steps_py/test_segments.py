import json
from pathlib import Path

import kaldialign
import pytest
from hypothesis import given
from hypothesis import strategies as st

from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from tests.helpers import INPUTS, run
from tests.parsers import textgrid
from utils_py.ali.timed import Interval
from utils_py.errors import Skips

SPOKEN = [(0, 0.2, "sil"), (0.2, 0.3, "a"), (0.3, 0.5, "b"), (0.5, 0.6, "a")]
KINDS = ("substitutions", "insertions", "deletions")
SEGMENTS = st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 30)), min_size=1, max_size=12)


def timed(segments, start=0.0):
    return [Interval(start, start := start + frames / 100, label) for label, frames in segments]


def compare(ref, hyp, **options):
    return compare_segments({"u": ref}, {"u": hyp}, SegmentOptions(**options), Skips())


@pytest.fixture
def printed(capfd):
    def compare_files(*words):
        capfd.readouterr()
        run("compare-segments", "--json", *words)
        return json.loads(capfd.readouterr().out)

    return compare_files


@given(SEGMENTS, SEGMENTS)
def test_without_time_the_distance_is_kaldialigns(ref, hyp):
    ours = compare(timed(ref), timed(hyp), gamma=0)
    theirs = kaldialign.edit_distance(*([label for label, _ in side] for side in (ref, hyp)))
    assert [ours[kind] for kind in (*KINDS, "distance")] == [theirs[kind] for kind in ("sub", "ins", "del", "total")]


@given(st.lists(st.sampled_from("abc"), min_size=1, max_size=12), st.integers(-4, 4))
def test_planted_shifts_are_recovered(labels, frames):
    segments = [(label, 10) for label in labels]
    found = compare(timed(segments, 1), timed(segments, 1 + frames / 100), bins=21)
    assert found["correct"] == len(labels) == found["histogram"]["counts"][10 + frames]
    assert (found["mean_shift"], found["mean_shift_seconds"]) == pytest.approx((frames / 10, frames / 100))


def test_a_match_that_lies_far_away_is_no_match():
    ref, hyp = timed([("a", 10)]), timed([("a", 10)], 5)
    assert compare(ref, hyp, gamma=0)["correct"] == 1 and [compare(ref, hyp)[kind] for kind in KINDS] == [0, 1, 1]
    assert compare(timed([("a", 10)] * 3), timed([("a", 10)], 0.1))["mean_shift"] == 0


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("u.TextGrid", textgrid([(a, b, label.replace("sil", "")) for a, b, label in SPOKEN])),
        ("u.lab", "separator ;\n#\n" + "".join(f"{b} 125 {label.replace('sil', 'pau')}\n" for _, b, label in SPOKEN)),
        ("u.lab", "".join(f"{a * 1e7:.0f} {b * 1e7:.0f} {label} -3.5\n" for a, b, label in SPOKEN)),
        ("u.PHN", "".join(f"{a * 16000:.0f} {b * 16000:.0f} {label}\n" for a, b, label in SPOKEN)),
        ("u.txt", "".join(f"{a}\t{b}\t{label}\r\n" for a, b, label in SPOKEN)),
        ("a.mlf", '#!MLF!#\n"*/u.rec"\n' + "".join(f"{a * 1e7:.0f} {b * 1e7:.0f} {x}\n" for a, b, x in SPOKEN) + ".\n"),
    ],
)
def test_every_kind_of_file_gives_the_same_segments(tmp_path, printed, name, text):
    (ctm := tmp_path / "a.ctm").write_text("".join(f"s-{u} 1 {a} {b - a} {x}_B\n" for u in "uv" for a, b, x in SPOKEN))
    (tmp_path / "labels").mkdir()
    (path := tmp_path / "labels" / name).write_text(text)
    for source in (path, *[path.parent] * (name[0] == "u")):
        found = printed(source, ctm)
        assert (found["correct"], found["mean_error_seconds"], found["skipped"]) == (4, 0, {"no reference": 1})


def test_an_alignment_dir_equals_its_ctm(recipe, printed, fails):
    run("export-ctm", *INPUTS, "ctm")
    found = printed("--lang=data/lang", "ctm/phones.ctm", INPUTS[2])
    assert found["correct"] == len(Path("ctm/phones.ctm").read_text().splitlines()) and found["within_20ms"] == 1
    run("compare-segments", "ctm/phones.ctm", "ctm/phones.ctm")
    Path("bad.lab").write_text("0 10 a\n30 20 b\n")
    assert "bad.lab: line 2" in fails("compare-segments", "bad.lab", "ctm/phones.ctm")
    Path("bad.lab").write_text("0 10 a\n")
    assert "no utterance in common" in fails("compare-segments", "bad.lab", "ctm/phones.ctm")
