"""Endless fresh utterances for lhotse and PyTorch recipes, with nothing on disk."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from steps_py.cli import run_command
from steps_py.libs.context.target import read_target_text
from steps_py.libs.engine.protocol import ENCODER_SHARE, SYNTHETIC_SHARE
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.hmm.screening import source_speech
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.synthesis.plans.text import TextPlanner
from steps_py.libs.synthesis.spectral import with_spectrum
from steps_py.libs.synthesis.synthesiser import NamedSpec, UtteranceSynthesiser
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.cutset import cut_in_memory
from utils_py.ali.cutset_features import LHOTSE_LOG_FLOOR, LOG_ENERGY_GAP, mean_frame, write_cepstra, write_filterbanks
from utils_py.errors import TrisynthError, import_extra, log
from utils_py.feat.stored import speaker_stats
from utils_py.runtime.commandline import parse
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import spell

import_extra("lhotse")

import torch  # noqa: E402
from lhotse import CutSet  # noqa: E402
from lhotse.dataset import K2SpeechRecognitionDataset  # noqa: E402
from lhotse.lazy import Dillable  # noqa: E402

__all__ = ["SyntheticDataset", "SyntheticSpeech"]


class SyntheticSpeech:
    """The splice generator, for the arguments of trisynth augment. `options` are its own, as in warp=0.1."""

    def __init__(
        self,
        data: str | Path,
        lang: str | Path,
        ali_dir: str | Path,
        *,
        target_text: str | Path | None = None,
        feat_config: str | Path | None = None,
        audio: bool = False,
        seed: int = 0,
        **options: float,
    ) -> None:
        splice = parse(SpliceOptions, [f"--{name}={spell(value)}" for name, value in options.items()])
        config_file = Path(feat_config) if feat_config else None
        corpus = AlignedCorpus.open(Path(data), Path(lang), Path(ali_dir), config_file, any_features=not audio)
        corpus = source_speech(corpus)
        corpus.skips.report()
        if corpus.doubt:
            log.warning("%s. So they are spliced as they are, with no new voices", corpus.doubt)
        with TemporaryDirectory() as scratch:
            spectral = with_spectrum(corpus, Path(scratch), Jobs())
            generator = SpliceGenerator.of(spectral, splice, Jobs(), real_audio=corpus.config.type.is_made_from_audio)
        target = read_target_text(Path(target_text), corpus.lang) if target_text else None
        self._planner = TextPlanner(corpus, generator.repertoire(), target)
        self._synthesiser = UtteranceSynthesiser(generator, corpus.lang, corpus.config, audio, None, seed)
        self._config = corpus.config
        stats = np.sum(list(speaker_stats(corpus.data.subset(corpus.segmentations)).values()), axis=0)
        self._mean_frame = stats[0, :-1] / stats[0, -1]
        self.seed = seed
        self.epoch: int | None = None

    @classmethod
    def from_cuts(cls, cuts: CutSet, lexicon: str | Path, **options: Any) -> SyntheticSpeech:
        """Start from transcribed cuts and a lexicon file, with no Kaldi dirs. A GMM is trained to align them.

        `options` are the keyword arguments of SyntheticSpeech. The cuts may have filterbanks, or audio alone.
        """
        with TemporaryDirectory() as scratch:
            fbank, mfcc, lang, mono, ali = (Path(scratch, name) for name in ("fbank", "mfcc", "lang", "mono", "ali"))
            run_command("prepare-lang", ["--position-dependent-phones=false", "--", str(lexicon), str(lang)])
            write_cepstra(write_filterbanks(cuts, fbank), mfcc)
            run_command("train-mono", ["--engine=embedded", *map(str, (mfcc, lang, mono))])
            run_command("train-tri", ["--engine=embedded", *map(str, (mfcc, lang, mono, ali))])
            return cls(fbank, lang, ali, **options)

    def set_epoch(self, epoch: int) -> None:
        """Make the speech follow from the epoch, so that a run that is resumed does not hear the first again."""
        self.epoch = epoch

    def stream(self, name: str) -> Iterator[Any]:
        """Cuts without end. The seed and `name` fix them, and another name gives others."""
        return self._stream(name, self._is_lhotse_scale(None))

    def cuts(self, like: CutSet | None = None) -> CutSet:
        """A lazy CutSet without end. Each pass over it, and each worker of a DataLoader, gets new utterances.

        like: cuts whose scale the features get, such as Kaldi's. Without it they have lhotse's own.
        """
        return CutSet(_Passes(self, self._is_lhotse_scale(like)))

    def _stream(self, name: str, lhotse_scale: bool) -> Iterator[Any]:
        specs = self._planner.at_random(seeded(self.seed, "stream", name))
        for number, spec in enumerate(specs, 1):
            utterance = self._synthesiser(NamedSpec(f"syn-{name}-{number:09d}", spec.speaker, spec))
            if lhotse_scale:
                utterance = replace(utterance, features=self._on_lhotse_scale(utterance.features))
            yield cut_in_memory(utterance, self._config, "splice")

    def _on_lhotse_scale(self, features: np.ndarray) -> np.ndarray:
        """The features, (frames, dim), with the log energies that lhotse would compute."""
        channel_map = ChannelMap(self._config)
        channels = channel_map.to_channels(features)
        energies = slice(channel_map.bands + self._config["use-energy"])
        gaps = np.full(energies.stop, LOG_ENERGY_GAP)
        if not self._config.values.get("use-power", True):
            gaps[: channel_map.bands] /= 2
        channels[:, energies] = np.maximum(channels[:, energies] - gaps, LHOTSE_LOG_FLOOR)
        return channel_map.to_features(channels)

    def _is_lhotse_scale(self, cuts: CutSet | None) -> bool:
        """Whether the features of these cuts are nearer to ours on lhotse's scale than on Kaldi's."""
        theirs = None if cuts is None else mean_frame(cuts)
        # Features that have no spectrum or no level are the same on both scales.
        has_level = self._config.type.has_spectrum and not self._config["subtract-mean"]
        if theirs is None:
            return has_level
        ours = self._mean_frame
        if len(theirs) != len(ours):
            raise TrisynthError(
                f"the real cuts have features of {len(theirs)} columns, and the synthetic speech has {len(ours)}. "
                "Compute both alike, or start from the cuts with SyntheticSpeech.from_cuts()."
            )
        if not has_level:
            return False
        lowered = self._on_lhotse_scale(ours[None])[0]
        return bool(np.linalg.norm(theirs - lowered) < np.linalg.norm(theirs - ours))


def _next_pass(epoch: int | None, passes_by_epoch: Counter[int | None]) -> str:
    """Count and name one pass of one process of the training run. Without an epoch, a worker's seed is new in each."""
    passes_by_epoch[epoch] += 1
    passes = passes_by_epoch[epoch]
    worker = torch.utils.data.get_worker_info()
    distributed = torch.distributed.is_available() and torch.distributed.is_initialized()
    rank = torch.distributed.get_rank() if distributed else 0
    if epoch is None:
        return f"{rank}.{worker.seed if worker else 0}.{passes}"
    return f"{rank}.{worker.id if worker else 0}.epoch{epoch}.{passes}"


