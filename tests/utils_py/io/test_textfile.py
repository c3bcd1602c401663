"""Text files in other encodings, and files that are not text."""

import pytest

from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError
from utils_py.io import textfile


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_with_a_mark(tmp_path, encoding):
    (tmp_path / "text").write_bytes("\ufeffu1 да 是\r\nu2 ok\r\n".encode(encoding))
    assert read_table(tmp_path / "text") == {"u1": "да 是", "u2": "ok"}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_other_wide_encodings_are_refused(tmp_path, encoding):
    (tmp_path / "text").write_bytes("u1 да 是\nu2 ok\n".encode(encoding))
    with pytest.raises(TrisynthError, match=r"text: line 1 .*save it as UTF-8"):
        read_table(tmp_path / "text")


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
