import os
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import INPUTS, PLAIN, TRAIN, load_json, matrices, run, snapshot

NOISE = """
from steps_py.libs.synthesis.generators.splice import SpliceGenerator

def generate(self, speaker, phones, shortest, rng, real=SpliceGenerator.generate):
    speech = real(self, speaker, phones, shortest, rng)
    speech.features[:] = rng.normal(speech.features.mean(axis=0), speech.features.std(axis=0), speech.features.shape)
    return speech

SpliceGenerator.generate = generate
"""


@pytest.mark.slow
def test_the_guard_rejects_a_generator_that_emits_noise(plain, monkeypatch, capfd):
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()
    Path("options").mkdir()
    # By default a GMM is shielded from synthetic speech, so noise would do it little harm.
    Path("options/gmm.conf").write_text("--iterations=8\n--pool=true\n")
    Path("options/synthesis.conf").write_text("--dose=4\n")
    Path("options/formant.conf").write_text("--dose=1\n")
    Path("options/sitecustomize.py").write_text(NOISE)
    monkeypatch.setenv("PYTHONPATH", str(plain / "options"), prepend=os.pathsep)
    before = snapshot("data")
    run("select", "--models=gmm", "--conf=options", "--gaussians=400", "--nj=2", *PLAIN, "work")
    choice = load_json("work/exp/selection.json")["models"]["gmm"]
    noise = np.concatenate(list(matrices("work/data/synthetic").values()))[:, 0]
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] < 0.3
    assert choice["tried"].keys() == {"baseline", "synthetic", "synthetic+light", "formant", "trajectory"}
    assert choice["tried"]["synthetic"] > choice["tried"]["baseline"]
    assert (choice["arm"], choice["data"]) == ("baseline", "work/data/held_in")
    assert "gmm: Synthetic speech is left out" in capfd.readouterr().out and snapshot("data") == before


@pytest.mark.slow
def test_without_time_the_guard_keeps_the_real_speech_and_says_what_it_did_not_try(recipe, fails):
    run("subset", "--minutes=0.1", "data/train", "data/few")
    options = ("--models=gmm", "--minutes=0", "--gaussians=300", "--dev=data/few")
    run("select", *options, *INPUTS, "work")
    choice = load_json("work/exp/selection.json")["models"]["gmm"]
    assert list(choice["tried"]) == [choice["arm"]] == ["baseline"] and {"speed", "synthetic"} < set(choice["untried"])
    assert "train-tri failed" in fails("select", *options, *INPUTS[:2], "exp/absent", "other")


@pytest.mark.slow
def test_a_candidate_that_fails_is_dropped_and_named(plain, capfd):
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()
    Path("options").mkdir()
    Path("options/gmm.conf").write_text("--iterations=2\n")
    for name in ("synthesis", "formant"):
        Path(f"options/{name}.conf").write_text("--no-such-option=1\n")
    Path("options/trajectory.conf").write_text("--unseen=1\n--rare=0\n")
    run("select", "--models=gmm", "--conf=options", "--gaussians=300", "--dev=data/few", *PLAIN, "work")
    choice = load_json("work/exp/selection.json")["models"]["gmm"]
    assert choice["failed"] == ["formant", "synthetic", "synthetic+light"]
    assert choice["tried"].keys() == {"baseline", "trajectory"} and not choice["untried"]
    assert "These arms failed, and were left out: formant" in capfd.readouterr().out
