"""Whatever is done to a file, a parser gives a result or one of our errors."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.parsers import parsers
from utils_py.errors import TrisynthError

AWKWARD_BYTES = st.sampled_from([b"", b" ", b"\n", b"-1", b"nan", b"1e999", b"9" * 30, b'"', b"]", b"\xff\xff\xff\x7f"])
# Where in the file, as a share of its length; how many bytes to remove there; and what to put in.
EDIT = st.tuples(st.floats(0, 1), st.integers(0, 8), AWKWARD_BYTES | st.binary(max_size=4))


@pytest.mark.parametrize("kind", parsers())
@given(edits=st.lists(EDIT, min_size=1, max_size=3))
def test_damage_is_reported_or_harmless(tmp_path, kind, edits):
    file_name, content, read = parsers()[kind]
    path = tmp_path / file_name
    path.write_bytes(content)
    assert read(path) is not None
    for share, num_removed, inserted in edits:
        position = int(share * len(content))
        content = content[:position] + inserted + content[position + num_removed :]
    path.write_bytes(content)
    with contextlib.suppress(TrisynthError):
        read(path)
