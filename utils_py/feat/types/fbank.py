"""Mel filterbank energies, as Kaldi's compute-fbank-feats makes them."""

from __future__ import annotations

from collections.abc import Collection

import kaldi_native_fbank as knf
import numpy as np

from utils_py.feat.types.native import run_computer, set_native_options
from utils_py.feat.types.protocol import FRAME_DEFAULTS, FeatureType, Options

_FBANK_ONLY = ("use-log-fbank", "use-power")


class Fbank(FeatureType):
    name = "fbank"
    defaults = FRAME_DEFAULTS | {"use-energy": False, "use-log-fbank": True, "use-power": True}

    def recognises(self, file_name: str, option_names: Collection[str]) -> bool:
        is_named = self.name in file_name or "filterbank" in file_name
        return is_named or any(name in option_names for name in _FBANK_ONLY)

    def dim(self, options: Options) -> int:
        return int(options["num-mel-bins"]) + (1 if options["use-energy"] else 0)

    def compute(self, samples: np.ndarray, options: Options) -> np.ndarray:
        native = set_native_options(knf.FbankOptions(), options, *_FBANK_ONLY)
        return run_computer(knf.OnlineFbank(native), samples, options["sample-frequency"], self.dim(options))

    def from_log_mel(self, options: Options) -> np.ndarray:
        return np.eye(options["num-mel-bins"])
