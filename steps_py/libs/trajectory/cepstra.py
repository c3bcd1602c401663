"""From filterbank frames to the triphone paper's cepstra, by way of trajectories or not."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.trajectory.fit import FitQuality, FitSums
from steps_py.libs.trajectory.frontend import JOINS, trajectories
from utils_py.ali.aligned import Segmentation
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.options import option

_FORMAT, _VERSION = "trisynth-fit", 1


@dataclass(frozen=True)
class CepstraOptions:
    every: int = option(2, "keep one frame in this many", minimum=1, maximum=10)
    joins: str = option("joint", "with --phones: how the two stable values of a phone meet", choices=JOINS)
    fit_to: str = option("spectra", "with --phones: what trajectories are fitted to", choices=("spectra", "cepstra"))
    fit_silence: bool = option(True, "with --phones: false leaves the frames of silence as they are")


@dataclass(frozen=True)
class CepstraMaker:
    data: DataDir
    config: FeatureConfig
    speech: frozenset[str]
    options: CepstraOptions

    def __call__(self, item: tuple[str, Segmentation | None]) -> tuple[np.ndarray, np.ndarray | None]:
        """Also the sums that tell how well any trajectories fit."""
        (utterance, spoken), options, sums = item, self.options, None
        frames, channels = np.array(load_features(self.data, utterance)), ChannelMap(self.config.cepstra(options.every))
        frames = channels.to_features(frames) if options.fit_to == "cepstra" else frames
        if spoken and len(spoken.phones) > 1:
            segments = cut_diphones([spoken], spoken.phones, self.config.seconds_per_frame)
            covered, fitted = trajectories(frames, segments, options.joins)
            sums = FitSums.of(frames[covered], fitted, frames.shape[1]).values
            chosen = np.repeat([options.fit_silence or p in self.speech for p in spoken.phones], spoken.lengths)[
                covered
            ]
            frames[covered[chosen]] = fitted[chosen]
        frames = frames[:: options.every]
        return frames if options.fit_to == "cepstra" else channels.to_features(frames), sums


def write_fit(directory: Path, quality: FitQuality) -> None:
    write_json(directory / "fit.json", _FORMAT, _VERSION, asdict(quality))


def read_fit(directory: Path) -> FitQuality:
    found = read_json(directory / "fit.json", _FORMAT, _VERSION)
    return FitQuality(found["frames"], found["weighted_mse"], found["correlation"])
