"""Reading phone times from other aligners."""

from hypothesis import given
from hypothesis import strategies as st

from tests.parsers import WORDS, textgrid
from utils_py.ali.timed import read_textgrid


@given(st.lists(WORDS, min_size=1, max_size=5), st.booleans())
def test_textgrids(tmp_path, labels, short):
    intervals = [(n / 8, (n + 1) / 8, label.replace('"', '""')) for n, label in enumerate(labels)]
    (tmp_path / "a").write_text(textgrid(intervals, short=short), "utf-16")
    read_back = read_textgrid(tmp_path / "a").intervals
    expected = [(n / 8, label) for n, label in enumerate(labels)]
    assert [(interval.start, interval.label) for interval in read_back] == expected
