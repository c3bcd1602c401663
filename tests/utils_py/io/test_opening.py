"""Gzipped files are read in bounded memory."""

import gzip

import numpy as np
import pytest

from tests.utils_py.expected import write_text_alignments
from utils_py.errors import TrisynthError
from utils_py.io import opening
from utils_py.io.archive import read_archive, write_alignments
from utils_py.io.stream import Reader


@pytest.mark.parametrize("write", [write_alignments, write_text_alignments])
def test_a_gzipped_archive_is_read_a_window_at_a_time(tmp_path, monkeypatch, write):
    rng = np.random.default_rng(0)
    lengths = [300_000, 0] + [20_000] * 60
    alignments = {f"u{n:02d}": rng.integers(1, 9999, size) for n, size in enumerate(lengths)}
    write(tmp_path / "a.gz", alignments)
    monkeypatch.setattr(opening, "_WINDOW_BYTES", 1)
    monkeypatch.setattr(opening, "MAX_UNPACKED_BYTES", 3 << 20)
    read_back = dict(read_archive(tmp_path / "a.gz", Reader.alignment))
    assert list(read_back) == list(alignments)
    assert all(map(np.array_equal, read_back.values(), alignments.values()))


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_UNPACKED_BYTES", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(3 << 20)))
    with pytest.raises(TrisynthError, match="limit"):
        list(read_archive(tmp_path / "a.gz", Reader.alignment))
