"""Kaldi's MFCCs and filterbanks, computed by kaldi-native-fbank."""

from __future__ import annotations

from typing import Any

import kaldi_native_fbank as knf
import numpy as np

from utils_py.feat.config import FeatureConfig

# Kaldi's option names, and the library's attributes for them.
_FRAME = {
    "sample-frequency": "samp_freq",
    "frame-shift": "frame_shift_ms",
    "frame-length": "frame_length_ms",
    "preemphasis-coefficient": "preemph_coeff",
    "remove-dc-offset": "remove_dc_offset",
    "window-type": "window_type",
    "round-to-power-of-two": "round_to_power_of_two",
    "blackman-coeff": "blackman_coeff",
    "snip-edges": "snip_edges",
}
_MEL = {"num-mel-bins": "num_bins", "low-freq": "low_freq", "high-freq": "high_freq"}
_OWN = (
    "use-energy",
    "energy-floor",
    "raw-energy",
    "htk-compat",
    "num-ceps",
    "cepstral-lifter",
    "use-log-fbank",
    "use-power",
)


def _native_options(config: FeatureConfig) -> Any:
    options = knf.MfccOptions() if config.kind == "mfcc" else knf.FbankOptions()
    for name, attribute in _FRAME.items():
        setattr(options.frame_opts, attribute, config[name])
    for name, attribute in _MEL.items():
        setattr(options.mel_opts, attribute, config[name])
    for name in _OWN:
        if name in config.values:
            setattr(options, name.replace("-", "_"), config[name])
    options.frame_opts.dither = 0.0
    return options


def compute_features(samples: np.ndarray, config: FeatureConfig, rng: np.random.Generator) -> np.ndarray:
    """The spectral columns for mono audio at the config's rate. Dither comes from `rng`, so it repeats."""
    if config["dither"]:
        samples = samples + config["dither"] * rng.standard_normal(len(samples), dtype=np.float32)
    options = _native_options(config)
    computer = knf.OnlineMfcc(options) if config.kind == "mfcc" else knf.OnlineFbank(options)
    computer.accept_waveform(config["sample-frequency"], samples.tolist())
    computer.input_finished()
    features = np.empty((computer.num_frames_ready, config.spectral_dim), np.float32)
    for frame in range(len(features)):
        features[frame] = computer.get_frame(frame)
    if config["subtract-mean"] and len(features):
        features -= features.mean(axis=0)
    return features


def fft_size(config: FeatureConfig) -> int:
    return 1 << (config.window - 1).bit_length() if config["round-to-power-of-two"] else config.window


def mel_filters(config: FeatureConfig) -> np.ndarray:
    """The weight of each FFT bin (columns) in each mel channel (rows)."""
    options = _native_options(config)
    weights = np.array(knf.MelBanks(options.mel_opts, options.frame_opts).get_matrix(), np.float32)
    return np.pad(weights, ((0, 0), (0, fft_size(config) // 2 + 1 - weights.shape[1])))


def analysis_window(config: FeatureConfig) -> np.ndarray:
    return np.array(knf.FeatureWindowFunction(_native_options(config).frame_opts).window, np.float32)


def channel_frequencies(config: FeatureConfig) -> np.ndarray:
    """The middle of each mel channel, in hertz."""
    high = config["high-freq"] + (config.rate / 2 if config["high-freq"] <= 0 else 0)
    mels = np.linspace(np.log1p(config["low-freq"] / 700), np.log1p(high / 700), config["num-mel-bins"] + 2)
    return 700 * np.expm1(mels[1:-1])


def mel_cosines(config: FeatureConfig) -> np.ndarray:
    """The cosines over the mel channels, as columns of length 1."""
    bands = np.arange(config["num-mel-bins"])
    cosines = np.cos(np.pi / len(bands) * np.outer(bands + 0.5, bands))
    return (cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32)
