"""An encoder's features from the ONNX graph of a recogniser dir."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.joining import AudioEncoder
from utils_py.feat.types.encoder import Encoder
from utils_py.feat.types.protocol import FeatureType, Options
from utils_py.io.onnx_session import Session


class ExportedEncoder:
    """An `AudioEncoder` whose outputs are already projected."""

    def __init__(self, path: Path, dim: int) -> None:
        self._session = Session(path)
        self.rate, self.stride = int(self._session.metadata["rate"]), int(self._session.metadata["stride"])
        self.first_centre = float(self._session.metadata["first_centre"])
        self.widths: tuple[int, ...] = (dim,)

    def encode(self, samples: np.ndarray) -> np.ndarray:
        (steps,) = self._session(samples=samples.astype(np.float32, copy=False))
        return steps


@dataclass(frozen=True)
class ExportedConfig(FeatureConfig):
    """An encoder's options, whose features this graph computes. The encoder that they name is not opened."""

    exported: ExportedEncoder = field(kw_only=True)

    @classmethod
    def of(cls, config: FeatureConfig, path: Path) -> ExportedConfig:
        return cls(config.kind, config.values, exported=ExportedEncoder(path, config.dim))

    @property
    def type(self) -> FeatureType:
        return _ExportedType(self.exported)


class _ExportedType(Encoder):
    def __init__(self, exported: ExportedEncoder) -> None:
        self._exported = exported

    def fetch(self, options: Options) -> None:
        return

    def projected_encoder(self, options: Options) -> AudioEncoder:
        return self._exported
