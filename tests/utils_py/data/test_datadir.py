"""A data dir against what Kaldi's scripts did with it."""

from pathlib import Path

from utils_py.data.datadir import DataDir, split_speakers
from utils_py.io.archive import (
    read_archive,
)
from utils_py.io.stream import Reader


def test_speakers_are_split_as_in_kaldis_jobs(libri):
    data = DataDir.read(Path("data/train"))
    for job, speakers in enumerate(split_speakers(data.spk2utt, 4), 1):
        transforms = read_archive(Path(f"exp/tri3_ali/trans.{job}"), Reader.matrix)
        assert speakers == [speaker for speaker, _ in transforms]
