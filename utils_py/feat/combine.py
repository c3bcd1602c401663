"""Combining data dirs so that no file and no utterance is dropped."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from utils_py.data.audio import open_recording
from utils_py.data.datadir import DataDir
from utils_py.data.provenance import merged_tables
from utils_py.data.tables import is_users_own, kind_of, out_of_speaker_order
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig, config_candidates, readable_configs
from utils_py.feat.durations import recording_duration, utterance_duration
from utils_py.feat.record import check_same_features
from utils_py.feat.stored import feature_dim, num_frames, speaker_stats
from utils_py.io.archive import write_arrays
from utils_py.io.lazy import Lines
from utils_py.io.textfile import format_seconds, to_number
from utils_py.runtime.outputs import Output

# These define the keys of the other tables, so a fault in them is reported first.
_KEY_TABLES = ("utt2spk", "segments")
# A line of these whose utterance utt2spk lacks is an error. In other tables it is dropped.
_MAIN_TABLES = ("text", "feats.scp", "segments")
# Training needs these, or else _derive_entries() can complete them.
_NEVER_DROPPED = {
    *(*_MAIN_TABLES, "wav.scp", "cmvn.scp", "utt2uniq", "utt2origin", "utt2warp", "spk2warp"),
    *("reco2file_and_channel", "utt2num_frames", "utt2dur", "reco2dur"),
}
# The lines of these files are merged; each has its start time in this column. Of any other, the first dir's is kept.
_MERGED_FILES = {"phones.ctm": 2, "stm": 3}
# So many are opened to see whether a dir has stereo audio.
_SAMPLED_RECORDINGS = 20


def combine(parts: Sequence[DataDir], out: Output, config: FeatureConfig | None = None) -> DataDir:
    """One dir of all the parts' utterances.

    Kaldi's combine_data.sh drops a table that only some dirs have. Here it is worked out for the others, or refused.
    New CMVN archives are written into `out`. `config` serves to turn frames into seconds.
    """
    parts = _pool_cmvn_stats(parts, out)
    names = {name for part in parts for name in part.tables}
    ordered_names = [name for name in _KEY_TABLES if name in names] + sorted(names.difference(_KEY_TABLES))
    tables = {name: _combine_table(name, parts, config, out) for name in ordered_names}
    _check_speaker_order(tables["utt2spk"], parts, out)
    frame_shift = next((part.frame_shift for part in parts if part.frame_shift), None)
    return DataDir(out.final, tables, frame_shift, _combine_files(parts))


def without_partial_tables(parts: Sequence[DataDir]) -> list[DataDir]:
    """The parts, without the descriptive tables that some of them lack and that cannot be worked out."""
    names = [set(part.tables) for part in parts]
    partial = sorted(set.union(*names) - set.intersection(*names) - _NEVER_DROPPED)
    if partial:
        log.info("leaving out %s, which only some of the dirs have", ", ".join(partial))
    return [part.with_tables({}, without=partial) for part in parts]


def check_features_agree(parts: Sequence[DataDir]) -> None:
    """Refuse dirs whose features differ in their dimension, their options, their projection or their frame shift."""
    with_features = [part for part in parts if "feats.scp" in part.tables]
    for part in with_features[1:]:
        first = with_features[0]
        if feature_dim(part) != feature_dim(first):
            raise TrisynthError(
                f"{part.path}: has features of {feature_dim(part)} columns, but {first.path} of "
                f"{feature_dim(first)}. Compute both alike; if one has stored deltas, run trisynth "
                "add-deltas on the other."
            )
    if len({part.frame_shift for part in with_features} - {None}) > 1:
        shifts = ", ".join(f"{part.path} {part.frame_shift}" for part in with_features)
        raise TrisynthError(f"frame_shift differs between the dirs ({shifts}). Compute their features alike.")
    check_same_features(*with_features)


def relocated(data: DataDir, old: Path, new: Path) -> DataDir:
    """The same dir, in which the entries of .scp files that point below `old` point below `new`."""
    old_prefix = f"{old}/"

    def relocate(entry: str) -> str:
        return f"{new}/{entry.removeprefix(old_prefix)}" if entry.startswith(old_prefix) else entry

    scps = {}
    for name, table in data.tables.items():
        if name.endswith(".scp"):
            scps[name] = {key: relocate(entry) for key, entry in table.items()}
    return data.with_tables(scps)


def _pool_cmvn_stats(parts: Sequence[DataDir], out: Output) -> Sequence[DataDir]:
    """The parts, in which a speaker who has different CMVN statistics in several gets their sum in all."""
    # For each speaker, one part for each distinct entry of cmvn.scp.
    parts_by_entry: dict[str, dict[str, DataDir]] = {}
    for part in parts:
        cmvn = part.tables.get("cmvn.scp", {})
        for speaker in part.spk2utt.keys() & cmvn.keys():
            parts_by_entry.setdefault(speaker, {})[cmvn[speaker]] = part

    sums = {}
    for speaker, by_entry in parts_by_entry.items():
        speaker_parts = by_entry.values()
        if len(speaker_parts) > 1 and all("feats.scp" in part.tables for part in speaker_parts):
            stats = [speaker_stats(part.subset(part.spk2utt[speaker]))[speaker] for part in speaker_parts]
            sums[speaker] = np.sum(stats, axis=0)
    if not sums:
        return parts
    pooled = write_arrays(out.staging / "cmvn.pooled.ark", sums, out.final / "cmvn.pooled.ark", "double")
    return [part.with_tables({"cmvn.scp": part.tables.get("cmvn.scp", {}) | pooled}) for part in parts]


def _combine_table(name: str, parts: Sequence[DataDir], config: FeatureConfig | None, out: Output) -> dict[str, str]:
    """One table of all the parts. They may share a speaker or a recording if they agree on it, but no utterance."""
    is_by_utterance = kind_of(name).scope == "utterance"
    combined: dict[str, str] = {}
    for index, part in enumerate(parts):
        for key, value in _complete_table(name, parts, index, config, out).items():
            if key in combined and (is_by_utterance or combined[key] != value):
                raise TrisynthError(
                    f"{part.place(name, key)} is also in an earlier dir. Expected ids that differ between "
                    "the dirs: make one of them again with another --prefix, or rename its ids."
                )
            combined[key] = value
    return combined


def _complete_table(
    name: str, parts: Sequence[DataDir], index: int, config: FeatureConfig | None, out: Output
) -> dict[str, str]:
    """A table of parts[index], with exactly the keys that its utt2spk implies."""
    part = parts[index]
    table = part.tables.get(name, {})
    keys = part.keys(kind_of(name).scope)
    if name in _MAIN_TABLES and table.keys() - keys:
        raise TrisynthError(f"{part.mismatch(name)} Add it there, or drop it with trisynth copy-data.")
    table = {key: value for key, value in table.items() if key in keys}
    missing = sorted(keys - table.keys())
    if not missing or (name in part.tables and is_users_own(name)):
        return table

    config = config or next(iter(readable_configs(config_candidates(part.path)).values()), None)
    derived = _derive_entries(name, part, missing, config, out, cmvn_name=f"cmvn.{index + 1}.ark")
    if derived is not None:
        return table | derived
    if name in part.tables:
        problem = part.mismatch(name)
    else:
        other = next(other for other in parts if name in other.tables)
        problem = f"{part.path}: has no {name}, but {other.path} has."
    remedy = "complete it"
    if name == "wav.scp":
        remedy += ", or let trisynth combine --audio false leave all the audio out"
    elif name not in _NEVER_DROPPED and name not in part.tables:
        remedy += ", or let trisynth combine --drop-partial leave it out"
    raise TrisynthError(f"{problem} Combining would drop it: {remedy}.")


def _derive_entries(
    name: str, part: DataDir, keys: list[str], config: FeatureConfig | None, out: Output, cmvn_name: str
) -> dict[str, str] | None:
    """A table's entries for these keys, worked out from the dir's other files. None if they cannot be."""
    has_features = "feats.scp" in part.tables and not part.mismatch("feats.scp")
    if name == "utt2uniq":
        return {key: key for key in keys}
    if name == "utt2origin":
        return dict.fromkeys(keys, "real")
    if name in ("utt2warp", "spk2warp"):
        return dict.fromkeys(keys, "1.0")
    if name == "reco2file_and_channel":
        return {key: f"{key} A" for key in keys}
    if name == "utt2num_frames" and has_features:
        return {key: str(num_frames(part, key)) for key in keys}
    if name == "cmvn.scp" and has_features:
        stats = speaker_stats(part)
        return write_arrays(out.staging / cmvn_name, {key: stats[key] for key in keys}, out.final / cmvn_name, "double")
    if name == "utt2dur":
        return {key: format_seconds(utterance_duration(part, key, config)) for key in keys}
    if name == "segments" and name not in part.tables:
        _warn_if_stereo(part, out)
        return {key: f"{key} 0 {format_seconds(utterance_duration(part, key, config))}" for key in keys}
    if name == "reco2dur":
        return {key: format_seconds(recording_duration(part, key, config)) for key in keys}
    return None


def _warn_if_stereo(part: DataDir, out: Output) -> None:
    """For a dir that is given segments. Kaldi takes the first channel of a whole recording, but cuts only mono."""
    recordings = sorted(part.tables.get("wav.scp", {}))
    for recording in recordings[:: 1 + len(recordings) // _SAMPLED_RECORDINGS]:
        with suppress(TrisynthError), open_recording(part, recording) as file:
            if file.channels > 1:
                log.warning(
                    "%s has %d channels, and %s needs segments, which Kaldi cuts from mono audio only. Before "
                    "steps/make_mfcc.sh, choose a channel in wav.scp, as in: sox a.wav -t wav - remix 1 |",
                    *(part.place("wav.scp", recording), file.channels, out.final),
                )
                return


def _check_speaker_order(utt2spk: dict[str, str], parts: Sequence[DataDir], out: Output) -> None:
    """Kaldi wants utt2spk sorted by both columns. Refuse to break that order, and warn if a part already had."""
    pair = out_of_speaker_order(utt2spk)
    if not pair:
        return
    problem = f"the utterances {pair[0]} and {pair[1]} sort one way and their speakers the other"
    if not any(out_of_speaker_order(part.utt2spk) for part in parts):
        raise TrisynthError(
            f"{out.final}: {problem}, which Kaldi refuses. Start each utterance id with its speaker id."
        )
    log.warning("%s, so Kaldi will need --no-spk-sort", problem)


def _combine_files(parts: Sequence[DataDir]) -> dict[str, Iterable[str]]:
    files: dict[str, Iterable[str]] = {}
    for part in reversed(parts):
        files.update(part.files)
    for name in files.keys() & _MERGED_FILES.keys():
        files[name] = Lines(_merge_lines, [part.files.get(name, ()) for part in parts], _MERGED_FILES[name])
    return files | merged_tables([part.files for part in parts])


def _merge_lines(files: Sequence[Iterable[str]], start_column: int) -> Iterator[str]:
    """The lines of all the files, in the order that sclite wants: comments, and then by key, channel and start time."""

    def order(line: str) -> tuple[bool, list[str], float]:
        if line.startswith(";;"):
            return False, [], 0
        fields = line.split(None, start_column + 1)
        start = to_number(fields[start_column]) if len(fields) > start_column else None
        return True, fields[:2], start or 0

    def is_sorted(lines: Iterable[str]) -> bool:
        return all(first <= second for first, second in pairwise(map(order, lines)))

    # A file that is in order, as ours are, is never held in memory.
    return heapq.merge(*(lines if is_sorted(lines) else sorted(lines, key=order) for lines in files), key=order)
