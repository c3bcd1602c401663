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
from utils_py.data.audio import cut_utterance, read_recording
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.stored import load_features, num_frames
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.jobs import Jobs

_FORMAT, _VERSION = "trisynth-formants", 1
# No logarithm of a frequency or a power is larger.
_LARGEST = 80


@dataclass(frozen=True)
class _Analyser:
    data: DataDir
    tracker: Tracker
    from_audio: bool

    def __call__(self, utterances: list[str]) -> list[np.ndarray]:
        """The parameters of utterances that share a recording."""
        data, tracker, cascade = self.data, self.tracker, self.tracker.cascade
        if not self.from_audio:
            channels = ChannelMap(cascade.config)
            log_mels = (channels.log_mel(load_features(data, name)) for name in utterances)
            return [tracker.track(tracker.spectra_of_features(own)) for own in log_mels]
        whole, found = read_recording(data, data.recording(utterances[0])), []
        channel = min(max(cascade.config["channel"], 0), whole.samples.shape[1] - 1)
        for name in utterances:
            samples = cut_utterance(data, name, whole).mono(cascade.rate, channel)
            found.append(tracker.track(tracker.spectra_of_audio(samples, num_frames(data, name))))
        return found


def track_utterances(
    data: DataDir, utterances: Sequence[str], cascade: Cascade, from_audio: bool, jobs: Jobs
) -> Iterator[tuple[str, np.ndarray]]:
    tracker = Tracker.for_audio(cascade) if from_audio else Tracker.for_features(cascade)
    runs = [list(run) for _, run in groupby(utterances, data.recording)]
    found = chain.from_iterable(jobs.map(_Analyser(data, tracker, from_audio), runs, "tracking"))
    return ((name, params) for params, name in zip(found, utterances, strict=True))


def describe_tracks(directory: Path, cascade: Cascade, source: str, decibels: float) -> None:
    content = {"formants": cascade.formants, "rate": cascade.rate, "source": source, "residual_db": decibels}
    write_json(directory / "formants.json", _FORMAT, _VERSION, content)


def open_tracks(
    data: DataDir, utterances: Sequence[str], cascade: Cascade, directory: Path | None, jobs: Jobs
) -> Mapping[str, np.ndarray]:
    """From a dir of track-formants, or else from the features."""
    if directory is None:
        return dict(track_utterances(data, utterances, cascade, False, jobs))
    require_files(directory, ["formants.json", "formants.ark"], "Expected a dir from trisynth track-formants.")
    read_json(directory / "formants.json", _FORMAT, _VERSION)
    path, wanted = directory / "formants.ark", set(utterances)
    found = {name: own for name, own in read_archive(path, Reader.matrix) if name in wanted}
    for name in utterances:
        own = found.get(name, np.zeros(0))
        if own.shape != (num_frames(data, name), cascade.size) or not (np.abs(own) < _LARGEST).all():
            raise TrisynthError(
                f"{path}: has no sound tracks for the frames of utterance {name}. "
                f"Run trisynth track-formants on {data.path}."
            )
    return found
