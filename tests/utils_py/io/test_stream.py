"""The reader of Kaldi's serialisation, on whole and damaged matrices."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from utils_py.errors import TrisynthError
from utils_py.io.archive import MATRIX_FORMATS, encode_array
from utils_py.io.stream import Reader

MATRICES = arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.floats(-99, 99, width=32))


@given(MATRICES, st.sampled_from(["float", "double", "text"]))
def test_plain_formats_lose_nothing(matrix, form):
    read_back = Reader(encode_array(matrix, form), "x").begin().matrix()
    assert np.array_equal(read_back.astype(np.float32), matrix)


@pytest.mark.parametrize(
    "header", [b"FM " + struct.pack("<bibi", 4, 2**27, 4, 13), b"CM " + struct.pack("<ffii", 0, 1, 2**30, 2**30)]
)
def test_a_header_that_claims_gigabytes_is_refused(header):
    with pytest.raises(TrisynthError, match="limit"):
        Reader(b"\0B" + header, "x").begin().matrix()


@pytest.mark.parametrize("form", MATRIX_FORMATS)
def test_every_truncation_is_noticed(form):
    whole = encode_array(np.arange(60, dtype=np.float32).reshape(12, 5), form)
    if form == "text":
        whole = whole.rstrip(b"\n")
    for size in range(len(whole)):
        with pytest.raises(TrisynthError, match="truncated"):
            Reader(whole[:size], "x").begin().matrix()
