"""From Kaldi's option names to kaldi-native-fbank, which computes MFCCs and filterbanks as Kaldi does."""

from __future__ import annotations

from typing import Any

import kaldi_native_fbank as knf
import numpy as np

from utils_py.feat.types.protocol import Options, to_samples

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
_ENERGY = ("use-energy", "energy-floor", "raw-energy", "htk-compat")


def set_native_options(native: Any, options: Options, *type_options: str) -> Any:
    """Fill the library's options object with the common options, and with those named. Dither is left to us."""
    for name, attribute in _FRAME.items():
        setattr(native.frame_opts, attribute, options[name])
    for name, attribute in _MEL.items():
        setattr(native.mel_opts, attribute, options[name])
    for name in (*_ENERGY, *type_options):
        setattr(native, name.replace("-", "_"), options[name])
    native.frame_opts.dither = 0.0
    return native


def unmet_native_condition(options: Options) -> str | None:
    """What was expected of options that the library cannot compute with, as Kaldi cannot."""
    if not options["round-to-power-of-two"] and to_samples(options["frame-length"], options) % 2:
        return "--round-to-power-of-two=true, or a --frame-length of an even number of samples"
    native = set_native_options(knf.FbankOptions(), options)
    try:
        knf.MelBanks(native.mel_opts, native.frame_opts)
    except (RuntimeError, ValueError):
        return "a lower --num-mel-bins, since some of these bins hold no frequency of the FFT"
    return None


def run_computer(computer: Any, samples: np.ndarray, rate: float, dim: int) -> np.ndarray:
    """Every frame, (frames, dim), that one of the library's online computers makes of (samples,)."""
    computer.accept_waveform(rate, samples.tolist())
    computer.input_finished()
    features = np.empty((computer.num_frames_ready, dim), np.float32)
    for frame in range(len(features)):
        features[frame] = computer.get_frame(frame)
    return features
