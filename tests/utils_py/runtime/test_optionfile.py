"""Kaldi's files of options."""

import string

from hypothesis import given
from hypothesis import strategies as st

from utils_py.runtime.optionfile import read_option_file

OPTION_NAMES = st.text("ab-", max_size=5).map("x{}".format)
OPTION_VALUES = st.text(string.digits + "-.:a", min_size=1).filter(lambda value: not value.startswith("--"))


@given(options=st.dictionaries(OPTION_NAMES, OPTION_VALUES), separator=st.sampled_from([" ", "\n", "  # note\n"]))
def test_option_files(tmp_path, options, separator):
    (tmp_path / "conf").write_text(separator.join(f"--{name}={value}" for name, value in options.items()))
    assert {name: value for name, value, _ in read_option_file(tmp_path / "conf")} == options
