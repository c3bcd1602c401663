import kaldialign
import pytest
from hypothesis import given
from hypothesis import strategies as st

from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from utils_py.ali.timed import Interval
from utils_py.errors import Skips

KINDS = ("substitutions", "insertions", "deletions")
SEGMENTS = st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 30)), min_size=1, max_size=12)


def timed(segments, start=0.0):
    """Intervals end to end, from labels and their lengths in frames."""
    intervals = []
    for label, frames in segments:
        end = start + frames / 100
        intervals.append(Interval(start, end, label))
        start = end
    return intervals


def compare(ref, hyp, **options):
    return compare_segments({"u": ref}, {"u": hyp}, SegmentOptions(**options), Skips())


@given(SEGMENTS, SEGMENTS)
def test_without_time_the_distance_is_kaldialigns(ref, hyp):
    ours = compare(timed(ref), timed(hyp), gamma=0)
    theirs = kaldialign.edit_distance([label for label, _ in ref], [label for label, _ in hyp])
    assert [ours[kind] for kind in (*KINDS, "distance")] == [theirs[kind] for kind in ("sub", "ins", "del", "total")]


@given(st.lists(st.sampled_from("abc"), min_size=1, max_size=12), st.integers(-4, 4))
def test_planted_shifts_are_recovered(labels, frames):
    segments = [(label, 10) for label in labels]
    result = compare(timed(segments, 1), timed(segments, 1 + frames / 100), bins=21)
    assert result["correct"] == len(labels) == result["histogram"]["counts"][10 + frames]
    assert (result["mean_shift"], result["mean_shift_seconds"]) == pytest.approx((frames / 10, frames / 100))


def test_a_match_that_lies_far_away_is_no_match():
    ref = timed([("a", 10)])
    hyp = timed([("a", 10)], start=5)
    assert compare(ref, hyp, gamma=0)["correct"] == 1
    assert [compare(ref, hyp)[kind] for kind in KINDS] == [0, 1, 1]


def test_of_equal_labels_the_nearest_is_paired():
    assert compare(timed([("a", 10)] * 3), timed([("a", 10)], start=0.1))["mean_shift"] == 0
