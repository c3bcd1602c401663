"""Reading the tables of a data dir."""

from hypothesis import given
from hypothesis import strategies as st

from tests.parsers import WORDS
from utils_py.data.tables import read_table


@given(
    table=st.dictionaries(WORDS, st.lists(WORDS, max_size=3), min_size=1),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    gap=st.sampled_from([" ", "\t", " \t ", "\u00a0"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
)
def test_tables_read_the_same_however_they_are_saved(tmp_path, table, encoding, gap, newline):
    lines = [gap.join([key, *words]) for key, words in table.items()]
    (tmp_path / "text").write_bytes(newline.join(lines).encode(encoding))
    assert read_table(tmp_path / "text") == {key: " ".join(words) for key, words in table.items()}
