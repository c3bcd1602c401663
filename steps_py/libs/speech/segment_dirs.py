"""From recordings to a data dir of their speech, with a model's features. Each step can be resumed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from steps_py.libs.speech import silero
from steps_py.libs.speech.detection import ScannedRecording, SpeechFinder
from steps_py.libs.speech.voices import speakers_of
from utils_py.data.datadir import MACHINE_MARK, DataDir
from utils_py.data.ffmpeg import UnreadableAudio
from utils_py.data.recordings import Recording
from utils_py.errors import Skips
from utils_py.feat.config import FeatureConfig
from utils_py.feat.durations import utterance_duration
from utils_py.feat.extraction import with_new_features
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.location import entry_of
from utils_py.io.onnx_session import Session
from utils_py.runtime.checkpoints import checkpointed_map
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.outputs import Output

# The speech of one task, which is the most that a killed job loses.
_BATCH_SECONDS = 300


def utterance_id(speaker: str, recording: str, start: float) -> str:
    """`recording` is a key of our wav.scp, which starts with MACHINE_MARK. `start` is in seconds."""
    return f"{speaker}-{recording}-{round(100 * start):08d}"


def recording_id(scanned: ScannedRecording) -> str:
    """The key in wav.scp. It differs from the user's own, so that the two data dirs combine whatever their audio."""
    return f"{MACHINE_MARK}-{scanned.name}"


def scan_recordings(
    recordings: Sequence[Recording], config: FeatureConfig, jobs: Jobs, scratch: Path, skips: Skips
) -> list[ScannedRecording]:
    """Find the speech in those that can be read. `config` says what audio Kaldi is to get."""
    copies = scratch / "wav"
    copies.mkdir(exist_ok=True)
    find_speech = SpeechFinder(config, copies, Session(silero.installed_model()))
    results = checkpointed_map(jobs, find_speech, list(enumerate(recordings)), "scanning", scratch)
    scanned = []
    for recording, result in zip(recordings, results, strict=True):
        if isinstance(result, UnreadableAudio):
            skips.add(recording.name, result.reason)
            continue
        result.conversion.report()
        if not result.segments:
            skips.add(recording.name, "no speech")
        scanned.append(result)
    return scanned


def segment_dir(scanned: Sequence[ScannedRecording], path: Path) -> DataDir:
    """An utterance for each segment."""
    places = [(recording, segment) for recording in scanned for segment in recording.segments]
    speakers = speakers_of([segment for _, segment in places])
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "segments": {}, "wav.scp": {}}
    for speaker, (recording, segment) in zip(speakers, places, strict=True):
        key = recording_id(recording)
        utterance = utterance_id(speaker, key, segment.start)
        tables["utt2spk"][utterance] = speaker
        tables["segments"][utterance] = f"{key} {segment.start:.2f} {segment.end:.2f}"
        tables["wav.scp"][key] = entry_of(recording.wav)
    return DataDir(path, tables)


def batches_of(data: DataDir) -> list[list[str]]:
    """All the utterances, in runs that are each worth a job."""
    return runs_of(data, data.utterances, _BATCH_SECONDS)


def runs_of(data: DataDir, utterances: Sequence[str], run_seconds: float) -> list[list[str]]:
    """These utterances, in runs of about so many seconds each."""
    batches: list[list[str]] = []
    seconds = math.inf
    for utterance in utterances:
        if seconds >= run_seconds:
            batches.append([])
            seconds = 0
        batches[-1].append(utterance)
        seconds += utterance_duration(data, utterance, None)
    return batches


def with_features(data: DataDir, config: FeatureConfig, name: str, jobs: Jobs, scratch: Path) -> DataDir:
    """The dir with new features, whose archives lie in `scratch`, in a dir of this name."""
    (whole,) = parts_with_features(data, [batches_of(data)], config, name, jobs, scratch)
    return whole


def parts_with_features(
    data: DataDir, parts: list[list[list[str]]], config: FeatureConfig, name: str, jobs: Jobs, scratch: Path
) -> Iterator[DataDir]:
    """As with_features(), for each part of the dir, which is some batches of utterances. Local jobs work ahead."""
    directory = scratch / name
    directory.mkdir(exist_ok=True)
    task = partial(_extract_batch, data, config, directory)
    numbered = list(enumerate(chain.from_iterable(parts)))
    results = iter(checkpointed_map(jobs, task, numbered, f"{name} features", scratch))
    for number, batches in enumerate(parts, 1):
        tables: dict[str, dict[str, str]] = {"feats.scp": {}, "utt2num_frames": {}}
        stats: dict[str, np.ndarray] = {}
        # The last part takes the results to their end, which ends the jobs.
        for batch in islice(results, len(batches) if number < len(parts) else None):
            for table, entries in tables.items():
                entries.update(batch.tables[table])
            for speaker, batch_stats in speaker_stats(batch).items():
                stats[speaker] = stats.get(speaker, 0) + batch_stats
        tables["cmvn.scp"] = write_arrays(directory / f"cmvn{number}.ark", stats, form="double")
        yield replace(data.subset(tables["feats.scp"]).with_tables(tables), frame_shift=config.seconds_per_frame)


def _extract_batch(data: DataDir, config: FeatureConfig, parent: Path, numbered: tuple[int, list[str]]) -> DataDir:
    number, utterances = numbered
    directory = parent / str(number)
    directory.mkdir(exist_ok=True)
    batch = with_new_features(data.subset(utterances), config, "float", Output(directory, directory), Jobs(), Skips())
    # An encoder's option file is large, and the result is stored.
    return replace(batch, files={})
