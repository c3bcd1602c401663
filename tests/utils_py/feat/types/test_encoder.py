"""Where the frames of encoder features lie, with a stand-in encoder whose output is the time."""

import numpy as np
import pytest
import soundfile

from utils_py.data.audiofile import AudioFile, read_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.combine import check_features_agree
from utils_py.feat.config import FeatureConfig, have_same_options
from utils_py.feat.encoder.projection import spell_projection
from utils_py.feat.extraction import with_new_features
from utils_py.feat.frontend import compute_features
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.feat.types import encoder
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output


class Clock:
    """Its audio is a ramp, and each step gives the sample at its middle."""

    widths = (1,)
    rate = 16000
    stride = 320
    first_centre = 200
    longest_input = 0

    def encode(self, samples):
        self.longest_input = max(self.longest_input, len(samples))
        return samples[self.first_centre :: self.stride, None]


@pytest.fixture
def clock(monkeypatch):
    network = Clock()
    monkeypatch.setattr(encoder, "encoder_of", lambda options: network)
    monkeypatch.setattr(encoder.Encoder, "fetch", lambda self, options: None)
    return network


def ramp_config(options):
    projection = spell_projection(np.ones((1, 1)))
    return FeatureConfig.default("encoder", {"dim": 1, "projection": projection, "dither": 0, **options})


def features_of_ramp(num_samples, options):
    return compute_features(np.arange(num_samples, dtype=np.float32), ramp_config(options), None)[:, 0]


@pytest.mark.parametrize("seconds", [1, 20, 21, 36, 95])
def test_each_frame_is_taken_at_its_middle_whatever_the_windows(clock, seconds):
    times = features_of_ramp(seconds * 16000, {})
    np.testing.assert_allclose(times[:-1], 200 + 160 * np.arange(len(times) - 1), atol=0.5)
    assert clock.longest_input <= 20 * 16000


@pytest.mark.parametrize("options", [{}, {"snip-edges": False}, {"frame-shift": 7.5, "frame-length": 20.0}])
@pytest.mark.parametrize("num_samples", [399, 400, 559, 560, 8079, 8080])
def test_there_are_as_many_frames_as_kaldi_makes(clock, options, num_samples):
    mfcc = FeatureConfig.default("mfcc", {"dither": 0, **options})
    expected = compute_features(np.arange(num_samples, dtype=np.float32), mfcc, None)
    assert len(features_of_ramp(num_samples, options)) == len(expected)


@pytest.mark.parametrize(("rate", "options"), [(16000, {}), (22050, {}), (16000, {"snip-edges": False})])
def test_a_long_recording_is_read_in_pieces_and_gives_the_same_frames(clock, tmp_path, monkeypatch, rate, options):
    samples = np.sin(np.arange(round(141.3 * rate)) / rate * 3) / 2
    soundfile.write(tmp_path / "long.flac", samples, rate)
    data = DataDir(tmp_path, {"utt2spk": {"long": "s"}, "wav.scp": {"long": f"{tmp_path}/long.flac"}})
    config = ramp_config(options)
    whole = compute_features(read_audio(tmp_path / "long.flac", "").mono(16000), config, None)

    monkeypatch.setattr(AudioFile, "whole", property(lambda file: pytest.fail("the recording was read whole")))
    stored = with_new_features(data, config, "float", Output(tmp_path, tmp_path), Jobs(), Skips())
    np.testing.assert_allclose(load_features(stored, "long")[:-1], whole[:-1], atol=10)
    assert stored.tables["utt2num_frames"] == {"long": str(len(whole))}
    assert stored.tables["utt2dur"] == {"long": "141.3"}
    assert speaker_stats(stored)["s"][0, -1] == len(whole)


def test_an_option_file_of_version_1_means_the_same_features_as_its_copy_in_the_latest(recipe):
    data, old, new = DataDir.read(recipe / "data/train"), recipe / "old", recipe / "new"
    ramp_config({"version": 1, "encoder": "name", "revision": "abc", "layers": "2"}).attach_to(data).write(old)
    FeatureConfig.read(old / "conf/encoder.conf").attach_to(data).write(new)

    assert "--version=1" in (old / "conf/encoder.conf").read_text()
    assert "--version=3" in (new / "conf/encoder.conf").read_text()
    assert have_same_options(old, new)
    check_features_agree([DataDir.read(old), DataDir.read(new)])
