"""Archives and scp entries, against Kaldi's files and another library."""

import gzip
import pickle
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

from tests.helpers import FIRST
from tests.utils_py.expected import EXPECTED, only_matrix, write_text_alignments
from utils_py.errors import TrisynthError
from utils_py.io.archive import MATRIX_FORMATS, encode_array, read_archive, read_entry, write_alignments, write_arrays
from utils_py.io.stream import Reader

MATRIX = np.arange(60, dtype=np.float32).reshape(12, 5)


@pytest.fixture
def entry(tmp_path):
    (tmp_path / "a dir").mkdir()
    return write_arrays(tmp_path / "a dir/a.ark", {"a": MATRIX[::-1], "b": MATRIX})["b"]


@pytest.mark.parametrize("form", ["CM", "CM2", "CM3", "float"])
def test_matrices_are_read_and_written_as_by_kaldi(form):
    text_name = "mfcc.txt" if form == "float" else f"mfcc_{form}.txt"
    text = only_matrix(EXPECTED / text_name)
    np.testing.assert_allclose(only_matrix(EXPECTED / f"mfcc_{form}.ark"), text, atol=5e-5)
    ours = FIRST.encode() + b" " + encode_array(only_matrix(EXPECTED / "mfcc_float.ark"), form)
    assert ours == (EXPECTED / f"mfcc_{form}.ark").read_bytes()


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
    """Leaves a file behind if it is ever unpickled."""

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
@pytest.mark.parametrize("write", [write_alignments, write_text_alignments])
def test_alignments_of_int64_plain_or_gzipped(tmp_path, name, write):
    alignments = {"é": np.array([7], np.int64), "b": np.array([], np.int64), "B": np.arange(5)}
    write(tmp_path / "ali.gz", alignments)
    (tmp_path / "ali.ark").write_bytes(gzip.decompress((tmp_path / "ali.gz").read_bytes()))
    read_back = [(key, value.tolist()) for key, value in read_archive(tmp_path / name, Reader.alignment)]
    assert read_back == [("B", [0, 1, 2, 3, 4]), ("b", []), ("é", [7])]
