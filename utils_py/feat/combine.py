"""Combining data dirs so that no file and no utterance is dropped."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from utils_py.data.audio import read_recording
from utils_py.data.datadir import DataDir
from utils_py.data.tables import kind_of, out_of_speaker_order
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig, config_candidates
from utils_py.feat.stored import feature_dim, num_frames, speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.lazy import Lines
from utils_py.io.textfile import spell_seconds, split_key
from utils_py.runtime.outputs import Output


def combine(parts: Sequence[DataDir], out: Output, config: FeatureConfig | None = None) -> DataDir:
    """One dir of all the parts' utterances. A table that only some have is worked out for the others."""
    parts = _with_pooled_speakers(parts, out)
    names = {name for part in parts for name in part.tables}
    tables: dict[str, dict[str, str]] = {name: {} for name in names}
    # Recordings are known only once there are segments.
    for name in sorted(names, key=lambda name: (name not in ("utt2spk", "segments"), name != "utt2spk", name)):
        owner = next(part for part in parts if name in part.tables)
        scope = kind_of(name).scope
        for index, part in enumerate(parts):
            for key, value in _complete_table(part, name, owner, config, out, index).items():
                if key in tables[name] and (scope == "utterance" or tables[name][key] != value):
                    raise TrisynthError(
                        f"{part.place(name, key)} is also in an earlier dir. Expected ids that differ between "
                        "the dirs: make one of them again with another --prefix, or rename its ids."
                    )
                tables[name][key] = value
    if pair := out_of_speaker_order(tables["utt2spk"]):
        message = f"the utterances {pair[0]} and {pair[1]} sort one way and their speakers the other"
        if not any(out_of_speaker_order(part.utt2spk) for part in parts):
            raise TrisynthError(
                f"{out.final}: {message}, which Kaldi refuses. Start each utterance id with its speaker id."
            )
        log.warning("%s, so Kaldi will need --no-spk-sort", message)
    files = {name: lines for part in reversed(parts) for name, lines in part.files.items()}
    for name in files.keys() & {"phones.ctm", "stm"}:
        files[name] = Lines(_merged, [part.files.get(name, ()) for part in parts])
    shift = next((part.frame_shift for part in parts if part.frame_shift), None)
    return DataDir(out.final, tables, shift, files)


def _merged(files: Sequence[Iterable[str]]) -> Iterator[str]:
    """In the order of their keys, if each file is."""
    return heapq.merge(*files, key=lambda line: split_key(line)[0])


def _with_pooled_speakers(parts: Sequence[DataDir], out: Output) -> Sequence[DataDir]:
    """The parts, in which a speaker who has different CMVN statistics in several gets their sum in all."""
    entries: dict[str, dict[str, DataDir]] = {}
    for part in parts:
        for speaker in part.spk2utt.keys() & part.tables.get("cmvn.scp", {}).keys():
            entries.setdefault(speaker, {})[part.tables["cmvn.scp"][speaker]] = part
    sums = {
        speaker: np.sum(
            [speaker_stats(part.subset(part.spk2utt[speaker]))[speaker] for part in owners.values()], axis=0
        )
        for speaker, owners in entries.items()
        if len(owners) > 1 and all("feats.scp" in part.tables for part in owners.values())
    }
    if not sums:
        return parts
    pooled = write_arrays(out.staging / "cmvn.pooled.ark", sums, out.final / "cmvn.pooled.ark", "double")
    return [part.with_tables({"cmvn.scp": part.tables.get("cmvn.scp", {}) | pooled}) for part in parts]


def check_features_agree(parts: Sequence[DataDir]) -> None:
    featured = [part for part in parts if "feats.scp" in part.tables]
    for part in featured[1:]:
        first = featured[0]
        if feature_dim(part) != feature_dim(first):
            raise TrisynthError(
                f"{part.path}: has features of {feature_dim(part)} columns, but {first.path} of "
                f"{feature_dim(first)}. Compute both alike; if one has stored deltas, run trisynth "
                "add-deltas on the other."
            )
    if len({part.frame_shift for part in featured} - {None}) > 1:
        shifts = ", ".join(f"{part.path} {part.frame_shift}" for part in featured)
        raise TrisynthError(f"frame_shift differs between the dirs ({shifts}). Compute their features alike.")


