"""The GPU paths. A pretend device checks what is moved there and back, and the last tests need a real one."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import INPUTS, PLAIN, TRISYNTH, content, load_json, matrices, run
from utils_py.feat.encoder.windows import load_encoder
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.outputs import claim

torch = pytest.importorskip("torch")
pretend_gpu = pytest.importorskip("tests.pretend_gpu")

SMALL = ("--engine=embedded", "--updates=10", "--hidden-dim=16", "--layers=2")
needs_gpu = pytest.mark.skipif(not torch.cuda.device_count(), reason="torch sees no GPU")


@pytest.fixture
def plug_in(monkeypatch):
    """Gives a function that makes torch see a GPU, and returns the context in which that works."""
    autocast = torch.autocast

    def plug_in(has_bfloat16=False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
        monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: has_bfloat16)
        monkeypatch.setattr(torch, "autocast", lambda device, dtype: autocast("cpu", dtype, enabled=device == "cuda"))
        return pretend_gpu.PretendGpu()

    return plug_in


def test_the_pretend_gpu_refuses_what_a_real_one_does(plug_in):
    with plug_in():
        layer = torch.nn.Linear(2, 2).to("cuda")
        with pytest.raises(RuntimeError, match="same device"):
            layer(torch.ones(2))
        outputs = layer(torch.ones(2).to(layer.weight.device)).detach()
        with pytest.raises(TypeError):
            outputs.numpy()
        assert outputs.cpu().numpy().shape == (2,)


@pytest.mark.parametrize("objective", ["hybrid", "ctc"])
def test_a_network_trains_on_the_gpu_to_the_same_weights(in_made, tmp_path, plug_in, objective):
    options = (
        *SMALL,
        f"--objective={objective}",
        "--precision=float32",
        "--separate-norm=true",
        "--time-mask=3",
    )
    command = ("train-nnet", *options, "data/spliced", "data/lang", "exp/spliced_ali")
    run(*command, tmp_path / "cpu")
    with plug_in() as gpu:
        run(*command, tmp_path / "gpu")
    assert gpu.operations > 100
    assert content(tmp_path / "gpu") == content(tmp_path / "cpu")


def test_soft_labels_in_bfloat16_give_a_model_in_float32(recipe, plug_in, capfd):
    options = ("--utterances=2", "--frames=200", "--soft-labels=true", "--audio=false", "--out-ali=exp/pseudo_ali")
    run("sample-pseudo", *options, *INPUTS, "data/pseudo")
    with plug_in(has_bfloat16=True):
        run("train-nnet", *SMALL, "data/pseudo", "data/lang", "exp/pseudo_ali", "exp/nnet")
    assert "on the GPU in bfloat16" in capfd.readouterr().err
    weights = np.load(Path("exp/nnet/nnet.npz"))["exit.weight"]
    assert weights.dtype == np.float32 and np.isfinite(weights).all()


def test_an_encoder_runs_on_the_gpu_in_float32_whatever_its_precision(whisper, plug_in):
    samples = np.random.default_rng(0).normal(0, 3000, 16000).astype(np.float32)
    expected = load_encoder(whisper, "", (2,), "float32").encode(samples)
    with plug_in() as gpu:
        outputs = load_encoder(whisper, "", (2,), "int8").encode(samples)
    assert gpu.operations > 20
    np.testing.assert_allclose(outputs, expected, atol=1e-4)


def test_a_process_that_has_used_the_gpu_forks_no_jobs(tmp_path, monkeypatch):
    with claim(tmp_path / "out", "key") as out:
        jobs = Jobs(JobOptions(nj=2), out)
        assert os.getpid() not in jobs.map(lambda _: os.getpid(), range(4), "work")
        monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
        assert set(jobs.map(lambda _: os.getpid(), range(4), "work")) == {os.getpid()}


def run_apart(*words, hides_gpu=False):
    """In a process of its own, since the tests' process could not fork once it had used the GPU. Gives its notes."""
    environment = os.environ | ({"CUDA_VISIBLE_DEVICES": ""} if hides_gpu else {})
    result = subprocess.run([*TRISYNTH, *words], env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stderr


@needs_gpu
@pytest.mark.parametrize("objective", ["hybrid", "ctc"])
def test_networks_learn_on_a_real_gpu(plain, objective):
    options = ("--engine=embedded", f"--objective={objective}", "--updates=300", "--networks=2", "--nj=2")
    assert "on the GPU" in run_apart("train-nnet", *options, *PLAIN, "exp/nnet")
    run("tune", "data/few", "data/lm", "exp/nnet", "exp/tuned")
    assert load_json("exp/tuned/tuning.json")["dev_rate"] < 30


@needs_gpu
def test_an_encoders_features_from_a_real_gpu_are_those_of_the_cpu(recipe, whisper):
    run_apart("make-feats", "--nj=2", f"--encoder={whisper}", "--encoder-precision=float32", "data/train", "data/gpu")
    run_apart("make-feats", "--like=data/gpu", "data/train", "data/cpu", hides_gpu=True)
    on_gpu, on_cpu = (np.concatenate(list(matrices(data).values())) for data in ("data/gpu", "data/cpu"))
    assert 0 < np.std(on_gpu - on_cpu) < 0.01 * np.std(on_cpu)
