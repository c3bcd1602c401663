"""A recogniser dir that holds a network: in the light install, and exported to sherpa-onnx."""

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
import soundfile

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.exporting.tokens import spellings_of_phones
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.speech import silero
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from tests.helpers import (
    PLAIN,
    ROOT,
    TRAIN,
    TRISYNTH,
    edit,
    files_that_name,
    greedy_text,
    load_json,
    matrices,
    rows,
    run,
    snapshot,
)
from tests.launcher import CMD, write_launcher
from tests.run_sherpa import heard_by_sherpa
from tests.transcripts import PROMPTS
from trisynth import Recogniser
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.io.onnx_session import Session

SYSTEM = ("data/words", "exp/ctc")
LOGGED_OFF = PROMPTS / "audio/agent-loggedoff.opus"
# Runs the command without what Windows lacks. filelock has its own code for that system, and is imported first.
WITHOUT_POSIX = """
import os, signal, sys, filelock
for name in ("fork", "getuid", "geteuid", "pread", "killpg", "setsid", "sched_getaffinity"): delattr(os, name)
del signal.SIGPIPE, signal.SIGKILL
sys.modules.update(dict.fromkeys(("fcntl", "resource", "pwd", "torch", "transformers", "numba", "scipy", "onnx")))
from steps_py.cli import main
sys.exit(main())
"""


@pytest.fixture(scope="module")
def home(unmarked, tmp_path_factory):
    """A work dir whose recogniser is a CTC network of letters, with each training utterance in clips/."""
    pytest.importorskip("torch")
    pytest.importorskip("silero_vad")
    path = shutil.copytree(unmarked, tmp_path_factory.mktemp("portable") / "work")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        run("make-dict", TRAIN, "data/letters")
        run("prepare-lang", "--position-dependent-phones=false", "data/letters", "data/spelt")
        run("train-mono", "--engine=embedded", "--gaussians=300", "--iterations=20", TRAIN, "data/spelt", "exp/spelt")
        options = ("--objective=ctc", "--word-ends", "--quick", "--updates=300", "--hidden-dim=96", "--layers=3")
        run("train-nnet", *options, TRAIN, "data/spelt", "exp/spelt", "exp/ctc")
        run("make-lm", "--unit=word", TRAIN, "data/spelt", "data/words")
        run("tune", "--characters", "data/few", *SYSTEM, "exp/tuned")
        run("score", "--tuned=exp/tuned", "data/few", TRAIN, *SYSTEM, "exp/scored")
        named = ("--tuned=exp/tuned", "--scored=exp/scored", "--language=<b>English</b>")
        run("make-recogniser", *named, TRAIN, *SYSTEM, "exp/recogniser")
        data = DataDir.read(Path(TRAIN))
        Path("clips").mkdir()
        for name, audio in zip(data.utterances, utterance_audio(data, data.utterances), strict=True):
            Path(f"clips/{name}.wav").write_bytes(encode_wav(audio.samples, audio.rate))
    return path


@pytest.fixture
def clips(home, monkeypatch):
    """The working directory is the work dir."""
    monkeypatch.chdir(home)
    return sorted(Path("clips").glob("*.wav"), key=lambda clip: clip.stem)


def character_errors(lines, reference=None):
    reference = reference or rows(f"{TRAIN}/text")
    return Errors.of_characters(
        {name: text.split() for name, text in reference.items()},
        dict(zip(reference, map(str.split, lines), strict=True)),
    ).rate


def test_it_gives_the_trained_models_words_without_torch_numba_or_posix(clips, tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, "transcribe", "--nj=2", f"--out-dir={tmp_path}", ".", *clips]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert character_errors(result.stdout.splitlines(), rows("exp/scored/hyp.txt")) < 2
    assert character_errors(result.stdout.splitlines()) < 5 and len(list(tmp_path.iterdir())) == 4 * len(clips)


def test_transcribing_leaves_no_id_or_report_of_onnx_runtime(clips, tmp_path):
    kept = {name: value for name, value in os.environ.items() if name in ("PATH", "PYTHONPATH")}
    subprocess.run([*TRISYNTH, "transcribe", ".", LOGGED_OFF], env=kept | {"HOME": str(tmp_path)}, check=True)
    assert not list(tmp_path.iterdir())


def test_the_jobs_do_not_change_a_long_transcript(clips, monkeypatch):
    monkeypatch.setattr("steps_py.libs.transcribing.segments._CMVN_SECONDS", 25)
    monkeypatch.setattr("steps_py.libs.transcribing.segments._BATCH_SECONDS", 10)
    samples = np.concatenate([np.pad(soundfile.read(clip)[0], (0, 12000)) for clip in clips])
    one, two = (Recogniser.load(".", nj=jobs).transcribe(samples, 16000) for jobs in (1, 2))
    assert one == two and one.seconds > 64
    assert character_errors([one.text], {"all": " ".join(rows(f"{TRAIN}/text").values())}) < 5


