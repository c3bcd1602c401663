"""Whatever is done to a file, a parser gives a result or one of our errors."""

import contextlib
import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.parsers import parsers, textgrid
from utils_py.ali.timed import read_textgrid
from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError
from utils_py.io import textfile
from utils_py.runtime.options import read_option_file

PIECES = st.sampled_from([b"", b" ", b"\n", b"-1", b"nan", b"1e999", b"9" * 30, b'"', b"]", b"\xff\xff\xff\x7f"])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), PIECES | st.binary(max_size=4)), min_size=1, max_size=3)
WORDS = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)


@pytest.mark.parametrize("kind", parsers())
@given(edits=EDITS)
def test_damage_is_reported_or_harmless(tmp_path, kind, edits):
    name, content, read = parsers()[kind]
    (tmp_path / name).write_bytes(content)
    assert read(tmp_path / name) is not None
    for place, removed, inserted in edits:
        at = int(place * len(content))
        content = content[:at] + inserted + content[at + removed :]
    (tmp_path / name).write_bytes(content)
    with contextlib.suppress(TrisynthError):
        read(tmp_path / name)


@given(
    table=st.dictionaries(WORDS, st.lists(WORDS, max_size=3), min_size=1),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    gap=st.sampled_from([" ", "\t", " \t ", "\u00a0"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
)
def test_tables_read_the_same_however_they_are_saved(tmp_path, table, encoding, gap, newline):
    (tmp_path / "text").write_bytes(
        newline.join(gap.join([key, *words]) for key, words in table.items()).encode(encoding)
    )
    assert read_table(tmp_path / "text") == {key: " ".join(words) for key, words in table.items()}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark(tmp_path, encoding):
    (tmp_path / "text").write_bytes("u1 да 是\nu2 ok\n".encode(encoding))
    assert read_table(tmp_path / "text") == {"u1": "да 是", "u2": "ok"}


@pytest.mark.parametrize("encoding", ["cp1251", "koi8-r", "gbk"])
def test_a_legacy_encoding_is_named(tmp_path, encoding):
    (tmp_path / "text").write_bytes("u1 ok\nu2 привет\n".encode(encoding))
    with pytest.raises(TrisynthError, match=r"line 2 is not UTF-8.*legacy encoding"):
        read_table(tmp_path / "text")


def test_a_stray_zero_byte_is_not_taken_for_utf16(tmp_path):
    (tmp_path / "text").write_bytes(b"u1 a\0\nu2 b\n")
    with pytest.raises(TrisynthError, match="line 1 holds a zero byte"):
        read_table(tmp_path / "text")


def test_a_huge_line_is_refused(tmp_path):
    (tmp_path / "text").write_text("u1 " + "a" * textfile.MAX_LINE_CHARS)
    with pytest.raises(TrisynthError, match="line 1 is over the limit"):
        read_table(tmp_path / "text")


@given(
    st.dictionaries(
        st.text("ab-", max_size=5).map("x{}".format),
        st.text(string.digits + "-.:a", min_size=1).filter(lambda v: not v.startswith("--")),
    ),
    st.sampled_from([" ", "\n", "  # note\n"]),
)
def test_option_files(tmp_path, options, separator):
    (tmp_path / "conf").write_text(separator.join(f"--{name}={value}" for name, value in options.items()))
    assert {name: value for name, value, _ in read_option_file(tmp_path / "conf")} == options


@given(st.lists(WORDS, min_size=1, max_size=5), st.booleans())
def test_textgrids(tmp_path, labels, short):
    intervals = [(n / 8, (n + 1) / 8, label.replace('"', '""')) for n, label in enumerate(labels)]
    (tmp_path / "a").write_text(textgrid(intervals, short=short), "utf-16")
    found = read_textgrid(tmp_path / "a").intervals
    assert [(each.start, each.label) for each in found] == [(n / 8, label) for n, label in enumerate(labels)]
