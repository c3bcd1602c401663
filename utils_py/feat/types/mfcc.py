"""Mel-frequency cepstra, as Kaldi's compute-mfcc-feats makes them."""

from __future__ import annotations

import kaldi_native_fbank as knf
import numpy as np

from utils_py.feat.types.native import run_computer, set_native_options
from utils_py.feat.types.protocol import FRAME_DEFAULTS, FeatureType, Options


class Mfcc(FeatureType):
    name = "mfcc"
    defaults = FRAME_DEFAULTS | {"use-energy": True, "num-ceps": 13, "cepstral-lifter": 22.0}

    def unmet_condition(self, options: Options) -> str | None:
        return None if 1 <= options["num-ceps"] <= options["num-mel-bins"] else "--num-ceps from 1 to the mel bins"

    def dim(self, options: Options) -> int:
        return int(options["num-ceps"])

    def compute(self, samples: np.ndarray, options: Options) -> np.ndarray:
        native = set_native_options(knf.MfccOptions(), options, "num-ceps", "cepstral-lifter")
        return run_computer(knf.OnlineMfcc(native), samples, options["sample-frequency"], self.dim(options))

    def from_log_mel(self, options: Options) -> np.ndarray:
        """The DCT, and then the lifter."""
        bands = options["num-mel-bins"]
        order = np.arange(options["num-ceps"])
        cosines = np.cos(np.pi / bands * np.outer(order, np.arange(bands) + 0.5))  # (cepstra, mel channels)
        cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        lifter = options["cepstral-lifter"]
        if lifter:
            cosines *= (1 + lifter / 2 * np.sin(np.pi * order / lifter))[:, None]
        if options["use-energy"]:
            return cosines[1:].T
        if options["htk-compat"]:
            # HTK puts c0 last, and scales it as it does the others.
            return np.vstack([cosines[1:], np.sqrt(2) * cosines[:1]]).T
        return cosines.T

    def is_cepstral(self) -> bool:
        return True