@pytest.mark.slow
def test_it_runs_through_a_queue_and_from_a_dir_whose_name_is_not_utf8(home, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    write_launcher()
    Path("latin\udce9").symlink_to(home / "exp/recogniser")
    run("transcribe", CMD, "--nj=2", home, LOGGED_OFF)
    run("transcribe", "latin\udce9", LOGGED_OFF)
    assert capfd.readouterr().out == 2 * "agent logged off\n" and "decoding" in Path("launched").read_text()


def test_a_hybrid_network_is_portable_too(plain, capfd):
    run("train-nnet", "--engine=embedded", "--updates=150", "--hidden-dim=64", "--layers=2", *PLAIN, "exp/hybrid")
    run("make-lm", "--unit=word", *PLAIN[:2], "data/words")
    run("tune", "data/few", "data/words", "exp/hybrid", "exp/tuned")
    run("make-recogniser", "--tuned=exp/tuned", TRAIN, "data/words", "exp/hybrid", "exp/recogniser")
    command = [sys.executable, "-c", WITHOUT_POSIX, "transcribe", ".", LOGGED_OFF]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "agent logged off\n"
    assert spellings_of_phones(LanguageModel.read(Path("data/words"))) is None


def test_its_readme_explains_it_and_may_be_edited(clips, tmp_path, fails):
    copy = shutil.copytree("exp/recogniser", tmp_path / "copy")
    readme = (copy / "README.md").read_text("utf-8")
    rate = load_json("exp/scored/score.json")["test_rate"]
    assert r"The language is \<b\>English\</b\>." in readme and f"{rate:.1f}% of the words" in readme
    assert re.search(r"[01]\.\d transcribed minutes of 1 speaker", readme) and "pip install ./light" in readme
    assert "MIT" in (copy / "vad.LICENSE").read_text() and not files_that_name(str(Path.cwd().parent), copy)
    edit(copy / "README.md", "Ask before you pass it on.", "CC BY-SA 3.0")
    assert RecogniserDir.read(copy).is_portable
    (copy / "graph.fst").write_bytes((copy / "graph.fst").read_bytes()[:-1])
    assert "other content in graph.fst" in fails("transcribe", copy, LOGGED_OFF)
    other = ("--tuned=exp/tuned_gmm", "--scored=exp/scored", TRAIN, "data/words", "exp/spelt", tmp_path / "other")
    run("tune", "data/few", "data/words", "exp/spelt", "exp/tuned_gmm")
    assert "was scored for another model" in fails("make-recogniser", *other)


def test_its_voice_detector_gives_sileros_probabilities(clips):
    samples = 32768 * soundfile.read(LOGGED_OFF)[0]
    models = (Path("exp/recogniser/vad.onnx"), silero.installed_model())
    ours, theirs = (silero.speech_probabilities(Session(model), samples) for model in models)
    assert theirs.max() > 0.9
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_sherpa_onnx_hears_what_greedy_decoding_does(clips, tmp_path):
    run("export", "--to=sherpa-onnx", ".", tmp_path / "sherpa")
    stored = RecogniserDir.read(Path())
    greedy = [greedy_text(each, stored, tmp_path / "sherpa/tokens.txt") for each in matrices(TRAIN).values()]

    plain, with_graph = (heard_by_sherpa(tmp_path / "sherpa", clips, flag) for flag in (False, True))
    rates = [character_errors([each["text"] for each in heard]) for heard in (plain, with_graph)]
    assert abs(rates[0] - character_errors(greedy)) < 1 and rates[1] <= rates[0] < 15
    for clip, heard in zip(clips, plain, strict=True):
        assert -0.05 < soundfile.info(clip).duration - heard["times"][-1] < 0.6
    readme = (tmp_path / "sherpa/README.md").read_text("utf-8")
    assert "English" in readme and "from_omnilingual_asr_ctc" in readme and "./light" not in readme


def test_an_export_follows_its_recogniser_and_refuses_what_sherpa_onnx_cannot_run(clips, tmp_path, fails):
    export = ("export", "--to=sherpa-onnx", tmp_path / "recogniser", tmp_path / "sherpa")
    make = ("make-recogniser", "--tuned=exp/tuned", TRAIN, *SYSTEM, tmp_path / "recogniser")
    run(*make)
    run(*export)
    before = snapshot(tmp_path / "sherpa")
    run(*make, "--language=English")
    run(*export)
    assert snapshot(tmp_path / "sherpa") != before
    assert "Leave the other options out" in fails(*export, "--penalty=1")
    run("tune", "data/few", "data/lm", PLAIN[2], tmp_path / "tuned")
    run("make-recogniser", f"--tuned={tmp_path}/tuned", TRAIN, "data/lm", PLAIN[2], tmp_path / "recogniser")
    assert "holds a GMM, and sherpa-onnx takes a CTC network" in fails(*export)


def test_the_light_install_names_only_libraries_of_the_full_one():
    light, full = (
        set(re.findall(r'"(.+)"', re.search(r"^dependencies = \[(.*?)^\]", path.read_text(), re.M | re.S)[1]))
        for path in (ROOT / "light/pyproject.toml", ROOT / "pyproject.toml")
    )
    assert len(light) > 5 and light < full


@pytest.mark.slow
def test_the_light_install_is_small_and_transcribes(home, tmp_path):
    venv.create(tmp_path / "light")
    install = [sys.executable, "-m", "pip", "--python", tmp_path / "light/bin/python", "install", ROOT / "light"]
    if subprocess.run(install, check=bool(os.environ.get("CI"))).returncode:
        pytest.skip("pip cannot install the libraries")
    assert sum(file.lstat().st_size for file in (tmp_path / "light").rglob("*")) < 350e6

    def trisynth(*words):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [tmp_path / "light/bin/trisynth", *words]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)

    assert trisynth("transcribe", "--out-dir=drafts", home, LOGGED_OFF).stdout == "agent logged off\n"
    assert len(list((tmp_path / "drafts").iterdir())) == 4
    assert "this command needs the full trisynth" in trisynth("train", "recordings", "work").stderr
