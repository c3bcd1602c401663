"""From filterbank frames to the triphone paper's cepstra, by way of trajectories or not."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.trajectory.fit import FitQuality, fit_sums
from steps_py.libs.trajectory.frontend import JOINS, trajectories
from utils_py.ali.aligned import Segmentation
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.options import option

_FIT_FILE = "fit.json"
_FORMAT = "trisynth-fit"
_VERSION = 1


@dataclass(frozen=True)
class CepstraOptions:
    """The defaults are the paper's: trajectories of spectra, and every second frame."""

    every: int = option(2, "keep one frame in this many", minimum=1, maximum=10)
    joins: str = option("joint", "with --phones: how the two stable values of a phone meet", choices=JOINS)
    fit_to: str = option("spectra", "with --phones: what trajectories are fitted to", choices=("spectra", "cepstra"))
    fit_silence: bool = option(True, "with --phones: false leaves the frames of silence as they are")


@dataclass(frozen=True)
class CepstraMaker:
    """The job that turns an utterance's log mel energies into cepstra (Badenhorst and Davel, section III-D)."""

    data: DataDir
    # That of the filterbank features in `data`.
    config: FeatureConfig
    speech_phones: frozenset[str]
    options: CepstraOptions

    def __call__(self, item: tuple[str, Segmentation | None]) -> tuple[np.ndarray, np.ndarray | None]:
        """The (frames, cepstra) of an utterance. If it comes with phones and is fitted, also its fit_sums()."""
        utterance, segmentation = item
        frames = np.array(load_features(self.data, utterance))
        to_cepstra = ChannelMap(self.config.cepstra(self.options.every)).to_features
        fits_cepstra = self.options.fit_to == "cepstra"
        if fits_cepstra:
            frames = to_cepstra(frames)

        sums = None
        if segmentation and len(segmentation.phones) > 1:
            sums = self._replace_with_trajectories(frames, segmentation)

        frames = frames[:: self.options.every]
        if not fits_cepstra:
            frames = to_cepstra(frames)
        return frames, sums

    def _replace_with_trajectories(self, frames: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        """Overwrite `frames`, (frames, channels), with their fitted values, and return the fit_sums() of the two."""
        # Every phone is passed as speech, so that the halves of a silence are cut no shorter than the others.
        segments = cut_diphones([segmentation], segmentation.phones, self.config.seconds_per_frame)
        covered, fitted = trajectories(frames, segments, self.options.joins)
        sums = fit_sums(frames[covered], fitted)

        replaces_phone = [self.options.fit_silence or phone in self.speech_phones for phone in segmentation.phones]
        replaced = np.repeat(replaces_phone, segmentation.lengths)[covered]
        frames[covered[replaced]] = fitted[replaced]
        return sums


def write_fit(directory: Path, quality: FitQuality) -> None:
    """Record in a data dir how well trajectories fitted its frames."""
    write_json(directory / _FIT_FILE, _FORMAT, _VERSION, asdict(quality))


def read_fit(directory: Path) -> FitQuality:
    """What `write_fit` recorded in a data dir."""
    record = read_json(directory / _FIT_FILE, _FORMAT, _VERSION)
    return FitQuality(record["frames"], record["weighted_mse"], record["correlation"])
