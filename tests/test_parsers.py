"""Whatever is done to a file, a parser gives a result or one of our errors."""

import subprocess
import sys

import pytest

from tests.fuzz import failures
from tests.helpers import ROOT
from tests.parsers import Sample, parsers


@pytest.mark.parametrize("kind", parsers())
def test_each_sample_is_valid(tmp_path, kind):
    file_name, content, read = parsers()[kind]
    (tmp_path / file_name).write_bytes(content)
    assert read(tmp_path / file_name) is not None


def test_damage_is_reported_or_harmless():
    # In a process of its own, since it caps the memory.
    result = subprocess.run([sys.executable, "-m", "tests.fuzz", "300"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_fuzzer_finds_a_careless_parser():
    careless = Sample("a", b"12", lambda path: int(path.read_bytes()))
    assert "ValueError" in next(failures({"careless": careless}, 50, seed=0))
