"""Kaldi's programs on the copies in a workspace."""

from pathlib import Path

import pytest

from steps_py.libs.engine.kaldi.workspace import open_workspace
from tests.helpers import TRAIN, rows
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.outputs import Output


@pytest.fixture
def out(recipe, kaldi_programs, kaldi_root, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", kaldi_root)
    (recipe / "my staging").mkdir()
    return Output(recipe / "my out", recipe / "my staging")


def test_a_data_dir_with_relative_paths_and_no_cmvn_is_usable_and_only_logs_remain(out):
    (TRAIN / "cmvn.scp").unlink()
    with open_workspace(JobOptions(), out, need_scripts=False) as workspace:
        workspace.add_data(DataDir.read(TRAIN), "data")
        tables = ("--utt2spk=ark:data/utt2spk", "scp:data/cmvn.scp", "scp:data/feats.scp")
        workspace.run("apply-cmvn", *tables, "ark,scp:normalised.ark,normalised.scp")
        assert rows(workspace.path / "normalised.scp").keys() == rows(TRAIN / "text").keys()
    assert [path.name for path in out.logs.iterdir()] == ["apply-cmvn.log"]


def test_a_failure_names_its_log_and_keeps_the_workspace(out):
    with (
        pytest.raises(TrisynthError, match=r"Kaldi's gmm-info failed .* Read .*gmm-info\.log"),
        open_workspace(JobOptions(), out, need_scripts=False) as workspace,
    ):
        workspace.run("gmm-info", "missing.mdl")
    assert "missing.mdl" in Path(workspace.path, "gmm-info.log").read_text()
