"""Writing made-up utterances as a complete data dir that combines with its source."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from utils_py.ali.aligned import Segmentation
from utils_py.data.audio import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.data.tables import kind_of, out_of_speaker_order
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import num_frames
from utils_py.io.archive import ArchiveWriter, write_arrays
from utils_py.io.lazy import Computed, Spool
from utils_py.io.textfile import spell_seconds
from utils_py.runtime.outputs import Output


@dataclass(frozen=True)
class NewUtterance:
    name: str
    speaker: str
    words: tuple[str, ...]
    features: np.ndarray
    segmentation: Segmentation
    # 16-bit samples; None when the source has no audio.
    audio: np.ndarray | None = None
    # Transition ids, when they were asked for.
    alignment: np.ndarray | None = None


@dataclass(frozen=True)
class NewSpeaker:
    # The real speaker whose gender, language and other attributes this one takes.
    like: str
    # CMVN statistics. Those of the made-up speech itself would be skewed by its rare phones.
    stats: np.ndarray


@dataclass(frozen=True)
class NewData:
    """The tables of what was written, with its alignments by utterance and fMLLR transforms by speaker."""

    data: DataDir
    alignments: Mapping[str, np.ndarray]
    transforms: dict[str, np.ndarray]


def free_prefix(source: DataDir, wanted: str) -> str:
    """A start for new ids, such that utt2spk stays sorted by both columns beside the source's ids."""
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,40}", wanted):
        raise TrisynthError(f"--prefix is '{wanted}'. Expected up to 40 letters, digits, '_', '.' or '-'.")
    taken = {*source.utt2spk, *source.utt2spk.values(), *source.keys("recording")}
    was_sorted = not out_of_speaker_order(source.utt2spk)
    for prefix in (wanted, *(f"{wanted}{letter}" for letter in "BCDEFGH"), f"zz{wanted}"):
        clashes = any(re.match(re.escape(prefix) + r"[0-9]", name) for name in taken)
        probe = {**source.utt2spk, f"{prefix}0-0": f"{prefix}0"}
        if not clashes and not (was_sorted and out_of_speaker_order(probe)):
            return prefix
    return f"{max(taken)}~{wanted}"


def write_new_data(
    utterances: Iterable[NewUtterance],
    speakers: Mapping[str, NewSpeaker],
    source: DataDir,
    config: FeatureConfig,
    origin: str,
    out: Output,
) -> tuple[DataDir, Mapping[str, np.ndarray]]:
    """Write archives and audio as `utterances` arrive, in key order.

    Returns the tables, with an entry in each one that `source` has, and the alignments.
    """
    tables: defaultdict[str, dict[str, str]] = defaultdict(dict)
    alignments, ctm = Spool[str, np.ndarray](), Spool[str, str]()
    with ArchiveWriter(out.staging / "feats.ark", out.final / "feats.ark") as archive:
        for number, new in enumerate(utterances, 1):
            name = new.name
            archive.add(name, new.features)
            seconds = spell_seconds(config.num_samples(len(new.features)) / config.rate)
            row = {
                "utt2spk": new.speaker,
                "text": " ".join(new.words),
                "utt2dur": seconds,
                "utt2num_frames": str(len(new.features)),
                "utt2uniq": name,
                "utt2origin": origin,
            }
            if new.audio is not None:
                # Numbered, since an id may hold anything and a path may reach a shell.
                file = f"wav/{number:06d}.wav"
                (out.staging / "wav").mkdir(exist_ok=True)
                (out.staging / file).write_bytes(encode_wav(new.audio, config.rate, max(config["channel"], 0) + 1))
                row |= {
                    "wav.scp": str(out.final / file),
                    "segments": f"{name} 0 {seconds}",
                    "reco2dur": seconds,
                }
            for table, value in row.items():
                tables[table][name] = value
            ctm[name] = new.segmentation.ctm(name, config.seconds_per_frame)
            if new.alignment is not None:
                alignments[name] = new.alignment
    tables["feats.scp"] = archive.entries
    stats = {speaker: speakers[speaker].stats for speaker in set(tables["utt2spk"].values())}
    tables["cmvn.scp"] = write_arrays(out.staging / "cmvn.ark", stats, out.final / "cmvn.ark", "double")
    files = {name: lines for name, lines in source.files.items() if name.startswith("conf/")} | {
        "phones.ctm": ctm.values()
    }
    data = DataDir(out.final, dict(tables), config.seconds_per_frame, files).with_config(config.as_files())
    if not data.tables.get("utt2spk"):
        return data, alignments
    return data.with_tables(_inherited(data, speakers, source, out)), alignments


def _inherited(
    data: DataDir, speakers: Mapping[str, NewSpeaker], source: DataDir, out: Output
) -> dict[str, dict[str, str]]:
    """The source's other tables, filled in from the real speaker behind each new one."""
    tables = {}
    spk2utt = source.spk2utt
    for name in sorted(source.tables.keys() - data.tables.keys()):
        scope = kind_of(name).scope
        if scope == "recording" and "wav.scp" not in data.tables:
            continue
        if name == "vad.scp":
            voiced = Computed(data.utt2spk, lambda utt: np.ones(num_frames(data, utt)))
            tables[name] = write_arrays(out.staging / "vad.ark", voiced, out.final / "vad.ark")
        elif name == "reco2file_and_channel":
            tables[name] = {utterance: f"{utterance} A" for utterance in data.utt2spk}
        elif source.tables[name] and name != "segments":
            tables[name] = {}
            for utterance, speaker in data.utt2spk.items():
                like = speakers[speaker].like
                first = spk2utt[like][0]
                key = {"speaker": like, "utterance": first, "recording": source.recording(first)}[scope]
                value = source.tables[name].get(key) or min(source.tables[name].values())
                tables[name][speaker if scope == "speaker" else utterance] = value
    return tables
