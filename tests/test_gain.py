"""What trisynth is for: spliced speech lowers a network's errors on speech that it has not heard."""

from pathlib import Path

from steps_py.libs.scoring.bootstrap import relative_gain
from steps_py.libs.scoring.scores import Tuning
from tests.helpers import ROOT, run

NETWORK = ("--engine=embedded", "--objective=ctc", "--updates=900", "--hidden-dim=96", "--layers=3", "--seed=0")


def dev_errors(data, ali):
    run("train-nnet", *NETWORK, data, "lang", ali, f"{data}_nnet")
    run("tune", "--lexicon=raw/reference_lexicon.txt", "dev", "lm", f"{data}_nnet", f"{data}_tuned")
    return Tuning.read(Path(f"{data}_tuned")).dev


def test_spliced_speech_lowers_a_networks_error_on_held_out_speech(outside, tmp_path, monkeypatch):
    """Three minutes of ARCTIC. Both networks get the same updates and the same language model."""
    monkeypatch.chdir(tmp_path)
    target_text = f"--target-text={outside}/corpora/extra_text_en.txt"
    run("local/arctic", target_text, outside / "corpora/cmu_us_slt_arctic", ROOT / "egs/arctic/splits", "raw")
    run("prepare-lang", "--position-dependent-phones=false", "raw/dict", "lang")
    run("subset", "--minutes=3", "raw/train", "part")
    for source, name in (("part", "real"), ("raw/dev", "dev")):
        run("make-feats", f"--feat-config={ROOT}/conf/mfcc.conf", source, name)
    run("make-lm", target_text, "real", "lang", "lm")
    run("train-mono", "--engine=embedded", "--gaussians=500", "--iterations=30", "real", "lang", "mono")
    run("augment", target_text, "--audio=false", "--out-ali=mixed_ali", "real", "lang", "mono", "mixed")

    baseline = dev_errors("real", "mono")
    spliced = dev_errors("mixed", "mixed_ali")
    gain = relative_gain([spliced], [baseline])
    # The gain is about 7%. The bound leaves room for the rounding of other processors, which acts like another seed.
    assert gain.value > 2, (baseline.rate, spliced.rate, gain)
