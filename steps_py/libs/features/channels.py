"""Between a user's features and the channels that trajectories are fitted to.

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
# Those in one unit of a log mel energy.
DECIBELS = 10 / np.log(10)


@dataclass(frozen=True)
class ChannelMap:
    config: FeatureConfig

    @property
    def bands(self) -> int:
        """The number of log mel channels."""
        return int(self.config["num-mel-bins"])

    @property
    def num_channels(self) -> int:
        return self.bands + len(self._carried)

    @cached_property
    def _carried(self) -> list[int]:
        """The columns that are not spectral: energy first, if there is any."""
        config = self.config
        energy = [config.spectral_dim - 1 if config["htk-compat"] else 0] * config["use-energy"]
        return energy + list(range(config.spectral_dim, config.dim))

    @cached_property
    def _spectral(self) -> list[int]:
        return [column for column in range(self.config.dim) if column not in self._carried]

    @cached_property
    def _forward(self) -> np.ndarray:
        """The matrix from log mel energies to the spectral columns."""
        config = self.config
        if config.kind == "fbank":
            return np.eye(self.bands)
        order, lifter = np.arange(config["num-ceps"]), config["cepstral-lifter"]
        rows = np.cos(np.pi / self.bands * np.outer(order, np.arange(self.bands) + 0.5))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        if lifter:
            rows *= (1 + lifter / 2 * np.sin(np.pi * order / lifter))[:, None]
        if config["use-energy"]:
            return rows[1:].T
        return (np.vstack([rows[1:], np.sqrt(2) * rows[:1]]) if config["htk-compat"] else rows).T

    @cached_property
    def _backward(self) -> np.ndarray:
        return np.linalg.pinv(self._forward)

    @cached_property
    def _log_energy_weights(self) -> np.ndarray:
        """How much of a frame's energy a unit in each mel channel stands for."""
        config, filters = self.config, mel_filters(self.config)
        weights = np.full(self.bands, 2 / fft_size(config))
        if config["raw-energy"]:
            delay = np.exp(-2j * np.pi * np.arange(filters.shape[1]) / fft_size(config))
            emphasis = np.abs(1 - config["preemphasis-coefficient"] * delay) ** 2
            weights *= (filters.sum(axis=1) + _TINY) / (filters @ emphasis + _TINY)
            weights /= np.mean(analysis_window(config) ** 2)
        return np.log(weights)

    @property
    def _is_linear(self) -> bool:
        return not self.config.values.get("use-log-fbank", True)

    def spectral_columns(self) -> tuple[list[int], np.ndarray]:
        """The spectral columns, and the matrix that gives them from log mel energies."""
        return self._spectral, self._forward

    def to_channels(self, features: np.ndarray) -> np.ndarray:
        spectral, carried = features[:, self._spectral].astype(np.float64), features[:, self._carried]
        log_mel = (np.log(np.maximum(spectral, _TINY)) if self._is_linear else spectral) @ self._backward
        if self.config.kind == "mfcc" and self.config["use-energy"]:
            # Energy took the place of c0, so it has to supply the spectrum's level.
            energies = np.ascontiguousarray((log_mel + self._log_energy_weights).T)
            highest = energies.max(axis=0)
            log_mel += (carried[:, 0] - highest - np.log(np.exp(energies - highest).sum(axis=0)))[:, None]
        return np.hstack([log_mel, carried]).astype(np.float32)

    def log_mel(self, features: np.ndarray) -> np.ndarray:
        return self.to_channels(features)[:, : self.bands]

    def project(self, log_mel: np.ndarray) -> np.ndarray:
        """Log mel energies as the spectral columns see them: as cepstra, or unchanged."""
        return log_mel @ self._forward

    def to_features(self, channels: np.ndarray) -> np.ndarray:
        features = np.empty((len(channels), self.config.dim), np.float32)
        spectral = channels[:, : self.bands] @ self._forward
        features[:, self._spectral] = np.exp(spectral) if self._is_linear else spectral
        features[:, self._carried] = channels[:, self.bands :]
        return features
