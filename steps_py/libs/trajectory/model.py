"""The trajectory model of a corpus, one voice for each speaker, and its file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.trajectory.fit import FitQuality
from steps_py.libs.trajectory.gaussians import Gaussians
from steps_py.libs.trajectory.voice import BANKS, Voice, VoiceStats
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.arrayfile import ArrayFile, ArrayWriter
from utils_py.runtime.jobs import Jobs

MODEL_FILE = "trajectories.npz"
_FORMAT, _VERSION = "trisynth-trajectories", 1
_ARRAYS = [own.name for own in fields(Gaussians)]
# The statistics of this many batches are merged at a time.
_MERGED = 8


@dataclass(frozen=True)
class TrajectoryModel:
    """Voices stay in the file, but for the last one used."""

    file: ArrayFile
    config: FeatureConfig
    # The phones of each speaker, in the order of the file.
    phones: dict[str, list[str]]
    # Those that a speaker has both before and after some phone.
    covered_phones: dict[str, frozenset[str]]
    quality: FitQuality
    _last: dict[str, Voice] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> TrajectoryModel:
        file = ArrayFile(path, _FORMAT, _VERSION)
        try:
            config, voices = FeatureConfig(**file.header["features"]), file.header["voices"]
            config.check(str(path))
            phones = {own["speaker"]: list(map(str, own["phones"])) for own in voices}
            covered_phones = {own["speaker"]: frozenset(map(str, own["sayable"])) for own in voices}
            quality = FitQuality.pooled([FitQuality(**own["quality"]) for own in voices])
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            raise _damaged(path) from None
        return cls(file, config, phones, covered_phones, quality)

    def voice(self, speaker: str) -> Voice:
        if speaker not in self._last:
            self._last.clear()
            try:
                self._last[speaker] = self._read_voice(speaker)
            except (IndexError, TypeError, ValueError):
                raise _damaged(self.file.path) from None
        return self._last[speaker]

    def _read_voice(self, speaker: str) -> Voice:
        number, phones, dim = (
            list(self.phones).index(speaker),
            self.phones[speaker],
            ChannelMap(self.config).num_channels,
        )
        banks = {bank: Gaussians(*(self.file.array(f"{number}/{bank}/{name}") for name in _ARRAYS)) for bank in BANKS}
        rows = self.file.array(f"{number}/diphones").tolist()
        diphones = [(phones[left], phones[right]) for left, right, _ in rows]
        shapes = {"halves": (len(diphones), 2), "residual": (len(phones), dim)}
        sound = all(bank.is_sound(*shapes.get(name, (len(diphones), dim))) for name, bank in banks.items())
        if not sound or _sayable(diphones) != self.covered_phones[speaker]:
            raise ValueError("the arrays do not fit together")
        return Voice(phones, diphones, [row[2] for row in rows], **banks)

    def check_corpus(self, corpus: AlignedCorpus) -> None:
        phones = {phone for own in self.phones.values() for phone in own}
        if not self.phones.keys() <= corpus.by_speaker().keys() or not phones <= set(corpus.lang.base.values()):
            raise TrisynthError(
                f"{self.file.path}: has speakers or phones that {corpus.data.path} and {corpus.lang.path} lack. "
                "Pass the dirs that it was fitted to, or run trisynth fit again."
            )
        if self.config != corpus.config:
            raise TrisynthError(
                f"{self.file.path}: was fitted to other features than those of {corpus.data.path}. "
                "Run trisynth fit again."
            )


def _damaged(path: Path) -> TrisynthError:
    return TrisynthError(f"{path}: damaged. Run trisynth fit again.")


def _sayable(diphones: list[tuple[str, str]]) -> frozenset[str]:
    return frozenset(left for left, _ in diphones) & {right for _, right in diphones}


def _write(path: Path, config: FeatureConfig, speakers: Iterable[tuple[str, VoiceStats]]) -> tuple[int, int]:
    """Returns the numbers of voices and of segments."""
    voices, segments = [], 0
    with ArrayWriter(path) as writer:
        for number, (speaker, stats) in enumerate(speakers):
            voice, index = stats.voice(), {phone: index for index, phone in enumerate(stats.phones)}
            rows = [(index[a], index[b], count) for (a, b), count in zip(voice.diphones, voice.counts, strict=True)]
            writer.add({f"{number}/diphones": np.array(rows)})
            writer.add({f"{number}/{b}/{a}": getattr(getattr(voice, b), a) for b in BANKS for a in _ARRAYS})
            lists = {"phones": voice.phones, "sayable": sorted(_sayable(voice.diphones))}
            voices.append({"speaker": speaker, **lists, "quality": asdict(stats.quality)})
            segments += sum(voice.counts)
        writer.describe(_FORMAT, _VERSION, {"features": asdict(config), "voices": voices})
    return len(voices), segments


@dataclass(frozen=True)
class _Fitter:
    data: DataDir
    channels: ChannelMap
    speech: frozenset[str]
    pause: str

    def __call__(self, utterances: dict[str, Segmentation]) -> VoiceStats | None:
        segments = cut_diphones(list(utterances.values()), self.speech, self.channels.config.seconds_per_frame)
        if not segments.diphones:
            return None
        frames = np.concatenate([self.channels.to_channels(load_features(self.data, utt)) for utt in utterances])
        return VoiceStats.gather(frames, segments, self.channels.bands, self.speech, self.pause)


def fit_trajectories(corpus: AlignedCorpus, path: Path, jobs: Jobs) -> TrajectoryModel:
    """Write the model to `path`. Jobs gather statistics, and each speaker's are merged as they arrive."""
    batches, speech, pause = corpus.speaker_batches(), corpus.lang.speech_phones, corpus.lang.pause
    fitter = _Fitter(corpus.data, ChannelMap(corpus.config), speech, pause)
    found = zip(jobs.map(fitter, batches, "fitting", corpus.segmentations_of), batches, strict=True)

    def speakers() -> Iterator[tuple[str, VoiceStats]]:
        for speaker, own in groupby(found, lambda pair: corpus.data.utt2spk[pair[1][0]]):
            parts, total = (stats for stats, _ in own if stats), list[VoiceStats]()
            while more := list(islice(parts, _MERGED)):
                total = [VoiceStats.merged(total + more, speech, pause)]
            yield from ((speaker, stats) for stats in total)

    voices, segments = _write(path, corpus.config, speakers())
    if not voices:
        raise TrisynthError(
            f"{corpus.data.path}: no utterance has two phones, so there is no transition to learn. "
            "Check that the alignments are of phones."
        )
    model = TrajectoryModel.read(path)
    log.info(
        "fitted %d diphone segments of %d speaker(s): weighted MSE %.4f, correlation %.4f",
        segments,
        voices,
        model.quality.weighted_mse,
        model.quality.correlation,
    )
    return model
