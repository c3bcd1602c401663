import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from steps_py.cli import main
from tests.helpers import FIXTURE, PLAIN, QUICK, Kaldi, add_recordings, copy_writable, run

settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
KALDI_ROOT = os.environ.pop("KALDI_ROOT", None)


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    path = copy_writable(FIXTURE, tmp_path_factory.mktemp("pristine") / "prompts")
    add_recordings(path)
    return path


@pytest.fixture
def recipe(pristine, tmp_path, monkeypatch):
    """The working directory: a recipe dir of 24 utterances that real Kaldi wrote."""
    monkeypatch.chdir(shutil.copytree(pristine, tmp_path / "recipe"))
    return Path.cwd()


@pytest.fixture(scope="session")
def made(pristine, tmp_path_factory):
    """A recipe dir with data/aug, data/spliced, data/pseudo and their alignments, for tests that only read."""
    path = shutil.copytree(pristine, tmp_path_factory.mktemp("made") / "recipe")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        inputs = ["data/train", "data/lang", "exp/tri1_ali"]
        run("augment", "--generator=trajectory", "--out-ali", "exp/aug_ali", *inputs, "data/aug")
        run("augment", "--dose=4", "--out-ali", "exp/spliced_ali", *inputs, "data/spliced")
        run("sample-pseudo", "--utterances=20", "--frames=150", "--out-ali=exp/pseudo_ali", *inputs, "data/pseudo")
    return path


@pytest.fixture
def in_made(made, monkeypatch):
    monkeypatch.chdir(made)
    return made


@pytest.fixture(scope="session")
def unmarked(pristine, tmp_path_factory):
    path = shutil.copytree(pristine, tmp_path_factory.mktemp("unmarked") / "recipe")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        run("prepare-lang", "--position-dependent-phones=false", "data/local/dict", "data/plain")
        run("train-mono", "--engine=embedded", "--gaussians=300", "--iterations=20", *PLAIN[:2], "exp/plain_mono")
        run("train-tri", "--engine=embedded", *QUICK, *PLAIN[:2], "exp/plain_mono", PLAIN[2])
        run("make-lm", *PLAIN[:2], "data/lm")
        run("subset", "--minutes=0.1", "data/train", "data/few")
    return path


@pytest.fixture
def plain(unmarked, tmp_path, monkeypatch):
    """The working directory: the recipe dir, with PLAIN, whose phones have no word positions, data/lm and data/few."""
    monkeypatch.chdir(shutil.copytree(unmarked, tmp_path / "plain"))
    return Path.cwd()


@pytest.fixture
def fails(capfd):
    """Runs a command that must fail with one paragraph, and returns that paragraph."""

    def check(*words):
        capfd.readouterr()
        assert main([str(word) for word in words]) == 1
        err = capfd.readouterr().err
        assert "Traceback" not in err
        return err.strip().splitlines()[-1]

    return check


@pytest.fixture(scope="session")
def outside():
    if not os.environ.get("TRISYNTH_TEST_DATA"):
        pytest.skip("TRISYNTH_TEST_DATA does not name the dir of corpora and Kaldi output")
    return Path(os.environ["TRISYNTH_TEST_DATA"])


@pytest.fixture
def libri(outside, tmp_path, monkeypatch):
    """The working directory: a many-speaker recipe dir with delta, LDA+MLLT and SAT alignments."""
    (tmp_path / "corpora").symlink_to(outside / "corpora")
    monkeypatch.chdir(copy_writable(outside / "kaldi/libri", tmp_path / "kaldi/libri"))
    return Path.cwd()


@pytest.fixture
def kaldi(monkeypatch):
    if not KALDI_ROOT:
        pytest.skip("KALDI_ROOT does not name a compiled Kaldi")
    monkeypatch.setenv("KALDI_ROOT", KALDI_ROOT)
    return Kaldi(Path(KALDI_ROOT))
