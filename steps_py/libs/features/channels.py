"""Between a user's features and the channels in which speech is modelled and synthesised.

The channels are the log mel energies, followed by the energy and pitch columns as they are. MFCCs go
back through the inverse DCT, which gives the smooth spectrum that they describe, and forward again
without loss.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import analysis_window, fft_size, mel_filters

_TINY = 1e-10
# The decibels in one unit of a log mel energy.
DECIBELS = 10 / np.log(10)


@dataclass(frozen=True)
class ChannelMap:
    """Features are (frames, config.dim), and channels (frames, num_channels). Log mel energies are natural logs."""

    config: FeatureConfig

    @property
    def bands(self) -> int:
        """The number of log mel channels."""
        return int(self.config["num-mel-bins"])

    @property
    def num_channels(self) -> int:
        return self.bands + len(self._carried)

    def spectral_columns(self) -> tuple[list[int], np.ndarray]:
        """The spectral columns, and the matrix (bands, spectral columns) that gives them from log mel energies."""
        return self._spectral, self._from_log_mel

    def to_channels(self, features: np.ndarray) -> np.ndarray:
        spectral = features[:, self._spectral].astype(np.float64)
        carried = features[:, self._carried]
        if self._is_linear:
            spectral = np.log(np.maximum(spectral, _TINY))
        log_mel = spectral @ self._to_log_mel
        if self.config.type.is_cepstral() and self.config["use-energy"]:
            # Energy took the place of c0, so it has to supply the spectrum's level.
            log_mel += self._missing_level(log_mel, carried[:, 0])[:, None]
        return np.hstack([log_mel, carried]).astype(np.float32)

    def log_mel(self, features: np.ndarray) -> np.ndarray:
        """The first `bands` channels alone."""
        return self.to_channels(features)[:, : self.bands]

    def project(self, log_mel: np.ndarray) -> np.ndarray:
        """Log mel energies, (frames, bands), as the spectral columns see them: as cepstra, or unchanged."""
        return log_mel @ self._from_log_mel

    def to_features(self, channels: np.ndarray) -> np.ndarray:
        features = np.empty((len(channels), self.config.dim), np.float32)
        spectral = channels[:, : self.bands] @ self._from_log_mel
        features[:, self._spectral] = np.exp(spectral) if self._is_linear else spectral
        features[:, self._carried] = channels[:, self.bands :]
        return features

    @cached_property
    def _carried(self) -> list[int]:
        """The columns that are not spectral: energy first, if there is any, and then pitch."""
        config = self.config
        pitch = list(range(config.spectral_dim, config.dim))
        if not config["use-energy"]:
            return pitch
        energy = config.spectral_dim - 1 if config["htk-compat"] else 0
        return [energy, *pitch]

    @cached_property
    def _spectral(self) -> list[int]:
        return [column for column in range(self.config.dim) if column not in self._carried]

    @cached_property
    def _from_log_mel(self) -> np.ndarray:
        return self.config.type.from_log_mel(self.config.values)

    @cached_property
    def _to_log_mel(self) -> np.ndarray:
        return np.linalg.pinv(self._from_log_mel)

    @property
    def _is_linear(self) -> bool:
        return not self.config.values.get("use-log-fbank", True)

    def _missing_level(self, log_mel: np.ndarray, log_energy: np.ndarray) -> np.ndarray:
        """What to add to each frame of log_mel, (frames, bands), for it to have its log_energy, (frames,)."""
        band_energies = np.ascontiguousarray((log_mel + self._log_energy_weights).T)  # (bands, frames)
        highest = band_energies.max(axis=0)
        return log_energy - highest - np.log(np.exp(band_energies - highest).sum(axis=0))

    @cached_property
    def _log_energy_weights(self) -> np.ndarray:
        """The log of how much of a frame's energy a unit in each mel channel stands for, (bands,)."""
        config = self.config
        weights = np.full(self.bands, 2 / fft_size(config))
        if config["raw-energy"]:
            # The energy was taken before pre-emphasis and the window, so both are undone.
            filters = mel_filters(config)
            delay = np.exp(-2j * np.pi * np.arange(filters.shape[1]) / fft_size(config))
            emphasis = np.abs(1 - config["preemphasis-coefficient"] * delay) ** 2
            weights *= (filters.sum(axis=1) + _TINY) / (filters @ emphasis + _TINY)
            weights /= np.mean(analysis_window(config) ** 2)
        return np.log(weights)