class _Passes(Dillable):
    """What a lazy CutSet iterates over: another stream of cuts at each pass."""

    def __init__(self, speech: SyntheticSpeech, lhotse_scale: bool) -> None:
        self._speech = speech
        self._lhotse_scale = lhotse_scale
        self._passes_by_epoch = Counter[int | None]()

    def set_epoch(self, epoch: int) -> None:
        """lhotse's IterableDatasetWrapper calls this."""
        self._speech.set_epoch(epoch)

    def __iter__(self) -> Iterator[Any]:
        return self._speech._stream(_next_pass(self._speech.epoch, self._passes_by_epoch), self._lhotse_scale)


class SyntheticDataset(torch.utils.data.IterableDataset):
    """Batches without end, as `dataset` makes them from cuts: by default, in the form that icefall trains on.

    `synthetic_share` of the speech is synthetic, and the rest is drawn from `real`, if that is given.
    The share is that of train-nnet unless it is given. The synthetic features get the scale of the real ones.
    """

    def __init__(
        self,
        speech: SyntheticSpeech,
        real: CutSet | None = None,
        *,
        synthetic_share: float | None = None,
        max_duration: float = 100.0,
        dataset: Any = None,
    ) -> None:
        if synthetic_share is None:
            synthetic_share = ENCODER_SHARE if speech._config.kind == "encoder" else SYNTHETIC_SHARE
        if not 0 <= synthetic_share <= 1 or not max_duration > 0:
            raise TrisynthError("expected a synthetic_share from 0 to 1, and a max_duration above 0 seconds.")
        self._real = [] if real is None else list(real)
        if real is not None and not self._real:
            raise TrisynthError("the CutSet of real speech is empty. Pass one with cuts, or None.")
        self.synthetic_share = synthetic_share
        self.max_duration = max_duration
        self._speech = speech
        self._synthetic = speech.cuts(like=real)
        self._dataset = dataset or K2SpeechRecognitionDataset()
        self._passes_by_epoch = Counter[int | None]()

    def set_epoch(self, epoch: int) -> None:
        """Pass the epoch on to what draws the cuts, real and synthetic. Call it where a recipe calls its sampler's."""
        self._speech.set_epoch(epoch)

    def _mixed(self, rng: np.random.Generator) -> Iterator[Any]:
        """Real and synthetic cuts without end, taken so that their durations keep to the share."""
        synthetic = iter(self._synthetic)
        real = (self._real[index] for _ in count() for index in rng.permutation(len(self._real)))
        synthetic_seconds_owed = 0.0
        for number in count():
            share = self.synthetic_share if self._real else 1
            if share == 1 or synthetic_seconds_owed > 0:
                cut = next(synthetic)
                synthetic_seconds_owed += (share - 1) * cut.duration
                yield cut
            else:
                cut = next(real)
                synthetic_seconds_owed += share * cut.duration
                # One real cut may come twice in a batch, whose ids must differ.
                yield replace(cut, id=f"{cut.id}-{number}")

    def __iter__(self) -> Iterator[Any]:
        name = _next_pass(self._speech.epoch, self._passes_by_epoch)
        batch: list[Any] = []
        for cut in self._mixed(seeded(self._speech.seed, "real", name)):
            if batch and sum(earlier.duration for earlier in batch) + cut.duration > self.max_duration:
                yield self._dataset[CutSet.from_cuts(batch)]
                batch = []
            batch.append(cut)
