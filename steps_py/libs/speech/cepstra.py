"""The MFCCs that voices are told apart by. They are Kaldi's, but for a dither that is the same in every frame.

NumPy computes all the frames at once. That is several times as fast as features are, and lets other threads run.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import mel_analysis


def cepstra_of(samples: np.ndarray, rate: int, num_bins: int, num_ceps: int, frames_a_second: int) -> np.ndarray:
    """(frames, num_ceps), for (samples,) at `rate` Hz on the scale of 16-bit integers. There is at least one frame."""
    to_spectrum, to_mel, dither, to_cepstra = _matrices(rate, num_bins, num_ceps)
    samples = np.pad(samples.astype(np.float32, copy=False), (0, max(len(to_spectrum) - len(samples), 0)))
    frames = sliding_window_view(samples, len(to_spectrum))[:: rate // frames_a_second]
    return np.log((np.ascontiguousarray(frames) @ to_spectrum) ** 2 @ to_mel + dither) @ to_cepstra


@lru_cache(maxsize=8)
def _matrices(rate: int, num_bins: int, num_ceps: int) -> list[np.ndarray]:
    options = {"sample-frequency": rate, "num-mel-bins": num_bins, "num-ceps": num_ceps, "use-energy": False}
    config = FeatureConfig.default("mfcc", options)
    analysis = mel_analysis(config)
    matrices = (
        analysis.to_spectrum.T,
        analysis.to_mel.T,
        analysis.white_noise,
        config.type.from_log_mel(config.values),
    )
    return [np.ascontiguousarray(matrix, np.float32) for matrix in matrices]
