"""From audio to features, and the window and mel filters that Kaldi analyses audio with."""

from __future__ import annotations

import math
from typing import Any

import kaldi_native_fbank as knf
import numpy as np

from utils_py.data.audiofile import Audio
from utils_py.data.resampling import resample
from utils_py.feat.config import FeatureConfig
from utils_py.feat.mel import MelAnalysis
from utils_py.feat.types.native import set_native_options

# The mel scale is 1127 ln(1 + f / 700), with f in hertz.
_MEL_BREAK_HERTZ = 700
# Kaldi resamples with a sinc that is cut off at this share of the lower Nyquist frequency, under a Hann window
# that ends at this zero of the sinc.
_KALDI_CUTOFF = 0.99
_KALDI_ZEROS = 6


def resampling_option(rate: int, config: FeatureConfig) -> str:
    """The name of the option that allows or forbids audio of another rate."""
    return "allow-upsample" if rate < config.rate else "allow-downsample"


def feature_samples(audio: Audio, config: FeatureConfig) -> np.ndarray:
    """The samples that features are computed from, (samples,): one channel, at the config's rate.

    Options that allow resampling get Kaldi's filter, and so Kaldi's features. Otherwise the filter is a sharper one.
    """
    channel = audio.nearest_channel(config["channel"])
    if audio.rate == config.rate or not len(audio.samples) or not config[resampling_option(audio.rate, config)]:
        return audio.mono(config.rate, channel)
    common_rate = math.lcm(audio.rate, config.rate)
    # In samples at the common rate, from one zero of the sinc to the next.
    spacing = common_rate / (_KALDI_CUTOFF * min(audio.rate, config.rate))
    reach = int(_KALDI_ZEROS * spacing)
    times = np.arange(-reach, reach + 1) / spacing
    taps = np.sinc(times) * np.cos(np.pi / 2 * times / _KALDI_ZEROS) ** 2 / spacing
    return resample(audio.samples[:, channel], audio.rate, config.rate, taps)


def compute_features(samples: np.ndarray, config: FeatureConfig, rng: np.random.Generator) -> np.ndarray:
    """The features of one utterance without any pitch columns, (frames, config.spectral_dim).

    samples: (samples,), at the config's rate, on the scale of 16-bit integers.
    rng:     gives the dither, so that it repeats.
    """
    if config["dither"]:
        samples = samples + config["dither"] * rng.standard_normal(len(samples), dtype=np.float32)
    features = config.type.compute(samples, config.values)
    if config["subtract-mean"] and len(features):
        features -= features.mean(axis=0)
    return features


def _analysis_options(config: FeatureConfig) -> Any:
    return set_native_options(knf.FbankOptions(), config.values)


def fft_size(config: FeatureConfig) -> int:
    """The samples in one frame's FFT."""
    return 1 << (config.window - 1).bit_length() if config["round-to-power-of-two"] else config.window


def mel_filters(config: FeatureConfig) -> np.ndarray:
    """The weight of each FFT bin in each mel channel, (mel channels, FFT size / 2 + 1)."""
    options = _analysis_options(config)
    weights = np.array(knf.MelBanks(options.mel_opts, options.frame_opts).get_matrix(), np.float32)
    missing_bins = fft_size(config) // 2 + 1 - weights.shape[1]
    return np.pad(weights, ((0, 0), (0, missing_bins)))


def analysis_window(config: FeatureConfig) -> np.ndarray:
    """What the samples of a frame are multiplied by, (config.window,)."""
    return np.array(knf.FeatureWindowFunction(_analysis_options(config).frame_opts).window, np.float32)


def mel_analysis(config: FeatureConfig) -> MelAnalysis:
    """What the options do up to the logarithm, without dither and with --snip-edges."""
    window, filters = analysis_window(config), mel_filters(config)
    return MelAnalysis(window, config.shift, filters, config["preemphasis-coefficient"], config["remove-dc-offset"])


def channel_frequencies(config: FeatureConfig) -> np.ndarray:
    """The middle of each mel channel in hertz, (mel channels,)."""
    high = config["high-freq"]
    if high <= 0:
        high += config.rate / 2
    lowest_mel = np.log1p(config["low-freq"] / _MEL_BREAK_HERTZ)
    highest_mel = np.log1p(high / _MEL_BREAK_HERTZ)
    edges = np.linspace(lowest_mel, highest_mel, config["num-mel-bins"] + 2)
    return _MEL_BREAK_HERTZ * np.expm1(edges[1:-1])


def mel_cosines(config: FeatureConfig) -> np.ndarray:
    """The cosines over the mel channels as columns of length 1, (mel channels, mel channels)."""
    bands = np.arange(config["num-mel-bins"])
    cosines = np.cos(np.pi / len(bands) * np.outer(bands + 0.5, bands))
    return (cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32)
