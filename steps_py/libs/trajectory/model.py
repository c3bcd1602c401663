"""The trajectory model of a corpus, one voice for each speaker, and its file."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.libs.trajectory.channels import ChannelMap
from steps_py.libs.trajectory.fit import FitQuality
from steps_py.libs.trajectory.gaussians import Gaussians
from steps_py.libs.trajectory.segments import cut_diphones
from steps_py.libs.trajectory.voice import BANKS, Voice, fit_voice
from utils_py.aligned import AlignedCorpus
from utils_py.arrayfile import read_array_file, write_array_file
from utils_py.errors import TrisynthError, log
from utils_py.featconf import FeatureConfig
from utils_py.features import load_features
from utils_py.jobs import Jobs

MODEL_FILE = "trajectories.npz"
_FORMAT, _VERSION = "trisynth-trajectories", 1
_ARRAYS = [field.name for field in fields(Gaussians)]


@dataclass(frozen=True)
class TrajectoryModel:
    config: FeatureConfig
    voices: dict[str, Voice]

    @property
    def quality(self) -> FitQuality:
        return FitQuality.pooled([voice.quality for voice in self.voices.values()])

    def write(self, path: Path) -> None:
        voices = []
        arrays: dict[str, np.ndarray] = {}
        for number, (speaker, voice) in enumerate(self.voices.items()):
            lists = {"phones": voice.phones, "diphones": voice.diphones, "counts": voice.counts}
            voices.append({"speaker": speaker, **lists, "quality": asdict(voice.quality)})
            arrays |= {f"{number}/{b}/{a}": getattr(getattr(voice, b), a) for b in BANKS for a in _ARRAYS}
        write_array_file(path, _FORMAT, _VERSION, {"features": asdict(self.config), "voices": voices}, arrays)

    @classmethod
    def read(cls, path: Path) -> TrajectoryModel:
        header, arrays = read_array_file(path, _FORMAT, _VERSION)
        try:
            config = FeatureConfig(**header["features"])
            config.check(str(path))
            dim = ChannelMap(config).num_channels
            voices = {found["speaker"]: _read_voice(found, arrays, n, dim) for n, found in enumerate(header["voices"])}
        except (KeyError, TypeError, ValueError):
            raise TrisynthError(f"{path}: damaged. Run trisynth fit again.") from None
        return cls(config, voices)

    def check_corpus(self, corpus: AlignedCorpus, path: Path) -> None:
        phones = {phone for voice in self.voices.values() for phone in voice.phones}
        if not self.voices.keys() <= corpus.by_speaker().keys() or not phones <= set(corpus.lang.base.values()):
            raise TrisynthError(
                f"{path}: has speakers or phones that {corpus.data.path} and {corpus.lang.path} lack. "
                "Pass the dirs that it was fitted to, or run trisynth fit again."
            )
        if self.config != corpus.config:
            raise TrisynthError(
                f"{path}: was fitted to other features than those of {corpus.data.path}. Run trisynth fit again."
            )


def _read_voice(found: dict[str, Any], arrays: dict[str, np.ndarray], number: int, dim: int) -> Voice:
    banks = {bank: Gaussians(*(arrays[f"{number}/{bank}/{name}"] for name in _ARRAYS)) for bank in BANKS}
    phones, counts = list(found["phones"]), list(found["counts"])
    diphones = [(left, right) for left, right in found["diphones"]]
    shapes = {"halves": (len(diphones), 2), "residual": (len(phones), dim)}
    sound = all(bank.is_sound(*shapes.get(name, (len(diphones), dim))) for name, bank in banks.items())
    if not sound or len(counts) != len(diphones) or {p for pair in diphones for p in pair} != set(phones):
        raise ValueError("the arrays do not fit together")
    return Voice(phones, diphones, counts, **banks, quality=FitQuality(**found["quality"]))


@dataclass(frozen=True)
class _Fitter:
    corpus: AlignedCorpus
    channels: ChannelMap

    def __call__(self, utterances: list[str]) -> Voice | None:
        corpus, speech = self.corpus, self.corpus.lang.speech_phones
        segments = cut_diphones(
            [corpus.segmentations[utt] for utt in utterances], speech, corpus.config.seconds_per_frame
        )
        if not segments.diphones:
            return None
        frames = np.concatenate([self.channels.to_channels(load_features(corpus.data, utt)) for utt in utterances])
        return fit_voice(frames, segments, self.channels.bands, speech, corpus.lang.pause)


def fit_trajectories(corpus: AlignedCorpus, jobs: Jobs) -> TrajectoryModel:
    speakers = corpus.by_speaker()
    fitted = jobs.map(_Fitter(corpus, ChannelMap(corpus.config)), list(speakers.values()), "fitting")
    model = TrajectoryModel(corpus.config, {s: voice for s, voice in zip(speakers, fitted, strict=True) if voice})
    if not model.voices:
        raise TrisynthError(
            f"{corpus.data.path}: no utterance has two phones, so there is no transition to learn. "
            "Check that the alignments are of phones."
        )
    segments, quality = sum(sum(voice.counts) for voice in model.voices.values()), model.quality
    log.info(
        "fitted %d diphone segments of %d speaker(s): weighted MSE %.4f, correlation %.4f",
        segments,
        len(model.voices),
        quality.weighted_mse,
        quality.correlation,
    )
    return model
