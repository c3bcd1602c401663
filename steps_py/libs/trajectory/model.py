"""The trajectory model of a corpus, one voice for each speaker, and its file.

The file's header describes the features and each voice. The arrays of voice n are `n/diphones`, whose rows are
(left phone, right phone, count), and `n/<parameter>/<field of Gaussians>`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.trajectory.fit import FitQuality
from steps_py.libs.trajectory.gaussians import Gaussians
from steps_py.libs.trajectory.voice import PARAMETERS, Voice
from steps_py.libs.trajectory.voice_stats import VoiceStats
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import load_features
from utils_py.io.arrayfile import ArrayFile, ArrayWriter
from utils_py.runtime.jobs import Jobs

MODEL_FILE = "trajectories.npz"
_FORMAT = "trisynth-trajectories"
_VERSION = 1
_BATCHES_PER_MERGE = 8


@dataclass(frozen=True)
class TrajectoryModel:
    """An open model file. Only the voice that was last used is in memory, so any number of speakers fits."""

    file: ArrayFile
    config: FeatureConfig
    # The phones of each speaker, in the order of the file.
    phones: dict[str, list[str]]
    # Those that a speaker has both before and after some phone.
    covered_phones: dict[str, frozenset[str]]
    quality: FitQuality
    _last_voice: dict[str, Voice] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> TrajectoryModel:
        """Read and check the header. A voice's arrays are checked when it is first used."""
        file = ArrayFile(path, _FORMAT, _VERSION)
        try:
            stored = FeatureConfig(**file.header["features"])
            # An option that the file lacks has its default.
            config = replace(stored, values={**stored.type.defaults, **stored.values})
            voices = file.header["voices"]
            config.check(str(path))
            phones = {voice["speaker"]: list(map(str, voice["phones"])) for voice in voices}
            covered_phones = {voice["speaker"]: frozenset(map(str, voice["sayable"])) for voice in voices}
            quality = FitQuality.pooled([FitQuality(**voice["quality"]) for voice in voices])
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            raise _damaged(path) from None
        return cls(file, config, phones, covered_phones, quality)

    def voice(self, speaker: str) -> Voice:
        """Reads the file whenever the speaker changes, so go through speakers in turn."""
        if speaker not in self._last_voice:
            self._last_voice.clear()
            try:
                self._last_voice[speaker] = self._read_voice(speaker)
            except (IndexError, TypeError, ValueError):
                raise _damaged(self.file.path) from None
        return self._last_voice[speaker]

    def check_corpus(self, corpus: AlignedCorpus) -> None:
        """Refuse a corpus whose speakers, phones or features are not those that the model was fitted to."""
        model_phones = {phone for phones in self.phones.values() for phone in phones}
        has_speakers = self.phones.keys() <= corpus.by_speaker().keys()
        has_phones = model_phones <= set(corpus.lang.base.values())
        if not has_speakers or not has_phones:
            raise TrisynthError(
                f"{self.file.path}: has speakers or phones that {corpus.data.path} and {corpus.lang.path} lack. "
                "Pass the dirs that it was fitted to, or run trisynth fit again."
            )
        if not self.config.means_same_as(corpus.config):
            raise TrisynthError(
                f"{self.file.path}: was fitted to other features than those of {corpus.data.path}. "
                "Run trisynth fit again."
            )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {speaker: number for number, speaker in enumerate(self.phones)}

    def _read_voice(self, speaker: str) -> Voice:
        number = self._numbers[speaker]
        phones = self.phones[speaker]
        distributions = {name: self._read_gaussians(f"{number}/{name}") for name in PARAMETERS}
        rows = self.file.array(f"{number}/diphones").tolist()
        diphones = [(phones[left], phones[right]) for left, right, _ in rows]
        counts = [count for _, _, count in rows]

        num_channels = ChannelMap(self.config).num_channels
        shapes = dict.fromkeys(PARAMETERS, (len(diphones), num_channels))
        shapes["halves"] = (len(diphones), 2)
        shapes["residual"] = (len(phones), num_channels)
        is_valid = all(gaussians.is_valid(*shapes[name]) for name, gaussians in distributions.items())
        if not is_valid or _covered_phones(diphones) != self.covered_phones[speaker]:
            raise ValueError("the arrays do not fit together")
        return Voice(phones, diphones, counts, **distributions)

    def _read_gaussians(self, prefix: str) -> Gaussians:
        return Gaussians(**{array.name: self.file.array(f"{prefix}/{array.name}") for array in fields(Gaussians)})


