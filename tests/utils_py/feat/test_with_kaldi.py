"""Our features, CMVN statistics and model inputs against those that Kaldi's programs compute."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import FIRST, TRAIN, deal_to, matrices, run
from utils_py.data.datadir import DataDir
from utils_py.errors import UnknownFeatures
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader


@pytest.mark.parametrize(("options", "kind"), [([], "mfcc"), (["--hires"], "mfcc"), (["--spectra"], "fbank")])
def test_kaldi_computes_the_same_features_from_the_options_that_we_store(recipe, kaldi_programs, options, kind):
    run("make-feats", "--feat-config=conf/mfcc.conf", *options, TRAIN, "data/new")
    ours = matrices("data/new")
    theirs = kaldi_programs.compute_features("data/new", f"data/new/conf/{kind}.conf", kind)
    assert ours.keys() == theirs.keys()
    for utterance in ours:
        np.testing.assert_allclose(ours[utterance], theirs[utterance], atol=0.02)


_BOTH_KINDS = [
    "--allow-downsample=true --sample-frequency=8000",
    "--allow-upsample=true --sample-frequency=22050",
    "--window-type=blackman --blackman-coeff=0.4 --frame-length=20 --frame-shift=12.5 --round-to-power-of-two=false",
    "--window-type=hamming --preemphasis-coefficient=0.5 --remove-dc-offset=false --snip-edges=false",
    "--window-type=hanning --low-freq=100 --high-freq=-400 --num-mel-bins=30 --subtract-mean=true",
    "--window-type=sine --use-energy=true --raw-energy=false --energy-floor=1e6 --htk-compat=true",
    "--window-type=rectangular --use-energy=false --htk-compat=true --max-feature-vectors=5 --vtln-low=200",
]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, options) for kind in ("mfcc", "fbank") for options in _BOTH_KINDS),
        ("mfcc", "--num-ceps=20 --cepstral-lifter=0"),
        ("fbank", "--use-power=false --use-log-fbank=false"),
    ],
)
def test_each_option_has_the_effect_that_it_has_in_kaldi(plain, kaldi_programs, kind, options):
    conf = Path(f"{kind}.conf")
    conf.write_text("\n".join(["--dither=0", *options.split(), ""]))
    run("make-feats", f"--feat-config={conf}", "data/few", "data/new")
    theirs = kaldi_programs.compute_features("data/new", conf, kind)
    for utterance, ours in matrices("data/new").items():
        np.testing.assert_allclose(ours, theirs[utterance], atol=0.05, rtol=1e-3)


def listed_options(kaldi_programs, program):
    """Every option in a program's help, as --name=default."""
    listed = re.findall(r'^  (--[\w-]+) +: .*default = "?(.*?)"?\)$', kaldi_programs(f"{program} --help 2>&1"), re.M)
    return {f"{name}={default}" for name, default in listed}


@pytest.mark.parametrize("kind", ["mfcc", "fbank"])
def test_every_option_of_kaldis_is_read_and_has_its_default(tmp_path, kaldi_programs, kind):
    options = listed_options(kaldi_programs, f"compute-{kind}-feats")
    (tmp_path / "my.conf").write_text("\n".join(options))
    config = FeatureConfig.read(tmp_path / "my.conf")
    assert len(options) > 30 and config.kind == kind
    assert config.changed() == {"allow-downsample": False, "allow-upsample": False}


@pytest.mark.parametrize(
    ("program", "kind"), [("plp", "PLP"), ("and-process-kaldi-pitch", "pitch"), ("spectrogram", "spectrogram")]
)
def test_each_option_of_other_features_gives_their_kind_away(tmp_path, kaldi_programs, program, kind):
    names = {option.partition("=")[0] for option in listed_options(kaldi_programs, "compute-mfcc-feats")}
    options = listed_options(kaldi_programs, f"compute-{program}-feats")
    own = [option for option in options if option.partition("=")[0] not in names]
    assert own
    for option in own:
        (tmp_path / "my.conf").write_text(option)
        with pytest.raises(UnknownFeatures, match=f"is for {kind} features"):
            FeatureConfig.read(tmp_path / "my.conf")


def test_kaldi_computes_the_same_cmvn_statistics_and_lengths(recipe, kaldi_programs):
    deal_to(["a", "b", "c"])
    (TRAIN / "spk2utt").unlink()
    run("make-feats", "--feat-config=conf/mfcc.conf", TRAIN, "new")
    ours = kaldi_programs.matrices("copy-matrix scp:new/cmvn.scp ark:-")
    theirs = kaldi_programs.matrices("compute-cmvn-stats --spk2utt=ark:new/spk2utt scp:new/feats.scp ark:-")
    assert list(ours) == list(theirs) == ["a", "b", "c"]
    for speaker in ours:
        np.testing.assert_allclose(ours[speaker], theirs[speaker], rtol=1e-4)
    assert (
        kaldi_programs("feat-to-len scp:new/feats.scp ark,t:-").split()
        == Path("new/utt2num_frames").read_text().split()
    )


def assert_same_model_input(pipeline, kaldi_programs):
    """For the first utterance, with the options that are stored in the working directory."""
    archive = kaldi_programs.model_input(TRAIN, ".").removeprefix("ark:")
    theirs = dict(read_archive(Path(archive), Reader.matrix))[FIRST]
    ours = pipeline.apply(matrices(TRAIN)[FIRST], speaker_stats(DataDir.read(TRAIN))["allison"])
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_cmvn_and_delta_options_mean_to_kaldi_what_they_mean_to_us(recipe, kaldi_programs):
    Path("cmvn_opts").write_text("--norm-vars=true --skip-dims=0:12")
    Path("delta_opts").write_text("--delta-order=3 --delta-window=1")
    assert_same_model_input(Pipeline.read(Path()), kaldi_programs)


def test_kaldi_gets_deltas_from_splicing_and_our_matrix(recipe, kaldi_programs):
    Pipeline().deltas_as_lda(13).write(Path())
    assert_same_model_input(Pipeline(), kaldi_programs)
