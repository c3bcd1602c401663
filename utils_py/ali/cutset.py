"""lhotse CutSets: exporting a data dir as one, and making cuts in memory.

lhotse is an optional dependency, so it is imported where it is used and its objects are typed as Any.
"""

from __future__ import annotations

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.ali.datawriter import SyntheticUtterance
from utils_py.ali.timed import Interval, Track
from utils_py.data.audio import open_recording, utterance_audio
from utils_py.data.audiofile import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.data.origins import REAL_ORIGINS
from utils_py.errors import TrisynthError, import_extra
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.arrayfile import npy_bytes
from utils_py.io.location import Location
from utils_py.runtime.jobs import progress
from utils_py.runtime.outputs import Output

# Times are rounded to this many decimals of a second, which is finer than one sample.
_TIME_DECIMALS = 7
# Frame counts from features and from audio may differ by one window, and by this many frames more.
_SLACK_FRAMES = 2


def write_cutset(data: DataDir, config: FeatureConfig, phones: dict[str, Track], out: Output) -> None:
    """Write cuts.jsonl.gz, with one cut for each utterance and the features beside it."""
    (out.staging / "feats").mkdir()
    lines = []
    for number, utterance in enumerate(progress(data.utterances, "exporting"), 1):
        intervals = phones[utterance].intervals if utterance in phones else []
        cut = _export_utterance(data, utterance, intervals, config, out, file_stem=f"{number:06d}")
        lines.append(json.dumps(cut.to_dict(), ensure_ascii=False) + "\n")
    (out.staging / "cuts.jsonl.gz").write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def cut_in_memory(new: SyntheticUtterance, config: FeatureConfig, origin: str) -> Any:
    """A MonoCut that holds the utterance's features and audio itself, and so needs no file."""
    features = new.features
    recording = None
    if new.audio is not None:
        recording = import_extra("lhotse").Recording.from_bytes(encode_wav(new.audio, config.rate), new.name)
        features = _with_lhotse_frame_count(features, recording.duration, config)
    storage = {"storage_type": "memory_npy", "storage_path": "", "storage_key": npy_bytes(features)}
    boundary_frames = np.cumsum([0, *new.segmentation.lengths])
    boundaries = np.round(boundary_frames * config.seconds_per_frame, _TIME_DECIMALS).tolist()
    intervals = list(map(Interval, boundaries[:-1], boundaries[1:], new.segmentation.phones))
    return _make_cut(
        new.name, features, storage, recording, config, intervals, origin, text=" ".join(new.words), speaker=new.speaker
    )


def _export_utterance(
    data: DataDir, utterance: str, intervals: list[Interval], config: FeatureConfig, out: Output, file_stem: str
) -> Any:
    """Write an utterance's features, and its audio if need be. Returns the cut that points to them."""
    features = load_features(data, utterance)
    recording = None
    if "wav.scp" in data.tables:
        recording = _export_recording(data, utterance, config, out, f"wav/{file_stem}.wav")
        stored_frames = len(features)
        features = _with_lhotse_frame_count(features, recording.duration, config)
        if abs(stored_frames - len(features)) > config.window // config.shift + _SLACK_FRAMES:
            raise TrisynthError(
                f"{data.place('feats.scp', utterance)} has {stored_frames} frames, but its audio lasts "
                f"{recording.duration:.2f} s. Compute the features again from this audio."
            )
    npy_name = f"{file_stem}.npy"
    (out.staging / "feats" / npy_name).write_bytes(npy_bytes(features))
    storage = {"storage_type": "numpy_files", "storage_path": str(out.final / "feats"), "storage_key": npy_name}
    speaker = data.utt2spk[utterance]
    return _make_cut(
        utterance,
        features,
        storage,
        recording,
        config,
        intervals,
        origin=data.tables.get("utt2origin", {}).get(utterance, "real"),
        text=data.tables.get("text", {}).get(utterance),
        language=data.tables.get("utt2lang", {}).get(utterance),
        speaker=speaker,
        gender=data.tables.get("spk2gender", {}).get(speaker),
    )


def _shape_and_rate(data: DataDir, recording: str) -> tuple[int, int, int]:
    """Its samples, its channels, and its samples a second."""
    with open_recording(data, recording) as file:
        return len(file), file.channels, file.rate


def _export_recording(data: DataDir, utterance: str, config: FeatureConfig, out: Output, copy_name: str) -> Any:
    """The utterance as a Recording: of its file if that holds nothing else, or else of a copy."""
    lhotse = import_extra("lhotse")
    recording_id = data.recording(utterance)
    (audio,) = utterance_audio(data, [utterance])
    samples = audio.mono(config.rate, audio.nearest_channel(config["channel"]))

    location = Location.parse(data.tables["wav.scp"][recording_id])
    is_plain_file = location.command is None and not location.offset
    if is_plain_file and _shape_and_rate(data, recording_id) == (len(samples), 1, config.rate):
        path = Path(location.source).absolute()
    else:
        (out.staging / "wav").mkdir(exist_ok=True)
        (out.staging / copy_name).write_bytes(encode_wav(samples, config.rate))
        path = out.final / copy_name
    source = lhotse.AudioSource(type="file", channels=[0], source=str(path))
    return lhotse.Recording(utterance, [source], config.rate, len(samples), len(samples) / config.rate)


def _with_lhotse_frame_count(features: np.ndarray, duration: float, config: FeatureConfig) -> np.ndarray:
    """Repeat the last of the (frames, dim) features: lhotse counts frames as Kaldi does with --snip-edges=false."""
    frames = import_extra("lhotse").utils.compute_num_frames(duration, config.seconds_per_frame, config.rate)
    return features[np.minimum(np.arange(frames), len(features) - 1)]


def _make_cut(
    utterance: str,
    features: np.ndarray,
    storage: dict[str, Any],
    recording: Any,
    config: FeatureConfig,
    intervals: list[Interval],
    origin: str,
    **supervision_fields: str | None,
) -> Any:
    """A MonoCut with one supervision that fills it. `storage` says where the features are; `recording` may be None."""
    lhotse = import_extra("lhotse")
    duration = recording.duration if recording else len(features) * config.seconds_per_frame
    manifest = lhotse.Features(
        type=f"kaldi-{config.kind}",
        num_frames=len(features),
        num_features=features.shape[1],
        frame_shift=config.seconds_per_frame,
        sampling_rate=config.rate,
        start=0.0,
        duration=duration,
        recording_id=utterance,
        channels=0,
        **storage,
    )
    phones = []
    for interval in intervals:
        phone_duration = round(min(interval.end, duration) - interval.start, _TIME_DECIMALS)
        phones.append(lhotse.supervision.AlignmentItem(interval.label, interval.start, phone_duration))
    supervision = lhotse.SupervisionSegment(
        id=utterance,
        recording_id=utterance,
        start=0.0,
        duration=duration,
        alignment={"phone": phones} if phones else None,
        **supervision_fields,
    )
    return lhotse.MonoCut(
        id=utterance,
        start=0.0,
        duration=duration,
        channel=0,
        supervisions=[supervision],
        features=manifest,
        recording=recording,
        custom={"synthetic": origin not in REAL_ORIGINS, "origin": origin},
    )
