"""The formant tracks of a data dir: making them, and the dir that keeps them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.formant.tracker import Tracker
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.stored import load_features, num_frames
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.jobs import Jobs

_FORMAT = "trisynth-formants"
_VERSION = 1
# No logarithm of a frequency or a power is larger, so a larger parameter is a sign of a damaged archive.
_MAX_PARAMETER = 80


@dataclass(frozen=True)
class _TrackingTask:
    """Tracks utterances that share a recording, so that the recording is read once."""

    data: DataDir
    tracker: Tracker
    from_audio: bool

    def __call__(self, utterances: list[str]) -> list[np.ndarray]:
        spectra = self._audio_spectra(utterances) if self.from_audio else self._feature_spectra(utterances)
        return list(map(self.tracker.track, spectra))

    def _audio_spectra(self, utterances: list[str]) -> Iterator[np.ndarray]:
        cascade = self.tracker.cascade
        for utterance, audio in zip(utterances, utterance_audio(self.data, utterances), strict=True):
            samples = audio.mono(cascade.rate, audio.nearest_channel(cascade.config["channel"]))
            yield self.tracker.spectra_of_audio(samples, num_frames(self.data, utterance))

    def _feature_spectra(self, utterances: list[str]) -> Iterator[np.ndarray]:
        channels = ChannelMap(self.tracker.cascade.config)
        for utterance in utterances:
            log_mel = channels.log_mel(load_features(self.data, utterance))
            yield self.tracker.spectra_of_features(log_mel)


def track_utterances(
    data: DataDir, utterances: Sequence[str], cascade: Cascade, from_audio: bool, jobs: Jobs
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each utterance with its tracks, (frames, cascade.size), found in its audio or else in its features."""
    tracker = Tracker.for_audio(cascade) if from_audio else Tracker.for_features(cascade)
    by_recording = [list(run) for _, run in groupby(utterances, data.recording)]
    tracks = chain.from_iterable(jobs.map(_TrackingTask(data, tracker, from_audio), by_recording, "tracking"))
    return ((utterance, params) for params, utterance in zip(tracks, utterances, strict=True))


def write_tracks_info(directory: Path, cascade: Cascade, source: str, decibels: float) -> None:
    """Write formants.json. `source` is "audio" or "features", and `decibels` is the residual's standard deviation."""
    content = {"formants": cascade.formants, "rate": cascade.rate, "source": source, "residual_db": decibels}
    write_json(directory / "formants.json", _FORMAT, _VERSION, content)


def open_tracks(
    data: DataDir, utterances: Sequence[str], cascade: Cascade, directory: Path | None, jobs: Jobs
) -> Mapping[str, np.ndarray]:
    """Read the utterances' tracks from a dir of track-formants. Without such a dir, track their features."""
    if directory is None:
        return dict(track_utterances(data, utterances, cascade, from_audio=False, jobs=jobs))
    require_files(directory, ["formants.json", "formants.ark"], "Expected a dir from trisynth track-formants.")
    read_json(directory / "formants.json", _FORMAT, _VERSION)
    archive = directory / "formants.ark"
    needed = set(utterances)
    tracks = {utterance: params for utterance, params in read_archive(archive, Reader.matrix) if utterance in needed}
    for utterance in utterances:
        params = tracks.get(utterance, np.zeros(0))
        if params.shape != (num_frames(data, utterance), cascade.size) or not (np.abs(params) < _MAX_PARAMETER).all():
            raise TrisynthError(
                f"{archive}: has no sound tracks for the frames of utterance {utterance}. "
                f"Run trisynth track-formants on {data.path}."
            )
    return tracks