def _complete_table(
    part: DataDir, name: str, owner: DataDir, config: FeatureConfig | None, out: Output, index: int
) -> dict[str, str]:
    table = part.tables.get(name, {})
    keys = part.keys(kind_of(name).scope)
    if name in part.tables and set(table) - keys and name in ("text", "feats.scp", "segments"):
        raise TrisynthError(f"{part.mismatch(name)} Add it there, or drop it with trisynth copy-data.")
    missing = sorted(keys - set(table))
    table = {key: value for key, value in table.items() if key in keys}
    if not missing:
        return table
    featured = "feats.scp" in part.tables and not part.mismatch("feats.scp")
    config = config or next(map(FeatureConfig.read, config_candidates(part.path)), None)
    if name == "utt2uniq":
        added = {key: key for key in missing}
    elif name == "utt2origin":
        added = dict.fromkeys(missing, "real")
    elif name in ("utt2warp", "spk2warp"):
        added = dict.fromkeys(missing, "1.0")
    elif name == "reco2file_and_channel":
        added = {key: f"{key} A" for key in missing}
    elif name == "utt2num_frames" and featured:
        added = {key: str(num_frames(part, key)) for key in missing}
    elif name == "cmvn.scp" and featured:
        stats, file = speaker_stats(part), f"cmvn.{index + 1}.ark"
        added = write_arrays(out.staging / file, {key: stats[key] for key in missing}, out.final / file, "double")
    elif name == "utt2dur":
        added = {key: spell_seconds(duration(part, key, config)) for key in missing}
    elif name == "segments" and name not in part.tables:
        added = {key: f"{key} 0 {spell_seconds(duration(part, key, config))}" for key in missing}
    elif name == "reco2dur":
        added = {key: spell_seconds(_recording_duration(part, key, config)) for key in missing}
    else:
        lack = part.mismatch(name) if name in part.tables else f"{part.path}: has no {name}, but {owner.path} has."
        raise TrisynthError(f"{lack} Combining would drop it: complete it, or remove it from every dir.")
    return {**table, **added}


def duration(part: DataDir, utterance: str, config: FeatureConfig | None) -> float:
    if utterance in part.tables.get("utt2dur", {}):
        return float(part.tables["utt2dur"][utterance])
    if utterance in part.tables.get("segments", {}):
        start, end = map(float, part.tables["segments"][utterance].split()[1:])
        if end > start:
            return end - start
    return _measured(part, utterance) or _duration_of_features(part, utterance, config)


def _measured(part: DataDir, recording: str) -> float | None:
    """The length of a recording, if its audio is still there."""
    if recording not in part.tables.get("wav.scp", {}):
        return None
    try:
        return read_recording(part, recording).seconds
    except TrisynthError:
        if "feats.scp" not in part.tables:
            raise
        return None


def _duration_of_features(part: DataDir, utterance: str, config: FeatureConfig | None) -> float:
    if utterance not in part.tables.get("feats.scp", {}):
        raise TrisynthError(
            f"{part.path}: utterance {utterance} has neither audio nor features to take its duration from. "
            "Add utt2dur, or remove the duration files from the other dirs."
        )
    config = config or FeatureConfig.default("mfcc", {"frame-shift": 1000 * (part.frame_shift or 0.01)})
    return config.num_samples(num_frames(part, utterance)) / config.rate


def _recording_duration(part: DataDir, recording: str, config: FeatureConfig | None) -> float:
    if "segments" not in part.tables:
        return duration(part, recording, config)
    if measured := _measured(part, recording):
        return measured
    cuts = ((utterance, line.split()) for utterance, line in part.tables["segments"].items())
    return max(float(cut[1]) + duration(part, utt, config) for utt, cut in cuts if cut[0] == recording)


def relocated(data: DataDir, old: Path, new: Path) -> DataDir:
    """The same dir, with entries that point below `old` pointing below `new`."""
    prefix = f"{old}/"
    tables = {
        name: {
            key: f"{new}/{entry[len(prefix) :]}" if entry.startswith(prefix) else entry for key, entry in table.items()
        }
        for name, table in data.tables.items()
        if name.endswith(".scp")
    }
    return replace(data, tables={**data.tables, **tables})
