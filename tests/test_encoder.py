"""A pretrained encoder's features, from make-feats through synthesis to run.sh."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from steps_py import train_nnet
from steps_py.libs.engine.protocol import ChainOptions
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target, steps_of
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from steps_py.libs.exporting.feature_graph import encoder_features
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Tuning
from steps_py.libs.synthesis.synthesiser import SynthesisOptions
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.on_the_fly import SyntheticSpeech
from tests.helpers import (
    PLAIN,
    QUICK,
    ROOT,
    TRISYNTH,
    content,
    edit,
    files_that_name,
    greedy_text,
    load_json,
    matrices,
    mean_correlation,
    rows,
    run,
)
from tests.run_sherpa import heard_by_sherpa
from utils_py.ali.alidir import AliDir
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.projection import parse_projection
from utils_py.feat.exported import ExportedConfig
from utils_py.feat.frontend import compute_features
from utils_py.io.onnx_graph import Graph, read_onnx
from utils_py.io.onnx_session import Session
from utils_py.runtime.commandline import parse
from utils_py.runtime.jobs import JobOptions

ENCODED = ("data/encoded", "data/plain", "exp/encoded")


@pytest.fixture(scope="module")
def encoded_dir(unmarked, whisper, tmp_path_factory):
    path = shutil.copytree(unmarked, tmp_path_factory.mktemp("encoded") / "recipe")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        run("make-feats", f"--encoder={whisper}", "--encoder-dim=20", "--like=data/train", "data/train", "data/encoded")
        # From the alignments of the MFCC model.
        run("train-tri", "--engine=embedded", "--features=lda-mllt", *QUICK, *ENCODED[:2], PLAIN[2], ENCODED[2])
    return path


@pytest.fixture
def encoded(encoded_dir, monkeypatch):
    """The working directory: a recipe dir with ENCODED. Tests share it, so they write elsewhere."""
    monkeypatch.chdir(encoded_dir)


def lengths_of(data):
    return {utterance: len(features) for utterance, features in matrices(data).items()}


def test_the_features_have_kaldis_frames_and_say_how_they_were_made(encoded, whisper):
    assert lengths_of("data/encoded") == lengths_of("data/train")
    config = FeatureConfig.read(Path("data/encoded/conf/encoder.conf"))
    assert (config["encoder"], config["layers"], config.dim, len(config["revision"])) == (whisper, "1,3,4", 20, 40)
    assert load_json("data/encoded/trisynth.json")["settings"]["encoder-revision"] == config["revision"]
    assert [path.name for path in Path("data/encoded/conf").iterdir()] == ["encoder.conf"]
    variances = np.concatenate(list(matrices("data/encoded").values())).var(axis=0)
    assert variances[0] > variances[5] > variances[-1]


def test_a_gmm_learns_from_them(encoded, tmp_path):
    run("tune", "data/encoded", "data/lm", "exp/encoded", tmp_path / "tuned")
    assert load_json(tmp_path / "tuned/tuning.json")["dev_rate"] < 15


@pytest.mark.slow
def test_a_recogniser_dir_holds_its_encoder(encoded, tmp_path):
    pytest.importorskip("silero_vad")
    run("tune", "data/encoded", "data/lm", "exp/encoded", tmp_path / "tuned")
    run("make-recogniser", f"--tuned={tmp_path}/tuned", "data/encoded", "data/lm", "exp/encoded", tmp_path / "made")
    moved = (tmp_path / "made").rename(tmp_path / "moved")
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "no models")}
    command = [*TRISYNTH, "transcribe", moved, ROOT / "egs/prompts/corpus/audio/agent-loggedoff.opus"]
    result = subprocess.run(command, env=offline, capture_output=True, text=True, check=False)
    assert "L AO G" in result.stdout, result.stderr


def test_like_gives_the_same_features_from_a_copy_and_with_any_jobs(encoded, tmp_path):
    run("subset", "--minutes=0.1", "data/encoded", tmp_path / "copy")
    run("make-feats", f"--like={tmp_path}/copy", "--nj=2", "data/train", tmp_path / "again")
    assert (tmp_path / "again/feats.ark").read_bytes() == Path("data/encoded/feats.ark").read_bytes()


def test_the_projection_is_rebuilt_byte_for_byte_with_any_jobs(encoded):
    before = content("data/encoded")
    run("regenerate", "--nj=2", "data/encoded")
    assert content("data/encoded") == before


def test_features_of_two_projections_do_not_combine(encoded, whisper, tmp_path, fails):
    run("make-feats", f"--encoder={whisper}", "--encoder-dim=20", "data/few", tmp_path / "other")
    assert "--like data/encoded" in fails("combine", "data/encoded", tmp_path / "other", tmp_path / "both")


@pytest.mark.parametrize("generator", ["waveform", "splice", "trajectory"])
def test_synthetic_features_are_those_of_their_audio_and_fit_the_real_model(encoded, tmp_path, generator):
    new, ali = tmp_path / "new", tmp_path / "ali"
    run("synthesise", f"--generator={generator}", "--plan=text", "--dose=0.4", f"--out-ali={ali}", *ENCODED, new)
    run("make-feats", "--like=data/encoded", new, tmp_path / "again")
    assert mean_correlation(matrices(new), matrices(tmp_path / "again")) > 0.999
    assert AliDir.read(ali).alignments.keys() == rows(new / "text").keys()
    if generator != "trajectory":
        run("tune", new, "data/lm", "exp/encoded", tmp_path / "tuned")
        assert load_json(tmp_path / "tuned/tuning.json")["dev_rate"] < 50


def test_cuts_on_the_fly_have_the_encoders_features(encoded):
    cut = next(SyntheticSpeech(*ENCODED).stream("test"))
    assert cut.load_features().shape[1] == 20


def test_kaldi_reads_the_features(encoded, kaldi_programs, tmp_path, monkeypatch):
    recipe = Path.cwd()
    monkeypatch.chdir(tmp_path)
    lengths = kaldi_programs(f"feat-to-len scp:{recipe}/data/encoded/feats.scp ark,t:-")
    assert lengths.split() == (recipe / "data/train/utt2num_frames").read_text().split()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["fit", *ENCODED], "needs MFCCs or filterbanks"),
        (["make-feats", "--encoder=./absent", "data/few"], "no such directory"),
        (["make-feats", "--encoder=data/plain", "data/few"], "has no config.json"),
        (["make-feats", "--encoder={}", "--encoder-layers=2,9", "data/few"], "has the layers 1 to 4"),
        (["make-feats", "--encoder={}", "--encoder-dim=700", "data/few"], "too little audio"),
        (["make-feats", "--encoder={}", "--encoder-dim=30", "--like=data/encoded", "data/few"], "Leave out either"),
        (["make-feats", "--encoder-dim=30", "data/few"], "need --encoder"),
    ],
)
def test_what_cannot_work_is_refused(encoded, whisper, tmp_path, fails, words, expected):
    assert expected in fails(*(word.format(whisper) for word in words), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("--version=3", "--version=4", "a later trisynth"),
        ("--precision=int8", "--precision=int4", "float32 or int8"),
        ("--projection=", "--projection=!", "the whole file"),
        ("--layers=1,3,4", "--layers=2", "do not fit"),
    ],
)
def test_a_changed_option_file_is_refused(encoded, tmp_path, fails, old, new, expected):
    edit(shutil.copy("data/encoded/conf/encoder.conf", tmp_path), old, new)
    assert expected in fails("make-feats", f"--feat-config={tmp_path}/encoder.conf", "data/few", tmp_path / "out")


def test_without_the_hub_or_the_extra_there_is_one_message(recipe, monkeypatch, fails):
    hub = pytest.importorskip("huggingface_hub")

    def unreachable(*_args, **_options):
        raise ConnectionError

    monkeypatch.setattr(hub, "model_info", unreachable)
    assert "pass its dir" in fails("make-feats", "--encoder=some/model", "data/train", "data/out")
    monkeypatch.setitem(sys.modules, "transformers", None)
    assert "trisynth[encoder]" in fails("make-feats", "--encoder=some/model", "data/train", "data/out")


def test_a_comparison_on_an_encoder_mixes_in_less_and_makes_no_hires_features(encoded, tmp_path):
    work = WorkDir(tmp_path, *(Target(Path(name)) for name in ENCODED), StudyOptions())
    network = Study(work, Target(Path("dev"))).model("ctc", Arm.named("synthetic"), seed=0)
    synthesis, _, training = (step.call.args(JobOptions()) for step in steps_of([network]))
    assert (synthesis.data, synthesis.synthesis.audio) == (Path(ENCODED[0]), True)
    assert training.data == tmp_path / "data/train_synthetic"
    for data, share in ((Path(ENCODED[0]), 0.5), (Path("data/train"), 0.8)):
        assert train_nnet.resolve(replace(training, data=data)).training.mix.synthetic_share == share
        assert ChainOptions().for_features(data).synthetic_share == share


@pytest.mark.parametrize(
    ("data", "words", "generator"),
    [
        ("data/encoded", [], "waveform"),
        ("data/encoded", ["--warp=0.1"], "splice"),
        ("data/encoded", ["--categories=auto"], "splice"),
        ("data/train", [], "splice"),
    ],
)
def test_the_generator_follows_the_features_and_the_options(encoded, data, words, generator):
    assert parse(SynthesisOptions, words).for_data(Path(data)).generator == generator


@pytest.mark.slow
def test_run_sh_hands_the_encoders_alignments_to_an_mfcc_model(encoded, whisper, tmp_path):
    dirs = ("--train=data/train", "--dev=data/few", "--test=data/few", "--dict=data/local/dict", f"--work={tmp_path}")
    options = (f"--align-with={whisper}", "--models=gmm", "--arms=baseline", "--gaussians=300", "--stop-stage=2")
    subprocess.run([ROOT / "run.sh", *dirs, *options], env=os.environ | {"TRISYNTH_VENV": sys.prefix}, check=True)
    settings = load_json(tmp_path / "exp/tri1/trisynth.json")["settings"]
    assert (settings["data"], settings["ali-dir"]) == (f"{tmp_path}/data/train", f"{tmp_path}/exp/encoder_ali")
    assert (tmp_path / "data/train/conf/mfcc.conf").is_file()
    assert (tmp_path / "data/train_encoder/conf/encoder.conf").is_file()


def test_two_encoders_and_two_networks_make_a_recogniser_that_is_tuned_on_characters(
    encoded, whisper, w2v_bert, tmp_path
):
    data, model, lm, tuned = (tmp_path / name for name in ("data", "ctc", "lm", "tuned"))
    run("make-feats", f"--encoder={w2v_bert}+{whisper}", "--encoder-dim=20", "--like=data/few", "data/few", data)
    config = FeatureConfig.read(data / "conf/encoder.conf")
    assert (config["layers"], config["precision"]) == ("1,2,3+1,3,4", "int8")
    # The first 96 outputs are w2v-BERT's, and so are the first 40 columns.
    projection = parse_projection(config["projection"], 60)
    assert projection[:96, :40].any() and not projection[:96, 40:].any() and not projection[96:, :40].any()

    options = ("--objective=ctc", "--word-ends", "--quick", "--updates=80", "--hidden-dim=48", "--layers=1")
    run("train-nnet", *options, "--networks=2", "--frame-subsampling-factor=2", data, *PLAIN[1:], model)
    run("make-lm", "--unit=word", data, PLAIN[1], lm)
    run("tune", "--characters", data, lm, model, tuned)
    tuning = Tuning.read(tuned)
    assert tuning.characters.reference_lengths == {key: len(text) for key, text in rows(data / "text").items()}
    assert tuning.for_guard.unperturbed == tuning.characters and tuning.characters.rate < 30

    run("make-recogniser", f"--tuned={tuned}", data, lm, model, tmp_path / "c++")
    stored = RecogniserDir.read(tmp_path / "c++")
    assert w2v_bert not in (stored.path / "conf/encoder.conf").read_text()
    assert not files_that_name(w2v_bert, stored.path)
    # Three windows of the encoders.
    samples = np.random.default_rng(0).normal(0, 3000, 40 * 16000).astype(np.float32)
    expected = compute_features(samples, config, None)
    exported = compute_features(samples, ExportedConfig.of(stored.config, stored.features_file), None)
    assert np.std(exported - expected) < 0.05 * np.std(expected)

    graph = Graph("whole")
    features = encoder_features(graph, graph.input("samples", ["samples"]), config, read_onnx(stored.features_file))
    graph.output("features", features, None)
    np.testing.assert_allclose(Session(graph.model.SerializeToString())(samples=samples)[0], exported, atol=0.01)

    run("export", "--to=sherpa-onnx", stored.path, tmp_path / "sherpa")
    utterance, features = max(matrices(data).items(), key=lambda item: len(item[1]))
    (audio,) = utterance_audio(DataDir.read(data), [utterance])
    (tmp_path / "clip.wav").write_bytes(encode_wav(audio.samples, audio.rate))
    (heard,) = heard_by_sherpa(tmp_path / "sherpa", [tmp_path / "clip.wav"])
    greedy = greedy_text(features, stored, tmp_path / "sherpa/tokens.txt").split()
    assert len(greedy) > 10 and Errors.count({"u": greedy}, {"u": heard["text"].split()}).rate < 15


def test_the_networks_of_a_model_differ_from_each_other_and_not_with_the_jobs(encoded, tmp_path):
    options = ("--objective=ctc", "--updates=10", "--hidden-dim=16", "--layers=1", "--networks=2")
    for jobs in ("1", "2"):
        run("train-nnet", *options, f"--nj={jobs}", *ENCODED, tmp_path / jobs)
    assert content(tmp_path / "1/nnet.npz") == content(tmp_path / "2/nnet.npz")
    arrays = np.load(tmp_path / "2/nnet.npz")
    assert not np.array_equal(arrays["exit.weight"], arrays["network1.exit.weight"])