def fit_trajectories(corpus: AlignedCorpus, path: Path, jobs: Jobs) -> TrajectoryModel:
    """Fit a voice to each speaker (Badenhorst and Davel, sections III-A and III-B), and write the model to `path`."""
    speech = corpus.lang.speech_phones
    pause = corpus.lang.pause
    batches = corpus.speaker_batches()
    batch_speakers = [corpus.data.utt2spk[batch[0]] for batch in batches]
    fitter = partial(_fit_batch, corpus.data, ChannelMap(corpus.config), speech, pause)
    batch_stats = jobs.map(fitter, batches, "fitting", corpus.segmentations_of)
    speaker_stats = _merge_by_speaker(zip(batch_speakers, batch_stats, strict=True), speech, pause)

    num_voices, num_segments = _write_model(path, corpus.config, speaker_stats)
    if not num_voices:
        raise TrisynthError(
            f"{corpus.data.path}: no utterance has two phones, so there is no transition to learn. "
            "Check that the alignments are of phones."
        )
    model = TrajectoryModel.read(path)
    log.info(
        "fitted %d diphone segments of %d speaker(s): weighted MSE %.4f, correlation %.4f",
        num_segments,
        num_voices,
        model.quality.weighted_mse,
        model.quality.correlation,
    )
    return model


def _fit_batch(
    data: DataDir, channels: ChannelMap, speech: frozenset[str], pause: str, utterances: dict[str, Segmentation]
) -> VoiceStats | None:
    """The statistics of some utterances of one speaker, or None if they have no diphone."""
    segments = cut_diphones(list(utterances.values()), speech, channels.config.seconds_per_frame)
    if not segments.diphones:
        return None
    frames = np.concatenate([channels.to_channels(load_features(data, utterance)) for utterance in utterances])
    return VoiceStats.gather(frames, segments, channels.bands, speech, pause)


def _merge_by_speaker(
    batches: Iterable[tuple[str, VoiceStats | None]], speech: frozenset[str], pause: str
) -> Iterator[tuple[str, VoiceStats]]:
    """Merge each speaker's batches a few at a time as they arrive, so that memory does not grow with the corpus."""
    for speaker, speaker_batches in groupby(batches, key=lambda batch: batch[0]):
        parts = (stats for _, stats in speaker_batches if stats)
        total = None
        while arrived := list(islice(parts, _BATCHES_PER_MERGE)):
            total = VoiceStats.merged([total, *arrived] if total else arrived, speech, pause)
        if total:
            yield speaker, total


def _write_model(path: Path, config: FeatureConfig, speakers: Iterable[tuple[str, VoiceStats]]) -> tuple[int, int]:
    """Returns the numbers of voices and of diphone segments."""
    descriptions = []
    num_segments = 0
    with ArrayWriter(path) as writer:
        for number, (speaker, stats) in enumerate(speakers):
            voice = stats.voice()
            writer.add({f"{number}/diphones": _diphone_table(voice)})
            for parameter in PARAMETERS:
                arrays = vars(getattr(voice, parameter))
                writer.add({f"{number}/{parameter}/{name}": array for name, array in arrays.items()})
            descriptions.append(
                {
                    "speaker": speaker,
                    "phones": voice.phones,
                    "sayable": sorted(_covered_phones(voice.diphones)),
                    "quality": asdict(FitQuality.of(stats.fit_sums)),
                }
            )
            num_segments += sum(voice.counts)
        writer.describe(_FORMAT, _VERSION, {"features": asdict(config), "voices": descriptions})
    return len(descriptions), num_segments


def _diphone_table(voice: Voice) -> np.ndarray:
    index = {phone: number for number, phone in enumerate(voice.phones)}
    counted = zip(voice.diphones, voice.counts, strict=True)
    return np.array([(index[left], index[right], count) for (left, right), count in counted])


def _covered_phones(diphones: list[Diphone]) -> frozenset[str]:
    return frozenset(left for left, _ in diphones) & {right for _, right in diphones}


def _damaged(path: Path) -> TrisynthError:
    return TrisynthError(f"{path}: damaged. Run trisynth fit again.")
