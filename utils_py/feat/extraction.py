"""Writing a data dir's features: computed from its audio, or converted from those it has."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from utils_py.data.audio import cut_utterance, read_recording
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features
from utils_py.feat.stored import cmvn_stats
from utils_py.io.archive import ArchiveWriter, write_arrays
from utils_py.io.textfile import format_seconds
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.outputs import Output


def with_stored_features(
    data: DataDir, matrices: Iterable[tuple[str, np.ndarray]], form: str, out: Output, skips: Skips
) -> DataDir:
    """Write `matrices` and each speaker's CMVN statistics into `out`, and return tables that point there."""
    frames: dict[str, str] = {}
    stats: dict[str, np.ndarray] = {}
    with ArchiveWriter(out.staging / "feats.ark", out.final / "feats.ark", form) as archive:
        for utterance, matrix in matrices:
            if not len(matrix):
                skips.add(utterance, "audio shorter than one frame")
                continue
            archive.add(utterance, matrix)
            frames[utterance] = str(len(matrix))
            speaker = data.utt2spk[utterance]
            stats[speaker] = stats.get(speaker, 0) + cmvn_stats([matrix])
    if not frames:
        raise TrisynthError(f"{data.path}: no utterance lasts as long as one frame. Check wav.scp and segments.")
    cmvn = write_arrays(out.staging / "cmvn.ark", stats, out.final / "cmvn.ark", "double")
    return data.subset(frames).with_tables({"feats.scp": archive.entries, "cmvn.scp": cmvn, "utt2num_frames": frames})


@dataclass(frozen=True)
class _Extracted:
    utterance: str
    # (frames, dim)
    features: np.ndarray
    seconds: float
    # That of the recording, before any resampling.
    rate: int


@dataclass(frozen=True)
class _Extractor:
    data: DataDir
    config: FeatureConfig

    def __call__(self, utterances: list[str]) -> list[_Extracted]:
        """The features of utterances that share a recording."""
        recording = self.data.recording(utterances[0])
        whole = read_recording(self.data, recording)
        channel = max(self.config["channel"], 0)
        if channel >= whole.samples.shape[1]:
            raise TrisynthError(
                f"{self.data.place('wav.scp', recording)} has {whole.samples.shape[1]} channel(s), but the "
                f"options ask for --channel={channel}, counted from 0. Correct the option."
            )
        extracted = []
        for utterance in utterances:
            audio = cut_utterance(self.data, utterance, whole)
            features = compute_features(audio.mono(self.config.rate, channel), self.config, seeded(0, utterance))
            extracted.append(_Extracted(utterance, features, audio.seconds, audio.rate))
        return extracted


def with_new_features(
    data: DataDir, config: FeatureConfig, form: str, out: Output, jobs: Jobs, skips: Skips
) -> DataDir:
    """Compute features from the audio into `out`, in the matrix format `form`, and return tables that point there."""
    if config["vtln-warp"] != 1 or {"spk2warp", "utt2warp"} & data.tables.keys():
        raise TrisynthError(
            f"{data.path}: asks for VTLN warping, which make-feats does not do. Use Kaldi's steps/make_mfcc.sh."
        )
    data = data.with_tables({}, without=("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames")).usable(skips)
    runs = [list(run) for _, run in groupby(data.utterances, data.recording)]
    durations = {}
    rates = set()

    def matrices() -> Iterable[tuple[str, np.ndarray]]:
        for batch in jobs.map(_Extractor(data, config), runs, "features"):
            for extracted in batch:
                durations[extracted.utterance] = format_seconds(extracted.seconds)
                rates.add(extracted.rate)
                yield extracted.utterance, extracted.features

    data = with_stored_features(data, matrices(), form, out, skips)
    others = sorted(rates - {config.rate})
    if others:
        log.warning("resampled audio of %s Hz to the options' %d Hz", ", ".join(map(str, others)), config.rate)
    data = config.attach_to(replace(data, frame_shift=config.seconds_per_frame))
    return data.with_tables({"utt2dur": {utterance: durations[utterance] for utterance in data.utt2spk}})
