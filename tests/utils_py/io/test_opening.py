"""Gzipped files are read in bounded memory, and pipes as Kaldi reads them."""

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


# Like ffmpeg, this outlives a closed pipe, and then fails.
STUBBORN = "(trap '' PIPE; seq 999999 2>/dev/null || exit 1)"


@pytest.mark.parametrize(
    "command",
    [
        "seq 999999 | head -n 2",
        "seq 999999 | head -n 1 && echo 2",
        "seq 999999 | head -n 2 || echo failed",
        f"{STUBBORN} | head -n 2 | grep -E '1|2'",
    ],
)
def test_a_program_may_stop_reading_its_pipe(command):
    assert opening.run_pipe(command, "a") == b"1\n2\n"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("(seq 2; exit 3) | cat", "status 3"),
        (f"{STUBBORN} | (head -n 2; exit 3) | cat", "status 3"),
        ("no-such-decoder | cat", "Source your path.sh"),
    ],
)
def test_any_other_failure_within_a_pipe_is_an_error(command, cause):
    with pytest.raises(TrisynthError, match=cause):
        opening.run_pipe(command, "a")
