"""lhotse CutSets: exporting a data dir as one, and making cuts in memory."""

from __future__ import annotations

import gzip
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.ali.datawriter import NewUtterance
from utils_py.ali.timed import Interval, Track
from utils_py.data.audio import cut_utterance, encode_wav, read_recording
from utils_py.data.datadir import REAL_ORIGINS, DataDir
from utils_py.errors import TrisynthError, import_extra
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.location import Location
from utils_py.runtime.jobs import progress
from utils_py.runtime.outputs import Output


def write_cutset(data: DataDir, config: FeatureConfig, phones: dict[str, Track], out: Output) -> None:
    """Write cuts.jsonl.gz, with one cut for each utterance and the features beside it."""
    lines = [json.dumps(cut.to_dict(), ensure_ascii=False) + "\n" for cut in _cuts(data, config, phones, out)]
    (out.staging / "cuts.jsonl.gz").write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def _padded(features: np.ndarray, duration: float, config: FeatureConfig) -> np.ndarray:
    """lhotse counts frames as Kaldi does with --snip-edges=false: the last frame is repeated to match."""
    frames = import_extra("lhotse").utils.compute_num_frames(duration, config.seconds_per_frame, config.rate)
    return features[np.minimum(np.arange(frames), len(features) - 1)]


def _cut(
    name: str,
    features: np.ndarray,
    storage: dict[str, Any],
    recording: Any,
    config: FeatureConfig,
    intervals: list[Interval],
    origin: str,
    **described: str | None,
) -> Any:
    lhotse = import_extra("lhotse")
    duration = recording.duration if recording else len(features) * config.seconds_per_frame
    stored = lhotse.Features(
        type=f"kaldi-{config.kind}",
        num_frames=len(features),
        num_features=features.shape[1],
        frame_shift=config.seconds_per_frame,
        sampling_rate=config.rate,
        start=0.0,
        duration=duration,
        recording_id=name,
        channels=0,
        **storage,
    )
    item = lhotse.supervision.AlignmentItem
    items = [item(each.label, each.start, round(min(each.end, duration) - each.start, 7)) for each in intervals]
    alignment = {"phone": items} if items else None
    supervision = lhotse.SupervisionSegment(name, name, 0.0, duration, alignment=alignment, **described)
    mark = {"synthetic": origin not in REAL_ORIGINS, "origin": origin}
    return lhotse.MonoCut(name, 0.0, duration, 0, [supervision], stored, recording, custom=mark)


def cut_in_memory(new: NewUtterance, config: FeatureConfig, origin: str) -> Any:
    features, recording = new.features, None
    if new.audio is not None:
        recording = import_extra("lhotse").Recording.from_bytes(encode_wav(new.audio, config.rate), new.name)
        features = _padded(features, recording.duration, config)
    np.save(content := io.BytesIO(), features)
    storage = {"storage_type": "memory_npy", "storage_path": "", "storage_key": content.getvalue()}
    times = np.round(np.cumsum([0, *new.segmentation.lengths]) * config.seconds_per_frame, 7).tolist()
    intervals = list(map(Interval, times, times[1:], new.segmentation.phones))
    return _cut(
        new.name, features, storage, recording, config, intervals, origin, text=" ".join(new.words), speaker=new.speaker
    )


def _cuts(data: DataDir, config: FeatureConfig, phones: dict[str, Track], out: Output) -> Iterator[Any]:
    (out.staging / "feats").mkdir()
    for number, utterance in enumerate(progress(data.utterances, "exporting"), 1):
        features, recording = load_features(data, utterance), None
        if "wav.scp" in data.tables:
            recording = _recording(data, utterance, config, out, f"wav/{number:06d}.wav")
            frames, features = len(features), _padded(features, recording.duration, config)
            if abs(frames - len(features)) > config.window // config.shift + 2:
                raise TrisynthError(
                    f"{data.place('feats.scp', utterance)} has {frames} frames, but its audio lasts "
                    f"{recording.duration:.2f} s. Compute the features again from this audio."
                )
        key, speaker = f"{number:06d}.npy", data.utt2spk[utterance]
        np.save(out.staging / "feats" / key, features)
        yield _cut(
            utterance,
            features,
            {"storage_type": "numpy_files", "storage_path": str(out.final / "feats"), "storage_key": key},
            recording,
            config,
            phones[utterance].intervals if utterance in phones else [],
            data.tables.get("utt2origin", {}).get(utterance, "real"),
            text=data.tables.get("text", {}).get(utterance),
            language=data.tables.get("utt2lang", {}).get(utterance),
            speaker=speaker,
            gender=data.tables.get("spk2gender", {}).get(speaker),
        )


def _recording(data: DataDir, utterance: str, config: FeatureConfig, out: Output, copy: str) -> Any:
    """The utterance as a recording of its own: its file if that is all it holds, or else a copy."""
    lhotse = import_extra("lhotse")
    whole = read_recording(data, data.recording(utterance))
    audio = cut_utterance(data, utterance, whole)
    samples = audio.mono(config.rate, min(max(config["channel"], 0), audio.samples.shape[1] - 1))
    location = Location.parse(data.tables["wav.scp"][data.recording(utterance)])
    plain = location.command is None and not location.offset
    if plain and whole.samples.shape == (len(samples), 1) and whole.rate == config.rate:
        path = Path(location.source).absolute()
    else:
        (out.staging / "wav").mkdir(exist_ok=True)
        (out.staging / copy).write_bytes(encode_wav(samples, config.rate))
        path = out.final / copy
    source = lhotse.AudioSource(type="file", channels=[0], source=str(path))
    return lhotse.Recording(utterance, [source], config.rate, len(samples), len(samples) / config.rate)
