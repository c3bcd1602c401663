"""The durations of utterances and recordings, from whatever a data dir has."""

from __future__ import annotations

from utils_py.data.audio import open_recording
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import num_frames


def utterance_duration(data: DataDir, utterance: str, config: FeatureConfig | None) -> float:
    """An utterance's seconds, from the first that can tell: utt2dur, segments, the audio, or the number of frames."""
    if utterance in data.tables.get("utt2dur", {}):
        return float(data.tables["utt2dur"][utterance])
    if utterance in data.tables.get("segments", {}):
        start, end = map(float, data.tables["segments"][utterance].split()[1:])
        # An end of -1 stands for the end of the recording.
        if end > start:
            return end - start
    return _audio_duration(data, utterance) or _feature_duration(data, utterance, config)


def recording_duration(data: DataDir, recording: str, config: FeatureConfig | None) -> float:
    """A recording's seconds. One whose audio is gone ends where its last segment does."""
    if "segments" not in data.tables:
        return utterance_duration(data, recording, config)
    measured = _audio_duration(data, recording)
    if measured:
        return measured
    ends = []
    for utterance, segment in data.tables["segments"].items():
        segment_recording, start = segment.split()[:2]
        if segment_recording == recording:
            ends.append(float(start) + utterance_duration(data, utterance, config))
    return max(ends)


def _audio_duration(data: DataDir, recording: str) -> float | None:
    """The seconds of a recording's audio, if it has any. Unreadable audio is an error only without features."""
    if recording not in data.tables.get("wav.scp", {}):
        return None
    try:
        with open_recording(data, recording) as file:
            return len(file) / file.rate
    except TrisynthError:
        if "feats.scp" not in data.tables:
            raise
        return None


def _feature_duration(data: DataDir, utterance: str, config: FeatureConfig | None) -> float:
    if utterance not in data.tables.get("feats.scp", {}):
        raise TrisynthError(
            f"{data.path}: utterance {utterance} has neither audio nor features to take its duration from. "
            "Add a utt2dur with its duration."
        )
    if config is None:
        shift_ms = 1000 * (data.frame_shift or USUAL_FRAME_SHIFT)
        config = FeatureConfig.default("mfcc", {"frame-shift": shift_ms})
    return config.num_samples(num_frames(data, utterance)) / config.rate
