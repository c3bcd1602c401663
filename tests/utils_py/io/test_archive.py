import gzip
import pickle
import struct
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from utils_py.errors import TrisynthError
from utils_py.io import stream
from utils_py.io.archive import MATRIX_FORMATS, encode_array, read_archive, read_entry, write_alignments, write_arrays
from utils_py.io.stream import Reader

MATRIX = np.arange(60, dtype=np.float32).reshape(12, 5)
MATRICES = arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.floats(-99, 99, width=32))


@pytest.fixture
def entry(tmp_path):
    (tmp_path / "a dir").mkdir()
    return write_arrays(tmp_path / "a dir/a.ark", {"a": MATRIX[::-1], "b": MATRIX})["b"]


@given(MATRICES, st.sampled_from(["float", "double", "text"]))
def test_plain_formats_lose_nothing(matrix, form):
    assert np.array_equal(Reader(encode_array(matrix, form), "x").begin().matrix().astype(np.float32), matrix)


@pytest.mark.parametrize("form", MATRIX_FORMATS)
def test_another_library_reads_the_same(tmp_path, form):
    matrix = np.random.default_rng(0).normal(size=(40, 7)).astype(np.float32)
    entry = write_arrays(tmp_path / "a.ark", {"a": matrix}, form=form)["a"]
    np.testing.assert_allclose(read_entry(entry, "x"), kaldi_native_io.FloatMatrix.read(entry).numpy(), atol=1e-5)
    np.testing.assert_allclose(read_entry(entry, "x"), matrix, atol=0.05)


@pytest.mark.parametrize(
    ("ranges", "expected"),
    [
        ("", MATRIX),
        ("[2:4]", MATRIX[2:5]),
        ("[0:1,1:2]", MATRIX[:2, 1:3]),
        ("[:,4:4]", MATRIX[:, 4:]),
        ("[10:13]", MATRIX[10:]),
    ],
)
def test_ranges(entry, ranges, expected):
    assert np.array_equal(read_entry(entry + ranges, "x"), expected)


@pytest.mark.parametrize("ranges", ["[4:2]", "[0:99]", "[0:1,0:5]", "[1]", "[0:1,0:1,0:1]", "[12:13]"])
def test_bad_ranges(entry, ranges):
    with pytest.raises(TrisynthError, match="does not fit"):
        read_entry(entry + ranges, "x")


def test_a_pipe_is_run_and_its_status_is_checked(tmp_path):
    (tmp_path / "m").write_bytes(encode_array(MATRIX))
    assert np.array_equal(read_entry(f"cat {tmp_path}/m |", "x"), MATRIX)
    for pipe in (f"cat {tmp_path}/m; exit 3 |", f"(cat {tmp_path}/m; exit 3) | cat |"):
        with pytest.raises(TrisynthError, match="failed with status 3"):
            read_entry(pipe, "x")


class Marker:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_pickled_entries_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.ark").write_bytes(b"a PKL" + pickle.dumps(Marker()))
    with pytest.raises(TrisynthError):
        read_entry("a.ark:2", "x")
    assert not Path("unpickled").exists()


def test_duplicate_keys_are_refused(tmp_path):
    (tmp_path / "a.ark").write_bytes(b"a 1 2\na 3\n")
    with pytest.raises(TrisynthError, match="key a occurs twice"):
        list(read_archive(tmp_path / "a.ark", Reader.alignment))


@pytest.mark.parametrize("name", ["ali.ark", "ali.gz"])
@pytest.mark.parametrize("binary", [True, False])
def test_alignments_of_int64_plain_or_gzipped(tmp_path, name, binary):
    alignments = {"é": np.array([7], np.int64), "b": np.array([], np.int64), "B": np.arange(5)}
    write_alignments(tmp_path / name, alignments, binary)
    found = [(key, value.tolist()) for key, value in read_archive(tmp_path / name, Reader.alignment)]
    assert found == [("B", [0, 1, 2, 3, 4]), ("b", []), ("é", [7])]


@pytest.mark.parametrize(
    "header", [b"FM " + struct.pack("<bibi", 4, 2**27, 4, 13), b"CM " + struct.pack("<ffii", 0, 1, 2**30, 2**30)]
)
def test_a_header_that_claims_gigabytes_is_refused(header):
    with pytest.raises(TrisynthError, match="limit"):
        Reader(b"\0B" + header, "x").begin().matrix()


@pytest.mark.parametrize("binary", [True, False])
def test_a_gzipped_archive_is_read_a_window_at_a_time(tmp_path, monkeypatch, binary):
    rng = np.random.default_rng(0)
    alignments = {f"u{n:02d}": rng.integers(1, 9999, size) for n, size in enumerate([300_000, 0, *[20_000] * 60])}
    write_alignments(tmp_path / "a.gz", alignments, binary)
    monkeypatch.setattr(stream, "_WINDOW_BYTES", 1)
    monkeypatch.setattr(stream, "MAX_UNPACKED_BYTES", 3 << 20)
    found = dict(read_archive(tmp_path / "a.gz", Reader.alignment))
    assert list(found) == list(alignments) and all(map(np.array_equal, found.values(), alignments.values()))


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "MAX_UNPACKED_BYTES", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(3 << 20)))
    with pytest.raises(TrisynthError, match="limit"):
        list(read_archive(tmp_path / "a.gz", Reader.alignment))


@pytest.mark.parametrize("form", MATRIX_FORMATS)
def test_every_truncation_is_noticed(form):
    whole = encode_array(MATRIX, form).rstrip(b"\n" if form == "text" else b"")
    for size in range(len(whole)):
        with pytest.raises(TrisynthError, match="truncated"):
            Reader(whole[:size], "x").begin().matrix()
